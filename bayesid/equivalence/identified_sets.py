"""The least and greatest value of functions of the parameters over the equivalent set.

Walks from several equivalent points cover the set, and each function then climbs from the best
row that they reached. An end was attained, so the true range is at least as wide.

References
----------
Giacomini and Kitagawa (2021), Robust Bayesian inference for set-identified models.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayesid.equivalence.comparison import EquivalentPoint
from bayesid.equivalence.draws import far_flung, images, scattered
from bayesid.equivalence.ridge import spread_out
from bayesid.equivalence.spectral_gap import SpectralGap
from bayesid.equivalence.store import Quantities, StoredPoint
from bayesid.equivalence.verifier import Verifier
from bayesid.model.rule import GivenRule, has_equations
from bayesid.model.size import is_very_large
from bayesid.numerics.budget import Budget
from bayesid.numerics.least_squares import cost, largest, least_squares
from bayesid.numerics.level_sets import LevelSet

#: Walks stay this share of a bound's size inside it, where finite differences still work.
_MARGIN = 1e-5
#: The most steps of a walk along a curve or uphill, which is enough to leave for infinity.
_STEPS = 80
#: A surface is only sampled before the climbs: by this many walks from a start, of so many steps.
_RAYS, _RAY_STEPS = 6, 10
#: The descents that look for other pieces of the set, and the most pieces that are walked.
_DESCENTS, _MOST_PIECES = 30, 8
#: A row is on a piece that was walked if it is this close to one of its rows, as a share.
_COVERED = 0.3
#: The most climbs in one call. Further functions get the best rows of these and of the walks.
_MOST_CLIMBS = 1000
#: The most rows that are tried for an end, each further in than the last, until one is verified.
_ATTEMPTS = 4
#: A stage's evaluations of a compiled gap, times the square of the number of variables. That is a
#: few seconds. Any other gap is slow, and gets the least number, enough for a few curves.
_EFFORT, _LEAST_EFFORT = 2e7, 4000
#: The most rows that are verified in a very large model, where each takes seconds.
_FEW_VERIFIED = 6


@dataclass(frozen=True)
class IdentifiedSet:
    #: Infinite where the function grows without end. Next to a bound, its value on the bound.
    low: float
    high: float
    #: The verified points that attain the ends, or come nearest.
    at_low: EquivalentPoint
    at_high: EquivalentPoint
    #: Whether both ends were followed until they stopped moving.
    complete: bool


class _Cloud(NamedTuple):
    """Rows of the gap, each with the draw that it is equivalent to and its piece's dimension."""

    rows: np.ndarray
    owners: np.ndarray
    dimensions: np.ndarray
    #: Whether every walk that made them came to an end.
    complete: bool = True

    def joined(self, other: "_Cloud") -> "_Cloud":
        rows, owners, dimensions = map(np.concatenate, zip(self[:3], other[:3], strict=True))
        return _Cloud(rows, owners, dimensions, self.complete and other.complete)

    def only(self, places: np.ndarray | list[int]) -> "_Cloud":
        return _Cloud(self.rows[places], self.owners[places], self.dimensions[places])


class EquivalentSet:
    """The admissible values equivalent to the verifier's point, on its side of determinacy.

    Only the parameters that move along the point's ridge or at a `stored` point are moved. The
    random draws have a fixed seed, so that a range is a property of the model.
    """

    def __init__(self, verifier: Verifier, stored: Sequence[StoredPoint] = ()) -> None:
        self.verifier, self.gap, self._rng = verifier, verifier.gap, np.random.default_rng(0)
        own = verifier.own
        points = [own] + [
            EquivalentPoint(
                {name: x.values[name] for name in own.values},
                frozenset(x.moved),
                np.array(x.levels) if len(x.levels or ()) == len(own.levels) else own.levels,
                x.error,
            )
            for x in stored
            if not x.other_regime
        ]
        moving = {*verifier.ridge.moving}.union(*(point.moved for point in points))
        verifier.moving |= moving
        self._is_free = np.isin(verifier.model.estimated, list(moving))
        self._known = np.array([self._row(point) for point in points])
        self._verified: dict[bytes, EquivalentPoint | None] = {
            row.tobytes(): point for row, point in zip(self._known, points, strict=True)
        }
        self._most_verified = len(self._verified) + (
            _FEW_VERIFIED if is_very_large(verifier.model) else np.inf
        )
        is_compiled = isinstance(self.gap, SpectralGap) and has_equations(verifier.model.equations)
        size = len(verifier.model.equations.variables)
        self._effort = max(_EFFORT / size**2 if is_compiled else 0, _LEAST_EFFORT)
        self._effort /= 3 if is_very_large(verifier.model) else 1
        if isinstance(verifier.model.equations, GivenRule):
            self._effort /= verifier.model.equations.cost**0.75

    @contextmanager
    def _stage(self) -> Iterator[Budget]:
        """Give the gap the effort of one stage. What the stage has reached by then stands."""
        whole, self.gap.budget = self.gap.budget, self.verifier.budget.part(self._effort)
        try:
            with self.gap.budget.until_stopped():
                yield self.gap.budget
        finally:
            self.gap.budget = whole

    @np.errstate(all="ignore")
    def identified_sets(self, quantities: Quantities) -> list[IdentifiedSet]:
        """Each function's least and greatest value, with the verified points that attain them."""
        cloud, complete = self._climbed(quantities, self._cloud, 0.0)
        values, ends = quantities(self.gap.parameters(cloud.rows)), []
        for sign in (-1, 1):
            found = [self._best_verified(cloud.rows, sign * column) for column in values.T]
            places, points = zip(*found, strict=True) if found else ((), ())
            best = cloud.only(list(places))._replace(rows=np.array([*map(self._row, points)]))
            own = np.broadcast_to(values[0], len(points))
            ends.append((self._ends(quantities, best, np.arange(len(points)), sign, own), points))
            shortfall = np.fmax.reduce(sign * values) - sign * values[places, range(len(points))]
            width = np.fmax.reduce(values) - np.fmin.reduce(values)
            complete[0] &= ~(shortfall > 1e-3 * width + self.gap.step * np.abs(own))
        (low, at_low), (high, at_high) = ends
        columns = low.tolist(), high.tolist(), at_low, at_high, complete[0].tolist()
        return [IdentifiedSet(*entry) for entry in zip(*columns, strict=True)]

    @np.errstate(all="ignore")
    def spread(self, count: int, within: float = 30.0) -> list[EquivalentPoint]:
        """Verified points from all over the set, each value `within` that multiple of its scale."""
        rows = self._cloud.rows[self._is_moderate(self._cloud.rows, within)]
        found = [self._verify(rows[i]) for i in self._far_apart(self._known[0], rows, count)]
        return [point for point in found if point and point.moved]

    @np.errstate(all="ignore")
    def around(self, draws: np.ndarray, count: int = 6) -> tuple[np.ndarray, np.ndarray]:
        """A few values that are equivalent to each draw and far apart, and the draw of each row."""
        cloud, targets = self._starts_of(draws)
        with self._stage():
            cloud = cloud.joined(self._walked(cloud, targets, _RAY_STEPS))
        kept = []
        for owner in np.unique(cloud.owners):
            own, *others = np.flatnonzero(cloud.owners == owner)
            kept += [others[i] for i in self._far_apart(cloud.rows[own], cloud.rows[others], count)]
        return self.gap.parameters(cloud.rows[kept]), cloud.owners[kept]

    @np.errstate(all="ignore")
    def ranges(
        self, quantities: Quantities, draws: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, bool]:
        """The least and greatest values by draw and function, and whether every walk ended.

        These are equivalent in double precision. They are NaN for a draw that does not solve.
        """
        cloud, targets = self._starts_of(draws)
        with self._stage():
            cloud = cloud.joined(self._walked(cloud, targets, _STEPS))
        cloud, complete = self._climbed(quantities, cloud, targets)
        values, own = quantities(self.gap.parameters(cloud.rows)), quantities(draws)
        ends = np.full((2, *own.shape), np.nan)
        for side, sign in zip(ends, (-1, 1), strict=True):
            places, owners, columns = _best(sign * values, cloud.owners)
            best = cloud.only(places)
            side[owners, columns] = self._ends(
                quantities, best, columns, sign, own[owners, columns]
            )
        return ends[0], ends[1], bool(complete.all())

    @property
    def _cloud(self) -> _Cloud:
        return self._explored[0]

    @cached_property
    def _explored(self) -> tuple[_Cloud, np.ndarray]:
        """Rows from all over the point's own set, and one row on each of its other pieces."""
        cloud, pieces = self._with_dimensions(self._known), [0]
        walked, is_done = cloud.only([0]), False
        with self._stage():
            walked = walked.joined(self._walked(walked, 0.0, _STEPS))
        with self._stage():
            cloud = cloud.joined(self._with_dimensions(self._found_by_descents()))
            is_done = True
        with self._stage() as budget:
            while len(pieces) <= _MOST_PIECES and not budget.stopped_by:
                distances = self._distances(cloud.rows, walked.rows)
                if distances[farthest := int(distances.argmax())] < _COVERED:
                    break
                pieces.append(farthest)
                start = cloud.only([farthest])
                walked = walked.joined(start).joined(self._walked(start, 0.0, _STEPS))
        is_done &= walked.complete and not budget.stopped_by
        return cloud.joined(walked)._replace(complete=is_done), cloud.rows[pieces[1:]]

    def _found_by_descents(self) -> np.ndarray:
        """Bounds and determinacy cut a ridge into pieces, and signs make copies of it."""
        verifier, gap, rng = self.verifier, self.gap, self._rng
        if not (verifier.is_first_order and verifier.ridge.dimension):
            return self._known[:0]
        fixed = np.array(verifier.model.estimated)[~self._is_free]
        model, starts = verifier.model.fix(*fixed), []
        for drawn in (
            scattered(model, verifier.scale, 10 * _DESCENTS, rng),
            far_flung(model, verifier.scale, 10 * _DESCENTS, rng),
            images(model, 10 * _DESCENTS, rng),
        ):
            rows = np.tile(self._known[0], (len(drawn), 1))
            rows[:, np.flatnonzero(self._is_free)] = drawn
            starts.append(rows[np.isfinite(cost(gap(rows)))][: _DESCENTS // 3])
        ends, left = least_squares(gap, np.vstack(starts), held=~self._is_free)
        return ends[(largest(left) < gap.tolerance) & self._is_moderate(ends, 1e3)]

    def _starts_of(self, draws: np.ndarray) -> tuple[_Cloud, np.ndarray]:
        """Each draw that solves, and where the other pieces go as the point moves to it."""
        gap, levels = self.gap, self.verifier.own.levels
        rows = gap.settled(np.array([gap.row(draw, levels) for draw in draws]))
        targets = gap(rows)
        solved, pieces = np.flatnonzero(np.isfinite(targets[:, 0])), self._explored[1]
        owners, others = np.tile(solved, len(pieces)), np.repeat(pieces, len(solved), axis=0)
        for column in np.flatnonzero(~self._is_free):
            others[:, column] = rows[owners, column]
        others, left = least_squares(gap, others, targets[owners], ~self._is_free)
        arrived = largest(left) < gap.tolerance
        cloud = self._with_dimensions(np.vstack([rows[solved], others[arrived]]))
        return cloud._replace(owners=np.concatenate([solved, owners[arrived]])), targets

    def _with_dimensions(self, rows: np.ndarray) -> _Cloud:
        dimensions = np.zeros(len(rows), int)
        if rows.size and self._is_free.any():
            dimensions = self.gap.nullity(rows, np.flatnonzero(self._is_free))
        return _Cloud(rows, np.zeros(len(rows), int), dimensions)

    def _level_set(self, starts: _Cloud, targets: np.ndarray | float) -> LevelSet:
        own = targets[starts.owners] if isinstance(targets, np.ndarray) else targets
        return LevelSet(self.gap, np.flatnonzero(self._is_free), starts.dimensions, own, _MARGIN)

    def _walked(self, starts: _Cloud, targets: np.ndarray | float, steps: int) -> _Cloud:
        """Both ways along each curve, and in several directions on each surface."""
        found = starts.only([])
        for kind, rays in ((starts.dimensions == 1, 2), (starts.dimensions > 1, _RAYS)):
            if not kind.any():
                continue
            pairs = starts.only(np.repeat(np.flatnonzero(kind), rays // 2))
            headings = self._rng.normal(size=(len(pairs.rows), self._is_free.sum()))
            both, is_curve = pairs.joined(pairs), rays == 2
            walks = self._level_set(both, targets).follow(
                both.rows, np.vstack([headings, -headings]), steps if is_curve else _RAY_STEPS
            )
            ended = not is_curve or bool(walks.ended.all())
            found = found.joined(both.only(walks.starts)._replace(rows=walks.rows, complete=ended))
        return found

    def _climbed(
        self, quantities: Quantities, cloud: _Cloud, targets: np.ndarray | float
    ) -> tuple[_Cloud, np.ndarray]:
        """The cloud with each function's climbs, and by draw and function whether they ended."""
        values = quantities(self.gap.parameters(cloud.rows))
        count = values.shape[1]
        complete = np.full((cloud.owners.max(initial=0) + 1, count), cloud.complete)
        places, owners, aims = _best(np.hstack([-values, values]), cloud.owners)
        # A function that the walks did not change is constant, as far as doubles can tell.
        changes = np.abs(
            values[places, aims % count] - values[_first(cloud.owners)[owners], aims % count]
        )
        sizes = np.zeros(count)
        np.fmax.at(sizes, aims % count, changes / (np.abs(values[places, aims % count]) + 1e-300))
        is_open = (cloud.dimensions[places] > 0) & (sizes[aims % count] > self.gap.step)
        places, owners, aims = places[is_open], owners[is_open], aims[is_open]
        ended, starts = np.zeros(len(aims), bool), cloud.only(places[:_MOST_CLIMBS])

        def height(rows: np.ndarray, walks: np.ndarray) -> np.ndarray:
            found = quantities(self.gap.parameters(rows))[np.arange(len(rows)), aims[walks] % count]
            return np.where(aims[walks] < count, -found, found)

        with self._stage():
            if aims.size:
                walks = self._level_set(starts, targets).follow(starts.rows, height, _STEPS)
                cloud = cloud.joined(starts.only(walks.starts)._replace(rows=walks.rows))
                ended[:_MOST_CLIMBS] = walks.ended
        complete[owners[~ended], aims[~ended] % count] = False
        return cloud, complete

    def _ends(
        self, quantities: Quantities, best: _Cloud, columns: np.ndarray, sign: int, own: np.ndarray
    ) -> np.ndarray:
        """The function in each column at its best row, or its limit if that row is on its way out.

        A function has no limit if it still gains as much, for each factor by which a parameter
        grows or nears its bound, as it has gained in all over thirty such factors, or over twice
        those by which the parameter has grown.
        """
        gap, level_set, every = self.gap, self._level_set(best, 0.0), np.arange(len(columns))

        def height(rows: np.ndarray, walks: np.ndarray) -> np.ndarray:
            return sign * quantities(gap.parameters(rows))[np.arange(len(rows)), columns[walks]]

        if not every.size:
            return own
        ends, free, inward = height(best.rows, every), level_set.free, level_set.inward(best.rows)
        gained, is_far = ends - sign * own, gap.is_far(best.rows, 1e4)[:, free]
        bounds = np.where(inward > 0, gap.lower[free], gap.upper[free])
        on_bounds = best.rows.copy()
        on_bounds[:, free] = np.where(inward != 0, bounds, best.rows[:, free])
        limits = height(on_bounds, every)
        ends = np.where(np.abs(limits - ends) <= 1e-2 * gained, np.fmax(limits, ends), ends)

        walks, edges = np.nonzero((is_far | (inward != 0)) & (best.dimensions > 0)[:, None])
        if walks.size:
            with self._stage():
                rows, pairs = best.rows[walks], np.arange(len(walks))
                values, far = rows[pairs, free[edges]], is_far[walks, edges]
                # Onward to infinity, which a bound may block, or back from the bound.
                wishes = np.eye(len(free))[edges]
                wishes *= np.where(far, np.sign(values), inward[walks, edges])[:, None]
                ahead = level_set[walks].direction(rows, wishes)
                rates = (level_set.gradient(height, rows, walks) * ahead).sum(axis=1)
                factors = np.where(far, values, bounds[walks, edges] - values)
                rates *= factors / (ahead * gap.sizes(rows)[:, free])[pairs, edges]
                least = gained[walks] / np.fmax(
                    30, 2 * np.log(np.abs(values) / gap.scale[free[edges]])
                )
                grows = np.isfinite(rates) & (rates > least)
                grows &= gained[walks] > _MARGIN * np.abs(own[walks])
                # So far out a tangent is inexact, and a step back by a fifth must bear it out.
                back, held = rows.copy(), np.tile(~self._is_free, (len(rows), 1))
                back[pairs, free[edges]], held[pairs, free[edges]] = values - factors / 5, True
                back, left = least_squares(gap, back[grows], gap(rows[grows]), held[grows])
                falls = height(rows[grows], walks[grows]) - height(back, walks[grows])
                is_refuted = (largest(left) < 1e3 * gap.tolerance) & (falls < least[grows] / 10)
                ends[walks[grows][~is_refuted]] = np.inf
        return sign * ends

    def _best_verified(self, rows: np.ndarray, heights: np.ndarray) -> tuple[int, EquivalentPoint]:
        """The highest row that passes. The first rows are the known points, which all do."""
        heights = np.nan_to_num(heights, nan=-np.inf)
        known = int(heights[: len(self._known)].argmax())
        floor = (
            heights[known] + self.gap.step * abs(heights[known]) if heights[known] > -1e308 else 0
        )
        for attempt in range(_ATTEMPTS):
            if heights[best := int(heights.argmax())] <= floor:
                break
            if point := self._verify(rows[best]):
                return best, point
            step = 10.0 ** (attempt - 3) * (heights[best] - heights[known])
            heights = np.where(heights < heights[best] - step, heights, -np.inf)
        return known, self._verified[rows[known].tobytes()] or self.verifier.own

    def _verify(self, row: np.ndarray) -> EquivalentPoint | None:
        if (key := row.tobytes()) not in self._verified:
            if len(self._verified) >= self._most_verified:
                return None
            self._verified[key] = None
            with self.verifier.budget.until_stopped():
                if isinstance(found := self.verifier.verify_row(row), EquivalentPoint):
                    self._verified[key] = found
        return self._verified[key]

    def _row(self, point: EquivalentPoint) -> np.ndarray:
        return self.gap.row(np.array([*point.values.values()]), point.levels)

    def _is_moderate(self, rows: np.ndarray, multiple: float) -> np.ndarray:
        return (self.gap.sizes(rows) <= multiple * np.maximum(self.gap.scale, 0.1)).all(axis=1)

    def _far_apart(self, own: np.ndarray, rows: np.ndarray, count: int) -> list[int]:
        parameters = len(self.gap.scale)
        return spread_out(own[:parameters], self.gap.scale, rows[:, :parameters], count)

    def _distances(self, rows: np.ndarray, others: np.ndarray) -> np.ndarray:
        """From each row to the nearest of the others, in relative units."""
        first, second = (
            np.arcsinh(x[:, : len(self.gap.scale)] / self.gap.scale) for x in (rows, others)
        )
        return np.linalg.norm(first[:, None] - second, axis=2).min(axis=1)


def _first(owners: np.ndarray) -> np.ndarray:
    """By draw, the place of its first row, which is the draw itself."""
    places = np.zeros(owners.max(initial=0) + 1, int)
    places[owners[::-1]] = np.arange(len(owners))[::-1]
    return places


def _best(heights: np.ndarray, owners: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each draw and column, the place of the highest row, with that draw and that column."""
    heights, draws = np.nan_to_num(heights, nan=-np.inf), np.unique(owners)
    places = [
        own[heights[own].argmax(axis=0)] for own in (np.flatnonzero(owners == x) for x in draws)
    ]
    columns = heights.shape[1]
    return (
        np.array(places, dtype=int).ravel(),
        np.repeat(draws, columns),
        np.tile(np.arange(columns), len(draws)),
    )
