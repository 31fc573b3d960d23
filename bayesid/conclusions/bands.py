"""Posterior bands that do not rest on the prior's shape along a ridge.

At each draw `θ`, let `l(θ)` and `u(θ)` be a conclusion's least and greatest value over the points
equivalent to `θ`. Over all priors that differ only among equivalent points, its posterior mean
ranges from `E l` to `E u`. The robust credible interval is the shortest that holds 90% of the sets
`[l, u]`, so each of those priors gives it a posterior probability of at least 90%.

References
----------
Giacomini and Kitagawa (2021), Robust Bayesian inference for set-identified models.
"""

import math

import numpy as np

MASS = 0.9
TAILS = ((1 - MASS) / 2, (1 + MASS) / 2)


@np.errstate(invalid="ignore")
def robust_interval(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Its two ends, from the sets' ends with the draws on the first axis.

    An interval between `k` of `n` ordered draws holds `(k - 1) / (n + 1)` of the law on average.
    The choice of the shortest costs about `0.15 √n` draws more.
    """
    count = len(low)
    held = min(count, math.ceil(MASS * (count + 1) + 1 + 0.15 * math.sqrt(count)))
    order = np.argsort(low, axis=0)
    low, high = (np.take_along_axis(x, order, axis=0) for x in (low, high))
    starts = range(count - held + 1)
    ends = np.array([(low[i], np.partition(high[i:], held - 1, axis=0)[held - 1]) for i in starts])
    # Of intervals without end on one side, the one whose other end is tightest.
    limit = np.abs(np.where(np.isfinite(ends), ends, 0)).max(axis=(0, 1)) * 1e6 + 1
    widths = np.diff(np.clip(np.nan_to_num(ends), -limit, limit), axis=1)
    return np.take_along_axis(ends, widths.argmin(axis=0)[None], axis=0)[0]


@np.errstate(invalid="ignore")
def range_of_means(mean: float, own: np.ndarray, low: np.ndarray, high: np.ndarray) -> list[float]:
    """`mean` is from all the draws. The others are from a few, whose own error this takes out."""
    centred, means = own - own.mean(), []
    for end in (low, high):
        slope = centred @ end / (centred @ centred) if np.isfinite(end).all() and own.std() else 0
        means.append(end.mean() + slope * (mean - own.mean()))
    return [min(means[0], mean), max(means[1], mean)]


def thinned(draws: np.ndarray, count: int) -> np.ndarray:
    """At most so many, evenly spaced."""
    return draws[np.linspace(0, len(draws) - 1, min(count, len(draws))).astype(int)]
