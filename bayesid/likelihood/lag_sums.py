"""The exact likelihood from a sample's lag sums, at a cost that does not depend on its length.

The steady-state filter `x[t+1] = M x[t] + K y[t]`, run from zero, has innovations `v[t]` that would
be independent with covariance `F` if the first state had mean zero and the filter's own covariance
`P`. Its excess `δ ~ N(m, Δ)` adds `Z[t] δ` to them, so that with `m = 0`, -2 log L is

    T r log 2π + T log det F + Σ v'F⁻¹v + log det(I + ΔW) - s'(I + ΔW)⁻¹ Δ s

with `W = Σ Z'F⁻¹Z` and `s = Σ Z'F⁻¹v`. The data enter `Σ v'F⁻¹v` through `Σ_j M^j K G[j+1]`, with
the lag sums `G[j] = Σ y[t-j] y[t]'`. Every sum stops where the powers of `M` have died out.

In order below: the sample's statistics, the likelihood, its series, and a basis that shortens them.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft, linalg

from bayesid.autodiff.equations import decay, lyapunov, nan_unless_positive, power, power_series
from bayesid.autodiff.graph import Matrix
from bayesid.likelihood.steady_filter import steady_filter
from bayesid.likelihood.structure import UnitZeros
from bayesid.observables.compiled import GraphStateSpace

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


def lag_sum_form(
    system: GraphStateSpace,
    sums: LagSums,
    zeros: UnitZeros,
    start: tuple[Matrix, Matrix] | None = None,
) -> Matrix:
    """The log-likelihood, or NaN at a point that this form does not cover.

    `start` is the mean and covariance of `s[0]`, by default the unconditional ones.
    """
    n, r, periods = system.states, system.mean.rows, sums.periods
    steady = steady_filter(system, zeros)
    M, K, C, precision, offset = steady.M, steady.K, steady.C, steady.precision, steady.offset
    J = _weights(system, sums, steady.mixing) @ sums.factor  # the observables are J z[t]
    L, seen = K @ J, C.T @ precision

    gramian = lyapunov(M.T, seen @ C)
    weighted = gramian @ L
    U = seen @ J - M.T @ weighted
    cross, last, s = sum_series(M, L, U, sums)
    end, W = gramian @ last, gramian
    squares = (J * (precision @ J)).sum() + (L * weighted - 2.0 * U * cross).sum() - last.T @ end
    remainder = power(M, periods) if periods <= sums.reach else None
    if remainder:
        W, s = W - remainder.T @ gramian @ remainder, s + remainder.T @ end
    if offset:
        resolvent, _ = (np.eye(n) - M).inverse()
        settled = resolvent @ K @ offset
        limit, E = offset - C @ settled, np.eye(n) + settled  # Z[t] = limit + C M^(t-1) E
        powers = resolvent - resolvent @ remainder if remainder else resolvent
        innovations = J @ sums.total - C @ (resolvent @ (L @ sums.total - last))
        mixed = limit.T @ seen.T @ powers @ E
        W = E.T @ W @ E + mixed + mixed.T + periods * (limit.T @ precision @ limit)
        s = E.T @ s + limit.T @ (precision @ innovations)
    if start:
        shifted = s - W @ start[0]
        squares, s = squares - start[0].T @ (s + shifted), shifted
    excess = (start[1] if start else system.unconditional) - steady.P
    shrink, log_inflation = (np.eye(n) + excess @ W).inverse()
    correction = log_inflation - s.T @ (shrink @ (excess @ s))
    return -0.5 * (
        periods * (r * np.log(2 * np.pi) + steady.log_determinant) + squares + correction
    )


def _weights(system: GraphStateSpace, sums: LagSums, mixing: Matrix | None) -> Matrix:
    """The filter's observables as combinations of `LagSums`' series."""
    graph, r = system.mean.graph, system.mean.rows
    level, slope = sums.line[:, 0] - system.mean, sums.line[:, 1] - system.slope
    deviations = graph.beside(np.eye(r), level, *[slope] * sums.trending)
    if not mixing:
        return deviations
    totals = graph.beside(level, *[slope] * sums.trending, np.eye(r))
    blocks = {(0, 0): deviations, (r, r + 1): totals}
    return mixing @ graph.assemble((2 * r, r + 1 + totals.columns), blocks)


#: A series stops where its terms have fallen by the square of this.
_LEVEL = 1e-8


def sum_series(M: Matrix, L: Matrix, U: Matrix, sums: LagSums) -> tuple[Matrix, Matrix, Matrix]:
    """`Σ x[t] z[t]'` and `x[T+1]` for `x[t+1] = M x[t] + L z[t]`, and `Σ M'^(t-1) U z[t]`.

    All are NaN where the filter's memory is beyond the reach of the stored lags.
    """
    graph, terms = M.graph, decay(M, _LEVEL)

    def both(step: Matrix, L: Matrix, U: Matrix, blocks: np.ndarray, terms: Matrix) -> Matrix:
        forward = power_series(step, L, blocks[:, :, :-1], terms)
        return graph.beside(forward, power_series(step.T, U, blocks[:, :, -1:], terms))

    def plain() -> Matrix:
        return both(M, L, U, sums.lagged, terms + nan_unless_positive(sums.reach + 0.5 - terms))

    def rational() -> Matrix:
        step, functions = M, []  # the first pole is zero
        for a in sums.poles[1:]:
            damped = step @ (np.eye(M.rows) - a * M).inverse()[0]
            functions.append(np.sqrt(1 - a * a) * damped)
            step = damped @ M - a * damped
        cycles = decay(step, _LEVEL)
        cycles += nan_unless_positive(len(sums.expanded) + 0.5 - cycles)
        cycles += nan_unless_positive(sums.expanded_reach + 0.5 - terms)
        forward = graph.beside(L, *[f @ L for f in functions])
        backward = graph.beside(U, *[f.T @ U for f in functions])
        return both(step, forward, backward, sums.expanded, cycles)

    total = graph.first_finite(rational, plain) if len(sums.poles) else plain()
    return total[:, :-2], total[:, -2], total[:, -1]


_LOG_PRECISION = np.log(1e-16)
_CANDIDATES = np.tanh(np.linspace(-6, 6, 121))
_MOST_POLES = 6
#: What an instruction costs besides its arithmetic, in multiplications.
_OVERHEAD = 300


def terms_needed(roots: np.ndarray, poles: np.ndarray) -> float:
    """The number of cycles after which the slowest of the roots has died out."""
    rate = _shrinking(roots, poles).prod(axis=1).max(initial=0)
    return float(1 + _LOG_PRECISION / np.log(np.clip(rate, 1e-16, 1 - 1e-12)))


def choose_poles(roots: np.ndarray, width: int, periods: int) -> np.ndarray:
    """The cheapest cycle for roots near these, or none if the plain series is cheaper still.

    For poles `a` that repeat in a cycle, the Takenaka-Malmquist functions

        f_i(λ) = √(1 - a_i²) / (1 - a_i λ) · Π_{l<i} (λ - a_l) / (1 - a_l λ)

    are orthonormal, so `Σ_j M^j G[j] = Σ_i f_i(M) Σ_j f_i[j] G[j]`, with `f_i[j]` their Taylor
    coefficients. The inner sums depend on the data alone. With poles near the roots of `M`, tens
    of terms do the work of thousands. The poles change the cost, never the value.
    """
    states = roots.shape[-1]
    slower = roots / np.maximum(np.abs(roots), 1e-300) * np.abs(roots) ** 0.6
    nearby = np.outer([1, 0.97, 0.9, 0.7, 0.4], slower).ravel()
    options = _shrinking(nearby, _CANDIDATES)

    def cost(poles: np.ndarray, cycles: float) -> float:
        term = states * width * (len(poles) * width + states) + 2 * _OVERHEAD
        return cycles * term + (len(poles) - 1) * (8 * states**3 + 10 * _OVERHEAD)

    best, poles = np.empty(0), np.zeros(1)
    least = cost(poles, min(periods, terms_needed(nearby, poles)))
    while len(poles) < _MOST_POLES and states:
        poles = np.append(poles, 0.0)
        for i in np.tile(np.arange(len(poles) - 1, 0, -1), 4):
            others = _shrinking(nearby, np.delete(poles, i)).prod(axis=1, keepdims=True)
            poles[i] = _CANDIDATES[np.argmin(((others * options) ** 16).sum(axis=0))]
        if (total := cost(poles, terms_needed(nearby, poles))) < least:
            best, least = poles.copy(), total
    return best


def expand(blocks: np.ndarray, poles: np.ndarray, cycles: int) -> np.ndarray:
    """`Σ_j f_i[j] blocks[j]`, with each cycle's blocks stacked into one."""
    flat, sums = blocks.reshape(len(blocks), -1), []
    product = np.full(len(blocks), 1e-100)  # not zero, which would decay into slow subnormals
    product[0] = 1.0
    basis = np.empty((len(poles), len(blocks)))
    for _ in range(cycles):
        for i, a in enumerate(poles):
            band = np.broadcast_to([[1.0], [-a]], (2, len(product)))
            damped = linalg.lapack.dtbtrs(band, product, "L", diag="U")[0]  # d[t] - a d[t-1]
            basis[i], product = np.sqrt(1 - a * a) * damped, -a * damped
            product[1:] += damped[:-1]
        sums.append(basis @ flat)
    return np.reshape(sums, (cycles, -1, blocks.shape[2]))


def _shrinking(roots: np.ndarray, poles: np.ndarray) -> np.ndarray:
    return np.abs((roots.reshape(-1, 1) - poles) / (1 - roots.reshape(-1, 1) * poles))
