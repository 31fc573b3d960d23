"""`compare`: how far apart two models' observables are, and whether a sample could tell."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
from numpy.polynomial import polynomial

from bayesid.equivalence.divergence import (
    EVERY_FREQUENCY,
    SIZE,
    Band,
    Process,
    distance_a_period,
    in_a_sample,
)
from bayesid.errors import InputError, NotApplicable
from bayesid.model.model import Model
from bayesid.observables.seam import (
    differencing_filters,
    differencing_notes,
    solution_at,
    stationary_form,
)
from bayesid.solution.first_order import moved_to
from bayesid.support.files import plain
from bayesid.support.formats import listed, printable

#: A smaller distance is rounding error.
ROUNDING = 1e-18


@dataclass(frozen=True)
class Distance:
    """The result of `compare`. Print it for the same in words.

    Attributes
    ----------
    kl : float
        The log-likelihood ratio of the model over the rival that each period of a long sample
        adds, expected under the model. Infinite if the evidence grows faster than the sample.
    power : float
        How often the best test of size `size` rejects the model, if the rival made the sample.
    sample_kl : float
        The expected log-likelihood ratio of the whole sample of `periods`.
    method : str
        How those two were computed: `exact`, `asymptotic`, or as a `lower bound`.
    """

    model: str
    rival: str
    observables: tuple[str, ...]
    kl: float
    power: float
    sample_kl: float
    periods: int
    method: str
    band: tuple[float, float] | None
    notes: tuple[str, ...]
    size: float = SIZE

    def to_dict(self) -> dict[str, Any]:
        """As its JSON. An infinite `kl` becomes None, and `kl_is_infinite` says so."""
        return plain({"format": 1, **asdict(self), "kl_is_infinite": math.isinf(self.kl)})

    def __str__(self) -> str:
        cycles = f", in cycles of {self.band[0]:g} to {self.band[1]:g} periods" if self.band else ""
        kl = "infinite" if math.isinf(self.kl) else f"{self.kl:.4g}"
        least = "at least " if self.method == "lower bound" else ""
        lines = [
            f"{self.model} against {self.rival}, observing {listed(self.observables)}{cycles}",
            f"Kullback-Leibler distance: {kl} a period",
        ]
        if not math.isnan(self.power):
            lines[1] += f", and {least}{self.sample_kl:.4g} in {self.periods:,} periods"
            lines.append(
                f"Power: if the rival made {self.periods:,} periods, the best {self.size:.0%} test "
                f"rejects the model in {least}{self.power:.1%} of samples."
            )
        return "\n".join(map(printable, [*lines, *self.notes]))


def compare(
    model: Model,
    rival: Model | Mapping[str, float],
    *,
    periods: int | None = None,
    band: Sequence[float] | None = None,
    means: bool = True,
) -> Distance:
    """The Kullback-Leibler distance between two economies, and the power of the best test.

    Both are taken at their points and to first order, with normal shocks. An observable with a
    unit root is differenced.

    Parameters
    ----------
    model : Model
    rival : Model or mapping
        A model with the same observables, or other values for the model's own parameters.
    periods : int, optional
        The sample's length. By default the model's `nobs`, else 200.
    band : (float, float), optional
        Use only the cycles whose length in periods is in this range, such as `(6, 32)`.
    means : bool
        Whether the observables' means are used. The model's `prefilter` removes them in any case.

    Returns
    -------
    Distance
        With `kl`, a period and expected under the model, and `power`.

    Raises
    ------
    InputError
        If the observables differ, a spectrum is singular, or either has no unique solution.

    References
    ----------
    Qu and Tkachenko (2017), Global identification in DSGE models allowing for indeterminacy,
    Review of Economic Studies 84.

    Examples
    --------
    >>> model = bayesid.load("an_schorfheide")
    >>> distance = bayesid.compare(model, {"rho_g": 0.9})
    >>> round(distance.kl, 4), round(distance.power, 2)
    (0.0128, 0.49)
    """
    name = rival.name if isinstance(rival, Model) else ""
    if isinstance(model, Model) and isinstance(rival, Mapping):
        rival = moved_to(model, rival)
    if not (isinstance(model, Model) and isinstance(rival, Model)):
        raise InputError(
            "compare takes a model, and another model or other values.",
            "pass `bayesid.load(path_or_name)`, and a second one or a dictionary.",
        )
    periods, frequencies = model.estimation.sample_length(periods), frequencies_of(band)
    _require_same_observables(model, rival)
    first, second, notes = _processes(model, rival, means)
    kl = distance_a_period(first, second, frequencies)
    sample = in_a_sample(first, second, periods, frequencies)
    if kl < ROUNDING:
        kl, sample = 0.0, sample._replace(distance=0.0, power=SIZE)
        notes.append("The two agree to rounding error in all that was compared.")
    elif math.isinf(kl):
        notes.append(
            "The evidence grows faster than the sample, since the two differ in a trend, a unit "
            "root or what is cointegrated."
            + " Leave out the longest cycles to get a power."
            * math.isnan(sample.power)
        )
    return Distance(
        model.name,
        _described(model, rival, name),
        model.observables,
        kl,
        sample.power,
        sample.distance,
        periods,
        sample.method,
        None if band is None else (float(band[0]), float(band[1])),
        tuple(notes),
    )


def process_of(form: Model, role: str = "model") -> Process:
    """The observables of a model in its stationary form. Raises if their spectrum is singular."""
    solution = solution_at(form)
    space = solution.state_space.stationary_part()
    if form.estimation.prefilter:
        space = replace(space, mean=np.zeros(len(space.mean)))
    process = Process(space, solution.trend)
    if process.is_singular():
        shocks = int(solution.innovation_root.any(axis=0).sum())
        raise NotApplicable(
            f"the {role}'s spectrum is singular, so it has no likelihood to compare: with "
            f"{len(form.observables)} observables and {shocks} shocks that have a size, some "
            "combination of the observables and their lags never moves.",
            "observe fewer variables with --observe, or add a measurement error.",
            form.locate(),
        )
    return process


def frequencies_of(band: Sequence[float] | None) -> Band:
    if band is None:
        return EVERY_FREQUENCY
    if len(band) != 2 or not 2 <= band[0] < band[1]:
        raise InputError(
            f"{listed(f'{x:g}' for x in band)} is not a band of cycles.",
            "give the shortest and the longest in periods, from 2 up, as in 6,32.",
        )
    return 2 * math.pi / band[1], 2 * math.pi / band[0]


def _require_same_observables(model: Model, rival: Model) -> None:
    if not model.observables:
        raise NotApplicable(
            "the model observes nothing.", "add `varobs`, or pass --observe.", model.locate()
        )
    if set(model.observables) != set(rival.observables):
        shared = [y for y in model.observables if y in rival.equations.declared]
        raise InputError(
            f"the two have different observables: {listed(model.observables)} in the model, and "
            f"{listed(rival.observables) or 'none'} in the rival.",
            f"pass --observe {','.join(shared)}, which both have."
            if shared
            else "give the observables the same names in both.",
            rival.locate(),
        )
    if model.estimation.take_logs != rival.estimation.take_logs:
        raise InputError(
            "one of the two observes the data in logs, and the other does not.",
            "use `loglinear` in both files, or in neither.",
            rival.locate(),
        )


def _processes(model: Model, rival: Model, means: bool) -> tuple[Process, Process, list[str]]:
    """The two, with the same observables in the same order, differenced alike."""
    for given in filter(None, (model.estimation.conditions, rival.estimation.conditions)):
        raise NotApplicable(
            f"a sample with {given} has no spectrum to compare.",
            "compare the two without them, or compare `solve`'s log-likelihoods on the data.",
            model.locate(),
        )
    prefilter = model.estimation.prefilter or not means
    first, own, said = _stationary(model, prefilter, "model")
    try:
        second, theirs, more = _stationary(rival.observe(*model.observables), prefilter, "rival")
    except InputError as error:
        if error.cause.startswith("the rival"):
            raise
        fix = error.fix.replace("--set", "--rival-set").replace("--sunspot", "--rival-sunspot")
        raise InputError(f"the rival cannot be solved: {error.cause}", fix, error.where) from error
    notes = list(dict.fromkeys([*said, *more]))
    for row, name in enumerate(model.observables):
        first = first.filtered(row, _missing_factor(own[name], theirs[name]))
        second = second.filtered(row, _missing_factor(theirs[name], own[name]))

    # After the observables come the cointegrating means, each seen through white noise.
    count = len(model.observables)
    shared = [name for name in own if name in theirs]
    if len(shared) < max(len(own), len(theirs)):
        notes.append("A cointegrating mean that is a parameter in only one of them is left out.")
    first, second = (
        process.rows([list(names).index(name) for name in shared])
        for process, names in ((first, own), (second, theirs))
    )
    if not np.allclose(first.space.mean[count:], second.space.mean[count:], 1e-13, 0):
        notes.append("The part that comes from the cointegrating means is approximate.")
    noise = [np.linalg.norm(x.space.feedthrough[count:], axis=1) for x in (first, second)]
    second.space.feedthrough[count:] *= (noise[0] / noise[1])[:, None]
    return first, second, notes


def _stationary(
    model: Model, prefilter: bool, role: str
) -> tuple[Process, dict[str, Sequence[float]], tuple[str, ...]]:
    """The process, the filter of each of its rows by name, and what to tell the user."""
    estimation = replace(model.estimation, prefilter=prefilter)
    # The form keeps only the cointegrating means that an estimated parameter moves.
    free = tuple(p for p in model.point if model.uses(p) and p not in model.equations.derived)
    model = replace(model, estimation=estimation, chosen=free, missing=None)
    form = stationary_form(model, near_point=True)
    filters: dict[str, Sequence[float]] = dict(differencing_filters(model))
    filters |= dict.fromkeys(form.observables[len(filters) :], (1.0,))
    notes = tuple(note.partition(" A root is")[0] for note in differencing_notes(model))
    return process_of(form, role), filters, notes


def _missing_factor(own: Sequence[float], other: Sequence[float]) -> np.ndarray:
    """What turns one filter into a common multiple of the two."""
    quotient, remainder = polynomial.polydiv(other, own)
    if np.abs(remainder).max() < 1e-10:
        return np.asarray(quotient)
    return (
        np.ones(1) if np.abs(polynomial.polydiv(own, other)[1]).max() < 1e-10 else np.array(other)
    )


def _described(model: Model, rival: Model, name: str) -> str:
    if name and name != model.name:
        return name
    changes = [f"{p} = {x:.6g}" for p, x in rival.point.items() if x != model.point.get(p)]
    return listed(changes) or rival.name
