"""The forward and the reverse sweep over a program's instructions.

In a batch without gradients, an instruction keeps its last result unless an input that it depends
on has changed. A finite difference in a shock's size then does not solve the model again.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from bayesid.autodiff.kernels import doubling, elementwise, roots
from bayesid.autodiff.kernels.kalman import kalman, kalman_adjoint
from bayesid.autodiff.kernels.views import (
    View,
    allocate,
    call_python,
    combine,
    dense,
    fill,
    flip,
    inlined,
    invert,
    kernel,
    multiply,
    norm,
    offset,
    release,
)
from bayesid.autodiff.opcodes import (
    CONSTANT,
    DIFFERENTIATED,
    HEADER,
    INSTRUCTION,
    LAST_BIT,
    OPERAND,
)
from bayesid.autodiff.opcodes import Operation as Op


class Memory(NamedTuple):
    constants: Any
    values: Any
    adjoints: Any


@kernel
def _value(memory: Memory, operands: Any, index: int) -> View:
    x = offset(operands, index * OPERAND)
    storage = memory.constants if x[0] == CONSTANT else memory.values
    return View(offset(storage, x[1]), x[2], x[3], x[4], x[5])


@kernel
def _adjoint(memory: Memory, operands: Any, index: int) -> View:
    x = offset(operands, index * OPERAND)
    return View(offset(memory.adjoints, x[1]), x[2], x[3], x[4], x[5])


@kernel
def _wanted(operands: Any, index: int) -> bool:
    return operands[index * OPERAND] == DIFFERENTIATED


@kernel
def _is_linear(op: int, out: View) -> bool:
    """Whether it is a sum, difference or copy that is large enough for vector instructions."""
    return (op <= Op.SUBTRACT or op == Op.COPY) and out.rows * out.columns > 16


@inlined
def _compute(op: int, setting: int, operands: Any, memory: Memory) -> None:
    out, a = _value(memory, operands, 0), _value(memory, operands, 1)
    if op == Op.ACCUMULATE:
        combine(out, 1.0, a, 1.0)
        return
    if op == Op.CALL:
        call_python(setting, a.rows, a.data, out.rows, out.data, a.data, 0)
        return
    b = _value(memory, operands, 2)
    if _is_linear(op, out):
        combine(out, 0.0, a, 1.0)
        if op != Op.COPY:
            combine(out, 1.0, b, 1.0 if op == Op.ADD else -1.0)
    elif op < Op.ACCUMULATE:
        for i in range(out.rows):
            for j in range(out.columns):
                out.data[i * out.down + j * out.across] = elementwise.apply(
                    op, a.data[i * a.down + j * a.across], b.data[i * b.down + j * b.across]
                )
    elif op == Op.MATMUL:
        multiply(out, 0.0, a, b, 1.0)
    elif op == Op.INVERSE:
        combine(out, 0.0, b, 1.0)
        a.data[0] = invert(out, setting == 1)
    elif op == Op.DECAY:
        out.data[0] = doubling.decay(a, b.data[0])
    else:
        c = _value(memory, operands, 3)
        if op == Op.STEIN:
            doubling.stein(out, a, b, c)
            return
        d = _value(memory, operands, 4)
        if op == Op.RICCATI:
            doubling.riccati(out, a, b, c, d)
        elif op == Op.KALMAN:
            line, data = _value(memory, operands, 5), _value(memory, operands, 6)
            a.data[0] = kalman(out, b, c, d, line, data)
        elif d.data[0] >= 1.0:
            doubling.power_series(out, a, b, c, min(int(d.data[0]), c.rows // b.columns))
        else:
            fill(out, math.nan, math.nan)


@kernel
def _pull_elementwise(op: int, operands: Any, memory: Memory) -> None:
    out, out_bar = _value(memory, operands, 0), _adjoint(memory, operands, 0)
    a, a_bar = _value(memory, operands, 1), _adjoint(memory, operands, 1)
    b, b_bar = _value(memory, operands, 2), _adjoint(memory, operands, 2)
    if _is_linear(op, out):
        if _wanted(operands, 1):
            combine(a_bar, 1.0, out_bar, 1.0)
        if _wanted(operands, 2):
            combine(b_bar, 1.0, out_bar, 1.0 if op == Op.ADD else -1.0)
        return
    for i in range(out.rows):
        for j in range(out.columns):
            at_out = i * out.down + j * out.across
            at_a, at_b = i * a.down + j * a.across, i * b.down + j * b.across
            weight, value = out_bar.data[at_out], out.data[at_out]
            if weight == 0.0:
                continue
            if _wanted(operands, 1):
                slope = elementwise.first_slope(op, a.data[at_a], b.data[at_b], value)
                a_bar.data[at_a] += weight * slope
            if _wanted(operands, 2):
                b_bar.data[at_b] += weight * elementwise.second_slope(op, a.data[at_a], value)


@inlined
def _pull(op: int, setting: int, operands: Any, memory: Memory) -> None:
    """Add one instruction's share to the adjoints of its arguments."""
    if op < Op.ACCUMULATE:
        _pull_elementwise(op, operands, memory)
        return
    out, out_bar = _value(memory, operands, 0), _adjoint(memory, operands, 0)
    a, a_bar = _value(memory, operands, 1), _adjoint(memory, operands, 1)
    if op == Op.ACCUMULATE:
        combine(a_bar, 1.0, out_bar, 1.0)
        return
    if op == Op.CALL:
        call_python(setting, a.rows, a.data, out.rows, out_bar.data, a_bar.data, 1)
        return
    b, b_bar = _value(memory, operands, 2), _adjoint(memory, operands, 2)
    if op == Op.MATMUL:
        if _wanted(operands, 1):
            multiply(a_bar, 1.0, out_bar, flip(b), 1.0)
        if _wanted(operands, 2):
            multiply(b_bar, 1.0, flip(a), out_bar, 1.0)
        return
    scratch = allocate(2 * out.rows * out.columns)
    first, rest = dense(scratch, out.rows, out.columns)
    second, rest = dense(rest, out.rows, out.columns)
    if op == Op.INVERSE:
        multiply(first, 0.0, flip(out), out_bar, 1.0)
        multiply(b_bar, 1.0, first, flip(out), -1.0)
        combine(b_bar, 1.0, flip(out), a_bar.data[0])
    else:
        c, c_bar = _value(memory, operands, 3), _adjoint(memory, operands, 3)
        if op == Op.STEIN:
            doubling.stein(first, flip(a), out_bar, flip(c))
            if _wanted(operands, 1):
                multiply(second, 0.0, out, c, 1.0)
                multiply(a_bar, 1.0, first, flip(second), 1.0)
            if _wanted(operands, 2):
                combine(b_bar, 1.0, first, 1.0)
            if _wanted(operands, 3):
                multiply(second, 0.0, a, out, 1.0)
                multiply(c_bar, 1.0, flip(second), first, 1.0)
        elif op == Op.POWER_SERIES:
            terms = min(int(_value(memory, operands, 4).data[0]), c.rows // b.columns)
            doubling.power_series_adjoint(out_bar, a_bar, b_bar, a, b, c, terms)
        else:
            bars = (b_bar, c_bar, _adjoint(memory, operands, 4), _adjoint(memory, operands, 5))
            noise, line = _value(memory, operands, 4), _value(memory, operands, 5)
            data = _value(memory, operands, 6)
            kalman_adjoint(out_bar, a_bar.data[0], bars, b, c, noise, line, data)
    release(scratch)


@inlined
def _forward(code: Any, memory: Memory, trail: Any, changed: int) -> int:
    """Run the code, and list on `trail` the instructions to reverse. Gives -1 on a rejection."""
    position, length = HEADER, 0
    while code[position] != Op.STOP:
        op, setting = code[position], code[position + 1]
        operands = offset(code, position + INSTRUCTION)
        following = position + INSTRUCTION + code[position + 3] * OPERAND
        if not code[position + 4] & changed:
            pass
        elif op < Op.REQUIRE:
            _compute(op, setting, operands, memory)
            if code[position + 2]:
                trail[length] = position
                length += 1
        elif op == Op.REQUIRE:
            a = _value(memory, operands, 0)
            for i in range(a.rows):
                for j in range(a.columns):
                    if not a.data[i * a.down + j * a.across] > 0.0:
                        return -1
        elif op == Op.NEWTON:
            x, step = _value(memory, operands, 0), _value(memory, operands, 1)
            if not roots.newton(x, step, _value(memory, operands, 2), _value(memory, operands, 3)):
                following = setting
        elif op == Op.CONTINUE:
            x, step = _value(memory, operands, 0), _value(memory, operands, 1)
            if not roots.continuation(x, step, _value(memory, operands, 2)):
                following = setting
        elif math.isfinite(norm(_value(memory, operands, 0))):
            following = setting
        else:
            # The attempt that starts at this position failed, so it has no adjoint.
            while length > 0 and trail[length - 1] >= code[position + 2]:
                length -= 1
        position = following
    return length


@inlined
def run(
    code: Any, memory: Memory, x: Any, result: Any, gradient: Any, differentiate: bool, stale: int
) -> int:
    """A rejection, or a result or gradient that is not finite, gives -inf and a zero gradient.

    It takes and gives the set of inputs for which the memory is out of date.
    """
    size, ends = code[0], offset(code, 2)
    trail = offset(memory.adjoints, size)
    source, output = _value(memory, ends, 0), _value(memory, ends, 1)
    slope, _ = dense(gradient, source.rows if differentiate else 0, 1)
    target, _ = dense(result, output.rows, output.columns)
    for i in range(source.rows):
        if source.data[i] != x[i]:
            stale |= 1 << min(i, LAST_BIT)
        source.data[i] = x[i]
    length = _forward(code, memory, trail, stale)
    valid = length >= 0 and math.isfinite(norm(output))
    fill(slope, 0.0, 0.0)
    if valid and differentiate and _wanted(ends, 1):
        for i in range(size):
            memory.adjoints[i] = 0.0
        fill(_adjoint(memory, ends, 1), 1.0, 1.0)
        for i in range(length - 1, -1, -1):
            position = int(trail[i])
            _pull(code[position], code[position + 1], offset(code, position + INSTRUCTION), memory)
        valid = math.isfinite(norm(_adjoint(memory, ends, 0)))
        if valid:
            combine(slope, 0.0, _adjoint(memory, ends, 0), 1.0)
    if valid:
        combine(target, 0.0, output, 1.0)
    else:
        fill(target, -math.inf, -math.inf)
    return -1 if differentiate else stale if length < 0 else 0


def for_each_point(version: int) -> Callable[..., None]:
    """`run` at each of several points. Numba keys its cache on the `version` that this reads."""

    def run_each(
        code: Any, constants: Any, x: Any, result: Any, gradient: Any, count: int, slopes: int
    ) -> None:
        inputs, outputs = code[4], code[10] * code[11]
        storage, stale = allocate(2 * code[0] + code[1]), -1
        memory = Memory(constants, storage, offset(storage, code[0]))
        for i in range(count if version else 0):
            point, slope = offset(x, i * inputs), offset(gradient, i * inputs)
            stale = run(code, memory, point, offset(result, i * outputs), slope, slopes != 0, stale)
        release(storage)

    return run_each
