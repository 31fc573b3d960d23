"""Arrays that carry their exact derivatives through matrix algebra."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

#: A way to invert a matrix, or a stack of them.
type Invert = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Dual:
    """An array, and in `tangent[i]` its derivative with respect to the i-th parameter."""

    value: np.ndarray
    tangent: np.ndarray

    # Makes `array @ dual` come here, and not go entry by entry.
    __array_ufunc__ = None

    def constant(self, value: np.ndarray) -> "Dual":
        """An array that depends on none of this one's parameters."""
        return Dual(value, np.zeros((len(self.tangent), *value.shape)))

    def __add__(self, other: "Dual") -> "Dual":
        return Dual(self.value + other.value, self.tangent + other.tangent)

    def __sub__(self, other: "Dual") -> "Dual":
        return Dual(self.value - other.value, self.tangent - other.tangent)

    def __neg__(self) -> "Dual":
        return Dual(-self.value, -self.tangent)

    def __mul__(self, factor: np.ndarray | float) -> "Dual":
        return Dual(self.value * factor, self.tangent * factor)

    def __matmul__(self, other: "Dual | np.ndarray") -> "Dual":
        if not isinstance(other, Dual):
            return Dual(self.value @ other, _product(self._padded(other.ndim), other))
        tangent = _product(self._padded(other.value.ndim), other.value)
        moved = self.value @ other._padded(self.value.ndim)
        return Dual(self.value @ other.value, tangent + moved)

    def __rmatmul__(self, other: np.ndarray) -> "Dual":
        return Dual(other @ self.value, other @ self._padded(other.ndim))

    def __getitem__(self, index: Any) -> "Dual":
        index = index if isinstance(index, tuple) else (index,)
        return Dual(self.value[index], self.tangent[(slice(None), *index)])

    @property
    def T(self) -> "Dual":
        return Dual(self.value.mT, self.tangent.mT)

    def along(self, directions: np.ndarray) -> "Dual":
        """With the derivatives in these directions, which are the rows."""
        return Dual(self.value, np.tensordot(directions, self.tangent, 1))

    def reshape(self, *shape: int) -> "Dual":
        value = self.value.reshape(shape)
        return Dual(value, self.tangent.reshape(len(self.tangent), *value.shape))

    def inverse(self, invert: Invert | None = None) -> "Dual":
        value = (invert or inverse)(self.value)
        return Dual(value, -value @ self.tangent @ value)

    def _padded(self, dimensions: int) -> np.ndarray:
        return self.tangent[(slice(None),) + (None,) * (dimensions - self.value.ndim)]


def _product(stack: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """`stack @ matrix`, as one product where NumPy would take one for each layer."""
    if matrix.ndim != 2 or not stack.flags.c_contiguous or not stack.size:
        return stack @ matrix
    return (stack.reshape(-1, stack.shape[-1]) @ matrix).reshape(*stack.shape[:-1], matrix.shape[1])


def inverse(matrix: np.ndarray) -> np.ndarray:
    """The inverse, with the rows scaled first so that their units do not choose the pivots."""
    sizes = np.abs(matrix).max(axis=-1, initial=np.finfo(float).tiny, keepdims=True)
    return np.linalg.inv(matrix / sizes) / sizes.mT


def join(parts: Sequence[Dual], axis: int = 0) -> Dual:
    return Dual(
        np.concatenate([part.value for part in parts], axis),
        np.concatenate([part.tangent for part in parts], axis + 1),
    )


def flatten(*parts: Dual) -> Dual:
    """Every entry of the parts, in one vector."""
    return join([part.reshape(part.value.size) for part in parts])


def geometric_sum(
    term: np.ndarray,
    left: np.ndarray,
    right: np.ndarray,
    product: Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray] = lambda L, X, R: (
        L @ _product(X, R)
    ),
) -> np.ndarray:
    """The `X` of `X = term + product(left, X, right)`, for one term or a stack of them.

    Doubling takes only products, so it keeps exact zeros and ignores the variables' units.
    """
    for _ in range(64):
        term = term + product(left, term, right)
        if np.abs(left).max(initial=0) * np.abs(right).max(initial=0) < 1e-20:
            break
        left, right = left @ left, right @ right
    return term


def lyapunov(transition: Dual, shocks: Dual) -> Dual:
    """The `P` of `P = A P A' + Q`, for a stable `A`."""
    A = transition.value
    P = geometric_sum(shocks.value, A, A.T)
    moved = _product(transition.tangent, P @ A.T)
    return Dual(P, geometric_sum(shocks.tangent + moved + moved.mT, A, A.T))


def cholesky(covariance: Dual) -> Dual:
    """The factor of `state_space.square_root`. A used-up variance's column stays zero."""
    rest, factor = covariance, covariance * 0.0
    for j in range(len(rest.value)):
        pivot = rest.value[j, j]
        if pivot > 1e-14 * covariance.value[j, j]:
            column = rest[j:, j] * pivot**-0.5
            factor.value[j:, j] = column.value
            factor.tangent[:, j:, j] = column.tangent - np.outer(
                rest.tangent[:, j, j] / (2 * pivot), column.value
            )
            rest = rest - factor[:, j : j + 1] @ factor[:, j : j + 1].T
    return factor
