"""Properties of a state space: its minimal order, its invertibility and its innovations form."""

from dataclasses import dataclass

import numpy as np

from bayesid.numerics.rank import numerical_rank
from bayesid.observables.point import Point
from bayesid.solution.dual import geometric_sum, lyapunov
from bayesid.solution.moments import DualStateSpace
from bayesid.solution.state_space import square_root

#: A zero this close to the unit circle is on it. Rounding splits a repeated one by about as much.
ZERO_BAND = 1e-5


@dataclass(frozen=True)
class Orders:
    """How many states the observables see, the shocks reach, and both."""

    declared: int
    observable: int
    controllable: int
    minimal: int
    #: Whether all three ranks had a gap.
    clear: bool


def state_orders(point: Point, systems: list[DualStateSpace] | None = None) -> Orders:
    """The ranks of the observability, controllability and Hankel matrices."""
    systems = systems or [evaluation.whole for evaluation in point.evaluations]
    n = len(systems[0].A.value)
    if not n:
        return Orders(0, 0, 0, 0, True)
    root = square_root(systems[0].covariance.value)
    seen = [_krylov(system.C.value, system.A.value) for system in systems]
    reached = [_krylov((system.B.value @ root).T, system.A.value.T) for system in systems]
    # The Hankel matrix is `seen @ reached.T`, and these n combinations of its columns span it.
    columns = np.linalg.qr(reached[0])[0]
    hankel = [O @ (K.T @ columns) for O, K in zip(seen, reached, strict=True)]
    ranks = [numerical_rank(evaluations) for evaluations in (seen, reached, hankel)]
    observable, controllable, minimal = (rank.rank for rank in ranks)
    return Orders(n, observable, controllable, minimal, all(rank.clear for rank in ranks))


def _krylov(first: np.ndarray, A: np.ndarray) -> np.ndarray:
    blocks = [first]
    for _ in range(2 * len(A)):
        blocks.append(blocks[-1] @ A)
    return np.vstack(blocks)


def has_independent_columns(matrix: np.ndarray) -> bool:
    lengths = np.linalg.norm(matrix, axis=0)
    if matrix.shape[1] > len(matrix) or not (lengths > 1e-12 * lengths.max(initial=0)).all():
        return False
    return bool(np.linalg.svd(matrix / lengths, compute_uv=False).min(initial=1) > 1e-8)


def is_stochastically_singular(system: DualStateSpace) -> bool:
    """Whether some combination of the observables and their lags has no shock in it."""
    H = system.transfer(np.array([0.7, 2.1])).value @ square_root(system.covariance.value)
    return not any(has_independent_columns(matrix.T) for matrix in H)


def largest_zero(system: DualStateSpace) -> float:
    """The largest root of the filter that recovers the shocks from the observables.

    The shocks are fundamental if it is at most 1. It is infinite where they cannot be told apart
    on impact. For a square system these are the roots of `A - B D⁻¹ C`.
    """
    root = square_root(system.covariance.value)
    A, B, C, D = system.A.value, system.B.value @ root, system.C.value, system.D.value @ root
    if not has_independent_columns(D):
        return np.inf
    lengths = np.linalg.norm(D, axis=0)
    recover = np.linalg.pinv(D / lengths) / lengths[:, None]
    zeros = np.linalg.eigvals(A - B @ recover @ C)
    if len(D) > D.shape[1]:
        # Spare observables correct the filter, except where the transfer function loses rank.
        suspects = zeros[np.abs(zeros) > 1 - ZERO_BAND]
        zeros = np.array([z for z in suspects if _loses_rank(A, B, C, D, z)])
    return float(np.abs(zeros).max(initial=0))


def _loses_rank(A: np.ndarray, B: np.ndarray, C: np.ndarray, D: np.ndarray, z: complex) -> bool:
    H = D + C @ np.linalg.solve(z * np.eye(len(A)) - A, B)
    return bool(np.linalg.svd(H / np.linalg.norm(D, axis=0), compute_uv=False)[-1] < 1e-6)


def kalman_gain(system: DualStateSpace) -> np.ndarray | None:
    """The steady-state gain, by Hewer's iteration. None if the filter has a unit root."""
    A, B, C, D = system.A.value, system.B.value, system.C.value, system.D.value
    shocks, gain, last = system.covariance.value, np.zeros(C.T.shape), np.inf
    for _ in range(60):
        M, N = A - gain @ C, B - gain @ D
        if np.abs(np.linalg.eigvals(M)).max(initial=0) > 1 - 10 * ZERO_BAND and gain.any():
            return None
        P = geometric_sum(N @ shocks @ N.T, M, M.T)
        F = C @ P @ C.T + D @ shocks @ D.T
        gain = np.linalg.solve(F, (A @ P @ C.T + B @ shocks @ D.T).T).T
        if last - (volume := np.linalg.slogdet(F)[1]) < 1e-13:
            return gain
        last = volume
    return None


def innovations_form(system: DualStateSpace, gain: np.ndarray) -> DualStateSpace:
    """The same observables, driven by their own forecast errors.

    The gain is optimal, so the Riccati equation can be differentiated with it held still.
    """
    A, B, C, D, shocks = system.A, system.B, system.C, system.D, system.covariance
    N = B - gain @ D
    P = lyapunov(A - gain @ C, N @ shocks @ N.T)
    F = C @ P @ C.T + D @ shocks @ D.T
    K = (A @ P @ C.T + B @ shocks @ D.T) @ F.inverse()
    return DualStateSpace(A, K, C, F.constant(np.eye(len(F.value))), F)
