"""Sampling one posterior by NUTS, with more draws and other coordinates until it converges."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import special

from bayesid.autodiff.program import Program
from bayesid.errors import NotApplicable
from bayesid.posterior.along_ridge import AlongRidge, follow_ridge
from bayesid.posterior.along_slowest import fit_along_slowest
from bayesid.posterior.convergence import LEAST_ESS, MOST_DIVERGENT, assess, reaches
from bayesid.posterior.coordinates import (
    Affine,
    Coordinates,
    SinhTransformed,
    to_coordinates,
    to_unbounded,
)
from bayesid.posterior.effort import Effort, memory
from bayesid.posterior.importance import by_importance, by_importance_along
from bayesid.posterior.modes import Density, Geometry, Timed
from bayesid.posterior.nuts import Chains, compiled_functions, run_chains
from bayesid.posterior.sample import Sample
from bayesid.posterior.target import Posterior

#: nutpie cannot resume a chain, so one that goes on finds its step size and scales again.
_RETUNING = 60
#: Smaller steps meet a wall just as often. Gradients do not see it, so draws alone set the metric.
_ACCEPT_TRUNCATED = 0.7
#: A gradient that is only rounding.
_FLAT = 1e-8


@dataclass
class Runner[T: Posterior]:
    target: T
    geometry: Geometry
    rng: np.random.Generator
    effort: Effort
    label: str
    #: The modes other than the centre.
    other_modes: Sequence[np.ndarray]
    truncated: bool

    @property
    def modes(self) -> list[np.ndarray]:
        """If there are several, chains start at the highest, and the draws must reach them all."""
        return [self.geometry.centre, *self.other_modes] if self.other_modes else []

    def run(self, coordinates: Coordinates, draws: int, tune: int, accept: float) -> Sample[T]:
        density, starts = self._density_and_starts(coordinates)
        if np.abs(density.with_gradient(starts)[1]).max(axis=0).min() < _FLAT:
            coordinates, self.truncated = SinhTransformed(coordinates), True
            density, starts = self._density_and_starts(coordinates)
        return self._assessed(coordinates, self._chains(density, starts, draws, tune, accept))

    def carry_on(self, sample: Sample[T], draws: int, accept: float) -> Sample[T]:
        """The same chains, up to `draws` each."""
        so_far = Chains(sample.points.reshape(*sample.draws.shape[:2], -1), sample.statistics)
        density = self.target.log_posterior_in(sample.coordinates)
        more = draws - sample.draws.shape[1]
        later = self._chains(density, so_far.points[:, -1], more, _RETUNING, accept)
        return self._assessed(sample.coordinates, so_far.followed_by(later))

    def _density_and_starts(self, coordinates: Coordinates) -> tuple[Density, np.ndarray]:
        density = self.target.log_posterior_in(coordinates)
        size, chains = len(self.geometry.centre), self.effort.chains
        places = (to_coordinates(coordinates, self._near(mode)) for mode in self.modes[:chains])
        at_modes = [x for x in places if x is not None and np.isfinite(density(x))]
        try:
            spread = list(_starts(density, size, chains, self.rng))
        except NotApplicable:
            if not at_modes:
                raise
            spread = at_modes * chains  # the coordinates' origin lies in a valley between them
        return density, np.array((at_modes + spread)[:chains])

    def _near(self, mode: np.ndarray) -> np.ndarray:
        """nutpie takes its first scales from the gradient, which vanishes at the mode itself."""
        density, move = self.target.log_posterior, self.rng.standard_normal(len(mode))
        points = mode + np.outer(0.5 ** np.arange(1, 20), self.geometry.axes @ move)
        return next(iter(points[density(points) > density(mode) - len(mode)]), mode)

    def _chains(
        self, density: Density, starts: np.ndarray, draws: int, tune: int, accept: float
    ) -> Chains:
        if isinstance(density, Program) and not compiled_functions.cache_info().currsize:
            self.effort.progress.status("loading the sampler, or compiling it on first use")
        return run_chains(
            density,
            starts,
            self.rng,
            draws=draws,
            tune=tune,
            target_accept=_ACCEPT_TRUNCATED if self.truncated else accept,
            by_gradients=not self.truncated,
            budget=self.effort.budget,
            progress=partial(self.effort.progress, self.label),
            preload=self.effort.preload,
        )

    def _assessed(self, coordinates: Coordinates, chains: Chains) -> Sample[T]:
        target, statistics = self.target, chains.statistics
        unbounded = to_unbounded(coordinates, chains.points)
        values = target.values(unbounded)
        health = assess(values, statistics["diverging"].values, target.names)
        # A chain can leave its mode for good while it is tuned, and then all agree.
        is_whole = all(reaches(np.concatenate(unbounded), mode) for mode in self.modes)
        if not is_whole:
            health = replace(health, failure="the chains miss one of the posterior's modes")
        made = target, self.geometry, coordinates, np.concatenate(chains.points), is_whole
        return Sample(target.names, target.periods, values, statistics, health, *made)


def _starts(density: Density, size: int, chains: int, rng: np.random.Generator) -> np.ndarray:
    """Points further apart than the posterior is wide, in every coordinate."""
    spread = 1.4 * special.ndtri((np.arange(chains) + 0.5) / chains)
    starts = np.column_stack([rng.permutation(spread) for _ in range(size)])
    for _ in range(200):
        values = density(starts)
        floor = max(values.max(), density(np.zeros(size))) - 50 - 5 * size
        astray = ~(values > floor)
        if not astray.any():
            return starts
        starts[astray] = 0.8 * starts[astray] + 0.1 * rng.standard_normal(starts[astray].shape)
    raise NotApplicable(
        "no starting point near the posterior mode has a unique stable solution.",
        "tighten the priors' bounds, so that the mode is away from the edge of determinacy.",
    )


TUNING, BEND, _SLIGHT_BEND = 300, 10.0, 3.0
#: Each attempt's multiple of the draws, target acceptance, and the bend from which a ridge is
#: followed. The third is straight, in case following is what failed.
_ATTEMPTS = ((1, 0.8, BEND), (2, 0.9, _SLIGHT_BEND), (2, 0.9, math.inf), (8, 0.95, _SLIGHT_BEND))
#: The multiple of the draws up to which an attempt may go on. A retry would cost as much.
_LONGEST = 5
#: Following a large model's ridge in more dimensions than this takes minutes.
MOST_FOLLOWED = 3
#: From this many parameters, the mode is too rough a guide to do without a short first run.
_MANY = 20
#: From this many, a short sample is most of the whole ladder's cost.
COSTLY = 15
#: From this many a rung takes minutes, and a short sample's far longer.
HUGE = 40
#: Such posteriors have stiff tails, where longer steps stick or diverge and save no time. Refitted
#: coordinates soften them.
_ACCEPT_PILOT, _ACCEPT_REFITTED = 0.9, 0.85


def sample_around[T: Posterior](
    target: T,
    geometry: Geometry,
    rng: np.random.Generator,
    effort: Effort,
    label: str,
    guide: np.ndarray | None = None,
    other_modes: Sequence[np.ndarray] = (),
    truncated: bool = False,
) -> Sample[T]:
    """Sample, with more draws and other coordinates until the chains converge.

    `guide` holds draws from a nearby posterior, and `truncated` is what its `is_truncated` said.
    `other_modes` are other modes.
    """
    effort.require_room(len(geometry.centre))
    may_be_normal = effort.importance and not other_modes
    if may_be_normal and (sample := by_importance(target, geometry, rng, effort)):
        effort.progress.status(f"{label}: {len(sample.points):,} draws by importance sampling")
        return sample
    runner = Runner(target, geometry, rng, effort, label, other_modes, truncated)
    first, *retries = _ATTEMPTS
    if may_be_normal and not effort.brief:  # following a slight bend may spare the chains
        first = (*first[:2], _SLIGHT_BEND)
    return _attempts(runner, [first, *retries] if effort.retries else [first], [], guide)


def sample_again[T: Posterior](
    first: Sample[T], rng: np.random.Generator, effort: Effort, label: str
) -> Sample[T]:
    """The retries that were left out when `first` was sampled, but no hopeless long one."""
    followed = first.coordinates.dimension if isinstance(first.coordinates, AlongRidge) else 0
    if followed > MOST_FOLLOWED and len(first.geometry.centre) >= COSTLY:
        return first
    runner = Runner(first.target, first.geometry, rng, effort, label, (), first.is_truncated)
    runner.label = f"{label}, try 2"
    samples = [_prolonged(runner, first, _ATTEMPTS[0][1])]
    if samples[0].health.failure is None or len(first.geometry.centre) >= HUGE:
        return samples[0]
    best = _attempts(runner, _ATTEMPTS[1:-1], samples, first.unbounded)
    if best.health.failure and _is_on_course(best, _ATTEMPTS[-1][0] * effort.draws, strict=False):
        return _attempts(runner, _ATTEMPTS[-1:], samples, best.unbounded)
    return best


def _attempts[T: Posterior](
    runner: Runner[T],
    attempts: Sequence[tuple[int, float, float]],
    samples: list[Sample[T]],
    guide: np.ndarray | None,
) -> Sample[T]:
    effort, geometry, label = runner.effort, runner.geometry, runner.label.partition(", try")[0]
    for multiple, accept, bend in attempts:
        if samples and 2 * multiple * effort.size(len(geometry.centre)) > memory():
            break
        coordinates = _coordinates(runner, bend, guide, bool(samples))
        if isinstance(coordinates, AlongRidge) and effort.importance and not runner.other_modes:
            weighted = by_importance_along(coordinates, runner.target, geometry, runner.rng, effort)
            if weighted:
                return weighted
        is_costly_rung = effort.importance and not samples and len(geometry.centre) >= COSTLY
        attempt = partial(_briefly, runner) if effort.brief or is_costly_rung else runner.run
        # Refitting reads the gradients, which do not see a wall.
        if isinstance(coordinates, Affine) and bend < math.inf and not runner.truncated:
            # Failed chains saw too little of the slow direction, so a short run refits it.
            rough = _refitted(runner, _best(samples)) if samples else None
            is_large = guide is None and len(geometry.centre) >= _MANY and not effort.brief
            if rough or (not samples and is_large):
                attempt = partial(_piloted, runner, is_first=not samples)
                coordinates = rough or coordinates
        draws, tune = multiple * effort.draws, min(multiple, 3) * TUNING
        try:
            samples.append(attempt(coordinates, draws, tune, accept))
        except NotApplicable:
            if samples:  # a retry that cannot start says nothing against the next
                continue
            raise
        if effort.retries:
            samples[-1] = _prolonged(runner, samples[-1], accept)
        if samples[-1].health.failure is None:
            return samples[-1]
        guide, runner.truncated = _best(samples).unbounded, samples[-1].is_truncated
        runner.label = f"{label}, try {len(samples) + 1}"
    return _best(samples)


def _prolonged[T: Posterior](runner: Runner[T], sample: Sample[T], accept: float) -> Sample[T]:
    """Sound chains that are only too short go on, which costs less than starting again."""
    health, so_far = sample.health, sample.draws.shape[1]
    least = max(min(health.ess_bulk.min(), health.ess_variance.min()), 1.0)
    draws = math.ceil(so_far * max(2.0, 2.1 * LEAST_ESS / least))
    is_short = health.failure and draws <= _LONGEST * runner.effort.draws
    fits = _LONGEST * runner.effort.size(len(runner.geometry.centre)) < memory()
    if is_short and fits and _is_on_course(sample, draws):
        return runner.carry_on(sample, draws, accept)
    return sample


def _briefly[T: Posterior](
    runner: Runner[T], coordinates: Coordinates, draws: int, tune: int, accept: float
) -> Sample[T]:
    """Half the draws, and the rest if they are likely to help.

    A costly model gets just a quarter where no verdict rests on them.
    """
    if runner.effort.brief and len(runner.geometry.centre) >= COSTLY:
        return runner.run(coordinates, -(-draws // 4), tune // 3, accept)
    sample = runner.run(coordinates, -(-draws // 2), tune // 2, accept)
    if sample.health.failure and _is_on_course(sample, draws) and draws > 1:
        return runner.carry_on(sample, draws, accept)
    return sample


def _piloted[T: Posterior](
    runner: Runner[T],
    coordinates: Coordinates,
    draws: int,
    tune: int,
    accept: float,
    *,
    is_first: bool,
) -> Sample[T]:
    """A short run goes on if it mixes well, and is otherwise used to refit the coordinates."""
    asked, accept = accept, max(accept, _ACCEPT_PILOT)
    sample = runner.run(coordinates, runner.effort.draws // 3, TUNING // 3, accept)
    if is_first and _is_on_course(sample, draws):
        sample = runner.carry_on(sample, draws, accept)
    elif refitted := _refitted(runner, sample):
        accept = max(asked, _ACCEPT_REFITTED)
        sample = runner.run(refitted, draws, TUNING // 2, accept)
    else:
        sample = runner.run(coordinates, draws, tune, accept)
    if is_first and sample.health.failure and _is_on_course(sample, 2 * draws):
        return runner.carry_on(sample, 2 * draws, accept)
    return sample


def _is_on_course(sample: Sample, draws: int, strict: bool = True) -> bool:
    """Whether chains of `draws` should converge: with room to spare and unchanged, if `strict`."""
    expected = sample.health.ess_bulk.min() * draws / sample.draws.shape[1]
    is_sound = sample.has_every_mode and sample.health.divergent_share <= MOST_DIVERGENT
    return is_sound and expected > 2 * LEAST_ESS if strict else expected > LEAST_ESS


def _best[T: Posterior](samples: list[Sample[T]]) -> Sample[T]:
    return max(samples, key=lambda sample: (sample.has_every_mode, sample.health.ess_bulk.min()))


def _coordinates(
    runner: Runner, bend: float, guide: np.ndarray | None, guide_is_own: bool
) -> Coordinates:
    density, geometry = Timed(runner.target.log_posterior, runner.effort), runner.geometry
    bent = geometry.bent(density, bend)
    if bent.size:
        runner.effort.progress.status(f"{runner.label}: following a bent ridge")
    ridge = follow_ridge(density, geometry, bent, guide, runner.rng) if bent.size else None
    # In many dimensions, the polynomials can be wild even at the middle of the ridge.
    is_usable = ridge and np.isfinite(density(to_unbounded(ridge, np.zeros(len(geometry.centre)))))
    if ridge and is_usable and _hold_every_mode(runner, ridge):
        return ridge
    if guide is not None and guide_is_own and _are_enough(guide):
        return Affine.from_draws(guide)
    return Affine(geometry.centre, geometry.axes)


def _refitted(runner: Runner, sample: Sample) -> Coordinates | None:
    if not _are_enough(sample.unbounded):
        return None
    draws = sample.unbounded.reshape(*sample.draws.shape[:2], -1)
    refitted = fit_along_slowest(sample.target.log_posterior, draws)
    return refitted if refitted and _hold_every_mode(runner, refitted) else None


def _hold_every_mode(runner: Runner, coordinates: Coordinates) -> bool:
    return all(to_coordinates(coordinates, mode) is not None for mode in runner.modes)


def _are_enough(draws: np.ndarray) -> bool:
    return len(np.unique(draws[:, 0])) > 20 * draws.shape[1]
