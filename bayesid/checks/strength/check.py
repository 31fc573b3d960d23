"""Each parameter's limit of precision / T, and what holds it down."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import linalg, special

from bayesid.checks.finding import Finding, Verdict
from bayesid.checks.rank.numerical_rank import Rank, numerical_rank, pivots_of
from bayesid.checks.rank.point import Point
from bayesid.checks.rank.problem import rank_problem
from bayesid.checks.rank.qu_tkachenko import spectrum_rows
from bayesid.checks.rank.realization import is_stochastically_singular
from bayesid.checks.rank.verdicts import function_entries, judge
from bayesid.checks.strength.finite_sample import length_to_reach, precision_by_length
from bayesid.checks.strength.information import (
    SpectralZero,
    fast_rows,
    information_root,
    spectral_zeros,
)
from bayesid.errors import NotApplicable
from bayesid.model.functions import read_functions
from bayesid.model.model import Model
from bayesid.solution.dual import flatten

#: The notes name the parameters that need more periods than this to match their prior.
_LONG_SAMPLE = 1000


def strength(
    model: Model,
    *,
    means: bool = True,
    restrictions: Sequence[str] = (),
    functions: Mapping[str, str] | None = None,
) -> Finding:
    """Measure how fast the data teach each parameter, at the model's point.

    A parameter's `information` is the limit of its marginal precision divided by T. It equals
    `sensitivity * (1 - collinearity**2)`: its information if all others were known, less what
    they can imitate. It is 0 for a parameter that is not identified, and None with
    `faster_than_T` for one whose precision outgrows T. `periods_to_match_prior` is the sample
    length at which the data's precision reaches the prior's: the prior's precision over the
    information, unless something is learned faster than T.

    Parameters
    ----------
    model : Model
    means : bool
        Whether the observables' means are used.
    restrictions, functions
        As for `iskrev`. Each function's `information` is in `details["functions"]`.
    """
    point = Point(rank_problem(model, 1, means, restrictions))
    point.problem.require_smooth()
    if is_stochastically_singular(point.system):
        raise NotApplicable(
            "the model is stochastically singular, so it has no likelihood: some combination of "
            "the observables has no shock in it.",
            "observe fewer variables, or add a shock or a measurement error.",
            model.locate(),
        )
    parsed = read_functions(model, functions)
    rank = _test(point)
    judgement = judge(point, rank, _test)
    zeros = spectral_zeros(point.system)
    # Holding one parameter for each missing rank changes nothing for those that are identified.
    free = np.setdiff1d(range(len(rank.scales)), pivots_of(rank.null_space) if rank.nullity else [])
    fast = [evaluation.jacobian(fast_rows(zeros, evaluation)) for evaluation in point.evaluations]
    known = [evaluation.jacobian(evaluation.restrictions) for evaluation in point.evaluations]
    held = [np.vstack(rows) for rows in zip(fast, known, strict=True)]
    spread, sensitivity = _limits(point, zeros, _leaving_alone(held, free), ~_enter(held))
    information = _information(np.eye(len(spread)), spread)
    curved = bool(_enter(fast).any())
    lost = judgement.moves | (rank.involved & rank.clear)
    # At a size of zero these were figures for the variance. The size itself has no slope.
    idle = np.isin(model.estimated, list(point.problem.variances)) & np.isfinite(information)
    information[lost | idle] = sensitivity[idle] = 0
    pinned = ~_leaving_alone(known, np.arange(len(spread))).any(axis=1)
    information[pinned | ~(judgement.identified | lost)] = math.nan
    parameters = dict(zip(model.estimated, map(_entry, information, sensitivity), strict=True))
    for i in np.flatnonzero(np.isnan(information)):
        reason = "the restrictions fix it" if pinned[i] else judgement.reason
        parameters[model.estimated[i]]["reason"] = reason
    basis = _leaving_alone(known, free)
    for name, periods in _periods(point, zeros, basis, information, curved).items():
        parameters[name]["periods_to_match_prior"] = periods
    faster = [name for name, entry in parameters.items() if entry["faster_than_T"]]
    details = {
        **rank.summary(),
        "faster_than_T": faster,
        "singular_frequencies": [zero.frequency for zero in zeros],
    }
    if functions:
        entries = function_entries(model, functions, parsed.expressions, judgement)
        details["functions"] = {
            name: _function_entry(entry, gradient, idle, spread, basis)
            for (name, entry), gradient in zip(entries.items(), parsed.gradient, strict=True)
        }
    notes = (*_notes(parameters, faster, curved), *point.problem.notes)
    return Finding("strength", None, parameters, details, notes)


def _test(point: Point) -> Rank:
    spectrum, zeros = spectrum_rows(point), spectral_zeros(point.system)
    return point.rank(
        lambda evaluation: flatten(spectrum(evaluation), fast_rows(zeros, evaluation))
    )


def _enter(jacobians: list[np.ndarray]) -> np.ndarray:
    """For each parameter, whether its column is more than rounding error."""
    columns = range(jacobians[0].shape[1])
    return np.array([numerical_rank([x[:, [i]] for x in jacobians]).rank > 0 for i in columns])


def _leaving_alone(jacobians: list[np.ndarray], free: np.ndarray) -> np.ndarray:
    """As columns, the directions of the `free` parameters that change none of these rows."""
    rank = numerical_rank([x[:, free] for x in jacobians])
    directions = np.zeros((jacobians[0].shape[1], rank.nullity))
    directions[free] = rank.null_space * rank.scales[:, None]
    return directions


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
    return spread, sensitivity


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
) -> dict[str, Any]:
    entry = {key: judged[key] for key in ("expression", "value", "reason") if key in judged}
    information = 0.0 if judged["verdict"] == Verdict.NOT_IDENTIFIED else math.nan
    if judged["verdict"] == Verdict.IDENTIFIED:
        if gradient[idle].any():
            information = 0.0
        elif np.isfinite(gradient).all() and np.isfinite(_information(gradient[None], allowed)[0]):
            information = float(_information(gradient[None], spread)[0])
        else:
            entry["reason"] = "it has no slope at the point, or none that the restrictions allow"
    measured = information if math.isfinite(information) else None
    return entry | {"information": measured, "faster_than_T": math.isinf(information)}


def _periods(
    point: Point,
    zeros: list[SpectralZero],
    basis: np.ndarray,
    information: np.ndarray,
    curved: bool,
) -> dict[str, float]:
    """`curved` says that precision is not proportional to the sample's length."""
    model = point.problem.model
    targets = {
        i: 1 / _prior_variance(model, name)
        for i, name in enumerate(model.estimated)
        if name in model.priors and information[i] > 0 and name not in point.problem.variances
    }
    if not (curved and targets):
        return {model.estimated[i]: float(x / information[i]) for i, x in targets.items()}
    precisions = precision_by_length(point, zeros, basis).T
    return {model.estimated[i]: length_to_reach(precisions[i], x) for i, x in targets.items()}


def _entry(information: float, sensitivity: float) -> dict[str, Any]:
    measured = math.isfinite(information)
    explained = 1 - information / sensitivity if measured and sensitivity > 0 else None
    return {
        "information": float(information) if measured else None,
        "periods_to_match_prior": None,
        "sensitivity": float(sensitivity) if math.isfinite(sensitivity) else None,
        "collinearity": None if explained is None else math.sqrt(max(explained, 0)),
        "faster_than_T": math.isinf(information),
    }


def _prior_variance(model: Model, name: str) -> float:
    """Of the prior cut to its bounds, by quadrature over normal scores."""
    prior = model.priors[name].within(*model.support(name))
    if prior.family.startswith("inv_gamma") and prior.upper == math.inf:
        # Most of the variance can lie in a tail that no quadrature reaches.
        spare = prior.a - (1 if prior.family == "inv_gamma1" else 2)
        scale = prior.b if prior.family == "inv_gamma1" else prior.b**2 / (prior.a - 1)
        if spare < 1:
            return scale / spare - (prior.mean - prior.shift) ** 2 if spare > 0 else math.inf
    scores = np.linspace(-7, 7, 57)
    values = prior.quantile(special.ndtr(scores))
    return float(np.cov(values, aweights=np.exp(-(scores**2) / 2), ddof=0))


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
    if reasons := [entry["reason"] for entry in parameters.values() if "reason" in entry]:
        notes.append(f"No figure for {len(reasons)} of the parameters: {reasons[0]}.")
    return tuple(notes)
