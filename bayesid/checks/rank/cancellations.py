"""Small sets of columns that a weighted sum cancels."""

import math
from collections.abc import Iterator
from fractions import Fraction
from itertools import combinations

import numpy as np

#: Columns of unit length cancel if their sum is below this.
TOLERANCE = 1e-8
_MOST_SETS = 40_000


def cancellations(columns: np.ndarray, largest: int) -> Iterator[tuple[list[int], np.ndarray]]:
    """Each set of up to `largest` columns that cancels and has no subset that does, with weights.

    Where there are too many sets to try, only the first columns are used.
    """
    lengths = np.linalg.norm(columns, axis=0)
    usable = np.flatnonzero(np.isfinite(lengths) & (lengths > 0))
    for size in range(2, min(largest, len(columns) - 1, len(usable)) + 1):
        while math.comb(len(usable), size) > _MOST_SETS:
            usable = usable[:-1]
        sets = np.array(list(combinations(usable, size)))
        stacks = np.moveaxis(columns[:, sets] / lengths[sets], 0, 1)
        # The determinant is far cheaper than the singular values, and rules out most sets.
        suspect = np.linalg.det(stacks.mT @ stacks) < 1e-12
        _, values, vectors = np.linalg.svd(stacks[suspect], full_matrices=False)
        for members, spectrum, weights in zip(sets[suspect], values, vectors[:, -1], strict=True):
            single = spectrum[-1] < TOLERANCE and spectrum[-2] > 1e3 * TOLERANCE
            if single and np.abs(weights).min() > 1e3 * TOLERANCE:
                yield members.tolist(), weights / lengths[members]


def small_integers(weights: np.ndarray, largest: int) -> list[int] | None:
    """Whole numbers up to `largest` in the same proportions, if there are any."""
    ratios = weights / weights[np.argmax(np.abs(weights))]
    fractions = [Fraction(ratio).limit_denominator(largest) for ratio in ratios]
    common = math.lcm(*(fraction.denominator for fraction in fractions))
    if common > largest or np.abs(ratios - np.array(fractions, float)).max() > 1e-7:
        return None
    whole = [int(fraction * common) for fraction in fractions]
    return whole if sum(np.sign(whole)) + np.sign(whole[0]) / 2 > 0 else [-n for n in whole]
