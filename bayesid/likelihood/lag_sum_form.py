"""The exact likelihood from a sample's lag sums, at a cost that does not depend on its length.

The steady-state filter, run from zero, has innovations `v[t]` that would be independent with
covariance `F` if the first state had mean zero and the filter's own covariance `P`. Its excess
`δ ~ N(m, Δ)` adds `Z[t] δ` to them, so that with `m = 0`, -2 log L is

    T r log 2π + T log det F + Σ v'F⁻¹v + log det(I + ΔW) - s'(I + ΔW)⁻¹ Δ s

with `W = Σ Z'F⁻¹Z` and `s = Σ Z'F⁻¹v`. Every sum stops where the powers of `M` have died out.
"""

import numpy as np

from bayesid.autodiff.equations import lyapunov, power
from bayesid.autodiff.graph import Matrix
from bayesid.likelihood.lag_sums import LagSums
from bayesid.likelihood.series import sum_series
from bayesid.likelihood.steady_filter import steady_filter
from bayesid.likelihood.structure import UnitZeros
from bayesid.likelihood.system import GraphStateSpace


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
