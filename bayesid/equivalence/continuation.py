"""Continuation from the point to other values that give the observables the same moments.

A deficient rank shows that the moments have no slope in some direction. Only a point found in
that direction shows that they stay the same.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from bayesid.equivalence.store import StoredPoint
from bayesid.errors import InputError
from bayesid.model.rule import has_equations, is_costly
from bayesid.numerics.budget import Budget
from bayesid.numerics.least_squares import Columns, Residuals
from bayesid.numerics.level_sets import FLAT, LevelSet
from bayesid.numerics.rank import CLEAR, Rank, pivots_of
from bayesid.observables.point import Evaluation, Point, differentiated, solve_stationary
from bayesid.observables.problem import RankProblem
from bayesid.solution.dual import Dual, flatten

#: Moments are the same within this multiple of their rounding error.
_SAME = 100.0
#: Steps to try, as shares of each parameter's reach.
_STEPS = (0.1, 0.02, 0.004)
#: The most steps on either side of the start, for a picture of a curve.
_POINTS, _FEWEST_POINTS = 24, 6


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


class MomentGap(Residuals):
    """The gap to a point's moments in double precision, measured by their rounding error.

    A row, or position, holds `model.estimated` with a variance for each of `problem.variances`.
    """

    def __init__(self, origin: Point, budget: Budget | None = None) -> None:
        self.origin, model = origin, origin.problem.model
        start = np.array([origin.solution.point[name] for name in model.estimated])
        lower, upper = np.array([model.support(name) for name in model.estimated]).T
        self.squared = np.isin(model.estimated, list(origin.problem.variances))
        # A bound that the point itself breaks cannot say where its neighbours are.
        lower[lower > start], upper[upper < start] = -np.inf, np.inf
        lower[self.squared], upper[self.squared] = 0, upper[self.squared] ** 2
        self._target, *others = (self._moments(x) for x in origin.evaluations)
        errors = np.abs([other.value - self._target.value for other in others]).max(axis=0)
        sizes = np.maximum(np.abs(self._target.value), 1)
        errors += 1e-13 * sizes
        if has_equations(model.equations):  # a larger error would hide a real change
            errors = np.minimum(errors, 1e-10 * sizes)
        self._units = errors * _SAME / self.tolerance
        self._last: dict[bytes, Dual | None] = {}
        self._narrowed: dict[tuple[str, ...], RankProblem] = {}

        # A parameter's scale is a change that is large but likely to stay admissible.
        slope_errors = np.abs(origin.evaluations[1].jacobian(others[0]).T - self._target.tangent)
        slope = np.abs(self._target.tangent).max(axis=1)
        matters = slope > CLEAR * slope_errors.max(axis=1)
        telling, size = 1 / np.where(matters, slope, 1), np.abs(start)
        reach = np.where(matters, np.clip(telling, size, 10 * size), size)
        reach = np.where(size > 1e-12 * np.minimum(telling, 1), reach, np.minimum(telling, 1))
        room = np.minimum(start - lower, upper - start)
        reach = np.minimum(reach, np.where(room > 0, 5 * room, upper - lower))
        super().__init__(start, reach, lower, upper, budget)

    def row(self, values: np.ndarray, levels: np.ndarray | None = None) -> np.ndarray:
        """The position for these values of the parameters."""
        return np.where(self.squared, values**2, values)

    def parameters(self, rows: np.ndarray) -> np.ndarray:
        """The parameters' values at these positions."""
        return np.where(self.squared, np.sqrt(np.abs(rows)), rows)

    def values(self, position: np.ndarray) -> dict[str, float]:
        names = self.origin.problem.model.estimated
        return dict(zip(names, self.parameters(position).tolist(), strict=True))

    def _evaluate(self, rows: np.ndarray) -> np.ndarray:
        gaps = np.full((len(rows), len(self._units)), np.nan)
        for gap, row in zip(gaps, rows, strict=True):
            if (moments := self._moments_in(row, [])) is not None:
                gap[:] = (moments.value - self._target.value) / self._units
        return gaps

    def slopes(self, rows: np.ndarray, values: np.ndarray | None, columns: Columns) -> np.ndarray:
        found = np.zeros((len(rows), len(columns), len(self._units)))
        for slopes, row in zip(found, rows, strict=True):
            if (moments := self._moments_in(row, columns)) is not None:
                slopes[:] = moments.tangent / self._units
        return found

    def nullity(self, rows: np.ndarray, columns: Columns) -> np.ndarray:
        return np.array([x.nullity if (x := self.rank_at(row, columns)) else 0 for row in rows])

    def rank_at(self, position: np.ndarray, columns: Columns) -> Rank | None:
        """The rank of these columns of the moments' Jacobian. None where it cannot be solved."""
        try:
            if len(columns) and (narrow := self._estimating(columns)):
                there = Point(narrow, self.values(position))
                return there.rank_of(there.jacobians(there.moments))
            there = self.origin.moved(self.values(position))
            return there.rank_of([x[:, columns] for x in there.jacobians(there.moments)])
        except (InputError, np.linalg.LinAlgError):
            return None

    def _moments(self, evaluation: Evaluation) -> Dual:
        return flatten(self.origin.moments(evaluation), evaluation.known)

    def _moments_at(self, position: np.ndarray) -> Dual | None:
        """The last few are kept, since a step asks for the values and then for the slopes."""
        if (key := position.tobytes()) not in self._last:
            found = self._solved(position, self.origin.problem)
            self._last = dict([*self._last.items()][-3:]) | {key: found}
        return self._last[key]

    def _moments_in(self, position: np.ndarray, columns: Columns) -> Dual | None:
        """With their slopes in these columns."""
        if narrow := self._estimating(columns):
            return self._solved(position, narrow)
        found = self._moments_at(position)
        return None if found is None else Dual(found.value, found.tangent[columns])

    def _estimating(self, columns: Columns) -> RankProblem | None:
        """The problem in these columns alone, for a function: each derivative takes calls of it."""
        problem = self.origin.problem
        if has_equations(problem.model.equations) or problem.variances:
            return None
        if (names := tuple(problem.model.estimated[i] for i in columns)) not in self._narrowed:
            piece = replace(problem.piece, model=replace(problem.model, chosen=names))
            self._narrowed[names] = replace(problem, piece=piece)
        return self._narrowed[names]

    def _solved(self, position: np.ndarray, problem: RankProblem) -> Dual | None:
        try:
            solution = solve_stationary(problem.model, self.values(position))
            evaluation = Evaluation(problem, differentiated(problem, solution), self.origin.units)
            moments = self._moments(evaluation)
        except (InputError, np.linalg.LinAlgError):
            return None
        if moments.value.shape != self._units.shape or not problem.piece.holds_at(solution):
            return None
        finite = np.isfinite(moments.value).all() and np.isfinite(moments.tangent).all()
        return moments if finite else None


class Continuation:
    """Steps from a point to others nearby, equivalent or random, as positions of its `gap`."""

    def __init__(self, point: Point, budget: Budget | None = None) -> None:
        gap = MomentGap(point, budget)
        self.point, self.gap, self.values = point, gap, gap.values
        self.start, self.reach, self.lower, self.upper = gap.point, gap.scale, gap.lower, gap.upper

    def value_slopes(self, position: np.ndarray) -> np.ndarray:
        """The derivative of each value in its position, taken as 0 for a size of zero."""
        sizes = np.sqrt(np.where(position > 0, position, np.inf))
        return np.where(self.gap.squared, 0.5 / sizes, 1)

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
        ends, (misfit,) = LevelSet(self.gap, free).project(guess[None])
        if np.isinf(misfit):
            return None
        errors = _SAME / self.gap.tolerance
        slopes = self.gap.slopes(ends, None, range(len(guess)))[0]
        return Correction(ends[0], misfit * errors, slopes.T * errors)

    def doubt(self, correction: Correction, held: np.ndarray) -> np.ndarray:
        """For each parameter, how far it could be off there without the moments telling."""
        free = np.setdiff1d(np.arange(len(self.start)), held)
        doubt = np.zeros(len(self.start))
        doubt[free] = np.abs(pseudoinverse(correction.jacobian[:, free])).sum(axis=1)
        return _SAME * doubt + 1e-9 * self.reach

    def moved(self, correction: Correction, held: np.ndarray) -> np.ndarray:
        """For each parameter, whether it differs there by more than the moments can tell."""
        return np.abs(correction.position - self.start) > self.doubt(correction, held)


def pseudoinverse(jacobian: np.ndarray) -> np.ndarray:
    lengths = np.maximum(np.linalg.norm(jacobian, axis=0), 1e-100)
    return np.linalg.pinv(jacobian / lengths, rcond=FLAT) / lengths[:, None]


@dataclass(frozen=True)
class RidgePoint:
    """An equivalent point near the point. Each array has a row for each estimated parameter."""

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
    ) -> "RidgePoint":
        """Only the parameters that `moves` marks leave their values."""
        count = len(moves)
        free = np.setdiff1d(np.arange(count), pivots)
        errors = np.zeros((count, len(correction.jacobian)))
        errors[free] = pseudoinverse(correction.jacobian[:, free])
        tangents = np.eye(count)[:, pivots] - errors @ correction.jacobian[:, pivots]
        position = np.where(moves, correction.position, continuation.start)
        slopes = (continuation.value_slopes(position) * moves)[:, None]
        return cls(continuation.gap.parameters(position), tangents * slopes, errors * slopes)

    def stored(self, origin: Point, found_by: str) -> StoredPoint:
        """For the store. It has passed the test that the verifier makes in double precision."""
        model = origin.problem.model
        own = np.array([model.point[name] for name in model.estimated])
        sizes = np.maximum(np.abs(self.values), np.abs(own)) + 1e-300
        is_moved = np.abs(self.values - own) > 1e-15 * sizes  # a size passes through its square
        values = np.where(is_moved, self.values, own).tolist()
        return StoredPoint(
            found_by,
            dict(zip(model.estimated, values, strict=True)),
            np.array(model.estimated)[is_moved].tolist(),
            error=float((_SAME * np.abs(self.errors).sum(axis=1) / sizes)[is_moved].max(initial=0)),
        )


@dataclass(frozen=True)
class Surface:
    """A surface that is known to have the null space's dimension."""

    continuation: Continuation
    pivots: np.ndarray
    directions: np.ndarray
    moves: np.ndarray
    _found: list[RidgePoint] = field(default_factory=list)
    _rng: np.random.Generator = field(default_factory=lambda: np.random.default_rng(1))

    def equivalents(self, count: int) -> list[RidgePoint]:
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
                    RidgePoint.at(self.continuation, correction, self.pivots, self.moves)
                )
        return self._found[:count]


def trace_curve(
    continuation: Continuation, members: list[int], curves: int = 1
) -> dict[str, list[float]]:
    """Follow a smallest confounded set both ways, until it nears the admissible region's edge.

    As one of many `curves` it gets fewer steps, and longer ones.
    """
    curve = LevelSet(continuation.gap, np.array(members), 1, margin=1e-3)
    starts = np.array([continuation.start] * 2)
    is_slow = is_costly(continuation.point.problem.model.equations)
    steps = _FEWEST_POINTS if is_slow else max(_POINTS // curves, _FEWEST_POINTS)
    heading = curve.tangents(starts[:1])[0, :, 0]
    rows, sides, _ = curve.follow(starts, np.outer([-1, 1], heading), steps, min(3 / steps, 0.3))
    rows = np.vstack([rows[sides == 0][::-1], starts[0], rows[sides == 1]])
    values = continuation.gap.parameters(rows)
    return {continuation.point.problem.model.estimated[i]: values[:, i].tolist() for i in members}
