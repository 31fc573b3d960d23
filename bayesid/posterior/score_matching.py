"""Refining `AlongSlowest` until the posterior's gradient in it is near a standard normal's.

A map that is fitted to draws alone has ripples, which slow the chains. The loss is the Fisher
divergence, half the mean of `|x + grad log p(x)|²` (Hyvärinen, 2005).
"""

from dataclasses import dataclass

import numpy as np
from scipy import optimize

from bayesid.posterior.along_slowest import (
    LEAST_RISING,
    PENALTIES,
    AlongSlowest,
    bending_terms,
    rising_terms,
)

#: Gradients hardly see how the mass is shared between modes, so the draws' likelihood along the
#: slow direction joins the loss with this weight.
_BY_DRAWS = 5.0
_ITERATIONS = 100
#: The map is inverted on this grid. It is straight beyond the steps.
_GRID = np.r_[-1e6, np.linspace(-8.0, 8.0, 321), 1e6]
_ON_GRID = rising_terms(_GRID)[0]


@dataclass(frozen=True)
class Mismatch:
    """The loss and its gradient, of `rising`, `means` and `log_sds` laid end to end."""

    #: The draws in the plane's units, as rows, and the log density's gradients in the same.
    points: np.ndarray
    slopes: np.ndarray

    def split(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        rising, rest = np.split(weights, [len(LEAST_RISING)])
        means, log_sds = np.split(rest.reshape(self.points.shape[1] - 1, -1), [len(PENALTIES)], 1)
        return rising, means, log_sds

    def __call__(self, weights: np.ndarray) -> tuple[float, np.ndarray]:
        rising, means, log_sds = self.split(weights)
        s, slopes, count = self.points[:, 0], self.slopes[:, 1:], len(self.points)
        terms, turns = bending_terms(s)
        gaps, sds = self.points[:, 1:] - terms @ means.T, np.exp(terms[:, :-1] @ log_sds.T)
        z, pull, widening = gaps / sds, slopes * sds, turns[:, :-1] @ log_sds.T
        # The gradient along `s` with the other coordinates held, their Jacobian included.
        spread = slopes * gaps + 1
        force = self.slopes[:, 0] + (slopes * (turns @ means.T) + spread * widening).sum(axis=1)
        loss, by_rising, by_force = _along(rising, s, force)
        misses, pushed = z + pull, by_force[:, None] * slopes
        by_means = pushed.T @ turns - (misses / sds + pushed * widening).T @ terms
        by_log_sds = (misses * (pull - z)).T @ terms + (by_force[:, None] * spread).T @ turns
        bending = np.hstack([means, log_sds])
        penalty = np.r_[PENALTIES, PENALTIES[:-1]] * bending
        by_bending = np.hstack([by_means, by_log_sds[:, :-1]]) / count + penalty
        loss = (loss + np.vdot(misses, misses) / 2) / count + np.vdot(penalty, bending) / 2
        return float(loss), np.r_[by_rising / count, by_bending.ravel()]


def _along(
    rising: np.ndarray, s: np.ndarray, force: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray]:
    """The first coordinate's summed loss, and its derivatives by `rising` and by `force`."""
    x = np.interp(s, _ON_GRID @ rising, _GRID)
    height, slope = rising_terms(x)[:2] @ rising
    x -= (height - s) / slope
    terms = rising_terms(x)
    slope, bend, twist = terms[1:] @ rising
    misses = x + force * slope + bend / slope
    loss = (misses**2 / 2 + _BY_DRAWS * (x**2 / 2 + np.log(slope))).sum()
    by_slope, by_bend = misses * (force - bend / slope**2) + _BY_DRAWS / slope, misses / slope
    by_x = misses + _BY_DRAWS * x + by_slope * bend + by_bend * twist
    return loss, by_slope @ terms[1] + by_bend @ terms[2] - by_x / slope @ terms[0], misses * slope


def matched(start: AlongSlowest, draws: np.ndarray, gradients: np.ndarray) -> AlongSlowest:
    """`gradients` are the log density's at the `draws`, which are rows."""
    plane = start.plane
    mismatch = Mismatch(plane.points_of(draws), gradients @ plane.axes)
    weights = np.r_[start.rising, np.hstack([start.means, start.log_sds]).ravel()]
    lower = np.r_[LEAST_RISING, np.full(len(weights) - len(LEAST_RISING), -np.inf)]
    with np.errstate(all="ignore"):
        found = optimize.minimize(
            mismatch,
            weights,
            jac=True,
            method="L-BFGS-B",
            bounds=optimize.Bounds(lower, np.inf),
            options={"maxiter": _ITERATIONS},
        )
        is_better = mismatch(found.x)[0] < mismatch(weights)[0]
    return AlongSlowest(plane, *mismatch.split(found.x)) if is_better else start
