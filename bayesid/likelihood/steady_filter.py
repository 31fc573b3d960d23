"""The steady-state Kalman filter, `x[t+1] = M x[t] + K y[t]` with innovations `y[t] - C x[t]`.

Growth rates would give `M` roots of exactly 1. Then some `w'y[t] = u's[t-1] - u's[t]`, and that
combination is replaced by its running total `u's[0] - u's[t]`, a change of variables with
Jacobian 1. The new system has no such root, and `u's[0]` is a constant in its observables.
"""

from dataclasses import dataclass

import numpy as np

from bayesid.autodiff.equations import detached_riccati, lyapunov, nan_unless_positive
from bayesid.autodiff.graph import Matrix
from bayesid.likelihood.structure import UnitZeros
from bayesid.observables.compiled import GraphStateSpace


@dataclass(frozen=True)
class SteadyFilter:
    M: Matrix
    K: Matrix
    C: Matrix
    #: The covariance of the states, given the past.
    P: Matrix
    #: The innovations' covariance, and its inverse.
    F: Matrix
    precision: Matrix
    #: Its log determinant, in the units of the original observables.
    log_determinant: Matrix
    #: With running totals: the new observables from the old over their totals, and from `s[0]`.
    mixing: Matrix | None
    offset: Matrix | None
    #: The filtered system's dynamics, in the new observables if there are running totals.
    dynamics: Matrix


def steady_filter(system: GraphStateSpace, zeros: UnitZeros) -> SteadyFilter:
    n, dynamics, noise = system.states, system.dynamics, system.noise
    mixing, offset, rescaling = None, None, 0.0
    if zeros.count:
        change, mixing, offset = _cumulate(system, zeros)
        dynamics, noise = change @ dynamics, change @ noise @ change.T
        rescaling = 2 * np.linalg.slogdet(zeros.rotation)[1]
    A, C = dynamics[:n], dynamics[n:]
    P, joint = _riccati(dynamics, noise, system.unconditional)
    precision, log_determinant = (F := joint[n:, n:]).inverse(positive=True)
    K = joint[:n, n:] @ precision
    filtered = mixing, offset, dynamics
    return SteadyFilter(A - K @ C, K, C, P, F, precision, log_determinant - rescaling, *filtered)


def _cumulate(system: GraphStateSpace, zeros: UnitZeros) -> tuple[Matrix, Matrix, Matrix]:
    """The change of `(s, y)`, then `SteadyFilter`'s mixing and offset."""
    graph, n, r = system.mean.graph, system.states, system.mean.rows
    kept = r - zeros.count
    long_run = zeros.rotation @ system.dynamics[n:] @ (np.eye(n) - system.dynamics[:n]).inverse()[0]
    loading = system.loading @ zeros.shocks
    H = zeros.rotation @ loading[n:] + long_run @ loading[:n]
    w = graph.beside(-(H[kept:, :kept] @ H[:kept, :kept].inverse()[0]), np.eye(zeros.count))
    u = w @ long_run + nan_unless_positive(
        zeros.tolerance - (w.detached() @ H.detached()).apply("abs")
    )
    change = graph.assemble(
        (n + r, n + r), {(0, 0): np.eye(n), (n, n): zeros.rotation[:kept], (n + kept, 0): -u}
    )
    mixing = graph.assemble(
        (r, 2 * r), {(0, 0): zeros.rotation[:kept], (kept, r): w @ zeros.rotation}
    )
    return change, mixing, graph.assemble((r, n), {(kept, 0): u})


def _riccati(dynamics: Matrix, noise: Matrix, start: Matrix) -> tuple[Matrix, Matrix]:
    """The stabilising `P`, and the covariance that it predicts for `(s[t], y[t])`."""
    n, Z = dynamics.columns, dynamics.detached()
    A, C = Z[:n], Z[n:]

    # Doubling from the unconditional covariance works where D D' is singular, and finds the
    # invertible solution where the model's own shocks are not.
    joint = Z @ start.detached() @ Z.T + noise.detached()
    precision, _ = joint[n:, n:].inverse(positive=True)
    K = joint[:n, n:] @ precision
    M = A - K @ C
    P = start.detached() + detached_riccati(-(K @ joint[n:, :n]), M, -(C.T @ precision @ C), M.T)
    P = 0.5 * (P + P.T)

    # A Newton step carries the gradient. The gain is optimal, so it needs none.
    joint = dynamics @ P @ dynamics.T + noise
    K = joint[:n, n:].detached() @ joint[n:, n:].detached().inverse(positive=True)[0]
    update = Z.graph.beside(np.eye(n), -K)
    step = lyapunov(A - K @ C, update @ joint @ update.T - P)
    return P + step, joint + Z @ step @ Z.T
