"""Sampling one posterior until it passes the gates."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from bayesid.errors import NotApplicable
from bayesid.posterior.along_ridge import follow_ridge
from bayesid.posterior.coordinates import Coordinates, Straight, located
from bayesid.posterior.effort import Effort
from bayesid.posterior.gates import LEAST_ESS, MOST_DIVERGENT
from bayesid.posterior.geometry import Geometry
from bayesid.posterior.runs import Runner
from bayesid.posterior.sample import Sample
from bayesid.posterior.slowest import even_out
from bayesid.posterior.target import Posterior

TUNING = 300
#: Each attempt's multiple of the draws, target acceptance, and the bend from which a ridge is
#: followed. The third is straight, in case following is what failed.
_ATTEMPTS = ((1, 0.8, 10.0), (2, 0.9, 3.0), (2, 0.9, math.inf), (8, 0.95, 3.0))
#: From this many parameters, the mode is too rough a guide to do without a short first run.
_MANY = 20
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
    rivals: Sequence[np.ndarray] = (),
    walled: bool = False,
) -> Sample[T]:
    """Sample, with more draws and other coordinates while a gate fails.

    `guide` holds draws from a nearby posterior, and `walled` is what its `is_walled` said.
    `rivals` are other modes.
    """
    runner = Runner(target, geometry, rng, effort, label, rivals, walled)
    samples: list[Sample[T]] = []
    for multiple, accept, bend in _ATTEMPTS:
        coordinates = _coordinates(runner, bend, guide, bool(samples))
        attempt = runner.run
        # Refitting reads the gradients, which do not see a wall.
        if isinstance(coordinates, Straight) and bend < math.inf and not runner.walled:
            # Failed chains saw too little of the slow direction, so a short run refits it.
            rough = _evened(runner, _best(samples)) if samples else None
            if rough or (not samples and guide is None and len(geometry.centre) >= _MANY):
                attempt = partial(_piloted, runner, is_first=not samples)
                coordinates = rough or coordinates
        draws, tune = multiple * effort.draws, min(multiple, 3) * TUNING
        try:
            samples.append(attempt(coordinates, draws, tune, accept))
        except NotApplicable:
            if samples:  # a retry that cannot start says nothing against the next
                continue
            raise
        if samples[-1].health.failure is None:
            return samples[-1]
        guide, runner.walled = _best(samples).unbounded, samples[-1].is_walled
        runner.label = f"{label}, try {len(samples) + 1}"
    return _best(samples)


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
    elif refitted := _evened(runner, sample):
        accept = max(asked, _ACCEPT_REFITTED)
        sample = runner.run(refitted, draws, TUNING // 2, accept)
    else:
        sample = runner.run(coordinates, draws, tune, accept)
    if is_first and sample.health.failure and _is_on_course(sample, 2 * draws):
        return runner.carry_on(sample, 2 * draws, accept)
    return sample


def _is_on_course(sample: Sample, draws: int) -> bool:
    """Whether chains of `draws` should pass the gates, with room to spare."""
    expected = sample.health.ess_bulk.min() * draws / sample.draws.shape[1]
    is_sound = sample.has_every_mode and sample.health.divergent_share <= MOST_DIVERGENT
    return is_sound and expected > 2 * LEAST_ESS


def _best[T: Posterior](samples: list[Sample[T]]) -> Sample[T]:
    return max(samples, key=lambda sample: (sample.has_every_mode, sample.health.ess_bulk.min()))


def _coordinates(
    runner: Runner, bend: float, guide: np.ndarray | None, guide_is_own: bool
) -> Coordinates:
    density, geometry = runner.target.log_posterior, runner.geometry
    bends = geometry.bends(density)
    # Each direction that is followed costs more than the last, so it must bend more.
    order = np.argsort(-bends)
    bent = np.sort(order[bends[order] > bend * np.arange(1, len(bends) + 1)])
    ridge = follow_ridge(density, geometry, bent, guide, runner.rng) if bent.size else None
    if ridge and _hold_every_mode(runner, ridge):
        return ridge
    if guide is not None and guide_is_own and _are_enough(guide):
        return Straight.from_draws(guide)
    return Straight(geometry.centre, geometry.axes)


def _evened(runner: Runner, sample: Sample) -> Coordinates | None:
    if not _are_enough(sample.unbounded):
        return None
    draws = sample.unbounded.reshape(*sample.draws.shape[:2], -1)
    evened = even_out(sample.target.log_posterior, draws)
    return evened if evened and _hold_every_mode(runner, evened) else None


def _hold_every_mode(runner: Runner, coordinates: Coordinates) -> bool:
    return all(located(coordinates, mode) is not None for mode in runner.modes)


def _are_enough(draws: np.ndarray) -> bool:
    return len(np.unique(draws[:, 0])) > 20 * draws.shape[1]
