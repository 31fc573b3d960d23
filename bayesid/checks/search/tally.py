"""Sorting the ends of descents into returns to the point, twins and failures."""

import numpy as np

from bayesid.equivalence.comparison import ROUNDING, TOLERANCE, Comparison, is_rounded
from bayesid.equivalence.ridge import Ridge
from bayesid.equivalence.spectral_gap import SpectralGap

#: A descent that ends with larger residuals has stopped at a false minimum.
PROMISING = 1e-6
#: Finds whose parameters agree to this share of their scale are the same.
SAME = 1e-5
#: After this many twins and failed verifications, a find must move a further parameter to count.
MOST_VERIFIED = 12


class Tally:
    def __init__(self, comparison: Comparison, ridge: Ridge, gap: SpectralGap) -> None:
        self.comparison, self.gap, self.names = comparison, gap, comparison.model.estimated
        self.starts = 0
        #: The descents that ended at the point, on its ridge or at a twin.
        self.arrivals = 0
        self.twins: list[dict[str, float]] = []
        self._seen, self._refuted = [gap.point], list[np.ndarray]()
        # Along the ridge every find is new, so only the other parameters tell finds apart.
        self._telling = np.array([name not in ridge.moving for name in self.names])
        # A twin that rests on a relation among rounded values holds only to their digits.
        self._tolerance = ROUNDING if is_rounded(comparison.model) else TOLERANCE

    def record(self, end: np.ndarray, residual: float) -> None:
        self.arrivals += residual < PROMISING and self._arrives(end, residual)
        self.starts += 1

    def _arrives(self, end: np.ndarray, residual: float) -> bool:
        if self._is_among(self._seen, end, residual):
            return True
        if self._is_among(self._refuted, end, residual):
            return False
        if len(self.twins) + len(self._refuted) >= MOST_VERIFIED:
            moved = [self._differences(row, self.gap.point) for row in self._seen]
            if not (self._differences(end, self.gap.point) > np.any(moved, axis=0)).any():
                return True
        start = dict(zip(self.names, end.tolist(), strict=True))
        found = self.comparison.polish(start, self.names, tolerance=self._tolerance)
        if found is None:
            self._refuted.append(end)
            return False
        if not self._is_among(self._seen, row := np.array(list(found.values())), 0.0):
            self._seen.append(row)
            self.twins.append(found)
        return True

    def _is_among(self, rows: list[np.ndarray], end: np.ndarray, residual: float) -> bool:
        """Whether a row is at `end`, or in the same flat valley: no rise lies between them."""
        if any(not self._differences(end, row).any() for row in rows):
            return True
        halfway = np.where(self._telling, (end + np.reshape(rows, (-1, len(end)))) / 2, end)
        return bool((np.abs(self.gap(halfway)).max(axis=1) < 10 * residual).any())

    def _differences(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return self._telling & (np.abs(first - second) > SAME * self.gap.scale)
