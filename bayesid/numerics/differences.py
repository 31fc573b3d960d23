"""Numerical derivatives that carry their error.

A difference quotient with the step h errs by a series in h², or in h if it is one-sided.
Richardson's extrapolation over h, h/2, h/4, ... cancels one term of it at each halving, until the
function's own noise takes over. As in Ridders (1982), each entry keeps the estimate that changed
least, and that change is its error.
"""

import math
from collections.abc import Callable

import numpy as np

#: A function of the distance along a line. It gives None where it has no value.
type Line = Callable[[float], np.ndarray | None]

#: Six halvings leave no truncation error that a double could show.
_HALVINGS = 6
#: The first step is cut by this factor, at most so many times, until the function has values.
_CUT, _CUTS = 6.0, 4
_EPSILON = float(np.finfo(float).eps)


def slope_with_error(
    line: Line, centre: np.ndarray, step: float, noise: np.ndarray
) -> tuple[np.ndarray, np.ndarray] | None:
    """The derivative at 0 and its error, or None at a kink or where the function has no values.

    `centre` is the value at 0, `noise` its error, and `step` the longest step to take.
    """
    steps = step / _CUT ** np.arange(_CUTS)
    for sides in ((1, -1), (1, 0), (0, -1)):
        for first in steps:
            ends = _ends(line, centre, first, sides)
            if ends and (found := _extrapolated(line, centre, first, sides, noise, ends)):
                slope, error, has_kink = found
                return None if has_kink else (slope, error)
    return None


def noise_of(line: Line, centre: np.ndarray, step: float) -> np.ndarray:
    """Each entry's noise, from a fourth difference whose step is too short to show curvature.

    The method is that of Moré and Wild (2011).
    """
    rounding = _EPSILON * np.abs(centre)
    for sign in (1, -1):
        values = [x for k in range(1, 5) if (x := line(sign * k * step)) is not None]
        if len(values) == 4:
            fourth = np.diff([centre, *values], 4, axis=0)[0]
            return rounding + np.abs(fourth) / math.sqrt(math.comb(8, 4))
    return rounding


def _ends(
    line: Line, centre: np.ndarray, step: float, sides: tuple[int, int]
) -> list[np.ndarray] | None:
    ends = []
    for side in sides:
        if (value := line(side * step) if side else centre) is None:
            return None
        ends.append(value)
    return ends


def _extrapolated(
    line: Line,
    centre: np.ndarray,
    step: float,
    sides: tuple[int, int],
    noise: np.ndarray,
    ends: list[np.ndarray] | None,
) -> tuple[np.ndarray, np.ndarray, bool] | None:
    """The slope, its error, and whether the slopes on the two sides stay apart."""
    width = sides[0] - sides[1]
    best, error = np.zeros_like(centre), np.full(centre.shape, np.inf)
    above: list[np.ndarray] = []
    bends = []
    for halving in range(_HALVINGS + 1):
        if halving:
            step /= 2
            ends = _ends(line, centre, step, sides)
        if ends is None:
            return None
        row = [(ends[0] - ends[1]) / (width * step)]
        for order, coarser in enumerate(above, 1):
            row.append(row[-1] + (row[-1] - coarser) / (2 ** (width * order) - 1))
        bends.append(np.abs(ends[0] + ends[1] - 2 * centre) / step)
        if above:
            change, floor = np.abs(row[-1] - above[-1]), 4 * noise / step
            is_better = change + floor < error
            best, error = np.where(is_better, row[-1], best), np.minimum(change + floor, error)
            if ((change <= floor) | ~is_better).all():
                break
        above = row
    # A smooth function's bend halves with the step, and one made of noise doubles.
    is_steady = np.abs(bends[-1] - bends[-2]) < 0.05 * bends[-1]
    has_kink = width == 2 and (is_steady & (bends[-1] > 1e4 * noise / step + 1e-9)).any()
    return best, error, bool(has_kink)
