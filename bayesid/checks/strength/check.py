"""Each parameter's precision in the limit and in the user's sample, beside its prior's."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import linalg

from bayesid.checks.finding import Finding, Verdict
from bayesid.checks.rank.iskrev import moments_rank
from bayesid.checks.rank.verdicts import function_entries, judge
from bayesid.checks.strength.explanations import (
    best_mimics,
    explanations,
    extreme_combinations,
    why_weak,
)
from bayesid.checks.strength.finite_sample import (
    SampleInformation,
    length_to_reach,
    precision_by_length,
    prior_scale,
)
from bayesid.checks.strength.information import (
    SpectralZero,
    entering,
    fast_rows,
    free_columns,
    information_root,
    leaving_alone,
    likelihood_jacobians,
    require_likelihood,
    spectral_zeros,
)
from bayesid.checks.strength.matching import matching_root
from bayesid.model.functions import read_functions
from bayesid.model.model import Model
from bayesid.numerics.rank import Rank, numerical_rank
from bayesid.observables.point import Point, point_of

#: The notes name the parameters that need more periods than this to match their prior.
_LONG_SAMPLE = 1000
#: A parameter is weak where the prior's share is above this.
_WEAK = 0.9


def strength(
    model: Model,
    *,
    periods: int | None = None,
    moments: str = "all",
    means: bool = True,
    restrictions: Sequence[str] = (),
    functions: Mapping[str, str] | None = None,
) -> Finding:
    """Measure how fast the data teach each parameter, at the model's point.

    Parameters
    ----------
    model : Model
    periods : int, optional
        The sample length T. By default the file's `nobs`, else 200.
    moments, means, restrictions, functions
        As for `iskrev`. Each function's figures are in `details["functions"]`.

    Returns
    -------
    Finding
        A parameter's `information` is the limit of its marginal precision divided by T: 0 if it is
        not identified, and None with `faster_than_T` if its precision outgrows T. The data's
        precision reaches the prior's after P periods, `periods_to_match_prior`. `prior_share` is
        P / (P + T), and above 0.9 the parameter is `weak`. `standard_error` is at T, and `mimics`
        names the parameters that best imitate this one. A missing figure comes with a `reason`.

    Examples
    --------
    >>> import bayesid
    >>> tau = bayesid.strength(bayesid.load("an_schorfheide"), periods=100).parameters["tau"]
    >>> round(tau["prior_share"], 2), round(tau["standard_error"], 2)
    (0.81, 1.03)
    """
    periods = model.estimation.sample_length(periods)
    point = point_of(model, 1, means, restrictions, moments)
    if point.problem.is_matched:
        return _of_matching(point, periods, functions)
    require_likelihood(point)
    parsed = read_functions(model, functions)
    rank = _test(point)
    judgement = judge(point, rank, _test)
    zeros, free = spectral_zeros(point.system), free_columns(rank)
    fast = [x.jacobian(fast_rows(zeros, x)) for x in point.evaluations]
    known = [x.jacobian(x.restrictions) for x in point.evaluations]
    held = [np.vstack(rows) for rows in zip(fast, known, strict=True)]
    spread, sensitivity = _limits(point, zeros, leaving_alone(held, free), ~entering(held))
    information = _information(np.eye(len(spread)), spread)
    curved = bool(entering(fast).any())
    lost = judgement.moves | (rank.involved & rank.clear)
    # At a size of zero these were figures for the variance. The size itself has no slope.
    idle = np.isin(model.estimated, list(point.problem.variances))
    flat = idle & np.isfinite(information)
    information[lost | flat] = sensitivity[flat] = 0
    pinned = ~leaving_alone(known, np.arange(len(spread))).any(axis=1)
    information[pinned | ~(judgement.identified | lost)] = math.nan

    basis = leaving_alone(known, free)
    sample = SampleInformation(point, zeros, periods, curved, free)
    covariance = sample.covariance(basis)
    measured = (information > 0) & ~idle
    scales = {name: prior_scale(model, name) for name in model.estimated if name in model.priors}
    targets = {
        i: scales[name] ** -2
        for i, name in enumerate(model.estimated)
        if name in scales and measured[i]
    }
    matches = _periods(point, zeros, basis, information, targets, curved)
    explained = explanations(sample, covariance, measured, rank)
    parameters = {}
    for i, name in enumerate(model.estimated):
        entry = _entry(information[i], sensitivity[i]) | _weakness(matches.get(i), periods)
        entry["standard_error"] = math.sqrt(covariance[i, i]) if measured[i] else None
        causes = {
            "the restrictions fix it": pinned[i],
            judgement.reason: math.isnan(information[i]),
            "it is not identified, so no sample pins it down": lost[i],
            "it is zero, where the likelihood has no slope in a size": idle[i],
            "it has no prior to compare with": name not in scales,
        }
        if reasons := [reason for reason, holds in causes.items() if holds]:
            entry["reason"] = reasons[0]
        parameters[name] = entry | explained[i]

    faster = [name for name, entry in parameters.items() if entry["faster_than_T"]]
    units = {name: scales.get(name) or abs(model.point[name]) or 1.0 for name in model.estimated}
    details = {
        **rank.summary(),
        "faster_than_T": faster,
        "singular_frequencies": [zero.frequency for zero in zeros],
        "periods": periods,
        "scales": units,
        **extreme_combinations(covariance, measured, units),
    }
    notes = [*_notes(parameters, faster, curved), *why_weak(parameters, details)]
    notes += point.problem.notes
    if point.problem.model.missing:
        details["missing_data"] = True
    elif model.missing:
        notes.append(f"These figures assume complete data, but {model.missing.description}.")
    if functions:
        entries = function_entries(model, functions, parsed.expressions, judgement)
        details["functions"] = {
            name: _function_entry(entry, gradient, flat, spread, basis, covariance)
            for (name, entry), gradient in zip(entries.items(), parsed.gradient, strict=True)
        }
    return Finding("strength", None, parameters, details, tuple(notes))


def _of_matching(point: Point, periods: int, functions: Mapping[str, str] | None) -> Finding:
    """The same figures for an estimator that has only the matched statistics."""
    model, rank = point.problem.source, moments_rank(point)
    point.problem.require_smooth()
    (root, note), judgement = matching_root(point, periods), judge(point, rank, moments_rank)
    known = [x.jacobian(x.restrictions) for x in point.evaluations]
    basis = leaving_alone(known, free_columns(rank))
    spread = linalg.solve_triangular(np.linalg.qr(root @ basis, mode="r"), basis.T, trans="T").T
    information = _information(np.eye(len(spread)), spread)
    idle = np.isin(model.estimated, list(point.problem.variances))
    information[~judgement.identified | np.isinf(information)] = math.nan
    information[judgement.moves | idle] = 0
    scales = {name: prior_scale(model, name) for name in model.estimated if name in model.priors}
    mimics, parameters = best_mimics(root, model.estimated), {}
    for i, name in enumerate(model.estimated):
        is_measured = information[i] > 0
        match = scales[name] ** -2 / information[i] if is_measured and name in scales else None
        entry = _entry(information[i], root[:, i] @ root[:, i]) | _weakness(match, periods)
        entry["standard_error"] = (periods * information[i]) ** -0.5 if is_measured else None
        causes = {
            "the matched statistics do not identify it": judgement.moves[i],
            judgement.reason: not judgement.identified[i],
            "it is zero, or the restrictions fix it": not is_measured,
            "it has no prior to compare with": name not in scales,
        }
        if reasons := [reason for reason, holds in causes.items() if holds]:
            entry["reason"] = reasons[0]
        empty = ("best_to_fix", "information_by_observable", "information_by_frequency")
        parameters[name] = entry | dict.fromkeys(empty)
        parameters[name] |= {"mimics": mimics[i] if is_measured else [], "mimics_in_moments": []}
    units = {name: scales.get(name) or abs(model.point[name]) or 1.0 for name in model.estimated}
    covariance = spread @ spread.T / periods
    details = {
        **rank.summary(),
        "faster_than_T": [],
        "singular_frequencies": [],
        "periods": periods,
        "scales": units,
        **extreme_combinations(covariance, information > 0, units),
    }
    if functions:
        parsed = read_functions(model, functions)
        entries = function_entries(model, functions, parsed.expressions, judgement)
        details["functions"] = {
            name: _function_entry(entry, gradient, idle, spread, basis, covariance)
            for (name, entry), gradient in zip(entries.items(), parsed.gradient, strict=True)
        }
    return Finding("strength", None, parameters, details, (*_notes(parameters, [], False), note))


def _test(point: Point) -> Rank:
    return numerical_rank(likelihood_jacobians(point))


def _limits(
    point: Point, zeros: list[SpectralZero], slow: np.ndarray, ordinary: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """An `S` with `S S'` the limit of T times the covariance, and the conditional information.

    The columns of `slow` are learned at the rate T, and so is each `ordinary` parameter by itself.
    """
    count, size = slow.shape
    spread, sensitivity = slow, np.full(count, np.inf)
    directions = np.hstack([slow, np.eye(count)[:, ordinary]])
    if directions.size:
        root = information_root(point, zeros, directions, size)
        sensitivity[ordinary] = (root[:, size:] ** 2).sum(axis=0)
    if size:
        spread = linalg.solve_triangular(root[:size, :size], slow.T, trans="T").T
    return spread * math.sqrt(point.problem.period), sensitivity / point.problem.period


def _information(gradients: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """For each row of `gradients`, the limit of precision / T. Infinite where that outgrows T."""
    variance = ((gradients @ spread) ** 2).sum(axis=1)
    real = variance > 1e-20 * ((np.abs(gradients) @ np.abs(spread)) ** 2).sum(axis=1)
    return np.where(real, 1 / np.where(real, variance, 1), np.inf)


def _function_entry(
    judged: dict[str, Any],
    gradient: np.ndarray,
    idle: np.ndarray,
    spread: np.ndarray,
    allowed: np.ndarray,
    covariance: np.ndarray,
) -> dict[str, Any]:
    entry = {key: x for key, x in judged.items() if key != "verdict"}
    information = 0.0 if judged["verdict"] == Verdict.NOT_IDENTIFIED else math.nan
    if judged["verdict"] == Verdict.IDENTIFIED:
        if gradient[idle].any():
            information = 0.0
        elif np.isfinite(gradient).all() and np.isfinite(_information(gradient[None], allowed)[0]):
            information = float(_information(gradient[None], spread)[0])
        else:
            entry["reason"] = "it has no slope at the point, or none that the restrictions allow"
    measured = information if math.isfinite(information) else None
    entry["standard_error"] = (
        math.sqrt(max(gradient @ covariance @ gradient, 0)) if information > 0 else None
    )
    return entry | {"information": measured, "faster_than_T": math.isinf(information)}


def _periods(
    point: Point,
    zeros: list[SpectralZero],
    basis: np.ndarray,
    information: np.ndarray,
    targets: Mapping[int, float],
    curved: bool,
) -> dict[int, float]:
    """When each precision reaches its target. `curved` says that it is not proportional to T."""
    if not (curved and targets):
        return {i: float(target / information[i]) for i, target in targets.items()}
    precisions, period = precision_by_length(point, zeros, basis).T, point.problem.period
    return {i: period * length_to_reach(precisions[i], target) for i, target in targets.items()}


def _weakness(match: float | None, periods: int) -> dict[str, Any]:
    share = None if match is None else match / (match + periods)
    weak = None if share is None else share > _WEAK
    return {"periods_to_match_prior": match, "prior_share": share, "weak": weak}


def _entry(information: float, sensitivity: float) -> dict[str, Any]:
    measured = math.isfinite(information)
    explained = 1 - information / sensitivity if measured and sensitivity > 0 else None
    return {
        "information": float(information) if measured else None,
        "sensitivity": float(sensitivity) if math.isfinite(sensitivity) else None,
        "collinearity": None if explained is None else math.sqrt(max(explained, 0)),
        "faster_than_T": math.isinf(information),
    }


def _notes(parameters: dict[str, dict[str, Any]], fast: list[str], curved: bool) -> tuple[str, ...]:
    periods = {name: entry["periods_to_match_prior"] or 0 for name, entry in parameters.items()}
    weak = sorted((n for n in periods if periods[n] > _LONG_SAMPLE), key=lambda n: -periods[n])
    notes = []
    if fast:
        notes.append(f"Learned faster than T: {', '.join(fast)}.")
    if curved:
        notes.append(
            "Trends or differenced observables make precision / T slow to reach its limit. "
            "The periods to match the prior allow for that, approximately."
        )
    if weak:
        notes.append(f"Over {_LONG_SAMPLE:,} periods to match the prior: {', '.join(weak)}.")
    unknown = [
        x for x in parameters.values() if x["information"] is None and not x["faster_than_T"]
    ]
    if reasons := [entry["reason"] for entry in unknown]:
        notes.append(f"No figure for {len(reasons)} of the parameters: {reasons[0]}.")
    return tuple(notes)
