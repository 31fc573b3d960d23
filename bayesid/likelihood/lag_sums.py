"""The statistics of a sample that the lag-sum form needs, computed once."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, linalg

from bayesid.likelihood.poles import choose_poles, expand, terms_needed

#: The stored lags cover a memory of at least this many periods, and of several times the
#: filter's at typical points if that many numbers can be stored.
LEAST_REACH, _MARGIN, _MOST_NUMBERS = 2**14, 8, 2**24
#: On a very long sample one fall back on the recursion costs seconds, so more lags are stored.
_SPARE_NUMBERS = 2**21


@dataclass(frozen=True)
class LagSums:
    """The series `(y, 1, t)`, with `(t², c)` where `c` cumulates `y`, as `factor @ z[t]`.

    `y` is the data less its least-squares `line`. The `z` are orthonormal over the sample, so
    the large terms of a cumulated series cancel before they are squared, not after.
    """

    periods: int
    trending: bool
    #: The longest memory of a filter that the lags cover. A longer one goes to the recursion.
    reach: int
    #: The intercept and slope of each observable.
    line: np.ndarray
    factor: np.ndarray
    #: Block j is `Σ z[t-j-1] z[t]'` beside `z[T-j]` and `z[j+1]`.
    lagged: np.ndarray
    total: np.ndarray
    #: The same blocks in the rational basis with these poles, where that is faster.
    poles: np.ndarray
    expanded: np.ndarray
    expanded_reach: int

    @classmethod
    def of(cls, data: np.ndarray, trending: bool, cumulated: bool, roots: np.ndarray) -> "LagSums":
        """`roots` are those of the filter, a row for each of a few typical points."""
        periods, count = data.shape
        time = np.arange(1.0, periods + 1)
        line = np.column_stack([data.mean(axis=0), np.zeros(count)])
        if trending and periods > 1:
            centred = time - time.mean()
            line[:, 1] = centred @ data / (centred @ centred)
            line[:, 0] -= line[:, 1] * time.mean()
        y = np.asfortranarray(data - line[:, 0] - np.outer(time, line[:, 1]))
        columns = [y, np.ones(periods), *[time] * (trending or cumulated)]
        if cumulated:
            columns += [*[time * (time + 1) / 2] * trending, np.cumsum(y, axis=0)]
        z = np.vstack([column.T for column in columns]).T  # in the order that LAPACK overwrites
        del y, columns
        z, factor = linalg.qr(z, mode="economic", overwrite_a=True, check_finite=False)
        width, memory = z.shape[1], terms_needed(roots, np.zeros(1))
        usual = max(LEAST_REACH, min(int(_MARGIN * memory), periods, _MOST_NUMBERS // width**2))
        reach = max(usual, min(periods // _MARGIN, _SPARE_NUMBERS // width**2))
        lags = min(periods, reach)
        ends = [z[::-1][:lags, :, None], z[:lags, :, None]]
        lagged = np.concatenate([_products(z, lags)[1:], *ends], axis=2)
        roots = roots[[terms_needed(row, np.zeros(1)) < usual for row in roots]]
        poles, expanded = np.empty(0), np.empty(0)
        if len(roots) and len(poles := choose_poles(roots, width, periods)):
            cycles = 16 + min(4 * int(terms_needed(roots, poles)), 400)
            expanded = expand(lagged[:usual], poles, cycles)
        total = z.sum(axis=0)
        return cls(periods, trending, reach, line, factor.T, lagged, total, poles, expanded, usual)


def _products(z: np.ndarray, lags: int) -> np.ndarray:
    """`Σ z[t-j] z[t]'` for j from 0 to `lags`, by FFT over segments of the sample."""
    size = fft.next_fast_len(4 * lags if len(z) > lags else 2 * lags, real=True)
    step = size - lags
    spectrum = np.zeros((size // 2 + 1, z.shape[1], z.shape[1]), dtype=complex)
    for start in range(0, len(z), step):
        earlier = fft.rfft(z[start : start + step], size, axis=0)
        later = fft.rfft(z[start : start + size], size, axis=0)
        spectrum += earlier.conj()[:, :, None] * later[:, None, :]
    return fft.irfft(spectrum, size, axis=0)[: lags + 1]
