"""The lag-sum form's two series in the powers of the filter's transition."""

import numpy as np

from bayesid.autodiff.equations import decay, nan_unless_positive, power_series
from bayesid.autodiff.graph import Matrix
from bayesid.likelihood.lag_sums import LagSums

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
