"""Starting a posterior's chains in given coordinates, or going on with them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import special

from bayesid.errors import NotApplicable
from bayesid.posterior.coordinates import Coordinates, Warped, carried, located
from bayesid.posterior.effort import Effort
from bayesid.posterior.gates import assess, reaches
from bayesid.posterior.geometry import Geometry
from bayesid.posterior.modes import Density
from bayesid.posterior.nuts import Chains, run_chains
from bayesid.posterior.sample import Sample
from bayesid.posterior.target import Posterior

#: nutpie cannot resume a chain, so one that goes on finds its step size and scales again.
_RETUNING = 60
#: Smaller steps meet a wall just as often. Gradients do not see it, so draws alone set the metric.
_ACCEPT_AT_WALLS = 0.7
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
    rivals: Sequence[np.ndarray]
    walled: bool

    @property
    def modes(self) -> list[np.ndarray]:
        """If there are several, chains start at the highest, and the draws must reach them all."""
        return [self.geometry.centre, *self.rivals] if self.rivals else []

    def run(self, coordinates: Coordinates, draws: int, tune: int, accept: float) -> Sample[T]:
        density, starts = self._density_and_starts(coordinates)
        if np.abs(density.with_gradient(starts)[1]).max(axis=0).min() < _FLAT:
            coordinates, self.walled = Warped(coordinates), True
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
        places = (located(coordinates, self._near(mode)) for mode in self.modes[:chains])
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
        return run_chains(
            density,
            starts,
            self.rng,
            draws=draws,
            tune=tune,
            target_accept=_ACCEPT_AT_WALLS if self.walled else accept,
            by_gradients=not self.walled,
            deadline=self.effort.deadline,
            progress=partial(self.effort.progress, self.label),
        )

    def _assessed(self, coordinates: Coordinates, chains: Chains) -> Sample[T]:
        target, statistics = self.target, chains.statistics
        unbounded = carried(coordinates, chains.points)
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
