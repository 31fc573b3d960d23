"""The learning rate of a state-space model, on longer and longer samples from its point."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from bayesid.checks.finding import Finding, Verdict
from bayesid.checks.learning.climbing import LADDER, Climb, checked_sizes, climb_ladder, top_failure
from bayesid.checks.learning.equivalents import Equivalents, equivalents_near
from bayesid.checks.learning.optimisation import LongSamples, Minima, RandomisedDraws
from bayesid.checks.learning.rates import (
    STALLED,
    Entries,
    Movement,
    as_finding,
    entries,
    rates,
    without_draws,
)
from bayesid.equivalence.distance import frequencies_of
from bayesid.errors import NotApplicable
from bayesid.likelihood.likelihood import admissible
from bayesid.likelihood.structure import find_unit_zeros, require_nonsingular
from bayesid.likelihood.whittle import LONGEST_TREND, honours
from bayesid.model.functions import Functions, read_functions
from bayesid.model.model import Model
from bayesid.model.rule import has_equations, is_costly
from bayesid.numerics.budget import Budget, StoppedBy
from bayesid.observables.prior_draws import draw_prior, priors_in_force
from bayesid.observables.problem import with_steady_state
from bayesid.observables.pruned_rule import at_order, quasi_likelihood_notes
from bayesid.observables.seam import differencing_notes, solution_at, stationary_form
from bayesid.posterior.convergence import OPTIMISATION, Draws, assess, assess_independent
from bayesid.posterior.effort import Effort, Progress, silent
from bayesid.posterior.estimation import load_interpreter, sample_posterior
from bayesid.posterior.priors import unexplained_share, with_assumed_priors
from bayesid.posterior.sample import Sample
from bayesid.posterior.simulated import simulated_likelihood
from bayesid.posterior.target import Target
from bayesid.posterior.trees import as_tree, tree_of_optimised, unknown_failure

#: A rate is at its limit within this of 0 or 1.
_SETTLED = 0.05
#: The longest sample must know this many times as much as the prior, in every direction that it
#: can learn at all. No draw then crosses over to a twin.
_PINNED = 100
#: The ladder's draws cost as the square of the parameters, so their number falls with that square.
_MOST_DRAWS, _DRAWS_BY_SQUARE = 200, 12_000
#: Beyond so many parameters a few draws must do. They give a rate, but only rough precisions.
_MOST_EXACT, _FEW_DRAWS = 40, 16
#: The prior's draws, which only the pictures use, and the equivalent points that are listed.
_PRIOR_DRAWS, _LISTED = 1000, 2
#: For a costly function. A rate compares the same draws, so it stays good. Precisions are rough.
_FEWEST_DRAWS = 6


def learning_rate(
    model: Model,
    *,
    sizes: Sequence[int] | None = None,
    functions: Mapping[str, Any] | None = None,
    draws: int = 1000,
    time_limit: float | None = None,
    random_seed: int | None = None,
    progress: Progress = silent,
    band: tuple[float, float] | None = None,
    conclusions: Any = None,
    order: int = 1,
    curves: bool = True,
) -> Finding:
    """Estimate the model on growing samples from its point, and see whose precision keeps up.

    An identified parameter's posterior precision grows in proportion to the sample, a rate of 1.
    An unidentified one's levels off, a rate of 0. The rate is taken between the two longest
    samples. A parameter without a prior is given a flat or a wide one.

    Parameters
    ----------
    model : Model
    sizes : sequence of int, optional
        Sample sizes, each the start of one simulated path, whose posteriors NUTS draws. By default
        the samples are expected ones, of 100 periods up to as many as the verdicts need, and the
        draws come from randomised optimisation.
    functions : mapping, optional
        Functions of the parameters to judge too. Their entries are in `details["functions"]`.
    draws : int
        With `sizes`, the draws in each of four chains. Otherwise there are up to a fifth as many
        in all, and fewer in a large model.
    time_limit : float, optional
        Seconds, after which the verdicts that are still open are inconclusive.
    random_seed : int, optional
    progress : Progress, optional
        Hears how the work goes.
    band : (float, float), optional
        Use only cycles of so many periods, as in `compare`. Unless the longest is infinite, that
        leaves out the means.
    conclusions : optional
        The `functions`, where a diagnosis has read them already.
    order : {1, 2, 3}
        Beyond the first, the likelihood is the pruned system's Gaussian quasi-likelihood.
    curves : bool
        Whether to draw on the shorter expected samples too, on which no verdict rests.

    Returns
    -------
    Finding
        Each parameter has a `verdict`, its `precision` at each of `sizes`, and its `rate` with a
        `rate_interval`. `details` has each sample's diagnostics, and any `assumed_priors`.

    Raises
    ------
    NotApplicable
        If the point is outside its priors, or the observables are stochastically singular.

    References
    ----------
    Koop, Pesaran and Smith (2013), On identification of Bayesian DSGE models.

    Examples
    --------
    >>> import bayesid
    >>> model = bayesid.from_equations(
    ...     ["y = rho*y(-1) + e"], shocks={"e": 1.0}, parameters={"rho": 0.5}, observables=["y"]
    ... )
    >>> finding = bayesid.learning_rate(model, random_seed=1)
    >>> print(finding.verdicts["rho"], round(finding.parameters["rho"]["rate"]))
    identified 1
    """
    given = None if sizes is None else checked_sizes(sizes)
    effort = Effort(draws, budget=Budget(time_limit=time_limit), progress=progress)
    effort.require_room(len(model.estimated))
    quantities = conclusions or read_functions(model, functions)
    notes = [*differencing_notes(model), *quasi_likelihood_notes(model, order)]
    form, assumed = as_sampled(at_order(model, order))
    if band and (given or (form.missing and form.missing.period > 1)):
        raise NotApplicable(
            "it cannot keep to a band on simulated samples, or where series have regular gaps.",
            "leave out --band." if not given else "leave out --sizes.",
        )
    path_seed, chain_seed = np.random.SeedSequence(random_seed).spawn(2)
    ladder = _Ladder(form, quantities, np.random.default_rng(chain_seed), effort)
    if model.missing and not (form.missing and honours(form.missing)):
        ladder.doubt = "it is learned from complete samples, but not shown to be with these gaps"
    load_interpreter(progress)
    with threadpool_limits(1), effort.budget.until_stopped():
        samples = LongSamples(form, frequencies_of(band), effort.budget)
        if given:
            ladder.on_simulated_samples(samples, given, path_seed)
        else:
            ladder.on_expected_samples(samples, curves)
    details: dict[str, Any] = {"unknown_share": ladder.unknown_share}
    if model.missing and not given and not ladder.doubt:
        details["missing_data"] = True
    if assumed:
        details["assumed_priors"] = assumed
        listed = "; ".join(f"{name} {words}" for name, words in assumed.items())
        notes.append(f"Priors were assumed where the model has none: {listed}.")
    if band:
        details["band"] = list(band)
        notes.append(f"Only cycles of {band[0]:g} to {band[1]:g} periods are used.")
    if given and model.missing:
        notes.append("The simulated samples have no gaps, so they may overstate the precisions.")
    if ladder.caps_trends:
        notes.append(
            f"Above {LONGEST_TREND:,} periods, trends and long-run relations are counted as "
            "teaching only in proportion to the sample, so some precisions are lower bounds."
        )
    stopped_by = effort.budget.stopped_by
    if stopped_by == StoppedBy.MEMORY and not ladder.climb.rungs:
        ladder.climb = Climb([], "it ran out of memory")
    finding = as_finding(
        ladder.climb, *ladder.judged(), ladder.trees(curves), details, notes, stopped_by
    )
    points = (
        ladder.equivalents.furthest(_LISTED).tolist() if ladder.equivalents and not band else []
    )
    equivalents = tuple(dict(zip(form.estimated, point, strict=True)) for point in points)
    return replace(finding, equivalents=equivalents)


def as_sampled(model: Model) -> tuple[Model, dict[str, str]]:
    """The model with stationary observables and a prior for everything, and the assumed priors."""
    for name in model.estimated:
        lower, upper = model.support(name)
        # A sample from outside the prior's support would pile the posterior against a bound.
        if not lower <= model.point[name] <= upper:
            raise NotApplicable(
                f"{name} = {model.point[name]:g} is outside its prior's support, "
                f"{lower:g} to {upper:g}.",
                "move it with --set or --at, or widen its prior.",
            )
    require_nonsingular(solution_at(model))
    if has_equations(model.equations):
        model = with_steady_state(model)[0]
    model, assumed = with_assumed_priors(stationary_form(model))
    priors_in_force(model)
    return model, assumed


def draw_count(model: Model, draws: int) -> int:
    """More than the parameters make their covariance exact. Python's calls are slow."""
    if is_costly(model.equations):
        return max(_FEWEST_DRAWS, _FEWEST_DRAWS * draws // 1000)
    size = len(model.estimated)
    usual = min(_MOST_DRAWS, _DRAWS_BY_SQUARE // size**2) if has_equations(model.equations) else 24
    least = size + 8 if size <= _MOST_EXACT else _FEW_DRAWS
    return max(least, _FEW_DRAWS, usual * draws // 1000)


@dataclass
class _Ladder:
    """What has been found so far, which stands if the time limit ends the work."""

    model: Model
    functions: Functions
    rng: np.random.Generator
    effort: Effort
    #: Why a parameter that is learned may still not be identified.
    doubt: str | None = None
    climb: Climb[Any] = field(default_factory=lambda: Climb([], "the time limit passed"))
    equivalents: Equivalents | None = None
    unknown_share: float = 0.0

    def on_expected_samples(self, samples: LongSamples, curves: bool) -> None:
        """The two rungs that decide, longer ones while a verdict is open, and then the rest."""
        count = draw_count(self.model, self.effort.draws)
        first, best = _first_top(samples), None
        tops = sorted({first, min(100 * first, samples.longest), samples.longest})
        for top in tops[:1] if samples.is_very_large else tops:
            trial, drawer = replace(self), RandomisedDraws(samples, count, self.rng)
            solved = [trial._top(drawer, top)]
            solved.insert(0, self._solve(drawer, top // 10, solved[0]))
            trial.climb = _as_climb(samples, solved)
            trial._look_for_failures(lambda values: samples.systems(values)[:, 0])
            is_open = [x["verdict"] == Verdict.INCONCLUSIVE for x in _all(trial.judged())]
            if best is None or sum(is_open) < best[0]:
                best = sum(is_open), drawer, solved
                self.climb, self.equivalents = trial.climb, trial.equivalents
                self.unknown_share = trial.unknown_share
            # A longer sample narrows a weak direction, but draws that were lost would be again.
            if not any(is_open) or self.doubt or top_failure(trial.climb.rungs):
                break
        assert best is not None
        _, drawer, solved = best
        shorter = (
            (10**8, 10**5, 100) if samples.is_very_large else (10**10, 10**8, 10**6, *LADDER[::-1])
        )
        for periods in shorter if curves else ():
            if periods < solved[0].periods and solved[0].arrived.any():
                solved.insert(0, self._solve(drawer, periods, solved[0], roughly=True))
                self.climb = _as_climb(samples, solved)

    def on_simulated_samples(
        self, samples: LongSamples, sizes: Sequence[int], seed: np.random.SeedSequence
    ) -> None:
        def sample(periods: int, below: Sample[Target] | None, decides: bool) -> Sample[Target]:
            likelihood = simulated_likelihood(self.model, periods, seed)
            effort = replace(self.effort, retries=decides)
            return sample_posterior(likelihood, self.rng, effort, f"T = {periods:,}", below)

        self._top(
            RandomisedDraws(samples, draw_count(self.model, 0), self.rng), _first_top(samples)
        )
        self.climb = climb_ladder(sizes, sample)
        if not self.climb.failure:
            self._look_for_failures(self.climb.rungs[-1].target.likelihood.program)

    def _solve(
        self, drawer: RandomisedDraws, periods: int, longer: Minima | None, roughly: bool = False
    ) -> Minima:
        self.effort.progress.status(f"T = {periods:,}")
        return drawer.on(periods, longer, roughly)

    def _top(self, drawer: RandomisedDraws, periods: int) -> Minima:
        """The draws on the longest sample, and with them the search for level ridges."""
        samples, top = drawer.samples, self._solve(drawer, periods, None)
        self.equivalents = equivalents_near(samples, top, self.rng)
        return top

    def _look_for_failures(self, solve: Callable[[np.ndarray], np.ndarray]) -> None:
        """A solver that fails around the draws could pass for data that pin a parameter down."""
        draws = self.climb.rungs[-1].pooled
        draws, is_learned = (
            draws[:: -(-len(draws) // _MOST_DRAWS)],
            rates(self.climb.rungs).high > STALLED,
        )
        around = np.where(is_learned, 2 * draws - draws.mean(axis=0), draws)
        self.unknown_share = unexplained_share(self.model, around, np.isfinite(solve(around)))

    @property
    def caps_trends(self) -> bool:
        rungs = self.climb.rungs
        if not rungs or rungs[-1].simulated or rungs[-1].periods <= LONGEST_TREND:
            return False
        solution = solution_at(self.model)
        zeros = find_unit_zeros(solution.state_space, solution.innovation_root)
        return bool(zeros.count or solution.model.trends)

    def judged(self) -> tuple[Entries, Entries]:
        """The parameters' entries, and the functions'."""
        rungs, functions = self.climb.rungs, self.functions
        failure, of_functions = self.climb.failure or top_failure(rungs), {}
        if not rungs:
            found = {name: without_draws(str(failure)) for name in self.model.estimated}
            return found, {name: without_draws(str(failure)) for name in functions.names}

        def movements(quantities: Callable[[np.ndarray], np.ndarray], x: Any) -> list[Movement]:
            assert self.equivalents is not None
            return self.equivalents.movements(quantities, x.std(axis=(0, 1)))

        doubt = self.doubt or unknown_failure(self.unknown_share)
        found = entries(rungs, movements(np.asarray, rungs[-1].draws), failure, doubt)
        if not functions.names:
            return found, {}
        values = [functions(rung.draws) for rung in rungs]
        moving = movements(functions, values[-1])
        for i, name in enumerate(functions.names):
            own = [_of_function(r, name, x[:, :, [i]]) for r, x in zip(rungs, values, strict=True)]
            undefined = not all(np.isfinite(rung.draws).all() for rung in own[-2:])
            reason = "it is undefined at some of the posterior's draws" if undefined else failure
            of_functions[name] = entries(own, [moving[i]], reason, doubt)[name]
            of_functions[name]["value"] = float(functions.values[i])
        return found, of_functions

    def trees(self, with_prior: bool) -> list[xr.DataTree]:
        model, prior = self.model, None
        # A prior that seldom has a solution costs a picture, and no verdict.
        with suppress(NotApplicable):
            count = min(_PRIOR_DRAWS, 5 * draw_count(model, 1000))
            if with_prior:
                prior = draw_prior(model, count, self.rng, admissible(model), patience=5).values
        return [
            as_tree(rung, rung.target.likelihood, prior)
            if rung.simulated
            else tree_of_optimised(rung, model, prior)
            for rung in self.climb.rungs
        ]


def _first_top(samples: LongSamples) -> int:
    """The shortest sample on which every rate would be at its limit, if the model were linear."""
    sizes = 10 ** np.arange(4, round(math.log10(samples.longest)) + 1)
    variances, values = samples.linear_variances(sizes)
    rates = np.log10(variances[:-1] / variances[1:])
    is_settled = (np.minimum(rates, 1 - rates) < _SETTLED).all(axis=1)
    least = values[values**2 * samples.longest > 1].min(initial=np.inf)
    return int(next(iter(sizes[1:][is_settled & (sizes[1:] * least**2 > _PINNED)]), sizes[-1]))


def _as_climb(samples: LongSamples, solved: Sequence[Minima]) -> Climb[Draws]:
    """A draw that did not arrive on one of the top two rungs is left out of every rung."""
    kept, rungs = solved[-1].arrived & solved[-2].arrived, []
    for rung in solved:
        arrived, failure = kept & rung.arrived, None
        if arrived.mean() < 0.5:
            failure = f"only {arrived.sum()} of {len(arrived)} draws reached their minimum"
        rows = kept | (kept.mean() < 0.5)
        draws = samples.scale.values(rung.points[None, rows])
        flags = {"arrived": rung.arrived, "hit_wall": rung.walled}
        statistics = xr.Dataset({k: (("chain", "draw"), x[None, rows]) for k, x in flags.items()})
        health, names = assess_independent(draws, failure), samples.model.estimated
        rungs.append(Draws(names, rung.periods, draws, statistics, health, sampler=OPTIMISATION))
    return Climb(rungs)


def _all(groups: Sequence[Entries]) -> list[Any]:
    return [entry for group in groups for entry in group.values()]


def _of_function(rung: Draws, name: str, draws: np.ndarray) -> Draws:
    """Each function's convergence is judged on its own, so that it cannot spoil the parameters."""
    if rung.simulated:
        health = assess(draws, rung.statistics["diverging"].values, [name])
    else:
        health = assess_independent(draws, None)
    health = replace(health, failure=rung.health.failure or health.failure)
    return Draws([name], rung.periods, draws, rung.statistics, health, sampler=rung.sampler)
