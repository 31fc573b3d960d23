"""Climbing the ladder of sample sizes."""

import math
import time
from collections.abc import Sequence
from typing import Any

import numpy as np

from bayesid.checks.finding import Finding, Verdict
from bayesid.checks.learning.flatness import moves_along_level_ridge
from bayesid.checks.learning.rates import Rate, judge
from bayesid.errors import InputError, NotApplicable
from bayesid.model.model import Model
from bayesid.posterior.nuts import OutOfTime
from bayesid.posterior.sampling import Effort, Progress, Sample, sample_posterior, silent
from bayesid.posterior.simulated import simulated_likelihood
from bayesid.posterior.trees import as_tree
from bayesid.solution.first_order import solve_first_order
from bayesid.solution.prior_draws import priors_in_force

LADDER = (100, 1_000, 10_000, 100_000)
#: Added to the default ladder while a rate is undecided.
HIGHEST_RUNG = 1_000_000
_MOST_PERIODS = 10_000_000
#: On the sampler's scale, where the prior's is 1, a larger sd means that little has been learned.
_STILL_THE_PRIOR = 0.85


def learning_rate(
    model: Model,
    *,
    sizes: Sequence[int] | None = None,
    draws: int = 1000,
    time_limit: float = 3600.0,
    random_seed: int | None = None,
    progress: Progress = silent,
) -> Finding:
    """Estimate the model on growing simulated samples, and see whose precision keeps up.

    An identified parameter's posterior precision grows in proportion to the sample, a rate of 1.
    An unidentified one's levels off, a rate of 0. The rate is taken between the top two rungs.

    Parameters
    ----------
    sizes : sequence of int, optional
        The sample sizes. By default 100 to 100,000, and 1,000,000 while a rate is undecided.
    draws : int
        Draws in each of four chains at first. A rung that fails a gate takes more.
    time_limit : float
        Seconds, after which the verdicts are inconclusive.

    References
    ----------
    Koop, Pesaran and Smith (2013), On identification of Bayesian DSGE models.
    """
    ladder = LADDER if sizes is None else _checked(sizes)
    priors_in_force(model)
    _require_stationary(model)
    path_seed, chain_seed = np.random.SeedSequence(random_seed).spawn(2)
    effort = Effort(draws, deadline=time.monotonic() + time_limit, progress=progress)
    rng, samples = np.random.default_rng(chain_seed), list[Sample]()

    def add_rung(periods: int) -> None:
        likelihood = simulated_likelihood(model, periods, path_seed)
        below = samples[-1] if samples else None
        samples.append(sample_posterior(likelihood, rng, effort, f"T = {periods:,}", below))

    def rungs() -> list[Sample]:
        return [sample for sample in samples if sample.periods in (*ladder, HIGHEST_RUNG)]

    try:
        for periods in _with_bridges(ladder):
            add_rung(periods)
        entries = _entries(rungs())
        if sizes is None and _worth_climbing(samples[-1], entries):
            add_rung(HIGHEST_RUNG)
            entries = _entries(rungs())
    except OutOfTime:
        reason = f"the time limit of {time_limit:g} s passed before the top of the ladder"
        if len(rungs()) < 2:
            raise NotApplicable(f"{reason}.", "raise --time-limit.") from None
        entries = _entries(rungs(), reason)
    return _finding(rungs(), entries)


def _checked(sizes: Sequence[int]) -> tuple[int, ...]:
    ladder = tuple(sorted({int(size) for size in sizes}))
    if len(ladder) < 2 or ladder[0] < 2 or ladder[-1] > _MOST_PERIODS:
        raise InputError(
            f"a rate needs at least two different sample sizes, from 2 to {_MOST_PERIODS:,}.",
            "pass, for example, --sizes 100,1000,10000,100000.",
        )
    return ladder


def _with_bridges(ladder: Sequence[int]) -> list[int]:
    """Add unreported rungs, so that no posterior is much narrower than the one that guides it."""
    steps = [] if ladder[0] <= 1000 else [100]
    for size in ladder:
        if steps:
            last, count = steps[-1], math.ceil(math.log10(size / steps[-1]) - 0.1)
            steps += [round(last * (size / last) ** (k / count)) for k in range(1, count)]
        steps.append(size)
    return steps


def _require_stationary(model: Model) -> None:
    drifting = solve_first_order(model).state_space.nonstationary()
    if drifting.any():
        raise NotApplicable(
            f"the observable {model.observables[int(drifting.argmax())]} is not stationary.",
            "difference it: observe its growth rate instead.",
        )


def _entries(rungs: list[Sample], failure: str | None = None) -> dict[str, dict[str, Any]]:
    shorter, longer = rungs[-2:]
    growth = longer.periods / shorter.periods
    rate = Rate.between(shorter.draws, longer.draws, growth)
    # A heavy-tailed prior has no variance to measure, but its logarithm has.
    scale = shorter.target.scale
    tamed = Rate.between(scale.unbounded(shorter.draws), scale.unbounded(longer.draws), growth)
    for sample in (longer, shorter):
        if sample.health.failure:
            failure = failure or f"at {sample.periods:,} periods {sample.health.failure}"
    moves = None if failure else moves_along_level_ridge(longer)
    entries = {}
    for i, name in enumerate(longer.target.names):
        verdict, reason = Verdict.INCONCLUSIVE, failure
        used = tamed if rate.high[i] - rate.low[i] > 2 * (tamed.high[i] - tamed.low[i]) else rate
        if moves is not None:
            verdict, reason = judge(used.low[i], used.high[i], moves[i], longer.periods)
        with np.errstate(divide="ignore"):
            precision = [float(1 / sample.draws[:, :, i].var()) for sample in rungs]
        entries[name] = {
            "verdict": verdict,
            **({"reason": reason} if reason else {}),
            "sizes": [sample.periods for sample in rungs],
            "precision": precision,
            "log_precision_error": [float(sample.health.variance_error[i]) for sample in rungs],
            "rate": float(used.slope[i]),
            "rate_interval": [float(used.low[i]), float(used.high[i])],
        }
    return entries


def _worth_climbing(top: Sample, entries: dict[str, dict[str, Any]]) -> bool:
    undecided = any(entry["verdict"] == Verdict.INCONCLUSIVE for entry in entries.values())
    unlearned = (top.target.scale.unbounded(top.pooled).std(axis=0) > _STILL_THE_PRIOR).any()
    return top.health.failure is None and bool(undecided or unlearned)


def _finding(rungs: list[Sample], entries: dict[str, dict[str, Any]]) -> Finding:
    details = {
        "sizes": [sample.periods for sample in rungs],
        "gates_passed": all(sample.health.failure is None for sample in rungs),
        "rungs": [{"size": sample.periods, **sample.summary()} for sample in rungs],
    }
    notes = tuple(
        f"At {sample.periods:,} periods {sample.health.failure}."
        for sample in rungs
        if sample.health.failure
    )
    posteriors = {f"learning_rate_{sample.periods}": as_tree(sample) for sample in rungs}
    return Finding("learning_rate", "local", entries, details, notes, posteriors)
