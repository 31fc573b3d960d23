"""The learning rate of a state-space model, on longer and longer samples from its point."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from bayesid.checks.finding import Finding, Verdict
from bayesid.checks.learning.climbing import (
    LADDER,
    Climb,
    checked_sizes,
    climb_ladder,
    top_failure,
    with_bridges,
)
from bayesid.checks.learning.flatness import Movement, Profile, missed_ridges, profile_likelihood
from bayesid.checks.learning.rates import STALLED, Entries, as_finding, entries, judge, rates
from bayesid.errors import NotApplicable
from bayesid.likelihood.expected import LONGEST_TREND, ExpectedLikelihood
from bayesid.likelihood.likelihood import admissible
from bayesid.likelihood.structure import require_nonsingular
from bayesid.model.functions import Functions, read_functions
from bayesid.model.model import Model
from bayesid.numerics.budget import Budget, Stopped
from bayesid.observables.prior_draws import draw_prior, priors_in_force
from bayesid.observables.seam import differencing_notes, solution_at, stationary_form
from bayesid.posterior.convergence import Draws, assess
from bayesid.posterior.effort import Effort, Progress, silent
from bayesid.posterior.estimation import (
    bent_directions,
    expected_seconds,
    load_interpreter,
    sample_posterior,
)
from bayesid.posterior.modes import Density
from bayesid.posterior.priors import MOST_UNKNOWN, unknown_share, with_assumed_priors
from bayesid.posterior.sample import Sample
from bayesid.posterior.sampling import COSTLY, HUGE, MOST_FOLLOWED, sample_again
from bayesid.posterior.simulated import simulated_likelihood
from bayesid.posterior.target import AnyLikelihood, Target
from bayesid.posterior.trees import as_tree

#: The default ladder's samples are expected ones from the first length, up to the second.
FIRST_EXPECTED, TOP = 10_000, 10**12
_HIGHER_STARTS = (10**4, 10**6, 10**8, 10**10)
#: Its top where every sample must be simulated.
_SIMULATED_TOP = 1_000_000
#: Below this rate, the sample grows a hundredfold.
_FAR_FROM_LEARNING = 0.6
#: A rate between these is on its way to its limit, as when two modes come apart, or a long-run
#: relation begins to teach. So is a higher one, unless a trend explains it.
_UNSETTLED, _TREND = 1.15, 1.75
#: The climb ends at this many long samples whose chains failed, as they do where ridges cross.
_MOST_FAILURES = 2
_PRIOR_DRAWS = 2000

type Rung = Sample[Target]


def learning_rate(
    model: Model,
    *,
    sizes: Sequence[int] | None = None,
    functions: Mapping[str, str] | None = None,
    draws: int = 1000,
    time_limit: float | None = None,
    random_seed: int | None = None,
    progress: Progress = silent,
) -> Finding:
    """Estimate the model on growing samples from its point, and see whose precision keeps up.

    An identified parameter's posterior precision grows in proportion to the sample, a rate of 1.
    An unidentified one's levels off, a rate of 0. The rate is taken between the two longest
    samples. A parameter without a prior is given a flat or a wide one.

    Parameters
    ----------
    model : Model
    sizes : sequence of int, optional
        The sample sizes, each the start of one simulated path. By default 100 and 1,000 periods
        are simulated, and longer samples are replaced by their expected lag sums: 10,000,
        100,000, and up to 10¹² while a verdict is open.
    functions : mapping of str, optional
        Functions of the parameters to judge too. Their entries are in `details["functions"]`.
    draws : int
        Draws in each of four chains. The two longest samples take more until they converge.
    time_limit : float
        Seconds, after which the verdicts that are still open are inconclusive.
    random_seed : int, optional
    progress : Progress, optional
        Hears how the sampling goes.

    Returns
    -------
    Finding
        Each parameter has a `verdict`, its `precision` at each of `sizes`, and its `rate` with a
        `rate_interval`. `details` has each sample's diagnostics, and any `assumed_priors`.

    Raises
    ------
    NotApplicable
        If the point is outside its priors, the observables are stochastically singular, or the
        time limit passes before two samples are done.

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
    budget = Budget(time_limit=time_limit)
    effort = Effort(draws, 4, budget, progress, retries=False, importance=True)
    effort.require_room(len(model.estimated))
    parsed, notes = read_functions(model, functions), list(differencing_notes(model))
    model, assumed = as_sampled(model)
    path_seed, chain_seed = np.random.SeedSequence(random_seed).spawn(2)
    ladder = _Ladder(model, given, path_seed, np.random.default_rng(chain_seed), effort)
    with threadpool_limits(1):
        climb = ladder.climb()
        if len(climb.rungs) < 2:
            raise NotApplicable(f"{climb.failure}.", "raise --time-limit, or give other --sizes.")
        found, of_functions = ladder.judge(climb, parsed)
        details: dict[str, Any] = {"unknown_share": unknown_share(climb.rungs[-1])}
    if assumed:
        details["assumed_priors"] = assumed
        listed = "; ".join(f"{name} {words}" for name, words in assumed.items())
        notes.append(f"Priors were assumed where the model has none: {listed}.")
    if given is None and (first := ladder.first_sizes[0]) > LADDER[0]:
        notes.append(
            f"Samples under {first:,} periods are left out. Their posteriors bend in too many "
            "directions to sample in minutes, and no verdict rests on them."
        )
    if climb.rungs[-1].periods > LONGEST_TREND and ladder.caps_trends:
        notes.append(
            f"Above {LONGEST_TREND:,} periods, trends and long-run relations are counted as "
            "teaching only in proportion to the sample, so some precisions are lower bounds."
        )
    prior = _prior_draws(model, ladder.rng)
    trees = [as_tree(rung, prior) for rung in climb.rungs]
    return as_finding(climb, found, of_functions, trees, details, notes)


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
    model, assumed = with_assumed_priors(stationary_form(model))
    priors_in_force(model)
    return model, assumed


@dataclass
class _Ladder:
    model: Model
    #: The user's own sizes, if any.
    sizes: Sequence[int] | None
    path_seed: np.random.SeedSequence
    rng: np.random.Generator
    effort: Effort
    #: The sizes that are sampled whatever they show.
    first_sizes: Sequence[int] = LADDER
    is_expected: bool = False
    caps_trends: bool = False
    _profiled: tuple[Rung, Profile] | None = field(default=None, repr=False)
    #: Whether the last sound expected rung's likelihood fell along every wide direction.
    _has_no_ridge: bool = False

    def climb(self) -> Climb[Rung]:
        load_interpreter(self.effort.progress)
        if self.sizes is None:
            expected = ExpectedLikelihood(self.model, FIRST_EXPECTED)
            self.is_expected = expected.exists
            self.caps_trends = expected.exists and expected.has_trends
        self.first_sizes = self.sizes or self._default_sizes()
        return climb_ladder(
            self.first_sizes, self._sample, self._retry, self._next_size, self.steps
        )

    @property
    def steps(self) -> Sequence[int]:
        return with_bridges(self.sizes) if self.sizes else self.first_sizes

    @property
    def is_large(self) -> bool:
        return self.is_expected and len(self.model.estimated) >= COSTLY

    @property
    def is_huge(self) -> bool:
        return self.is_expected and len(self.model.estimated) >= HUGE

    def _default_sizes(self) -> Sequence[int]:
        """A large model starts higher if its short samples' posteriors bend in many directions."""
        with suppress(Stopped, NotApplicable):
            if self.is_huge or (self.is_large and self._bent_directions(LADDER[0]) > MOST_FOLLOWED):
                for periods in _HIGHER_STARTS:
                    if self._bent_directions(periods) <= (MOST_FOLLOWED if self.is_huge else 1):
                        return periods, 10 * periods
        return LADDER

    def _bent_directions(self, periods: int) -> int:
        self.effort.progress.status(f"T = {periods:,}: seeing how the posterior bends")
        return bent_directions(self._likelihood(periods), self.effort)

    def _likelihood(self, periods: int) -> AnyLikelihood:
        if self.is_expected and periods >= FIRST_EXPECTED:
            return ExpectedLikelihood(self.model, periods)
        return simulated_likelihood(self.model, periods, self.path_seed)

    def judge(self, climb: Climb[Rung], functions: Functions) -> list[Entries]:
        """The parameters' entries, and the functions'."""
        rungs, top = climb.rungs, climb.rungs[-1]
        failure, doubt = climb.failure or top_failure(rungs), None
        movements = [Movement.UNKNOWN] * len(top.names)
        if not failure:
            self._profile(top).missed = missed_ridges(top, self._profile(top))
            movements = self._movements(top)
            doubt = self._doubt(rungs)
        found, of_functions = entries(rungs, movements, failure, doubt), {}
        values = [functions(rung.draws) for rung in rungs]
        movements = [Movement.UNKNOWN] * len(functions.names)
        if functions.names and not failure:
            sds = values[-1].std(axis=(0, 1))
            movements = self._profile(top).movements(lambda u: functions(top.target.values(u)), sds)
        for i, name in enumerate(functions.names):
            own = [_of_function(r, name, x[:, :, [i]]) for r, x in zip(rungs, values, strict=True)]
            undefined = not all(np.isfinite(rung.draws).all() for rung in own[-2:])
            reason = "it is undefined at some of the posterior's draws" if undefined else failure
            of_functions[name] = entries(own, [movements[i]], reason, doubt)[name]
            of_functions[name]["value"] = float(functions.values[i])
        return [found, of_functions]

    def _sample(self, periods: int, below: Rung | None) -> Rung:
        self.effort.require_time()
        likelihood = self._likelihood(periods)
        if below is None:
            _require_likelihood_at_point(likelihood)
            self.effort.progress.expect(len(self.steps) * expected_seconds(likelihood, self.effort))
        # A large model's higher rungs are often the cheaper ones, and this one can be run again.
        is_brief = periods < self.first_sizes[-2] or (self.is_large and periods < LADDER[-1])
        effort = replace(self.effort, brief=is_brief)
        return sample_posterior(likelihood, self.rng, effort, f"T = {periods:,}", below)

    def _retry(self, rung: Rung) -> Rung:
        return sample_again(rung, self.rng, self.effort, f"T = {rung.periods:,}")

    def _next_size(self, rungs: list[Rung], top_was_retried: bool) -> int | None:
        """A longer sample, where one could settle a verdict or spare the chains a retry."""
        top, rate = rungs[-1], rates(rungs)
        highest = TOP if self.is_expected else _SIMULATED_TOP
        if self.sizes is not None or top.periods >= highest:
            return None
        movements, profile = self._movements(top), self._profile(top)
        is_open = [
            judge(low, high, movement)[0] == Verdict.INCONCLUSIVE
            and (movement in (Movement.NONE, Movement.CLEAR) or profile.has_weak_direction)
            for low, high, movement in zip(rate.low, rate.high, movements, strict=True)
        ]
        is_far = np.array([movement != Movement.CLEAR for movement in movements]) & is_open
        is_far &= rate.high < _FAR_FROM_LEARNING
        leap = min(highest, top.periods * (100 if is_far.any() else 10))
        if top.health.failure:
            # A longer sample narrows a weak direction and parts two modes, but thins a ridge.
            is_weak = profile.has_weak_direction and is_far.any()
            is_parting = top_was_retried and not profile.level and not rungs[-2].health.failure
            failures = sum(bool(r.health.failure) for r in rungs if r.periods >= LADDER[-1])
            may_fail_again = failures < (1 if self.is_huge else _MOST_FAILURES)
            return leap if (is_weak or is_parting) and may_fail_again else None
        has_trends = self.caps_trends and rungs[-2].periods < LONGEST_TREND
        is_fast = (rate.low > _UNSETTLED) & ~(has_trends & (rate.high > _TREND))
        is_unsettled = self.is_expected and bool(is_fast.any())
        is_cheap = top.sampler == "importance" and rungs[-2].health.failure
        return leap if any(is_open) or is_unsettled or is_cheap else None

    def _profile(self, rung: Rung) -> Profile:
        if self._profiled is None or self._profiled[0] is not rung:
            self.effort.progress.status(f"T = {rung.periods:,}: looking for level ridges")
            profile = profile_likelihood(rung, self._expected_on(rung))
            # Expected likelihoods differ only in scale, so what a shorter one showed still holds.
            if profile.is_blunt and self._has_no_ridge:
                profile = Profile(profile.start, has_weak_direction=True)
            elif not (rung.simulated or rung.health.failure):
                self._has_no_ridge = profile.rules_out_a_ridge
            self._profiled = rung, profile
        return self._profiled[1]

    def _expected_on(self, rung: Rung) -> Density | None:
        if not rung.simulated:
            return rung.target.log_likelihood
        expected = ExpectedLikelihood(self.model, rung.periods)
        return Target(expected, rung.target.scale).log_likelihood if expected.exists else None

    def _movements(self, rung: Rung) -> list[Movement]:
        return self._profile(rung).movements(rung.target.values, rung.pooled.std(axis=0))

    def _doubt(self, rungs: list[Rung]) -> str | None:
        """Why a parameter that is being learned may still not be identified."""
        top, is_stalled = rungs[-1], rates(rungs).high < STALLED
        # Failures that cut short only what is not learned anyway cannot pass for learning.
        if (unknown := unknown_share(top, ~is_stalled)) > MOST_UNKNOWN:
            return (
                f"the likelihood could not be computed at {unknown:.0%} of the points around the "
                "posterior, which may have cut it short"
            )
        for name, movement, flag in zip(top.names, self._movements(top), is_stalled, strict=True):
            if flag and movement != Movement.CLEAR and not self._profile(top).has_weak_direction:
                return f"it may move along a ridge that was not found, since {name} is not learned"
        return None


def _require_likelihood_at_point(likelihood: AnyLikelihood) -> None:
    point = np.array([likelihood.model.point[name] for name in likelihood.free])
    if not np.isfinite(likelihood.program(point)):
        raise NotApplicable(
            "the likelihood cannot be computed at the point itself: a root is within rounding of "
            "the unit circle, the forecast covariance is singular, or a restriction is broken.",
            "move the point a little with --set.",
        )


def _of_function(rung: Rung, name: str, draws: np.ndarray) -> Draws:
    """Each function's convergence is judged on its own, so that it cannot spoil the parameters."""
    health = assess(draws, rung.statistics["diverging"].values, [name])
    health = replace(health, failure=rung.health.failure or health.failure)
    return Draws([name], rung.periods, draws, rung.statistics, health)


def _prior_draws(model: Model, rng: np.random.Generator) -> np.ndarray | None:
    """Only the pictures use them, so a prior that seldom has a solution costs no verdict."""
    try:
        return draw_prior(model, _PRIOR_DRAWS, rng, admissible(model), patience=5).values
    except NotApplicable:
        return None
