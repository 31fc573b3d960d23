"""Continuation from the point to other values that give the observables the same moments.

A deficient rank shows that the moments have no slope in some direction. Only a point found in
that direction shows that they stay the same.
"""

import time
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from bayesid.errors import InputError
from bayesid.numerics.rank import Rank, pivots_of
from bayesid.observables.point import Evaluation, Point, differentiated, solve_stationary
from bayesid.solution.dual import Dual, flatten

#: Moments are the same within this multiple of their rounding error.
_SAME = 100.0
#: Steps to try, as shares of each parameter's reach.
_STEPS = (0.1, 0.02, 0.004)
#: The most points on either side of the start.
_POINTS = 30


@dataclass(frozen=True)
class Correction:
    """Where Newton's method ended, with the moments' misfit in rounding errors."""

    position: np.ndarray
    misfit: float
    jacobian: np.ndarray

    @property
    def nbytes(self) -> int:
        return self.jacobian.nbytes

    @property
    def equivalent(self) -> bool:
        return self.misfit < _SAME


class Continuation:
    """Positions hold `model.estimated`, with a variance for each size in `problem.variances`."""

    def __init__(self, point: Point) -> None:
        self.point, model = point, point.problem.model
        self.start = np.array([point.solution.point[name] for name in model.estimated])
        supports = np.array([model.support(name) for name in model.estimated])
        self._squared = np.isin(model.estimated, list(point.problem.variances))
        # A bound that the point itself breaks cannot say where its neighbours are.
        self.lower = np.where(supports[:, 0] <= self.start, supports[:, 0], -np.inf)
        self.upper = np.where(supports[:, 1] >= self.start, supports[:, 1], np.inf)
        self.lower[self._squared], self.upper[self._squared] = 0, self.upper[self._squared] ** 2
        self._target, *others = (self._moments(x) for x in point.evaluations)
        errors = np.abs([other.value - self._target.value for other in others]).max(axis=0)
        sizes = np.maximum(np.abs(self._target.value), 1)
        self._errors = np.minimum(errors + 1e-13 * sizes, 1e-10 * sizes)
        slopes = point.evaluations[1].jacobian(others[0]).T
        self._slope_errors = np.abs(slopes - self._target.tangent).max(axis=1)

    @classmethod
    def at(cls, point: Point) -> "Continuation":
        return point.remembered("continuation", lambda: cls(point))

    def values(self, position: np.ndarray) -> dict[str, float]:
        values = np.where(self._squared, np.sqrt(np.abs(position)), position)
        return dict(zip(self.point.problem.model.estimated, values.tolist(), strict=True))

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

    def spread_out(self, crowded: np.ndarray, rng: np.random.Generator) -> Iterator[np.ndarray]:
        """Random positions at which the `crowded` parameters have gone far, and by unlike shares.

        They go toward zero, where a model is likeliest to stay stable.
        """
        room = np.where(self.start > 0, self.start - self.lower, self.upper - self.start)
        longest = np.sign(self.start) * np.minimum(room, np.abs(self.start))
        for length in (0.9, 0.9, 0.9, 0.5, 0.5, 0.25, 0.25):
            shares = np.zeros(len(crowded))
            shares[crowded] = (rng.permutation(crowded.sum()) + rng.random()) / crowded.sum()
            near = self.displaced(0.003, rng)
            yield np.clip(near - length * shares * longest, self.lower, self.upper)

    def neighbours(self, positions: Iterable[np.ndarray]) -> Iterator[tuple[np.ndarray, Point]]:
        """Those of the positions that can be solved, with the model there."""
        for position in positions:
            try:
                yield position, self.point.moved(self.values(position))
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
    ) -> Correction | None:
        """An equivalent point in about this direction, else the best attempt, if any solved."""
        direction = stride * direction / np.abs(direction / self.reach).max()
        # The tests' null spaces differ by rounding, and need not each take the same step.
        key = tuple(np.round(direction / self.reach, 7).tolist()), *pivots.tolist()
        return self.point.remembered(key, lambda: self._step(direction, pivots))

    def _step(self, direction: np.ndarray, pivots: np.ndarray) -> Correction | None:
        attempts: list[Correction] = []
        for length in _STEPS:
            for guess in (self.start + length * direction, self.start - length * direction):
                inside = (self.lower <= guess) & (guess <= self.upper)
                if inside[pivots].all() and (correction := self.correct(guess, pivots)):
                    if correction.equivalent:
                        return correction
                    attempts.append(correction)
            # A shorter step would only hide a small but real change of the moments.
            if any(attempt.misfit < 1e5 * _SAME for attempt in attempts):
                break
        return min(attempts, key=lambda attempt: attempt.misfit, default=None)

    def correct(self, guess: np.ndarray, held: Sequence[int] | np.ndarray) -> Correction | None:
        """Restore the moments by Gauss-Newton steps in the parameters that are not held."""
        free = np.setdiff1d(np.arange(len(guess)), held)
        position, best = np.clip(guess, self.lower, self.upper), None
        for attempt in range(30):
            moments = self._moments_at(position)
            if moments is None:
                break
            residual = (moments.value - self._target.value) / self._errors
            here = Correction(position, np.abs(residual).max(), (moments.tangent / self._errors).T)
            stalled = best is not None and here.misfit > 0.5 * best.misfit
            if best is None or here.misfit < best.misfit:
                best = here
            if here.misfit < 1 or (stalled and (attempt > 2 or best.equivalent)):
                break
            position = position.copy()
            position[free] -= pseudoinverse(here.jacobian[:, free]) @ residual
            position = np.clip(position, self.lower, self.upper)
        return best

    def moved(self, correction: Correction, pivots: np.ndarray) -> np.ndarray:
        """For each parameter, whether it differs there by more than the moments can tell."""
        free = np.setdiff1d(np.arange(len(self.start)), pivots)
        doubt = np.zeros(len(self.start))
        doubt[free] = np.abs(pseudoinverse(correction.jacobian[:, free])).sum(axis=1)
        return np.abs(correction.position - self.start) > _SAME * doubt + 1e-9 * self.reach

    def _moments(self, evaluation: Evaluation) -> Dual:
        return flatten(self.point.moments(evaluation), evaluation.known)

    def _moments_at(self, position: np.ndarray) -> Dual | None:
        problem = self.point.problem
        try:
            solution = solve_stationary(problem.model, self.values(position))
            evaluation = Evaluation(problem, differentiated(problem, solution), self.point.units)
            moments = self._moments(evaluation)
        except (InputError, np.linalg.LinAlgError):
            return None
        if moments.value.shape != self._errors.shape or not problem.piece.holds_at(solution):
            return None
        finite = np.isfinite(moments.value).all() and np.isfinite(moments.tangent).all()
        return moments if finite else None


def pseudoinverse(jacobian: np.ndarray) -> np.ndarray:
    lengths = np.maximum(np.linalg.norm(jacobian, axis=0), 1e-100)
    return np.linalg.pinv(jacobian / lengths, rcond=1e-13) / lengths[:, None]


@dataclass(frozen=True)
class EquivalentPoint:
    """An equivalent point. Each array has a row for each estimated parameter."""

    values: np.ndarray
    #: The directions in which the surface goes on, as columns.
    tangents: np.ndarray
    #: How far each moment's rounding error can have moved the values, as columns.
    errors: np.ndarray

    @classmethod
    def at(
        cls,
        continuation: Continuation,
        correction: Correction,
        pivots: np.ndarray,
        moves: np.ndarray,
    ) -> "EquivalentPoint":
        """Only the parameters that `moves` marks leave their values."""
        count = len(moves)
        free = np.setdiff1d(np.arange(count), pivots)
        errors = np.zeros((count, len(correction.jacobian)))
        errors[free] = pseudoinverse(correction.jacobian[:, free])
        tangents = np.eye(count)[:, pivots] - errors @ correction.jacobian[:, pivots]
        position = np.where(moves, correction.position, continuation.start)
        slopes = (continuation.value_slopes(position) * moves)[:, None]
        values = np.array(list(continuation.values(position).values()))
        return cls(values, tangents * slopes, errors * slopes)


@dataclass(frozen=True)
class EquivalentSet:
    """A surface that is known to have the null space's dimension."""

    continuation: Continuation
    pivots: np.ndarray
    directions: np.ndarray
    moves: np.ndarray
    _found: list[EquivalentPoint] = field(default_factory=list)
    _rng: np.random.Generator = field(default_factory=lambda: np.random.default_rng(1))

    def equivalents(self, count: int) -> list[EquivalentPoint]:
        """Random points of the surface: `count` of them, unless too many steps fail."""
        for _ in range(3 * count):
            if len(self._found) >= count:
                break
            weights = self._rng.uniform(0.3, 1, len(self.pivots))
            if len(self._found) % 2:
                weights *= -1
            stride = self._rng.uniform(0.3, 1.5)
            correction = self.continuation.step(self.directions @ weights, self.pivots, stride)
            if correction and correction.equivalent:
                self._found.append(
                    EquivalentPoint.at(self.continuation, correction, self.pivots, self.moves)
                )
        return self._found[:count]


def trace_curve(
    continuation: Continuation, members: list[int], deadline: float
) -> dict[str, list[float]]:
    """Follow a smallest confounded set both ways, until it nears the admissible region's edge.

    Each side stops early once `time.process_time` has passed `deadline`.
    """
    start = continuation.correct(continuation.start, range(len(continuation.start)))
    assert start is not None
    heading = _tangent(start.jacobian, members, continuation.reach)
    before, after = (_follow(continuation, members, sign * heading, deadline) for sign in (-1, 1))
    points = [
        continuation.values(position) for position in [*before[::-1], continuation.start, *after]
    ]
    names = [continuation.point.problem.model.estimated[i] for i in members]
    return {name: [point[name] for point in points] for name in names}


def _follow(
    continuation: Continuation, members: list[int], heading: np.ndarray, deadline: float
) -> list[np.ndarray]:
    """Step along the tangent, hold the parameter that moves fastest, and correct the others."""
    position, length = continuation.start, 0.1
    points: list[np.ndarray] = []
    while len(points) < _POINTS and length > 0.002:
        if points and time.process_time() > deadline:
            break
        scale = np.maximum(continuation.reach, np.abs(position))
        guess = position + length * heading / np.abs(heading / scale).max()
        fastest = np.argmax(np.abs(heading / scale))
        held = [i for i in range(len(guess)) if i == fastest or i not in members]
        inside = ((continuation.lower <= guess) & (guess <= continuation.upper)).all()
        correction = continuation.correct(guess, held) if inside else None
        if correction is None or not correction.equivalent:
            length /= 3
            continue
        position = correction.position
        points.append(position)
        tangent = _tangent(correction.jacobian, members, scale)
        heading = tangent if (tangent / scale) @ (heading / scale) > 0 else -tangent
    return points


def _tangent(jacobian: np.ndarray, members: list[int], scale: np.ndarray) -> np.ndarray:
    columns = np.vstack([jacobian[:, members] * scale[members], np.zeros((len(members),) * 2)])
    tangent = np.zeros(len(scale))
    tangent[members] = np.linalg.svd(columns, full_matrices=False)[2][-1] * scale[members]
    return tangent
