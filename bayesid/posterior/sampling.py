"""Sampling one posterior by NUTS, with more draws and other coordinates until it converges."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import special

from bayesid.autodiff.program import Program
from bayesid.errors import NotApplicable
from bayesid.numerics.budget import Stopped, StoppedBy
from bayesid.posterior.along_ridge import AlongRidge, follow_ridge
from bayesid.posterior.along_slowest import fit_along_slowest
from bayesid.posterior.convergence import LEAST_ESS, MOST_DIVERGENT, Draws, assess, reaches
from bayesid.posterior.coordinates import (
    Affine,
    Coordinates,
    SinhTransformed,
    to_coordinates,
    to_unbounded,
)
from bayesid.posterior.effort import Effort, memory
from bayesid.posterior.importance import by_importance, by_importance_along
from bayesid.posterior.modes import Counted, Density, Geometry
from bayesid.posterior.nuts import DEEPEST, Chains, compiled_functions, run_chains
from bayesid.posterior.sample import Sample
from bayesid.posterior.target import Posterior


class Attempt(NamedTuple):
    #: Its multiple of the draws that were asked for, and the iterations that tune it.
    multiple: float
    tune: int
    accept: float
    #: The bend, in log points, from which a ridge is followed.
    bend: float


#: The first is short, since the mode is a rough guide: it goes on if it mixes well, and otherwise
#: shows the next one better coordinates. The fourth is straight, in case following is what failed.
_ATTEMPTS = (
    Attempt(1 / 3, 100, 0.85, 10.0),
    Attempt(1, 200, 0.85, 10.0),
    Attempt(2, 600, 0.9, 3.0),
    Attempt(2, 600, 0.9, math.inf),
    Attempt(8, 900, 0.95, 3.0),
)
#: The multiple of the draws up to which an attempt may go on. Another would cost as much.
_LONGEST = 5
#: nutpie cannot resume a chain, so one that goes on finds its step size and scales again.
_RETUNING = 60
#: The fewest iterations from which a chain shows anything, and its depth where they are rationed.
_FEWEST, _RATIONED_DEPTH = 45, 5
#: Smaller steps meet a wall just as often. Gradients do not see it, so draws alone set the metric.
_ACCEPT_TRUNCATED = 0.7
#: A gradient that is only rounding.
_FLAT = 1e-8


@dataclass
class Runner[T: Posterior]:
    """Samples around one mode. It spends a step of the budget on each gradient."""

    target: T
    geometry: Geometry
    rng: np.random.Generator
    effort: Effort
    label: str
    #: The modes other than the centre.
    other_modes: Sequence[np.ndarray] = ()
    #: Whether the posterior is known to press against a wall.
    truncated: bool = False
    #: The draws with the most effective ones so far.
    best: Sample[T] | None = None

    def sample(self, guide: np.ndarray | None = None, earlier: Chains | None = None) -> Sample[T]:
        """Draws that pass every test, or else the best that the effort allows.

        `guide` holds draws of `u` from a nearby posterior. `earlier` holds this posterior's own,
        whose chains go on. It raises `Stopped` only if there are no draws at all.
        """
        effort = self.effort
        effort.require_room(len(self.geometry.centre))
        try:
            self._attempts(guide, earlier)
        except Stopped:
            if self.best is None:
                raise
        except KeyboardInterrupt:
            if self.best is None or not effort.outlasts_interrupt:
                raise
            effort.budget.stop(StoppedBy.INTERRUPT)
        assert self.best is not None
        return self.best

    def sample_without_mode(self) -> Sample[T]:
        """For a density with no maximum, as in a funnel. Only the tuning finds its scales."""
        multiple, attempt = (4, _ATTEMPTS[-1]) if self.effort.retries else (1, _ATTEMPTS[1])
        plain = Affine(self.geometry.centre, self.geometry.axes)
        return self._run(plain, multiple * self.effort.draws, attempt)

    def _attempts(self, guide: np.ndarray | None, earlier: Chains | None) -> None:
        effort, label, size = self.effort, self.label, len(self.geometry.centre)
        may_be_normal = effort.importance and not self.other_modes
        if may_be_normal:
            self.best = by_importance(self.target, self.geometry, self.rng, effort)
        attempts = _ATTEMPTS if effort.retries else _ATTEMPTS[:1]
        for number, attempt in enumerate(attempts[bool(earlier) :], 1):
            draws = max(math.ceil(attempt.multiple * effort.draws), min(effort.draws, _FEWEST))
            if self.best and not self._is_worth(self.best, attempt, draws, size):
                return
            self.label = label if number == 1 else f"{label}, try {number}"
            if earlier and not self.best:
                sample = self._resume(earlier, attempt)
            else:
                best = self.best
                own = best.unbounded.reshape(*best.draws.shape[:2], -1) if best else None
                # Following a slight bend may spare the chains.
                bend = min(attempt.bend, 3.0) if may_be_normal and number == 1 else attempt.bend
                coordinates = self._coordinates(bend, own, guide)
                if may_be_normal and isinstance(coordinates, AlongRidge):
                    made = coordinates, self.target, self.geometry, self.rng, effort
                    if weighted := by_importance_along(*made):
                        self.best = weighted
                        return
                try:
                    sample = self._run(coordinates, draws, attempt)
                except NotApplicable:
                    if self.best:  # an attempt that cannot start says nothing against the next
                        continue
                    raise
            self._prolong(sample, attempt)

    def _is_worth(self, best: Sample[T], attempt: Attempt, draws: int, size: int) -> bool:
        is_done = best.health.failure is None and best.draws.shape[1] >= self.effort.draws
        is_hopeless = attempt is _ATTEMPTS[-1] and _expected_ess(best, draws) < LEAST_ESS
        fits = 2 * attempt.multiple * self.effort.size(size) < memory()
        return fits and not (is_done or is_hopeless)

    def _prolong(self, sample: Sample[T], attempt: Attempt) -> None:
        """Sound chains that are only too short go on, which costs less than starting again."""
        effort, size = self.effort, len(self.geometry.centre)
        for _ in range(2):
            health, so_far = sample.health, sample.draws.shape[1]
            least = max(min(health.ess_bulk.min(), health.ess_variance.min()), 1.0)
            draws, most = effort.draws, effort.draws * (1.5 if effort.retries else math.inf)
            if so_far >= draws:
                if health.failure is None or not effort.retries:
                    return
                draws = math.ceil(so_far * max(2.0, 2.1 * LEAST_ESS / least))
                most = _LONGEST * effort.draws * (_LONGEST * effort.size(size) < memory())
            is_sound = not health.biased and health.divergent_share <= MOST_DIVERGENT
            is_on_course = is_sound and _expected_ess(sample, most) > 2 * LEAST_ESS
            # If no other attempt will follow, the draws at hand are worth keeping.
            is_last = self._affordable() < 3 * so_far
            is_last |= not effort.retries and _expected_ess(sample, draws) > LEAST_ESS / 2
            if draws > most or not (is_on_course or is_last):
                return
            density = self.target.log_posterior_in(sample.coordinates)
            before = sample.points.reshape(len(sample.draws), -1, size)
            later = self._chains(density, before[:, -1], draws - so_far, _RETUNING, attempt.accept)
            unbounded = sample.unbounded.reshape(len(before), -1, size)
            sample = self._keep(sample.coordinates, later, unbounded, sample.statistics, before)

    def _run(self, coordinates: Coordinates, draws: int, attempt: Attempt) -> Sample[T]:
        density, starts = self._density_and_starts(coordinates)
        if np.abs(density.with_gradient(starts)[1]).max(axis=0).min() < _FLAT:
            coordinates, self.truncated = SinhTransformed(coordinates), True
            density, starts = self._density_and_starts(coordinates)
        return self._keep(
            coordinates, self._chains(density, starts, draws, attempt.tune, attempt.accept)
        )

    def _resume(self, earlier: Chains, attempt: Attempt) -> Sample[T]:
        """Chains may change their coordinates on the way, so the earlier draws are all kept."""
        unbounded = earlier.points
        coordinates = self._coordinates(attempt.bend, unbounded, None)
        density, starts = self._density_and_starts(coordinates)
        for chain, last in enumerate(unbounded[:, -1]):
            if (x := to_coordinates(coordinates, last)) is not None and np.isfinite(density(x)):
                starts[chain] = x
        draws = max(self.effort.draws - unbounded.shape[1], math.ceil(self.effort.draws / 3))
        later = self._chains(density, starts, draws, _RETUNING, attempt.accept)
        return self._keep(coordinates, later, unbounded, earlier.statistics)

    @property
    def modes(self) -> list[np.ndarray]:
        """If there are several, chains start at the highest, and the draws must reach them all."""
        return [self.geometry.centre, *self.other_modes] if self.other_modes else []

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

    def _steps_a_draw(self) -> float:
        if self.best and "n_steps" in self.best.statistics:
            return float(self.best.statistics["n_steps"].mean())
        return 4 + 2 * math.sqrt(len(self.geometry.centre))  # as on the published models

    def _affordable(self) -> float:
        """The iterations of each chain that the rest of the budget should cover."""
        return self.effort.budget.left / self.effort.chains / self._steps_a_draw()

    def _chains(
        self, density: Density, starts: np.ndarray, draws: int, tune: int, accept: float
    ) -> Chains:
        effort, depth = self.effort, DEEPEST
        effort.require_time()
        if (affordable := self._affordable()) < draws + tune:
            stopped = effort.budget.stop(StoppedBy.EFFORT)
            if affordable < (max(2 * tune, _FEWEST) if self.best else _FEWEST):
                raise stopped
            tune, depth = min(tune, int(affordable / 3)), _RATIONED_DEPTH
            draws = int(affordable) - tune
        if isinstance(density, Program) and not compiled_functions.cache_info().currsize:
            effort.progress.status("loading the sampler, or compiling it on first use")
        effort.expect((draws + tune) * self._steps_a_draw(), density, starts)
        return run_chains(
            density,
            starts,
            self.rng,
            draws=draws,
            tune=tune,
            target_accept=_ACCEPT_TRUNCATED if self.truncated else accept,
            by_gradients=not self.truncated,
            budget=effort.budget,
            progress=partial(effort.progress, self.label),
            depth=depth,
            preload=effort.preload,
            outlasts_interrupt=effort.outlasts_interrupt,
        )

    def _keep(
        self,
        coordinates: Coordinates,
        chains: Chains,
        earlier: np.ndarray | None = None,
        statistics: xr.Dataset | None = None,
        before: np.ndarray | None = None,
    ) -> Sample[T]:
        """The chains, after their `earlier` draws of `u`, the last of which are `before` here."""
        target, points = self.target, chains.points
        unbounded, columns = to_unbounded(coordinates, points), chains.statistics
        if earlier is not None and statistics is not None:
            unbounded = np.concatenate([earlier, unbounded], axis=1)
            kept = statistics[list(columns)].drop_vars(["chain", "draw"], errors="ignore")
            columns = xr.concat([kept, columns], "draw")
        if before is not None:
            points = np.concatenate([before, points], axis=1)
        values, rows = target.values(unbounded), np.concatenate(unbounded)
        health = assess(values, columns["diverging"].values, target.names)
        # A chain can leave its mode for good while it is tuned, and then all agree.
        if not all(reaches(rows, mode) for mode in self.modes):
            health = health.biased_by("the chains miss one of the posterior's modes")
        made = target, self.geometry, coordinates, np.concatenate(points), rows
        sample = Sample(target.names, target.periods, values, columns, health, *made)
        self.best = max(filter(None, (sample, self.best)), key=self._merit)
        self.truncated = sample.is_truncated or self.truncated
        if (by := self.effort.budget.stopped_by) not in (None, StoppedBy.EFFORT):
            raise Stopped(by)
        return sample

    def _merit(self, sample: Sample[T]) -> tuple[bool, bool, float]:
        health = sample.health
        is_done = health.failure is None and sample.draws.shape[1] >= self.effort.draws
        return is_done, not health.biased, health.ess_bulk.min()

    def _coordinates(
        self, bend: float, own: np.ndarray | None, guide: np.ndarray | None
    ) -> Coordinates:
        """`own` holds this posterior's draws of `u`, by chain."""
        geometry, size = self.geometry, len(self.geometry.centre)
        guide, ridge = guide if own is None else np.concatenate(own), None
        # The chains keep most of the budget.
        density = Counted(self.target.log_posterior, self.effort.share(1 / 4))
        with density.budget.until_stopped():
            if (bent := geometry.bent(density, bend)).size:
                self.effort.progress.status(f"{self.label}: following a bent ridge")
                ridge = follow_ridge(density, geometry, bent, guide, self.rng)
        # In many dimensions, the polynomials can be wild even at the middle of the ridge.
        middle = self.target.log_posterior(to_unbounded(ridge, np.zeros(size))) if ridge else np.nan
        if ridge and np.isfinite(middle) and self._holds_every_mode(ridge):
            return ridge
        if own is None or len(np.unique(own[..., 0])) <= 20 * size:
            return Affine(geometry.centre, geometry.axes)
        # Failed chains saw too little of their slowest direction. Gradients do not see a wall.
        if bend < math.inf and not self.truncated:
            with density.budget.until_stopped():
                refitted = fit_along_slowest(density, own)
                if refitted and self._holds_every_mode(refitted):
                    return refitted
        return Affine.from_draws(np.concatenate(own))

    def _holds_every_mode(self, coordinates: Coordinates) -> bool:
        return all(to_coordinates(coordinates, mode) is not None for mode in self.modes)


def _expected_ess(sample: Draws, draws: float) -> float:
    """The least effective number that chains of `draws` would have, if they mix as these do."""
    return float(sample.health.ess_bulk.min() * draws / sample.draws.shape[1])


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
