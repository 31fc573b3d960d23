"""Running each check on its own, and then what builds on their findings."""

import secrets
import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from threadpoolctl import threadpool_limits

from bayesid.checks import CHECKS, run_check
from bayesid.diagnosis.follow_ups import follow_up, reason_for
from bayesid.diagnosis.provenance import provenance_of
from bayesid.diagnosis.remedies import advise, require_possible_size
from bayesid.diagnosis.result import Diagnosis
from bayesid.errors import InputError, NotApplicable
from bayesid.likelihood.structure import require_observables
from bayesid.model.functions import read_functions
from bayesid.model.model import Model
from bayesid.model.symbols import stderr_name
from bayesid.operations import data_or_default
from bayesid.report.progress import progress_bars
from bayesid.solution.first_order import solve_first_order

_SAMPLED = {"learning_rate", "prior_posterior"}


def diagnose(
    model: Model,
    data: Any = None,
    *,
    checks: Sequence[str] | None = None,
    functions: Mapping[str, str] | None = None,
    sizes: Sequence[int] | None = None,
    order: int = 1,
    means: bool = True,
    restrictions: Sequence[str] = (),
    draws: int | None = None,
    prior_draws: int | None = None,
    remedies: bool = True,
    observable_sets: int | None = None,
    time_limit: float | None = None,
    random_seed: int | None = None,
    progressbar: bool = True,
) -> Diagnosis:
    """Tell which of a model's parameters data can teach about, and which only look learned.

    Parameters
    ----------
    data : path, DataFrame or xarray, optional
        For the prior-posterior comparison. By default the model's own data, else simulated ones.
    checks : sequence of str, optional
        By default all. One that cannot apply is listed in `skipped`, with the reason.
    functions : mapping of str, optional
        Functions of the parameters to judge as well, such as `{"slope": "kappa/tau"}`.
    sizes : sequence of int, optional
        The learning rate's sample sizes.
    order : {1, 2}
        The order of the approximation. Only the rank tests work at second order.
    means : bool
        Whether the observables' means are used. Only the rank tests and strength work without.
    restrictions : sequence of str
        Equalities that are taken as known, such as `"psi1 = 12*psi2"`, for the same checks.
    draws : int, optional
        Draws a chain, in the first attempt at each posterior.
    prior_draws : int, optional
        Repeat the rank tests at this many draws from the prior.
    remedies : bool
        Whether to look for changes that identify the model.
    observable_sets : int, optional
        Among the remedies, try every set of this many observables.
    time_limit : float, optional
        Seconds for each check that has a limit, and for the remedies.
    """
    if not isinstance(model, Model):
        raise InputError(f"{model!r:.80} is not a model.", "pass `bayesid.load(path_or_name)`.")
    names = _chosen(checks)
    _require_checkable(model, order)
    require_possible_size(model, observable_sets)
    parsed = read_functions(model, functions)
    settings = {
        "functions": dict(functions or {}) or None,
        "sizes": sizes,
        "order": order,
        "means": means,
        "restrictions": [restrictions] if isinstance(restrictions, str) else restrictions or None,
        "draws": draws,
        "prior_draws": prior_draws,
        "observable_sets": observable_sets,
        "time_limit": time_limit,
        "random_seed": secrets.randbelow(2**31) if random_seed is None else random_seed,
    }
    given: dict[str, Any] = {key: value for key, value in settings.items() if value is not None}
    wants_data = data is not None or "prior_posterior" in names
    observations = data_or_default(model, data) if wants_data else None
    options = given | {"data": observations, "curves": not _SAMPLED.isdisjoint(names)}

    findings, skipped, seconds = {}, {}, {}
    for name in names:
        start = time.monotonic()
        try:
            with progress_bars(progressbar, name) as progress, threadpool_limits(1):
                findings[name] = run_check(name, model, options | {"progress": progress})
        except NotApplicable as error:
            skipped[name] = reason_for(error)
        except InputError:
            raise
        except Exception as error:  # whatever went wrong, the other checks' work is kept
            skipped[name] = reason_for(error)
        seconds[name] = time.monotonic() - start

    diagnosis = Diagnosis(
        model.name,
        {name: model.point[name] for name in model.estimated},
        findings,
        skipped,
        provenance_of(model, observations, given | {"checks": names}),
        _names(model, model.long_names, "size of {}"),
        _names(model, model.tex_names, r"\sigma_{{{}}}"),
        {
            name: {"expression": given["functions"][name], "value": float(value)}
            for name, value in zip(parsed.names, parsed.values, strict=True)
        },
    )
    diagnosis = replace(diagnosis, findings=follow_up(model, diagnosis, options, progressbar))
    if not remedies:
        return diagnosis
    try:
        with progress_bars(progressbar, "remedies"), threadpool_limits(1):
            advice = advise(model, diagnosis, options, seconds)
    except Exception as error:
        advice = {"remedy_notes": [f"The search for remedies stopped: {reason_for(error)}"]}
    return replace(diagnosis, advice=advice)


def _chosen(checks: Sequence[str] | None) -> list[str]:
    checks = [checks] if isinstance(checks, str) else list(CHECKS) if checks is None else checks
    for name in checks or [""]:
        if name not in CHECKS:
            raise InputError(f"{name!r} is not a check.", f"choose from {', '.join(CHECKS)}.")
    return [name for name in CHECKS if name in checks]


def _require_checkable(model: Model, order: int) -> None:
    if order not in (1, 2):
        raise InputError(f"there is no order {order}.", "pass --order 1 or --order 2.")
    require_observables(model)
    if not model.estimated:
        raise InputError("no parameter is left to check.", "fix fewer, or --estimate some.")
    solve_first_order(model)


def _names(model: Model, names: Mapping[str, str], of_size: str) -> dict[str, str]:
    """The checked parameters' long or TeX names. A size takes its own from its shock's."""
    sizes = {stderr_name(e): of_size.format(names[e]) for e in model.innovations if e in names}
    return {name: text for name, text in (sizes | dict(names)).items() if name in model.estimated}
