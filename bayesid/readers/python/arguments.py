"""The arguments that the builders share, checked."""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from bayesid.errors import InputError
from bayesid.model.distributions import as_prior
from bayesid.model.priors import Prior
from bayesid.model.symbols import corr_name, stderr_name


@dataclass(frozen=True)
class Arguments:
    #: The declared parameters. One that has only a prior has no value.
    parameters: dict[str, float | None]
    shocks: dict[str, float]
    #: Whether the shocks were given without sizes, as standard normals.
    standard: bool
    observables: list[str]
    errors: dict[str, float]
    correlations: dict[tuple[str, str], float]
    priors: dict[str, Prior]

    @classmethod
    def checked(
        cls,
        parameters: Mapping[str, float] | None,
        shocks: Mapping[str, float] | Iterable[str],
        observables: Iterable[str],
        errors: Mapping[str, float] | None,
        correlations: Mapping[tuple[str, str], float] | None,
        priors: Mapping[str, Any] | None,
        regressors: Iterable[str] = (),
    ) -> "Arguments":
        """The regressors become the last shocks, of size zero."""
        standard = not isinstance(shocks, Mapping)
        sizes = numbers(dict.fromkeys(names(shocks, "shocks"), 1) if standard else shocks, "shocks")
        names([*sizes, *regressors], "the shocks and regressors")
        sizes |= dict.fromkeys(regressors, 0.0)
        observed, noise = names(observables, "observables"), numbers(errors, "measurement_errors")
        for name, size in [*sizes.items(), *noise.items()]:
            if size < 0:
                raise InputError(f"the size of {name} is negative.", "give its standard deviation.")
        for name in noise.keys() - observed:
            raise InputError(
                f"{name} has a measurement error, but is not observed.", "add it to observables."
            )
        pairs = _correlations(mapping(correlations, "correlations"), sizes, noise)
        priors = mapping(priors, "priors")
        generated = {*map(stderr_name, [*sizes, *noise]), *(corr_name(*pair) for pair in pairs)}
        declared: dict[str, float | None] = dict(numbers(parameters, "parameters"))
        declared |= {p: None for p in names(priors, "priors") if p not in {*declared, *generated}}
        for name in declared.keys() & generated:
            raise InputError(
                f"{name} is kept for the size or correlation of shocks.",
                "give its value in shocks, measurement_errors or correlations.",
            )
        laws = {name: as_prior(name, law) for name, law in priors.items()}
        return cls(declared, sizes, standard, observed, noise, pairs, laws)


def mapping(given: Any, argument: str) -> dict[Any, Any]:
    if given is not None and not hasattr(given, "keys"):
        raise InputError(f"{argument} is not a mapping.", "give it as in {name: value}.")
    return {} if given is None else dict(given)


def names(given: Any, argument: str) -> list[str]:
    """One string may hold several names, apart by commas or blanks."""
    if isinstance(given, str):
        given = given.replace(",", " ").split()
    if not isinstance(given, Iterable):
        raise InputError(f"{argument} is not a list of names.", 'give it as in ["y", "pi"].')
    listed = list(given)
    for name in listed:
        if not (isinstance(name, str) and re.fullmatch(r"[A-Za-z_]\w*", name, re.ASCII)):
            raise InputError(
                f"{name!r}, in {argument}, is not a name.",
                "use ASCII letters, digits and underscores, and start with a letter.",
            )
        if listed.count(name) > 1:
            raise InputError(f"{name} stands twice in {argument}.", "remove one.")
    return [str(name) for name in listed]


def numbered(prefix: str, count: int) -> list[str]:
    return [f"{prefix}{i + 1}" for i in range(count)]


def numbers(given: Any, argument: str) -> dict[str, float]:
    given = mapping(given, argument)
    return {name: number(given[name], f"{argument}[{name!r}]") for name in names(given, argument)}


def number(given: Any, label: str) -> float:
    try:
        value = float(given)
    except (TypeError, ValueError, OverflowError):
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"{label} is not a finite number.", "give one. Priors go in `priors`.")
    return value


def _correlations(
    given: Mapping[Any, Any], shocks: Mapping[str, float], errors: Mapping[str, float]
) -> dict[tuple[str, str], float]:
    for pair, value in given.items():
        members = set(pair) if isinstance(pair, tuple) and len(pair) == 2 else set()
        if len(members) != 2 or not (members <= shocks.keys() or members <= errors.keys()):
            raise InputError(
                f"{pair!r}, in correlations, is not a pair of shocks or of measurement errors.",
                'give it as in {("e", "u"): 0.3}.',
            )
        if pair[::-1] in given or abs(number(value, f"correlations[{pair!r}]")) > 1:
            raise InputError(
                f"the correlation of {pair[0]} and {pair[1]} is impossible or given twice.",
                "give it once, from -1 to 1.",
            )
    return {pair: float(value) for pair, value in given.items()}
