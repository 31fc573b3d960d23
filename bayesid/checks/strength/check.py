"""Each parameter's precision in the limit and in the user's sample, beside its prior's."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bayesid.checks.finding import Finding, Verdict
from bayesid.checks.prior_share import share_entry
from bayesid.checks.rank.iskrev import moments_rank
from bayesid.checks.rank.verdicts import function_entries, judge
from bayesid.checks.strength.expected import ExpectedPosterior
from bayesid.checks.strength.explanations import explanations, extreme_combinations, why_weak
from bayesid.checks.strength.finite_sample import (
    PriorInForce,
    SampleInformation,
    covariance_from,
    length_to_reach,
    proportional_precisions,
    sample_of,
    spread_of,
    values_seen,
)
from bayesid.checks.strength.information import (
    entering,
    free_columns,
    information_root,
    leaving_alone,
    likelihood_jacobians,
    require_likelihood,
)
from bayesid.checks.strength.matching import matching_root
from bayesid.equivalence.distance import frequencies_of
from bayesid.errors import NotApplicable
from bayesid.model.functions import read_functions
from bayesid.model.model import Model
from bayesid.model.size import is_very_large
from bayesid.numerics.rank import Rank
from bayesid.observables.point import Point, point_of
from bayesid.support.formats import listed


def strength(
    model: Model,
    data: Any = None,
    *,
    periods: int | None = None,
    order: int = 1,
    band: tuple[float, float] | None = None,
    moments: str = "all",
    means: bool = True,
    restrictions: Sequence[str] = (),
    functions: Mapping[str, str] | None = None,
    checked: bool = True,
) -> Finding:
    """Measure how much a sample from the model's point teaches about each parameter.

    Parameters
    ----------
    model : Model
    data : path, DataFrame or xarray, optional
        Only their length and their missing values are used.
    periods : int, optional
        The sample length T. By default that of the data, else the file's `nobs`, else 200.
    order : {1, 2, 3}
        Beyond the first, the information is that of the pruned system's Gaussian quasi-likelihood.
    band : (float, float), optional
        Use only cycles of these lengths in periods, such as `(6, 32)`.
    moments, means, restrictions, functions
        As for `iskrev`. Each function's figures are in `details["functions"]`.
    checked : bool
        Whether to check the large-sample formula against the expected likelihood, which solves the
        model about 15 times for each parameter.

    Returns
    -------
    Finding
        A parameter's `information` is the limit of its marginal precision divided by T: 0 if it is
        not identified, and None with `faster_than_T` if its precision outgrows T. The data's
        precision reaches the prior's after `periods_to_match_prior`. Above a `prior_share` of 0.9
        the parameter is `weak`. `standard_error` is at T, and `mimics` names the parameters that
        best imitate this one. A missing figure comes with a `reason`.

    Examples
    --------
    >>> import bayesid
    >>> tau = bayesid.strength(bayesid.load("an_schorfheide"), periods=100).parameters["tau"]
    >>> round(tau["prior_share"], 1), round(tau["standard_error"], 2)
    (0.7, 1.03)
    """
    data, periods = sample_of(model, data, periods)
    frequencies, parsed = frequencies_of(band), read_functions(model, functions)
    point = point_of(model, order, means, restrictions, moments, frequency_zero=not frequencies[0])
    problem, names, seen = point.problem, model.estimated, values_seen(point, data, periods)
    if band and (problem.is_matched or problem.period > 1 or seen is not None):
        raise NotApplicable("a band needs the spectrum of complete data.", "run it without --band.")
    problem.require_smooth()
    if not problem.is_matched:
        require_likelihood(point)
    test = moments_rank if problem.is_matched else _test
    rank = test(point)
    judgement, free = judge(point, rank, test), free_columns(rank)
    known = [x.jacobian(x.restrictions) for x in point.evaluations]
    basis, allowed = leaving_alone(known, free), leaving_alone(known, np.arange(len(names)))

    sample = None
    if problem.is_matched:
        a_period, assumption = matching_root(point, periods)
        root, notes = a_period * math.sqrt(periods), [assumption]
        spread, sensitivity = spread_of(a_period @ basis, basis), (a_period**2).sum(axis=0)
        precisions = proportional_precisions(root, basis, periods)
    else:
        sample = SampleInformation(point, periods, free, seen, frequencies)
        root, notes = sample.root, _assumptions(model, sample, band)
        (spread, sensitivity), precisions = _limits(sample, known, free), sample.precisions(basis)
    information = _information(np.eye(len(names)), spread)
    lost = judgement.moves | (rank.involved & rank.clear)
    # At a size of zero these were figures for the variance. The size itself has no slope.
    idle = np.isin(names, list(problem.variances))
    flat = idle & np.isfinite(information)
    information[lost | flat] = sensitivity[flat] = 0
    pinned = ~allowed.any(axis=1)
    information[pinned | ~(judgement.identified | lost)] = math.nan
    measured, covariance = (information > 0) & ~idle, covariance_from(root, basis)

    prior = PriorInForce(problem.model)
    # The profiles solve the model to first order, and move each parameter freely.
    is_plain = problem.order == 1 and not known[0].size and not is_very_large(model)
    can_check = checked and is_plain and bool(prior.given.any())
    posterior = ExpectedPosterior(prior, root * ~idle, allowed, sample if can_check else None)
    shared = prior.given & (measured | (idle & judgement.identified & posterior.is_checked))
    shares = {i: posterior.entry(i) for i in np.flatnonzero(shared).tolist()}
    explained, parameters = explanations(point, root, sample, covariance, measured, rank), {}
    for i, name in enumerate(names):
        entry = _entry(information[i], sensitivity[i]) | shares.get(i, share_entry(None))
        entry["standard_error"] = math.sqrt(covariance[i, i]) if measured[i] else None
        entry["periods_to_match_prior"] = None
        if measured[i] and prior.given[i]:
            length = length_to_reach(precisions[:, i], prior.tables[i].scale ** -2)
            if prior.scales[i] > prior.tables[i].scale:  # the point is far in a fat tail
                entry["formula_holds"] = False
            entry["periods_to_match_prior"] = length * (problem.period if sample else 1)
        causes = {
            "the restrictions fix it": pinned[i],
            judgement.reason: math.isnan(information[i]),
            "the matched statistics do not identify it": lost[i] and problem.is_matched,
            "it is not identified, so no sample pins it down": lost[i],
            "it is zero, where the likelihood has no slope in a size": idle[i],
            "it has no prior to compare with": not prior.given[i],
        }
        if reasons := [reason for reason, holds in causes.items() if holds]:
            entry["reason"] = reasons[0]
        parameters[name] = entry | explained[i]

    sizes = [abs(model.point[name]) or 1.0 for name in names]
    units = dict(zip(names, np.where(prior.given, prior.scales, sizes).tolist(), strict=True))
    details = {
        **rank.summary(),
        "faster_than_T": [name for name, entry in parameters.items() if entry["faster_than_T"]],
        "singular_frequencies": [zero.frequency for zero in sample.zeros] if sample else [],
        "periods": periods,
        "scales": units,
        **extreme_combinations(covariance, measured, units),
        **({"missing_data": True} if problem.model.missing or seen is not None else {}),
        **posterior.summary(shares),
    }
    finding = Finding("strength", None, parameters, details)
    if functions:
        entries = function_entries(model, functions, parsed.expressions, judgement)
        both = zip(entries.items(), parsed.gradient, strict=True)
        details["functions"] = {
            name: _function_entry(entry, gradient, flat, spread, basis, covariance)
            | function_share(finding, gradient * (entry["verdict"] == Verdict.IDENTIFIED))
            for (name, entry), gradient in both
        }
    notes = [*_notes(parameters), *why_weak(parameters, details), *notes]
    return Finding("strength", None, parameters, details, tuple(notes))


def function_share(finding: Finding, gradient: np.ndarray) -> dict[str, Any]:
    """The prior's share for a function with this gradient, from a finding of `strength`.

    The function's parameters need not be identified, but each needs a prior.
    """
    details, names = finding.details, np.array(list(finding.parameters))
    if "covariances" not in details or {*names[gradient != 0]} & {*details["without_prior"]}:
        return share_entry(None)
    before, after = (
        gradient @ details["covariances"][x] @ gradient for x in ("prior", "posterior")
    )
    return share_entry(max(after, 0) / before if before > 0 else None)


def _test(point: Point) -> Rank:
    return point.rank_of(likelihood_jacobians(point))


def _limits(
    sample: SampleInformation, known: list[np.ndarray], free: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """An `S` with `S S'` the limit of T times the covariance, and the conditional information.

    The columns of `slow` are learned at the rate T, and so is each `ordinary` parameter by itself.
    """
    held = [np.vstack(rows) for rows in zip(sample.fast, known, strict=True)]
    slow, ordinary, period = leaving_alone(held, free), ~entering(held), sample.point.problem.period
    count, size = slow.shape
    spread, sensitivity = slow, np.full(count, np.inf)
    directions = np.hstack([slow, np.eye(count)[:, ordinary]])
    if directions.size:
        root = information_root(sample.point, sample.zeros, directions, size, sample.band)
        spread, sensitivity[ordinary] = (
            spread_of(root[:, :size], slow),
            (root[:, size:] ** 2).sum(0),
        )
    return spread * math.sqrt(period), sensitivity / period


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


def _entry(information: float, sensitivity: float) -> dict[str, Any]:
    measured = math.isfinite(information)
    explained = 1 - information / sensitivity if measured and sensitivity > 0 else None
    return {
        "information": float(information) if measured else None,
        "sensitivity": float(sensitivity) if math.isfinite(sensitivity) else None,
        "collinearity": None if explained is None else math.sqrt(max(explained, 0)),
        "faster_than_T": math.isinf(information),
    }


def _assumptions(
    model: Model, sample: SampleInformation, band: tuple[float, float] | None
) -> list[str]:
    problem, notes = sample.point.problem, []
    if sample.has_fast:
        notes.append(
            "Trends or differenced observables make precision / T slow to reach its limit. "
            "The periods to match the prior allow for that, approximately."
        )
    if problem.is_pruned:
        notes.append(
            f"These figures are for the Gaussian quasi-likelihood of the pruned solution of order "
            f"{problem.order}. It uses the means and autocovariances, and leaves out what "
            "skewness and changing variances would tell, and the noise that they add."
        )
    if band:
        means = "" if band[1] == math.inf else ", and no means or trends"
        notes.append(f"Only cycles of {band[0]:g} to {band[1]:g} periods are used{means}.")
    if model.missing and not (problem.model.missing or sample.has_gaps):
        notes.append(f"These figures assume complete data, but {model.missing.description}.")
    return [*notes, *problem.notes]


def _notes(parameters: Mapping[str, Mapping[str, Any]]) -> list[str]:
    notes, entries = [], parameters.values()
    if fast := [name for name, x in parameters.items() if x["faster_than_T"]]:
        notes.append(f"Learned faster than T: {', '.join(fast)}.")
    if bent := [name for name, x in parameters.items() if x.get("formula_holds") is False]:
        notes.append(
            f"The likelihood or the prior is far from normal for {listed(bent)}. The "
            "share allows for that, and the standard error and the periods do not."
        )
    if any(x.get("formula_holds", True) is None for x in entries):
        notes.append("The shares are the large-sample formula's, which was not checked.")
    if reasons := [
        x["reason"] for x in entries if x["information"] is None and not x["faster_than_T"]
    ]:
        notes.append(f"No figure for {len(reasons)} of the parameters: {reasons[0]}.")
    return notes
