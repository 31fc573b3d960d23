"""Sampling one posterior until it passes the gates."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy import special

from bayesid.errors import NotApplicable
from bayesid.posterior.coordinates import Coordinates, Straight, Warped, carried, follow_ridge
from bayesid.posterior.effort import Effort
from bayesid.posterior.gates import LEAST_ESS, MOST_DIVERGENT, Draws, assess
from bayesid.posterior.geometry import Geometry
from bayesid.posterior.modes import Density
from bayesid.posterior.nuts import Chains, run_chains
from bayesid.posterior.slowest import even_out
from bayesid.posterior.target import Posterior

TUNING = 300
#: nutpie cannot resume a chain, so one that goes on finds its step size and scales again.
_RETUNING = 60
#: Each attempt's multiple of the draws, target acceptance, and the bend from which a ridge is
#: followed. The third is straight, in case following is what failed.
_ATTEMPTS = ((1, 0.8, 10.0), (2, 0.9, 3.0), (2, 0.9, math.inf), (8, 0.95, 3.0))
#: Beyond this share of trajectories that end at a wall, the target acceptance is lowered, since
#: smaller steps meet a wall just as often. Gradients do not see it, so draws alone set the metric.
_WALLED, _ACCEPT_AT_WALLS = 0.3, 0.7
#: From this many parameters, the mode is too rough a guide to do without a short first run.
_MANY = 20
#: Such posteriors have stiff tails, where longer steps stick or diverge and save no time.
_ACCEPT_PILOTED = 0.9
#: A gradient that is only rounding.
_FLAT = 1e-8


@dataclass(frozen=True)
class Sample[T: Posterior](Draws):
    """Draws, with what the next rung and the checks need to know of how they were made."""

    target: T
    geometry: Geometry
    coordinates: Coordinates
    #: The draws in those coordinates, as rows.
    points: np.ndarray

    @property
    def is_walled(self) -> bool:
        return float(self.statistics["hit_wall"].mean()) > _WALLED

    @cached_property
    def unbounded(self) -> np.ndarray:
        return carried(self.coordinates, self.points)


def sample_around[T: Posterior](
    target: T,
    geometry: Geometry,
    rng: np.random.Generator,
    effort: Effort,
    label: str,
    guide: np.ndarray | None = None,
    rivals: Sequence[np.ndarray] = (),
    walled: bool = False,
) -> Sample[T]:
    """Sample, with more draws and other coordinates while a gate fails.

    `guide` holds draws from a nearby posterior. Some chains start at the `rivals`, which are
    other modes, so that R-hat sees them. `walled` is what a nearby posterior's `is_walled` said.
    """
    samples: list[Sample[T]] = []

    def from_starts(
        coordinates: Coordinates, starts: np.ndarray, draws: int, tune: int, accept: float
    ) -> Chains:
        return run_chains(
            target.log_posterior_in(coordinates),
            starts,
            rng,
            draws=draws,
            tune=tune,
            target_accept=_ACCEPT_AT_WALLS if walled else accept,
            by_gradients=not walled,
            deadline=effort.deadline,
            progress=partial(effort.progress, label + f", try {len(samples) + 1}" * bool(samples)),
        )

    def assessed(coordinates: Coordinates, chains: Chains) -> Sample[T]:
        values, statistics = target.values(carried(coordinates, chains.points)), chains.statistics
        health = assess(values, statistics["diverging"].values, target.names)
        made = target, geometry, coordinates, np.concatenate(chains.points)
        return Sample(target.names, target.periods, values, statistics, health, *made)

    def run(coordinates: Coordinates, draws: int, tune: int, accept: float) -> Sample[T]:
        nonlocal walled
        density = target.log_posterior_in(coordinates)
        starts = _starts(density, len(geometry.centre), effort.chains, rng)
        if np.abs(density.with_gradient(starts)[1]).max(axis=0).min() < _FLAT:
            coordinates, walled = Warped(coordinates), True
            density = target.log_posterior_in(coordinates)
            starts = _starts(density, len(geometry.centre), effort.chains, rng)
        if isinstance(coordinates, Straight):
            for chain, rival in enumerate(rivals[: effort.chains // 2]):
                starts[chain] = np.linalg.solve(coordinates.axes, rival - coordinates.centre)
        return assessed(coordinates, from_starts(coordinates, starts, draws, tune, accept))

    def carry_on(sample: Sample[T], draws: int, accept: float) -> Sample[T]:
        """The same chains, up to `draws` each."""
        so_far = Chains(sample.points.reshape(*sample.draws.shape[:2], -1), sample.statistics)
        more = draws - sample.draws.shape[1]
        later = from_starts(sample.coordinates, so_far.points[:, -1], more, _RETUNING, accept)
        return assessed(sample.coordinates, so_far.followed_by(later))

    def piloted(coordinates: Coordinates, draws: int, tune: int, accept: float) -> Sample[T]:
        """A short run goes on if it mixes well, and is otherwise used to refit the coordinates."""
        accept = max(accept, _ACCEPT_PILOTED)
        sample, is_first = run(coordinates, effort.draws // 3, TUNING // 3, accept), not samples
        if is_first and _is_on_course(sample, draws):
            sample = carry_on(sample, draws, accept)
        elif refitted := _evened(sample):
            sample = run(refitted, draws, TUNING // 2, accept)
        else:
            sample = run(coordinates, draws, tune, accept)
        if is_first and sample.health.failure and _is_on_course(sample, 2 * draws):
            return carry_on(sample, 2 * draws, accept)
        return sample

    for multiple, accept, bend in _ATTEMPTS:
        coordinates = _coordinates(target, geometry, bend, guide, bool(samples), rng)
        attempt = run
        # Gradients do not see a wall, and a rival's chain needs a straight way to its start.
        if isinstance(coordinates, Straight) and bend < math.inf and not (walled or rivals):
            # Failed chains saw too little of the slow direction, so a short run refits it.
            rough = _evened(_best(samples)) if samples else None
            if rough or (not samples and guide is None and len(geometry.centre) >= _MANY):
                attempt, coordinates = piloted, rough or coordinates
        draws, tune = multiple * effort.draws, min(multiple, 3) * TUNING
        try:
            samples.append(attempt(coordinates, draws, tune, accept))
        except NotApplicable:
            if samples:  # a retry that cannot start says nothing against the next
                continue
            raise
        if samples[-1].health.failure is None:
            return samples[-1]
        guide, walled = _best(samples).unbounded, samples[-1].is_walled
    return _best(samples)


def _is_on_course(sample: Draws, draws: int) -> bool:
    """Whether chains of `draws` should pass the gates, with room to spare."""
    expected = sample.health.ess_bulk.min() * draws / sample.draws.shape[1]
    return expected > 2 * LEAST_ESS and sample.health.divergent_share <= MOST_DIVERGENT


def _best[T: Posterior](samples: list[Sample[T]]) -> Sample[T]:
    return max(samples, key=lambda sample: sample.health.ess_bulk.min())


def _coordinates(
    target: Posterior,
    geometry: Geometry,
    bend: float,
    guide: np.ndarray | None,
    guide_is_own: bool,
    rng: np.random.Generator,
) -> Coordinates:
    bends = geometry.bends(target.log_posterior)
    # Each direction that is followed costs more than the last, so it must bend more.
    order = np.argsort(-bends)
    bent = np.sort(order[bends[order] > bend * np.arange(1, len(bends) + 1)])
    if bent.size and (ridge := follow_ridge(target.log_posterior, geometry, bent, guide, rng)):
        return ridge
    if guide is not None and guide_is_own and _are_enough(guide):
        return Straight.from_draws(guide)
    return Straight(geometry.centre, geometry.axes)


def _evened[T: Posterior](sample: Sample[T]) -> Coordinates | None:
    if not _are_enough(sample.unbounded):
        return None
    draws = sample.unbounded.reshape(*sample.draws.shape[:2], -1)
    return even_out(sample.target.log_posterior, draws)


def _are_enough(draws: np.ndarray) -> bool:
    return len(np.unique(draws[:, 0])) > 20 * draws.shape[1]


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
