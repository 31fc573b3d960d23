"""A `Program` as a PyTensor op, which Numba runs without calling back into Python."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType
from pytensor.graph import Apply, Op, Variable
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_default_op_cache_key

from bayesid.autodiff.program import Program, external_interpreter, interpreter

interpreter()  # cached code calls it by symbol, in this process or in a chain's own

run_program = external_interpreter()


class ProgramOp(Op):
    """`(point, code, constants)` to the value and its gradient, computed together."""

    __props__ = ()

    def make_node(self, *inputs: Any) -> Apply:
        point, code, constants = (pt.as_tensor_variable(x) for x in inputs)
        point = point.astype("float64")
        return Apply(self, [point, code, constants], [pt.dscalar(), point.type()])

    def perform(self, node: Apply, inputs: Sequence[Any], outputs: Any) -> None:
        point, code, constants = inputs
        program = Program(code, constants, len(point), ())
        outputs[0][0], outputs[1][0] = program.with_gradient(point)

    def pullback(
        self, inputs: Sequence[Variable], outputs: Sequence[Any], cotangents: Sequence[Any]
    ) -> list[Variable]:
        if not isinstance(cotangents[1].type, DisconnectedType):
            raise NotImplementedError("The likelihood has no second derivatives.")
        return [cotangents[0] * outputs[1], DisconnectedType()(), DisconnectedType()()]

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[True, True], [False, False], [False, False]]


@register_funcify_default_op_cache_key(ProgramOp)
def _numba_kernel(op: ProgramOp, **_: Any) -> Any:
    @numba_njit
    def evaluate(point: np.ndarray, code: np.ndarray, constants: np.ndarray) -> Any:
        # The point shares the gradient's array, so it is contiguous, and alive during the call.
        gradient, value = point.copy(), np.empty(())
        run_program(
            code.ctypes, constants.ctypes, gradient.ctypes, value.ctypes, gradient.ctypes, 1, 1
        )
        return value, gradient

    return evaluate


def log_density(point: Variable, code: Variable, constants: Variable) -> Variable:
    value, _ = ProgramOp()(point, code, constants)  # type: ignore[misc]
    return value
