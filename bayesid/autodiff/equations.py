"""Matrix equations and series as steps of a graph. Each is NaN where it has no stable solution."""

import numpy as np

from bayesid.autodiff.graph import Matrix
from bayesid.autodiff.opcodes import DIFFERENTIATED, Operation


def stein(A: Matrix, C: Matrix, B: Matrix) -> Matrix:
    """`X = C + A X B`."""
    return A.graph.compute(Operation.STEIN, [C.shape], [A, C, B])[0]


def lyapunov(A: Matrix, C: Matrix) -> Matrix:
    """`X = C + A X A'`."""
    return stein(A, C, A.T)


def detached_riccati(X0: Matrix, F: Matrix, Y: Matrix, E: Matrix) -> Matrix:
    """`X = X0 + F X (I - Y X)⁻¹ E`, with no gradient."""
    return X0.graph.compute(Operation.RICCATI, [X0.shape], [x.detached() for x in (X0, F, Y, E)])[0]


def riccati(X0: Matrix, F: Matrix, Y: Matrix, E: Matrix) -> Matrix:
    """`X = X0 + F X (I - Y X)⁻¹ E`.

    One Newton step from the detached solution polishes it, and carries exactly the gradient that
    the implicit function theorem gives: one Stein equation, whatever the number of parameters.
    """
    X = detached_riccati(X0, F, Y, E)
    loop, _ = (np.eye(X.columns) - Y @ X).inverse()
    closed, FX = loop @ E, F @ X
    left = F.detached() + FX.detached() @ loop.detached() @ Y.detached()
    return X + stein(left, X0 + FX @ closed - X, closed.detached())


def decay(M: Matrix, level: float) -> Matrix:
    """About the least `j` with `‖M^j‖ < level²`."""
    return M.graph.compute(Operation.DECAY, [(1, 1)], [M.detached(), M.graph.constant(level)])[0]


def nan_unless_positive(values: Matrix) -> Matrix:
    """Zero if every element is positive."""
    return values.detached().apply("log").sum() * 0.0


def power(M: Matrix, exponent: int) -> Matrix:
    if exponent == 1:
        return M
    half = power(M, exponent // 2)
    return half @ half @ M if exponent % 2 else half @ half


def power_series(M: Matrix, L: Matrix, blocks: np.ndarray, terms: Matrix) -> Matrix:
    """`Σ M^j L blocks[j]`, over at most `terms` terms."""
    stacked = M.graph.constant(blocks.reshape(-1, blocks.shape[2]))
    arguments = [*_all_or_none(M, L), stacked, terms.detached()]
    return M.graph.compute(Operation.POWER_SERIES, [(M.rows, blocks.shape[2])], arguments)[0]


def kalman(
    first: Matrix, Z: Matrix, noise: Matrix, line: Matrix, data: np.ndarray
) -> tuple[Matrix, Matrix]:
    """`Σ V'F⁻¹V` and `Σ log det F`, as `kernels.kalman` defines them."""
    columns = first.columns - first.rows
    arguments = [*_all_or_none(first, Z, noise, line), Z.graph.constant(data)]
    gram, log_determinant = Z.graph.compute(
        Operation.KALMAN, [(columns, columns), (1, 1)], arguments
    )
    return gram, log_determinant


def _all_or_none(*arguments: Matrix) -> list[Matrix]:
    """Give every argument an adjoint of its own, since these kernels write to all of them."""
    active = [x for x in arguments if x.storage == DIFFERENTIATED]
    if not active:
        return list(arguments)
    return [
        x if x in active else x.graph.assemble(x.shape, {(0, 0): x}, active[0]) for x in arguments
    ]
