"""The learning rate of a state-space model, on nested simulated samples."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from bayesid.checks.finding import Finding
from bayesid.checks.learning.climbing import (
    LADDER,
    Entries,
    checked_sizes,
    climb_ladder,
    is_undecided,
    with_bridges,
)
from bayesid.checks.learning.flatness import LevelRidge, level_ridge
from bayesid.checks.learning.rates import as_finding, entries
from bayesid.errors import NotApplicable
from bayesid.likelihood.likelihood import admissible
from bayesid.model.functions import Functions, read_functions
from bayesid.model.model import Model
from bayesid.posterior.effort import Effort, Progress, silent
from bayesid.posterior.estimation import expected_seconds, sample_posterior
from bayesid.posterior.gates import Draws, assess
from bayesid.posterior.sample import Sample
from bayesid.posterior.simulated import simulated_likelihood
from bayesid.posterior.target import Target
from bayesid.posterior.trees import as_tree
from bayesid.solution.first_order import solve_first_order
from bayesid.solution.prior_draws import draw_prior, priors_in_force

#: On the sampler's scale, where the prior's is 1, a larger sd means that little has been learned.
_STILL_THE_PRIOR = 0.85
#: With more, ten million periods would take too much memory.
_FEW_OBSERVABLES = 3
_PRIOR_DRAWS = 2000


def learning_rate(
    model: Model,
    *,
    sizes: Sequence[int] | None = None,
    functions: Mapping[str, str] | None = None,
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
        The sample sizes. By default 100 to 100,000, and more while a rate is undecided.
    functions : mapping of str, optional
        Functions of the parameters to judge too. Their entries are in `details["functions"]`.
    draws : int
        Draws in each of four chains at first. A rung that fails a gate takes more.
    time_limit : float
        Seconds, after which the verdicts are inconclusive.

    References
    ----------
    Koop, Pesaran and Smith (2013), On identification of Bayesian DSGE models.
    """
    ladder = LADDER if sizes is None else checked_sizes(sizes)
    _require_applicable(model)
    parsed = read_functions(model, functions)
    path_seed, chain_seed = np.random.SeedSequence(random_seed).spawn(2)
    effort = Effort(draws, deadline=time.monotonic() + time_limit, progress=progress)
    rng = np.random.default_rng(chain_seed)

    def next_rung(periods: int, below: Sample[Target] | None) -> Sample[Target]:
        likelihood = simulated_likelihood(model, periods, path_seed)
        if below is None:
            progress.expect(len(with_bridges(ladder)) * expected_seconds(likelihood, effort))
        return sample_posterior(likelihood, rng, effort, f"T = {periods:,}", below)

    def judge(rungs: list[Sample[Target]], failure: str | None) -> Entries:
        ridge = level_ridge(rungs[-1])
        found = entries(rungs, ridge.moves(rungs[-1].target.values), failure)
        return found | _function_entries(rungs, parsed, ridge, failure)

    def goes_on(top: Sample[Target], found: Entries) -> bool:
        if sizes is not None:
            return False
        if top.periods > LADDER[-1]:
            return is_undecided(found) and len(model.observables) <= _FEW_OBSERVABLES
        return is_undecided(found) or bool((top.unbounded.std(axis=0) > _STILL_THE_PRIOR).any())

    rungs, found = climb_ladder(ladder, next_rung, judge, goes_on)
    prior = draw_prior(model, _PRIOR_DRAWS, rng, admissible(model)).values
    of_functions = {name: found.pop(name) for name in parsed.names}
    return as_finding(rungs, found, of_functions, [as_tree(rung, prior) for rung in rungs])


def _require_applicable(model: Model) -> None:
    """A sample from outside the prior's support would pile the posterior against a bound."""
    for name, prior in zip(model.estimated, priors_in_force(model), strict=True):
        if not prior.lower <= model.point[name] <= prior.upper:
            raise NotApplicable(
                f"{name} = {model.point[name]:g} is outside its prior's support, "
                f"{prior.lower:g} to {prior.upper:g}.",
                "move it with --set or --at, or widen its prior.",
            )
    drifting = solve_first_order(model).state_space.nonstationary()
    if drifting.any():
        raise NotApplicable(
            f"the observable {model.observables[int(drifting.argmax())]} is not stationary.",
            "difference it: observe its growth rate instead.",
        )


def _function_entries(
    rungs: list[Sample[Target]], functions: Functions, ridge: LevelRidge, failure: str | None
) -> Entries:
    """Each function passes the gates on its own, so that it cannot spoil the parameters."""
    found, values = {}, [functions(rung.draws) for rung in rungs]
    moves = ridge.moves(lambda points: functions(rungs[-1].target.values(points)))
    for i, name in enumerate(functions.names):
        own = []
        for rung, draws in zip(rungs, (x[:, :, [i]] for x in values), strict=True):
            health = assess(draws, rung.statistics["diverging"].values, [name])
            health = replace(health, failure=rung.health.failure or health.failure)
            own.append(Draws([name], rung.periods, draws, rung.statistics, health))
        undefined = not all(np.isfinite(rung.draws).all() for rung in own[-2:])
        reason = "it is undefined at some of the posterior's draws" if undefined else failure
        found[name] = {
            "value": float(functions.values[i]),
            **entries(own, moves[[i]], reason)[name],
        }
    return found
