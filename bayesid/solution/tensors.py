"""Tensors with their derivatives. The first axis runs over variables, the others over arguments."""

import numpy as np

from bayesid.solution.dual import Dual


def times(first: Dual, second: Dual) -> Dual:
    """Entry by entry, for arrays with the same number of axes."""
    tangent = first.tangent * second.value + first.value * second.tangent
    return Dual(first.value * second.value, tangent)


def outer(first: Dual, second: Dual) -> Dual:
    """Row by row: `result[i, a.., b..] = first[i, a..] second[i, b..]`."""
    left, right = first.value.shape, second.value.shape
    return times(
        first.reshape(*left, *[1] * (len(right) - 1)),
        second.reshape(right[0], *[1] * (len(left) - 1), *right[1:]),
    )


def transposed(tensor: Dual, *axes: int) -> Dual:
    return Dual(tensor.value.transpose(axes), tensor.tangent.transpose(0, *(a + 1 for a in axes)))


def put(tensor: Dual, row: int, part: Dual) -> None:
    """Add `part`, which has one row, to a row of the tensor."""
    tensor.value[row] += part.value[0]
    tensor.tangent[:, row] += part.tangent[:, 0]


def rows_of(tensor: Dual) -> Dual:
    """As a matrix, with all the arguments' axes in one."""
    shape = tensor.value.shape
    return tensor.reshape(shape[0], int(np.prod(shape[1:])))


def mixed(weights: Dual, tensor: Dual) -> Dual:
    """`weights` times the first axis."""
    return (weights @ rows_of(tensor)).reshape(len(weights.value), *tensor.value.shape[1:])


def contracted(tensor: Dual, other: Dual) -> Dual:
    """Summed over the tensor's last axis and the other's first."""
    *lead, last = tensor.value.shape
    product = tensor.reshape(int(np.prod(lead)), last) @ rows_of(other)
    return product.reshape(*lead, *other.value.shape[1:])


def along(tensor: Dual, *slopes: Dual) -> Dual:
    """The multilinear form `tensor[Z₁ ·, Z₂ ·, ...]`, with a matrix for each argument."""
    last = len(slopes)
    for Z in reversed(slopes):
        tensor = transposed(contracted(tensor, Z), 0, last, *range(1, last))
    return tensor


def expected(tensor: Dual, covariance: Dual) -> Dual:
    """The mean over the last two arguments, if both are a variable with this covariance."""
    *lead, a, b = tensor.value.shape
    return contracted(tensor.reshape(*lead, a * b), covariance.reshape(a * b))
