"""Following the profile of the distance outward, both ways in every parameter at once.

Each step holds one parameter at a new value, and the others adjust by least squares. The distance
rises on the way, so this is no level set, and the step's length is aimed at the limit.
"""

from dataclasses import dataclass

import numpy as np

from bayesid.equivalence.admissible import Answer, admissibility
from bayesid.equivalence.sample_distance import EVEN_ODDS, SampleDistance
from bayesid.numerics.least_squares import least_squares

#: A walk that grows threefold in each round reaches any limit well within so many.
_MOST_ROUNDS = 30
#: A walk ends once the root of its distance is this share of the root of the limit.
_NEAR_LIMIT = 0.99
#: A parameter that goes this many times its size, or 0.1, from the point has no limit.
_FAR = 1000


@dataclass
class _Walk:
    """Moves one parameter one way. Its `row` is always within the limit."""

    index: int
    sign: int
    row: np.ndarray
    #: The root of its distance over the limit, which is linear in the parameter nearby.
    height: float
    #: How the parameters moved with this one, in the last step.
    heading: np.ndarray
    length: float
    growth: float = 3.0
    is_done: bool = False

    def reach(self, row: np.ndarray) -> float:
        return float(self.sign * row[self.index])


class Basin:
    """The values within the limit that are connected to the row `origin`."""

    def __init__(self, distance: SampleDistance, origin: np.ndarray) -> None:
        self.distance, self.origin = distance, origin
        #: Every row that was seen to be within the limit.
        self.rows = [origin]
        #: The distance at the origin.
        self.depth = float(distance.exact(origin[None])[0])
        height, units = (self.depth / EVEN_ODDS) ** 0.5, distance.sizes(origin)
        slopes = distance.slopes(origin[None], distance(origin[None]), range(len(origin)))[0]
        slopes *= units[:, None]
        # The added curvature keeps a first step along a flat direction to half a unit.
        spread = np.linalg.pinv(slopes @ slopes.T / EVEN_ODDS + 4 * np.eye(len(origin)), 1e-30)
        spread *= np.outer(units, units)
        self._walks = [
            _Walk(i, sign, origin, height, row / row[i], 0.9 * np.sqrt(row[i]))
            for i, row in enumerate(spread)
            for sign in (-1, 1)
        ]

    def follow(self) -> None:
        """Whenever the budget stops it, the ranges are those reached so far."""
        for _ in range(_MOST_ROUNDS):
            walks = [walk for walk in self._walks if not self._has_ended(walk)]
            if not walks:
                return
            starts = np.array([self._start(walk, walk.heading) for walk in walks])
            for i in np.flatnonzero(np.isnan(self.distance(starts)[:, 0])):
                starts[i] = self._start(walks[i], np.eye(len(self.origin))[walks[i].index])
            held = np.eye(len(self.origin), dtype=bool)[[walk.index for walk in walks]]
            ends = least_squares(self.distance, starts, held=held, patience=2)[0]
            heights = np.sqrt(within(self.distance, ends) / EVEN_ODDS)
            for walk, end, height in zip(walks, ends, heights, strict=True):
                self._advance(walk, end, height)
            self._share(ends[heights <= 1], heights[heights <= 1])

    def interval(self, index: int) -> list[float]:
        """An end that came next to a bound is that bound, and one that went far is infinite."""
        ends = []
        for walk in self._walks[2 * index : 2 * index + 2]:
            bound, edge = self._edge(walk)
            furthest = max(map(walk.reach, self.rows))
            ends.append(bound if furthest >= edge else walk.sign * furthest)
        return ends

    def is_settled(self, index: int) -> bool:
        return all(self._has_ended(walk) for walk in self._walks[2 * index : 2 * index + 2])

    def _edge(self, walk: _Walk) -> tuple[float, float]:
        """The bound that a walk heads for, and the reach at which it has come there."""
        distance, i = self.distance, walk.index
        bound, scale = (distance.upper if walk.sign > 0 else distance.lower)[i], distance.scale[i]
        if np.isinf(bound):
            return float(bound), walk.reach(distance.point) + _FAR * max(scale, 0.1)
        return float(bound), walk.sign * bound - 1e-3 * min(scale, abs(bound - distance.point[i]))

    def _has_ended(self, walk: _Walk) -> bool:
        return walk.is_done or walk.reach(walk.row) >= self._edge(walk)[1]

    def _start(self, walk: _Walk, heading: np.ndarray) -> np.ndarray:
        """The next guess, in which the walk's own parameter has taken its step."""
        bound, edge = self._edge(walk)
        last = (edge + walk.sign * bound) / 2
        walk.length = min(walk.length, last - walk.reach(walk.row))
        guess = walk.row + walk.sign * walk.length * heading
        limits = (0.1 * walk.row + 0.9 * x for x in (self.distance.lower, self.distance.upper))
        start = np.clip(guess, *limits)
        start[walk.index] = guess[walk.index]
        return start

    def _advance(self, walk: _Walk, end: np.ndarray, height: float) -> None:
        """A failed step is shortened. It sets no limit, since its descent may be at fault."""
        rise, aim = height - walk.height, (1 + _NEAR_LIMIT) / 2
        if np.isfinite(height):
            walk.heading = (end - walk.row) / (walk.sign * walk.length)
        if height <= 1:
            self.rows.append(end)
            walk.row, walk.height = end, height
            walk.length *= min(walk.growth, (aim - height) / rise if rise > 0 else np.inf)
            walk.growth = min(2 * walk.growth, 3)
        else:
            share = (aim - walk.height) / rise if np.isfinite(height) else 0.4
            walk.length, walk.growth = walk.length * np.clip(share, 0.1, 0.99), 1.0
        gone = max(walk.reach(walk.row - self.origin), 1e-9 * self.distance.scale[walk.index])
        walk.is_done = (height <= 1 and height > _NEAR_LIMIT) or walk.length < 2e-3 * gone

    def _share(self, rows: np.ndarray, heights: np.ndarray) -> None:
        """A walk that another has overtaken goes on from there."""
        for walk in self._walks if len(rows) else ():
            best = int(np.argmax(walk.sign * rows[:, walk.index]))
            gone = walk.reach(rows[best] - self.origin)
            if walk.reach(rows[best] - walk.row) > max(0.01 * gone, 0):
                # Its height is not the profile's, which the next step finds.
                walk.row, walk.height = rows[best], min(heights[best], 0.9)
                walk.heading = np.eye(len(self.origin))[walk.index]
                walk.length, walk.is_done = 0.05 * gone, False


def within(distance: SampleDistance, rows: np.ndarray) -> np.ndarray:
    """The exact distances, made infinite where a row within the limit is not admissible."""
    found = distance.exact(rows)
    for i in np.flatnonzero(found <= EVEN_ODDS):
        if admissibility(distance.form, distance.values(rows[i])).answer is not Answer.ADMISSIBLE:
            found[i] = np.inf
    return found
