"""Walking from the point to other values that give the observables the same moments.

A deficient rank shows that the moments have no slope in some direction. Only a point found in
that direction shows that they stay the same.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesid.checks.rank.numerical_rank import Rank, pivots_of
from bayesid.checks.rank.point import Copy, Point, differentiated, solve_stationary
from bayesid.errors import InputError
from bayesid.solution.dual import Dual, flatten

#: Moments are the same within this multiple of their rounding error.
_SAME = 100.0
#: Steps to try, as shares of each parameter's reach.
_STEPS = (0.1, 0.02, 0.004)


@dataclass(frozen=True)
class Arrival:
    """Where Newton's method ended, with the moments' misfit in rounding errors."""

    position: np.ndarray
    misfit: float
    jacobian: np.ndarray

    @property
    def equivalent(self) -> bool:
        return self.misfit < _SAME


class Walker:
    """Positions hold `model.estimated`, with a variance for each size in `question.variances`."""

    def __init__(self, point: Point) -> None:
        self.point, model = point, point.question.model
        self.start = np.array([point.solution.point[name] for name in model.estimated])
        supports = np.array([model.support(name) for name in model.estimated])
        self._squared = np.isin(model.estimated, list(point.question.variances))
        # A bound that the point itself breaks cannot say where its neighbours are.
        self.lower = np.where(supports[:, 0] <= self.start, supports[:, 0], -np.inf)
        self.upper = np.where(supports[:, 1] >= self.start, supports[:, 1], np.inf)
        self.lower[self._squared], self.upper[self._squared] = 0, self.upper[self._squared] ** 2
        self._target, *others = (self._moments(copy) for copy in point.copies)
        errors = np.abs([other.value - self._target.value for other in others]).max(axis=0)
        sizes = np.maximum(np.abs(self._target.value), 1)
        self._errors = np.minimum(errors + 1e-13 * sizes, 1e-10 * sizes)
        slopes = point.copies[1].jacobian(others[0]).T
        self._slope_errors = np.abs(slopes - self._target.tangent).max(axis=1)

    def values(self, position: np.ndarray) -> dict[str, float]:
        values = np.where(self._squared, np.sqrt(np.abs(position)), position)
        return dict(zip(self.point.question.model.estimated, values.tolist(), strict=True))

    def value_slopes(self, position: np.ndarray) -> np.ndarray:
        """The derivative of each value in its position, taken as 0 for a size of zero."""
        sizes = np.sqrt(np.where(position > 0, position, np.inf))
        return np.where(self._squared, 0.5 / sizes, 1)

    def displaced(self, length: float, rng: np.random.Generator) -> np.ndarray:
        """A random position inside the ranges, about this share of the reach away."""
        step = length * self.reach * rng.uniform(0.5, 1, len(self.start))
        step *= rng.choice([-1, 1], len(step))
        outside = (self.start + step < self.lower) | (self.start + step > self.upper)
        return self.start + np.where(outside, -step, step)

    def neighbours(
        self, lengths: Iterable[float], rng: np.random.Generator
    ) -> Iterator[tuple[np.ndarray, Point]]:
        """Random points, each a share of the reach away. They are not equivalent ones."""
        for length in lengths:
            position = self.displaced(length, rng)
            try:
                yield position, Point(self.point.question, self.values(position))
            except (InputError, np.linalg.LinAlgError):
                continue

    @cached_property
    def reach(self) -> np.ndarray:
        """For each parameter, a change that is large but likely to stay admissible."""
        slope = np.abs(self._target.tangent).max(axis=1)
        matters = slope > 1e4 * self._slope_errors
        telling, size = 1 / np.where(matters, slope, 1), np.abs(self.start)
        reach = np.where(matters, np.clip(telling, size, 10 * size), size)
        reach = np.where(size > 1e-12 * np.minimum(telling, 1), reach, np.minimum(telling, 1))
        room = np.minimum(self.start - self.lower, self.upper - self.start)
        return np.minimum(reach, np.where(room > 0, 5 * room, self.upper - self.lower))

    def frame(self, rank: Rank) -> tuple[np.ndarray, np.ndarray]:
        """Pivots, and for each the null direction that leaves the other pivots alone.

        A parameter on a bound is preferred as a pivot, so that it can be sent inwards.
        """
        basis = rank.null_basis(self.reach)
        inwards = (self.start == self.lower).astype(float) - (self.start == self.upper)
        pivots = pivots_of(basis * np.where(inwards, 1e4, 1)[:, None])
        directions = basis @ np.linalg.inv(basis[pivots])
        directions *= np.where(inwards[pivots] < 0, -1, 1) / np.abs(directions).max(axis=0)
        return pivots, directions * self.reach[:, None]

    def step(
        self, direction: np.ndarray, pivots: np.ndarray, stride: float = 1.0
    ) -> Arrival | None:
        """An equivalent point in about this direction, else the best attempt, if any solved."""
        direction = stride * direction / np.abs(direction / self.reach).max()
        attempts: list[Arrival] = []
        for length in _STEPS:
            for guess in (self.start + length * direction, self.start - length * direction):
                inside = (self.lower <= guess) & (guess <= self.upper)
                if inside[pivots].all() and (arrival := self.correct(guess, pivots)):
                    if arrival.equivalent:
                        return arrival
                    attempts.append(arrival)
            # A shorter step would only hide a small but real change of the moments.
            if any(attempt.misfit < 1e5 * _SAME for attempt in attempts):
                break
        return min(attempts, key=lambda attempt: attempt.misfit, default=None)

    def correct(self, guess: np.ndarray, held: Sequence[int] | np.ndarray) -> Arrival | None:
        """Restore the moments by Gauss-Newton steps in the parameters that are not held."""
        free = np.setdiff1d(np.arange(len(guess)), held)
        position, best = np.clip(guess, self.lower, self.upper), None
        for attempt in range(30):
            moments = self._moments_at(position)
            if moments is None:
                break
            residual = (moments.value - self._target.value) / self._errors
            here = Arrival(position, np.abs(residual).max(), (moments.tangent / self._errors).T)
            stalled = best is not None and here.misfit > 0.5 * best.misfit
            if best is None or here.misfit < best.misfit:
                best = here
            if here.misfit < 1 or (stalled and (attempt > 2 or best.equivalent)):
                break
            position = position.copy()
            position[free] -= pseudoinverse(here.jacobian[:, free]) @ residual
            position = np.clip(position, self.lower, self.upper)
        return best

    def moved(self, arrival: Arrival, pivots: np.ndarray) -> np.ndarray:
        """For each parameter, whether it differs there by more than the moments can tell."""
        free = np.setdiff1d(np.arange(len(self.start)), pivots)
        doubt = np.zeros(len(self.start))
        doubt[free] = np.abs(pseudoinverse(arrival.jacobian[:, free])).sum(axis=1)
        return np.abs(arrival.position - self.start) > _SAME * doubt + 1e-9 * self.reach

    def _moments(self, copy: Copy) -> Dual:
        known = (copy.mean, copy.trend, copy.restrictions, copy.hidden_roots)
        return flatten(self.point.moments(copy), *known)

    def _moments_at(self, position: np.ndarray) -> Dual | None:
        question = self.point.question
        try:
            solution = solve_stationary(question.model, self.values(position))
            copy = Copy(question, differentiated(question, solution), self.point.units)
            moments = self._moments(copy)
        except (InputError, np.linalg.LinAlgError):
            return None
        if moments.value.shape != self._errors.shape or not question.piece.holds_at(solution):
            return None
        finite = np.isfinite(moments.value).all() and np.isfinite(moments.tangent).all()
        return moments if finite else None


def pseudoinverse(jacobian: np.ndarray) -> np.ndarray:
    lengths = np.maximum(np.linalg.norm(jacobian, axis=0), 1e-100)
    return np.linalg.pinv(jacobian / lengths, rcond=1e-13) / lengths[:, None]
