"""State spaces over any field, and the removal of states that do not matter."""

from dataclasses import dataclass, replace

import numpy as np

from bayesid.equivalence.fields import Field


@dataclass(frozen=True)
class Realization:
    """`s[t] = A s[t-1] + B e[t]` and `y[t] = C s[t-1] + D e[t]`, with `e` of covariance `Σ`."""

    field: Field
    A: np.ndarray
    B: np.ndarray
    C: np.ndarray
    D: np.ndarray
    covariance: np.ndarray

    def reachable(self) -> "Realization":
        """Without the states that no shock of positive variance moves."""
        F = self.field
        basis, pivots = invariant_rows(F, F.dot(self.B, self.covariance).T, self.A.T)
        A, C = F.dot(self.A[pivots], basis.T), F.dot(self.C, basis.T)
        return replace(self, A=A, B=self.B[pivots], C=C)

    def observable(self) -> "Realization":
        """Without the states that `y` does not see."""
        F = self.field
        basis, pivots = invariant_rows(F, self.C, self.A)
        A, B = F.dot(basis, self.A[:, pivots]), F.dot(basis, self.B)
        return replace(self, A=A, B=B, C=self.C[:, pivots])

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        """`E y[t] y[t]'` and `E s[t] y[t]'`, for a system with no unit root."""
        F, A, B, C, D = self.field, self.A, self.B, self.C, self.D
        P = F.lyapunov(A, F.dot(B, self.covariance, B.T))
        variance = F.dot(C, P, C.T) + F.dot(D, self.covariance, D.T)
        return variance, F.dot(A, P, C.T) + F.dot(B, self.covariance, D.T)

    def autocovariances(self, lags: int) -> list[np.ndarray]:
        variance, cross = self.moments()
        result = [variance]
        for _ in range(lags):
            result.append(self.field.dot(self.C, cross))
            cross = self.field.dot(self.A, cross)
        return result


def invariant_rows(
    field: Field, rows: np.ndarray, matrix: np.ndarray
) -> tuple[np.ndarray, list[int]]:
    """The echelon basis of the span of `rows @ matrix**j` over all j, and its pivots."""
    basis, pivots = field.echelon(rows)
    while True:
        larger, more = field.echelon(np.vstack([basis, field.dot(basis, matrix)]))
        if len(more) == len(pivots):
            return basis, pivots
        basis, pivots = larger, more
