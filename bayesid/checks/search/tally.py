"""Sorting the ends of descents into returns to the point, twins, doubts and failures."""

import contextlib

import numpy as np

from bayesid.equivalence.comparison import (
    ROUNDING,
    TOLERANCE,
    Comparison,
    EquivalentPoint,
    Judgement,
    Rejection,
)
from bayesid.equivalence.ridge import Ridge, distant_points, spread_out
from bayesid.equivalence.spectral_gap import SpectralGap
from bayesid.errors import OutOfTime

#: A descent that ends with larger residuals has stopped at a false minimum.
PROMISING = 1e-6
#: One that ends with smaller residuals is a doubt unless it is verified or refuted.
CONVINCING = 1e-9
#: Finds whose parameters agree to this share of their scale are the same.
SAME = 1e-5
#: After this many twins and failed verifications, a find must move a further parameter to count.
MOST_VERIFIED = 12
#: The finds along ridges that are verified.
MOST_ALONG = 12


class Tally:
    def __init__(self, comparison: Comparison, ridge: Ridge, gap: SpectralGap) -> None:
        self.comparison, self.gap, self.names = comparison, gap, comparison.model.estimated
        self.starts = 0
        #: The descents that ended at the point, on its ridge or at a twin.
        self.arrivals = 0
        self.twins: list[EquivalentPoint] = []
        self.rejected: list[Rejection] = []
        #: Finds that could be neither verified nor refuted, by the values that differ.
        self.doubts: list[dict[str, float]] = []
        self._seen, self._failed = [gap.with_levels(gap.point)], list[np.ndarray]()
        self._unverified: list[np.ndarray] = []
        # Along the ridge every find is new, so only the other parameters tell finds apart.
        self._telling = np.array([name not in ridge.moving for name in self.names])
        # A twin that rests on a relation among rounded values holds only to their digits.
        self._tolerance = ROUNDING if comparison.is_rounded else TOLERANCE

    def record(self, end: np.ndarray, residual: float) -> None:
        self.arrivals += bool(residual < PROMISING and self._arrives(end, residual))
        self.starts += 1

    def distant_points(self) -> list[dict[str, float]]:
        """The twins, and verified finds from all over the ridges."""
        found: list[Judgement] = []
        rows = np.reshape(self._unverified, (-1, len(self._seen[0])))
        with contextlib.suppress(OutOfTime):
            for i in spread_out(self.comparison, rows[:, : len(self.names)], MOST_ALONG):
                moved = np.abs(rows[i, : len(self.names)] - self.gap.point) > SAME * self.gap.scale
                found.append(self._polish(rows[i], moved | ~self._telling, ROUNDING))
        points = [point for point in found if isinstance(point, EquivalentPoint)]
        return distant_points(self.comparison, self.twins, points)

    def _arrives(self, end: np.ndarray, residual: float) -> bool:
        own, differing = self._seen[0], self._differences(end, self._seen[0])
        is_known = self._is_among(self._seen, end, residual)
        if not is_known and len(self.twins) + len(self._failed) >= MOST_VERIFIED:
            moved = np.any([self._differences(row, own) for row in self._seen], axis=0)
            is_known = not (differing & ~moved).any()
        if is_known:
            if residual < CONVINCING and (not self._telling.all() or len(self.twins) > 3):
                self._unverified.append(end)
            return True
        if self._is_among(self._failed, end, residual):
            return False
        if len(self._failed) >= 3 * MOST_VERIFIED and residual > CONVINCING:
            return False
        values = {
            name: float(x)
            for name, x, differs in zip(self.names, end, differing, strict=False)
            if differs
        }
        # Until it is judged, as when time runs out, a convincing find is a doubt.
        is_doubt = residual < CONVINCING and not self._is_a_limit(end)
        if is_doubt:
            self.doubts.append(values)
        # Holding what has not moved is quicker, and it gets past the double roots of equal values.
        is_free = self._differences(end, own, 1e-3) | ~self._telling
        found = self._polish(end, is_free, self._tolerance)
        if not isinstance(found, EquivalentPoint) and not is_free.all():
            found = self._polish(end, is_free | True, self._tolerance)
        if is_doubt and found is not None:
            self.doubts.pop()
        if not isinstance(found, EquivalentPoint):
            self._failed.append(end)
            if found is not None and residual < CONVINCING:
                self.rejected.append(found)
            return False
        row = np.concatenate([list(found.values.values()), found.levels[: len(self.gap.levels)]])
        if not self._is_among(self._seen, row, 0.0):
            self._seen.append(row)
            self.twins.append(found)
        return True

    def _polish(self, row: np.ndarray, is_free: np.ndarray, tolerance: float) -> Judgement:
        start = {p: float(x) for p, x, free in zip(self.names, row, is_free, strict=False) if free}
        near = row[len(self.names) :] if self.gap.levels.size else None
        return self.comparison.polish(
            start, list(start), near=near, tolerance=tolerance, patience=4
        )

    def _is_a_limit(self, end: np.ndarray) -> bool:
        """Whether a value has run off toward infinity, where the gap may fade without closing."""
        values, gap = end[: len(self.names)], self.gap
        is_open = np.isinf(np.where(values > 0, gap.upper, gap.lower))
        return bool((is_open & (np.abs(values) > 1e6 * np.maximum(gap.scale, 1))).any())

    def _is_among(self, rows: list[np.ndarray], end: np.ndarray, residual: float) -> bool:
        """Whether a row is at `end`, or in the same flat valley: no rise lies between them."""
        if any(not self._differences(end, row).any() for row in rows):
            return True
        is_averaged = np.concatenate([self._telling, np.zeros(len(self.gap.levels), dtype=bool)])
        others = np.reshape(rows, (-1, len(end)))
        halfway = np.where(is_averaged, (end + others) / 2, end)
        # A long level valley is a ridge, and its far end is news.
        is_short = [not self._differences(end, row, 1e-2).any() for row in others]
        is_level = np.abs(self.gap(halfway)).max(axis=1) < 10 * residual
        return bool((is_level & (np.array(is_short, dtype=bool) | (residual > CONVINCING))).any())

    def _differences(
        self, first: np.ndarray, second: np.ndarray, share: float = SAME
    ) -> np.ndarray:
        changes = np.abs(first - second)[: len(self.names)]
        return self._telling & (changes > share * self.gap.scale)
