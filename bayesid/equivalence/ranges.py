"""What can still be reported: a quantity's range over the equivalent set, averaged over draws.

With `l(θ)` and `u(θ)` its least and greatest value over the admissible points equivalent to `θ`,
the range is `[E l(θ), E u(θ)]` under the posterior. The extremes are found by continuation from
each draw, so the true range is at least as wide.

References
----------
Giacomini and Kitagawa (2021), Robust Bayesian inference for set-identified models.
"""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from bayesid.equivalence.comparison import Comparison
from bayesid.equivalence.spectral_gap import SpectralGap
from bayesid.model.model import Model

#: A point is equivalent when no residual is larger.
_CLOSE = 1e-8
#: Steps, as shares of each parameter's size.
_FIRST_STEP, _LONGEST_STEP, _SHORTEST_STEP = 0.2, 0.8, 1e-3
_MOST_STEPS, _NEWTON_STEPS = 80, 6
#: A walk has left for infinity once a parameter is this many times its size at the draw.
_ESCAPE = 1e3

#: From rows of the estimated parameters to a column for each quantity.
type Quantities = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Ranges:
    #: For each quantity. Infinite where the set has no end on that side.
    low: np.ndarray
    high: np.ndarray
    #: Whether every walk reached an end.
    complete: bool


def identified_ranges(
    model: Model,
    draws: np.ndarray,
    quantities: Quantities,
    ridges: Sequence[tuple[Sequence[int], int]],
    elsewhere: np.ndarray,
    deadline: float,
) -> Ranges:
    """`ridges` holds each one's moving parameters and its dimension.

    `elsewhere` has a row for each point that is equivalent to the model's, on another component.
    """
    gap = SpectralGap(Comparison(model, missing=model.missing))
    targets = gap(draws)
    solved = np.isfinite(targets).all(axis=1)
    draws, targets = draws[solved], targets[solved]
    starts, owners = _on_every_component(gap, draws, elsewhere, sum(k for _, k in ridges))
    own = quantities(draws)
    low, high, complete = own.copy(), own.copy(), True

    def visit(points: np.ndarray, owner: np.ndarray, escaped: np.ndarray) -> None:
        for bound in (gap.lower, gap.upper):  # a walk only ever nears a bound
            points = np.where(np.abs(points - bound) < _SHORTEST_STEP * gap.scale, bound, points)
        values = quantities(points)
        unbounded = escaped[:, None] & (np.abs(values) > 0.1 * _ESCAPE * np.abs(own[owner]))
        values = np.where(unbounded, np.copysign(np.inf, values), values)
        np.fmin.at(low, owner, values)
        np.fmax.at(high, owner, values)

    visit(starts, owners, np.zeros(len(starts), bool))
    for moving, dimension in ridges:
        walk = _Walks(gap, quantities, list(moving), dimension)
        complete &= walk.run(starts, owners, targets, visit, deadline)
    return Ranges(low.mean(axis=0), high.mean(axis=0), complete)


def _on_every_component(
    gap: SpectralGap, draws: np.ndarray, elsewhere: np.ndarray, dimension: int
) -> tuple[np.ndarray, np.ndarray]:
    """The draws, and where each distant point goes as the point moves to a draw. Their owners."""
    owners = np.tile(np.arange(len(draws)), len(elsewhere))
    points, every = np.repeat(elsewhere, len(draws), axis=0), list(range(len(gap.point)))
    for share in np.linspace(0, 1, 7)[1:] if len(points) else ():
        targets = gap(gap.point + share * (draws[owners] - gap.point))
        points, arrived = _correct(gap, points, targets, every, dimension)
        points, owners = points[arrived], owners[arrived]
    return np.vstack([draws, points]), np.concatenate([np.arange(len(draws)), owners])


@dataclass(frozen=True)
class _Walks:
    """Predictor-corrector walks on one ridge, many at a time.

    A curve is followed to both its ends. On a surface, each quantity is pushed up and down its
    gradient, sliding along any bound that it meets.
    """

    gap: SpectralGap
    quantities: Quantities
    moving: list[int]
    dimension: int

    def run(
        self,
        starts: np.ndarray,
        owners: np.ndarray,
        targets: np.ndarray,
        visit: Callable[[np.ndarray, np.ndarray, np.ndarray], None],
        deadline: float,
    ) -> bool:
        """Whether every walk came to an end."""
        aims = [0] if self.dimension == 1 else self._moved_quantities(starts)
        start, aim, sign = (
            grid.ravel() for grid in np.meshgrid(np.arange(len(starts)), aims, [1.0, -1.0])
        )
        points, owner = starts[start], owners[start]
        limits = _ESCAPE * _sizes(self.gap, points)
        lengths = np.full(len(points), _FIRST_STEP)
        headings = sign[:, None] * self._tangents(points)[..., 0]
        for _ in range(_MOST_STEPS):
            going = np.flatnonzero(lengths > _SHORTEST_STEP)
            if not going.size or time.monotonic() > deadline:
                break
            here = points[going]
            if self.dimension == 1:
                tangent = self._tangents(here)[..., 0]
                ahead = tangent * np.sign((tangent * headings[going]).sum(axis=1))[:, None]
            else:
                ahead = self._uphill(here, sign[going], aim[going])
            moves = ahead * _sizes(self.gap, here)[:, self.moving]
            lengths[going] = np.minimum(lengths[going], 0.97 * self._room(here, moves).min(axis=1))
            guesses = here.copy()
            guesses[:, self.moving] += lengths[going, None] * moves
            ends, good = _correct(
                self.gap, guesses, targets[owner[going]], self.moving, self.dimension
            )
            if self.dimension > 1:
                gains = self.quantities(ends) - self.quantities(here)
                good &= sign[going] * gains[np.arange(len(going)), aim[going]] > 0
            escaped = (np.abs(ends) > limits[going]).any(axis=1) & good
            visit(ends[good], owner[going[good]], escaped[good])
            points[going[good]], headings[going[good]] = ends[good], ahead[good]
            grown = np.minimum(1.5 * lengths[going], _LONGEST_STEP)
            lengths[going] = np.where(escaped, 0, np.where(good, grown, lengths[going] / 3))
        return bool((lengths <= _SHORTEST_STEP).all())

    def _tangents(self, points: np.ndarray) -> np.ndarray:
        """An orthonormal basis of the ridge at each point, with each parameter in its size."""
        slopes = _scaled_slopes(self.gap, points, self.gap(points), self.moving)
        return np.linalg.eigh(slopes @ slopes.mT)[1][..., : self.dimension]

    def _gradients(self, points: np.ndarray) -> np.ndarray:
        """By point, moving parameter and quantity, with each parameter in its size."""
        steps = 1e-7 * _sizes(self.gap, points)[:, None] * np.eye(points.shape[1])[self.moving]
        changes = self.quantities(points[:, None] + steps) - self.quantities(points)[:, None]
        return np.nan_to_num(changes, posinf=0, neginf=0) / 1e-7

    def _moved_quantities(self, points: np.ndarray) -> list[int]:
        return np.flatnonzero(self._gradients(points).any(axis=(0, 1))).tolist()

    def _uphill(self, points: np.ndarray, sign: np.ndarray, aim: np.ndarray) -> np.ndarray:
        gradient = sign[:, None] * self._gradients(points)[np.arange(len(points)), :, aim]
        tangents, blocked = self._tangents(points), np.zeros(gradient.shape, bool)
        for _ in range(self.dimension + 1):
            bounds = tangents * blocked[..., None]
            free = tangents - tangents @ np.linalg.pinv(bounds, rcond=1e-9) @ bounds
            ahead = (free @ free.mT @ gradient[..., None])[..., 0] * ~blocked
            length = np.linalg.norm(ahead, axis=1, keepdims=True)
            stalled = length <= 1e-6 * np.linalg.norm(gradient, axis=1, keepdims=True)
            ahead = np.where(stalled, 0, ahead / (length + 1e-300))
            room = self._room(points, ahead * _sizes(self.gap, points)[:, self.moving])
            nearest = room == room.min(axis=1, keepdims=True)
            blocked |= nearest & (room < 10 * _SHORTEST_STEP)
        return ahead

    def _room(self, points: np.ndarray, moves: np.ndarray) -> np.ndarray:
        """For each moving parameter, the multiple of its move that takes it to a bound."""
        ends = np.where(moves > 0, self.gap.upper[self.moving], self.gap.lower[self.moving])
        with np.errstate(all="ignore"):
            return np.where(moves != 0, (ends - points[:, self.moving]) / moves, np.inf)


def _correct(
    gap: SpectralGap, points: np.ndarray, targets: np.ndarray, free: list[int], dimension: int
) -> tuple[np.ndarray, np.ndarray]:
    """Where Newton's shortest steps in `free` lead, and whether that is an equivalent point."""
    rank = len(free) - dimension
    return gap.project(
        points, targets, free, lambda rows: _sizes(gap, rows)[:, free], rank, _CLOSE, _NEWTON_STEPS
    )


def _scaled_slopes(
    gap: SpectralGap, points: np.ndarray, gaps: np.ndarray, columns: list[int]
) -> np.ndarray:
    return gap.slopes(points, gaps, columns) * _sizes(gap, points)[:, columns, None]


def _sizes(gap: SpectralGap, points: np.ndarray) -> np.ndarray:
    return np.maximum(np.abs(points), gap.scale)
