"""The log-likelihood by period as a PyTensor op, whose sum is the compiled log-likelihood."""

from collections.abc import Sequence
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.graph import Apply, Op, Variable, node_rewriter
from pytensor.link.numba.dispatch.basic import numba_funcify, numba_njit
from pytensor.raise_op import Assert
from pytensor.tensor.math import Sum
from pytensor.tensor.rewriting.basic import register_canonicalize, register_specialize

from bayesid.likelihood.by_draw import DrawFilter


class TermsOp(Op):
    """`(point, total)` to the terms by period, where `total` is their sum at `point`.

    A sampler asks only for the sum, which is rewritten to `total`, and so costs nothing more.
    """

    def __init__(self, kalman: DrawFilter) -> None:
        self.kalman = kalman

    def make_node(self, *inputs: Any) -> Apply:
        terms = pt.tensor(dtype="float64", shape=(len(self.kalman.data),))
        return Apply(self, [pt.as_tensor_variable(x) for x in inputs], [terms])

    def perform(self, node: Apply, inputs: Sequence[Any], outputs: Any) -> None:
        outputs[0][0] = self.kalman.terms(inputs[0][None])[0]

    def pullback(
        self, inputs: Sequence[Variable], outputs: Sequence[Any], cotangents: Sequence[Any]
    ) -> list[Any]:
        (weights,) = cotangents
        check = Assert("Only the sum of the periods' log-likelihoods has a gradient.")
        return [pt.zeros_like(inputs[0]), check(weights[0], pt.eq(weights, weights[0]).all())]


@register_specialize
@register_canonicalize
@node_rewriter([Sum])
def _sum_of_terms(_: Any, node: Apply) -> list[Variable] | None:
    source = node.inputs[0].owner
    if source and isinstance(source.op, TermsOp) and node.outputs[0].type == source.inputs[1].type:
        return [source.inputs[1]]
    return None


@numba_funcify.register(TermsOp)
def _through_python(op: TermsOp, **_: Any) -> Any:
    """As PyTensor would, but without its warning that this is slow: no sampler comes here."""

    def terms(point: np.ndarray) -> np.ndarray:
        return op.kalman.terms(point[None])[0]

    @numba_njit
    def evaluate(point: np.ndarray, total: np.ndarray) -> np.ndarray:
        with numba.objmode(result="float64[:]"):
            result = terms(point)
        return result

    return evaluate
