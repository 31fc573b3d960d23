"""Functions of one or two numbers, and their derivatives."""

import math

from bayesid.autodiff.kernels.views import kernel
from bayesid.autodiff.opcodes import Operation as Op


@kernel
def apply(op: int, a: float, b: float) -> float:
    if op == Op.ADD:
        return a + b
    if op == Op.SUBTRACT:
        return a - b
    if op == Op.MULTIPLY:
        return a * b
    if op == Op.COPY:
        return a
    if op == Op.POWER:
        return 1.0 / a if b == -1.0 else a * a if b == 2.0 else a**b
    if op == Op.EXP:
        return math.exp(a)
    if op == Op.LOG:
        return math.log(a)
    if op == Op.SIN:
        return math.sin(a)
    if op == Op.COS:
        return math.cos(a)
    if op == Op.TAN:
        return math.tan(a)
    if op == Op.ASIN:
        return math.asin(a)
    if op == Op.ACOS:
        return math.acos(a)
    if op == Op.ATAN:
        return math.atan(a)
    if op == Op.SINH:
        return math.sinh(a)
    if op == Op.COSH:
        return math.cosh(a)
    if op == Op.TANH:
        return math.tanh(a)
    if op == Op.ASINH:
        return math.asinh(a)
    if op == Op.ACOSH:
        return math.acosh(a)
    if op == Op.ATANH:
        return math.atanh(a)
    if op == Op.ERF:
        return math.erf(a)
    if op == Op.ERFC:
        return math.erfc(a)
    if op == Op.ABS:
        return abs(a)
    return 1.0 if a > 0.0 else 0.0 if a <= 0.0 else a


@kernel
def first_slope(op: int, a: float, b: float, value: float) -> float:
    """The derivative with respect to `a`, given the function's value."""
    if op == Op.MULTIPLY:
        return b
    if op == Op.POWER:
        return b * value / a if a != 0.0 else 0.0 if b == 0.0 else b * a ** (b - 1.0)
    if op <= Op.COPY:
        return 1.0
    if op == Op.EXP:
        return value
    if op == Op.LOG:
        return 1.0 / a
    if op == Op.SIN:
        return math.cos(a)
    if op == Op.COS:
        return -math.sin(a)
    if op == Op.TAN:
        return 1.0 + value * value
    if op == Op.ASIN or op == Op.ACOS:
        return (1.0 if op == Op.ASIN else -1.0) / math.sqrt(1.0 - a * a)
    if op == Op.ATAN:
        return 1.0 / (1.0 + a * a)
    if op == Op.SINH:
        return math.cosh(a)
    if op == Op.COSH:
        return math.sinh(a)
    if op == Op.TANH:
        return 1.0 - value * value
    if op == Op.ASINH or op == Op.ACOSH:
        return 1.0 / math.sqrt(a * a + (1.0 if op == Op.ASINH else -1.0))
    if op == Op.ATANH:
        return 1.0 / (1.0 - a * a)
    if op == Op.ERF or op == Op.ERFC:
        return (2.0 if op == Op.ERF else -2.0) / math.sqrt(math.pi) * math.exp(-a * a)
    if op == Op.ABS:
        return math.copysign(1.0, a)
    return 0.0


@kernel
def second_slope(op: int, a: float, value: float) -> float:
    """The derivative with respect to `b`."""
    if op == Op.POWER:
        return value * math.log(a) if value != 0.0 else 0.0
    return a if op == Op.MULTIPLY else 1.0 if op == Op.ADD else -1.0
