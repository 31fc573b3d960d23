"""The posterior across a point's mode and its twins' modes.

Chains stay in one mode, so the ladder's rate is the rate within it. Here each mode is sampled on
its own, on the ladder's longest samples, and weighed by its mass.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from bayesid.checks.finding import Finding
from bayesid.checks.learning.climbing import MOST_PERIODS
from bayesid.checks.learning.ladder import TOP, as_sampled
from bayesid.errors import NotApplicable
from bayesid.likelihood.expected import ExpectedLikelihood
from bayesid.likelihood.likelihood import Likelihood
from bayesid.model.model import Model
from bayesid.numerics.budget import Budget, Stopped
from bayesid.posterior.bridge import bridge_sampling
from bayesid.posterior.effort import Effort, Progress, silent
from bayesid.posterior.estimation import sample_posterior
from bayesid.posterior.sample import Sample
from bayesid.posterior.sampling import sample_again
from bayesid.posterior.simulated import simulated_likelihood
from bayesid.posterior.target import AnyLikelihood

_MOST_TWINS = 7
#: Two modes are apart when some parameter's means differ by this many of its sds in both.
_APART = 3.0


def across_modes(
    model: Model,
    ladder: Finding,
    twins: Sequence[Mapping[str, float]],
    *,
    draws: int = 1000,
    time_limit: float | None = None,
    random_seed: int | None = None,
    progress: Progress = silent,
) -> Finding:
    """The learning rate's finding, with each parameter's precision and rate across the modes.

    With `w[k]` each mode's share of the mass, by bridge sampling, the variance across them is
    `Σ w[k] (var[k] + (mean[k] - mean)²)`. It levels off for a parameter that differs at a twin.
    """
    twins = [twin for twin in twins if not _chains_cover(ladder, model.point, twin)]
    if not twins:
        return _as_one_mode(ladder)
    if len(twins) > _MOST_TWINS:
        raise NotApplicable(f"there are more than {_MOST_TWINS} twins.", "fix a parameter.")
    path_seed, _, chain_seed = np.random.SeedSequence(random_seed).spawn(3)
    effort = Effort(
        draws, 4, Budget(time_limit=time_limit), progress, retries=False, importance=True
    )
    model, is_simulated = as_sampled(model)[0], ladder.details["rungs"][-1].get("simulated", True)

    def at_each_point(periods: int) -> list[AnyLikelihood]:
        points = [model, *(model.set(**twin) for twin in twins)]
        if not is_simulated:  # equivalent points expect the same sample
            return [ExpectedLikelihood(point, periods) for point in points]
        own = simulated_likelihood(model, periods, path_seed)
        return [own, *(Likelihood(own.model.set(**x), own.data, demean=False) for x in twins)]

    rng, rungs = np.random.default_rng(chain_seed), list[list[Sample]]()
    shorter, longer = ladder.details["sizes"][-2:]
    # The sample grows until every mode stands apart from the others.
    for periods in (shorter, longer, 10 * longer, 100 * longer):
        if len(rungs) == 2 or periods > (MOST_PERIODS if is_simulated else TOP):
            break
        modes = _sample_modes(at_each_point(periods), rng, effort)
        rungs += [modes] if modes else []
    if len(rungs) < 2:
        raise NotApplicable(
            "the modes could not be sampled apart from each other.", "give longer --sizes."
        )
    sizes = [modes[0].periods for modes in rungs]
    masses = np.array([[bridge_sampling(mode, rng)[0] for mode in modes] for modes in rungs])
    if not np.isfinite(masses).all():
        raise NotApplicable("the modes' masses could not be measured.", "take more --draws.")
    weights = special.softmax(masses, axis=1)
    precision = 1 / np.array(list(map(_mixed_variance, rungs, weights)))
    rates = np.log(precision[1] / precision[0]) / np.log(sizes[1] / sizes[0])
    entries = {
        name: {
            **ladder.parameters[name],
            "sizes_across_modes": sizes,
            "precision_across_modes": precision[:, i].tolist(),
            "rate_across_modes": float(rates[i]),
        }
        for i, name in enumerate(model.estimated)
    }
    shares = ", ".join(f"{weight:.1%}" for weight in weights[1])
    note = (
        f"At {sizes[1]:,} periods the point's mode and its twins' hold {shares} of the posterior."
    )
    details = {**ladder.details, "mode_weights": weights[1].tolist()}
    return replace(ladder, parameters=entries, details=details, notes=(*ladder.notes, note))


def _chains_cover(ladder: Finding, *points: Mapping[str, float]) -> bool:
    """A nearly level ridge can join twins, so that even the top rung has one mode for both."""
    top = ladder.posteriors[f"learning_rate_{ladder.details['sizes'][-1]}"]
    posterior = top["posterior"].dataset
    return top.attrs["gates"] == "passed" and all(
        posterior[name].min() <= point[name] <= posterior[name].max()
        for name in ladder.parameters
        for point in points
    )


def _as_one_mode(ladder: Finding) -> Finding:
    entries = {
        name: {
            **entry,
            **{f"{key}_across_modes": entry[key] for key in ("sizes", "precision", "rate")},
        }
        for name, entry in ladder.parameters.items()
    }
    note = (
        f"At {ladder.details['sizes'][-1]:,} periods the point and its twins still share one mode, "
        "which the chains cover, so the rates within and across are the same."
    )
    return replace(ladder, parameters=entries, notes=(*ladder.notes, note))


def _sample_modes(
    likelihoods: Sequence[AnyLikelihood],
    rng: np.random.Generator,
    effort: Effort,
) -> list[Sample]:
    """Nothing if chains fail or two modes overlap, since their masses would be miscounted."""
    modes: list[Sample] = []
    for number, likelihood in enumerate(likelihoods, 1):
        label = f"T = {likelihood.periods:,}, mode {number}"
        try:
            mode = sample_posterior(likelihood, rng, effort, label)
            mode = sample_again(mode, rng, effort, label) if mode.health.failure else mode
        except Stopped:
            raise NotApplicable("the time limit passed.", "raise --time-limit.") from None
        if mode.health.failure or not all(_are_apart(mode, other) for other in modes):
            return []
        modes.append(mode)
    return modes


def _are_apart(first: Sample, second: Sample) -> bool:
    gap = np.abs(first.pooled.mean(axis=0) - second.pooled.mean(axis=0))
    return bool((gap > _APART * (first.pooled.std(axis=0) + second.pooled.std(axis=0))).any())


def _mixed_variance(modes: Sequence[Sample], weights: np.ndarray) -> np.ndarray:
    means = np.array([mode.pooled.mean(axis=0) for mode in modes])
    within = np.array([mode.pooled.var(axis=0) for mode in modes])
    return weights @ (within + (means - weights @ means) ** 2)
