"""The exact likelihood from a sample's lag sums, at a cost that does not depend on its length.

The steady-state filter `x[t+1] = M x[t] + K y[t]`, run from zero, has innovations `v[t]` that
would be independent with covariance `F` if the first state had the filter's own covariance `P`.
Its excess `δ ~ N(0, Δ)` adds `Z[t] δ` to them, so that -2 log L is

    T r log 2π + T log det F + Σ v'F⁻¹v + log det(I + ΔW) - s'(I + ΔW)⁻¹ Δ s

with `W = Σ Z'F⁻¹Z` and `s = Σ Z'F⁻¹v`. Every sum stops where the powers of `M` have died out.

Growth rates would give `M` roots of exactly 1. Then some `w'y[t] = u's[t-1] - u's[t]`, and that
combination is replaced by its running total `u's[0] - u's[t]`, a change of variables with
Jacobian 1. The new system has no such root, and `u's[0]` joins `Z[t] δ`.
"""

import numpy as np

from bayesid.likelihood.lag_sums import MOST_LAGS, LagSums
from bayesid.likelihood.structure import UnitZeros
from bayesid.likelihood.system import System
from bayesid.program.equations import decay, frozen_riccati, lyapunov, power, power_series
from bayesid.program.graph import Matrix


def lag_sum_form(system: System, sums: LagSums, zeros: UnitZeros, trending: bool) -> Matrix:
    """The log-likelihood, or NaN at a point that this form does not cover."""
    n, r, periods = system.states, system.mean.rows, sums.periods
    dynamics, noise = system.dynamics, system.noise()
    start = lyapunov(dynamics[:n], noise[:n, :n])
    constant, offset = periods * r * np.log(2 * np.pi), None
    weights = _weights(system, sums, trending, cumulated=zeros.count > 0)
    if zeros.count:
        change, weights, offset = _cumulate(system, zeros, weights)
        dynamics, noise = change @ dynamics, change @ noise @ change.T
        constant -= 2 * periods * np.linalg.slogdet(zeros.rotation)[1]
    J = weights @ sums.factor  # the observables are J z[t]

    A, C = dynamics[:n], dynamics[n:]
    P, joint = _steady_filter(dynamics, noise, start)
    precision, log_determinant = joint[n:, n:].inverse(positive=True)
    K = joint[:n, n:] @ precision
    M, L, seen = A - K @ C, K @ J, C.T @ precision
    terms = 2.0 * decay(M, 1e-8)
    terms += _nan_unless_positive(MOST_LAGS + 0.5 - terms)

    gramian = lyapunov(M.T, seen @ C)
    series = power_series(M, L, sums.lagged, terms)
    cross, last = series[:, :-1], series[:, -1]  # Σ x[t] z[t]' and x[T+1]
    weighted, end = gramian @ L, gramian @ last
    U = seen @ J - M.T @ weighted
    squares = (J * (precision @ J)).sum() + (L * weighted - 2.0 * U * cross).sum() - last.T @ end
    W, s = gramian, power_series(M.T, U, sums.first, terms)
    remainder = power(M, periods) if periods <= MOST_LAGS else None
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
    excess = start - P
    shrink, log_inflation = (np.eye(n) + excess @ W).inverse()
    correction = log_inflation - s.T @ (shrink @ (excess @ s))
    return -0.5 * (constant + periods * log_determinant + squares + correction)


def _nan_unless_positive(values: Matrix) -> Matrix:
    return values.frozen().apply("log").sum() * 0.0


def _weights(system: System, sums: LagSums, trending: bool, cumulated: bool) -> Matrix:
    """The data's deviations as combinations of `LagSums`' series, over their running totals."""
    graph, r = system.mean.graph, system.mean.rows
    level, slope = sums.line[:, 0] - system.mean, sums.line[:, 1] - system.slope
    deviations = graph.beside(np.eye(r), level, *[slope] * trending)
    if not cumulated:
        return deviations
    totals = graph.beside(level, *[slope] * trending, np.eye(r))
    return graph.assemble((2 * r, r + 1 + totals.columns), {(0, 0): deviations, (r, r + 1): totals})


def _cumulate(system: System, zeros: UnitZeros, weights: Matrix) -> tuple[Matrix, Matrix, Matrix]:
    """The change of `(s, y)`, the new observables' weights, and their loading on `s[0]`."""
    graph, n, r = weights.graph, system.states, system.mean.rows
    kept = r - zeros.count
    long_run = zeros.rotation @ system.dynamics[n:] @ (np.eye(n) - system.dynamics[:n]).inverse()[0]
    loading = system.loading @ zeros.shocks
    H = zeros.rotation @ loading[n:] + long_run @ loading[:n]
    w = graph.beside(-(H[kept:, :kept] @ H[:kept, :kept].inverse()[0]), np.eye(zeros.count))
    u = w @ long_run + _nan_unless_positive(
        zeros.tolerance - (w.frozen() @ H.frozen()).apply("abs")
    )
    change = graph.assemble(
        (n + r, n + r), {(0, 0): np.eye(n), (n, n): zeros.rotation[:kept], (n + kept, 0): -u}
    )
    weights = graph.stack(zeros.rotation[:kept] @ weights[:r], w @ zeros.rotation @ weights[r:])
    return change, weights, graph.assemble((r, n), {(kept, 0): u})


def _steady_filter(dynamics: Matrix, noise: Matrix, start: Matrix) -> tuple[Matrix, Matrix]:
    """The stabilising `P`, and the covariance that it predicts for `(s[t], y[t])`."""
    n, Z = dynamics.columns, dynamics.frozen()
    A, C = Z[:n], Z[n:]

    # Doubling from the unconditional covariance works where D D' is singular, and finds the
    # invertible solution where the model's own shocks are not.
    joint = Z @ start.frozen() @ Z.T + noise.frozen()
    precision, _ = joint[n:, n:].inverse(positive=True)
    K = joint[:n, n:] @ precision
    M = A - K @ C
    P = start.frozen() + frozen_riccati(-(K @ joint[n:, :n]), M, -(C.T @ precision @ C), M.T)
    P = 0.5 * (P + P.T)

    # A Newton step carries the gradient. The gain is optimal, so it can stay frozen.
    joint = dynamics @ P @ dynamics.T + noise
    K = joint[:n, n:].frozen() @ joint[n:, n:].frozen().inverse(positive=True)[0]
    update = Z.graph.beside(np.eye(n), -K)
    step = lyapunov(A - K @ C, update @ joint @ update.T - P)
    return P + step, joint + Z @ step @ Z.T
