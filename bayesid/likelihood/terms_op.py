"""The log-likelihood by period, or by period and observable, as a PyTensor op."""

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

#: Far above rounding, and far below anything that a comparison of models could show.
_TRACE = 1e-9


class TermsOp(Op):
    """`(point, total)` to the terms, where `total` is their sum at `point`.

    A sampler asks only for the sum, which is rewritten to `total`, and so costs nothing more.
    """

    def __init__(self, kalman: DrawFilter, by_value: bool) -> None:
        self.kalman, self.by_value = kalman, by_value
        self.shape = kalman.data.shape[: 1 + by_value]

    def make_node(self, *inputs: Any) -> Apply:
        terms = pt.tensor(dtype="float64", shape=self.shape)
        return Apply(self, [pt.as_tensor_variable(x) for x in inputs], [terms])

    def perform(self, node: Apply, inputs: Sequence[Any], outputs: Any) -> None:
        outputs[0][0] = self.terms(inputs[0])

    def terms(self, point: np.ndarray) -> np.ndarray:
        """ArviZ cannot weigh a term that is always zero, so it takes a trace of the others."""
        terms = self.kalman.terms(point[None], self.by_value)[0]
        if not np.isfinite(terms).all():
            return terms
        empty = terms == 0
        return np.where(empty, _TRACE * terms.sum(), terms * (1 - _TRACE * empty.sum()))

    def pullback(
        self, inputs: Sequence[Variable], outputs: Sequence[Any], cotangents: Sequence[Any]
    ) -> list[Any]:
        weights = cotangents[0].flatten()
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
        return op.terms(point).ravel()

    shape = op.shape

    @numba_njit
    def evaluate(point: np.ndarray, total: np.ndarray) -> np.ndarray:
        with numba.objmode(result="float64[::1]"):
            result = terms(point)
        return result.reshape(shape)

    return evaluate
