"""MATLAB's operators, on plain and on traced numbers."""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
import sympy as sp

from bayesid.readers.matlab import limits
from bayesid.readers.matlab.tracing import Traced, combine, is_positive, lifted, lowered, untraced
from bayesid.readers.matlab.values import Skipped, Unknown, array, is_mixed, numbers, require_room

_ARITHMETIC: dict[str, Callable[[Any, Any], Any]] = {
    "+": operator.add,
    "-": operator.sub,
    ".*": operator.mul,
    "./": operator.truediv,
    ".\\": lambda a, b: b / a,
    ".^": operator.pow,
}
_QUICK: dict[str, Callable[[float, float], Any]] = {
    **{"+": operator.add, "-": operator.sub, "*": operator.mul, "==": operator.eq},
    **{"<": operator.lt, ">": operator.gt, "<=": operator.le, ">=": operator.ge},
}


def _differ(a: sp.Expr, b: sp.Expr = sp.S.Zero) -> sp.Expr:
    return is_positive(a - b) + is_positive(b - a)


_LOGIC: dict[str, tuple[Callable[..., Any], Callable[..., sp.Expr]]] = {
    ">": (np.greater, lambda a, b: is_positive(a - b)),
    "<": (np.less, lambda a, b: is_positive(b - a)),
    ">=": (np.greater_equal, lambda a, b: 1 - is_positive(b - a)),
    "<=": (np.less_equal, lambda a, b: 1 - is_positive(a - b)),
    "==": (np.equal, lambda a, b: 1 - _differ(a, b)),
    "~=": (np.not_equal, _differ),
    "&": (np.logical_and, operator.mul),
    "|": (np.logical_or, lambda a, b: 1 - (1 - a) * (1 - b)),
}


class NotReal(Unknown):
    """A result is complex or undefined. NaN in its place will do only for a solver's trial."""

    def __init__(self, cause: str, result: np.ndarray) -> None:
        super().__init__(Skipped(cause, "correct the value, or write NaN for a missing one."))
        self.result = result


def aligned(*operands: np.ndarray) -> list[np.ndarray]:
    """Arrays with the same number of dimensions, whose broadcast is within the limit."""
    count = max(x.ndim for x in operands)
    arrays = [x.reshape(x.shape + (1,) * (count - x.ndim)) for x in operands]
    if any(x.size != 1 for x in arrays):
        try:
            shape = np.broadcast_shapes(*(x.shape for x in arrays))
        except ValueError:
            shapes = " and ".join("x".join(map(str, x.shape)) for x in operands)
            raise ValueError(f"arrays of the sizes {shapes} do not match") from None
        require_room(*shape, most=limits.FORMULAS if any(map(is_mixed, arrays)) else None)
    return arrays


def each(function: Callable[..., Traced], *operands: np.ndarray) -> np.ndarray:
    """A function of traced scalars, element by element."""
    arrays = aligned(*map(lifted, operands))
    return lowered(np.frompyfunc(function, len(arrays), 1)(*arrays))


def as_condition(value: Any) -> np.ndarray:
    """Whether each element is other than zero."""
    value = numbers(value)
    if not is_mixed(value):
        return value != 0
    return each(lambda x: x if x.logical else combine(bool, _differ, x, logical=True), value)


def require_real(result: np.ndarray, what: str, *operands: np.ndarray) -> np.ndarray:
    """MATLAB goes on with a complex number where NumPy gives NaN, which means a missing value."""
    if result.dtype.kind == "f" and (lost := np.isnan(result)).any():
        for x in operands:
            lost = lost & np.isfinite(x)
        if lost.any():
            first = np.broadcast_to(operands[0], lost.shape)[lost][0]
            which = f"the negative number {first:g}" if first < 0 else f"{first:g}"
            place = f", in element {np.flatnonzero(lost.ravel('F'))[0] + 1}," * (lost.size > 1)
            raise NotReal(f"{what} of {which}{place} is not a real number.", result)
    return result


def unary(sign: str, value: Any) -> np.ndarray:
    if sign in ("'", ".'"):
        if not isinstance(value, np.ndarray):
            return value
        if value.ndim > 2:
            raise ValueError("only a matrix can be transposed")
        return value.T.conj() if sign == "'" and value.dtype.kind == "c" else value.T
    if sign == "~":
        if not is_mixed(value := as_condition(value)):
            return ~value
        return each(lambda x: combine(np.logical_not, lambda a: 1 - a, x, logical=True), value)
    return -numbers(value) if sign == "-" else numbers(value)


def of_scalars(sign: str, left: Any, right: Any, exact: bool) -> np.ndarray | None:
    """The quick way for two plain numbers, as loops count with. None where it does not apply."""
    if sign not in _QUICK or not (type(left) is type(right) is np.ndarray):
        return None
    if not (left.size == right.size == 1 and left.dtype == right.dtype == float):
        return None
    result = _QUICK[sign](left.item(), right.item())
    return None if exact and not float(result).is_integer() else np.array([[result]])


def binary(sign: str, left: Any, right: Any, exact: bool = False) -> np.ndarray:
    """With `exact`, the result of plain scalars keeps its formula."""
    a, b = numbers(left), numbers(right)
    is_elementwise = {"*": a.size == 1 or b.size == 1, "/": b.size == 1, "\\": a.size == 1}
    if is_elementwise.get(sign, sign == "^" and a.size == b.size == 1):
        sign = f".{sign}"
    if sign in _LOGIC:
        on_numbers, on_formulas = _LOGIC[sign]
        if not (is_mixed(a) or is_mixed(b)):
            is_order = sign[0] in "<>"  # MATLAB compares only the real parts
            return on_numbers(*aligned(*(x.real if is_order else x for x in (a, b))))
        a, b = map(as_condition, (a, b)) if sign in "&|" else (a, b)
        return each(lambda x, y: combine(on_numbers, on_formulas, x, y, logical=True), a, b)
    if sign not in _ARITHMETIC:
        return _matrix_algebra(sign, a, b)
    if is_mixed(a) or is_mixed(b):
        return each(_ARITHMETIC[sign], a, b)
    a, b = aligned(a, b)
    result = _ARITHMETIC[sign](a, b)
    if sign == ".^":
        require_real(result, "a fractional power", a, b)
    elif result.size > 1 and (lost := np.isnan(result) & ~np.isnan(a) & ~np.isnan(b)).any():
        x, y = (np.broadcast_to(operand, lost.shape)[lost][0] for operand in (a, b))
        place = np.flatnonzero(lost.ravel("F"))[0] + 1
        raise NotReal(f"{x:g} {sign} {y:g}, in element {place}, is not a number.", result)
    if exact and result.size == 1 and result.dtype.kind == "f" and not result.item().is_integer():
        return each(_ARITHMETIC[sign], a, b)
    return result


def _matrix_algebra(sign: str, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    if a.ndim > 2 or b.ndim > 2:
        raise ValueError("matrix algebra needs matrices")
    if sign == "/":
        return solve(b.T, a.T).T
    if sign == "\\":
        return solve(a, b)
    if sign == "*":
        if a.shape[1] != b.shape[0]:
            raise ValueError(f"a matrix of {a.shape[1]} columns multiplies one of {len(b)} rows")
        require_room(len(a), b.shape[1])
        if is_mixed(a) or is_mixed(b):
            require_room(*a.shape, b.shape[1], most=10 * limits.FORMULAS)
            return lowered(lifted(a) @ lifted(b))
        return a @ b
    if is_mixed(b) or b.size != 1 or not b.item().is_integer() or abs(b.item()) > 2**20:
        raise ValueError("a matrix can be raised only to a whole number")
    count, result = int(b.item()), np.eye(_order(a))
    a = solve(a, result) if count < 0 else a
    for bit in f"{abs(count):b}":
        result = _matrix_algebra("*", result, result)
        result = _matrix_algebra("*", result, a) if bit == "1" else result
    return result


def _order(a: np.ndarray) -> int:
    if a.ndim != 2 or a.shape[0] != a.shape[1]:
        raise ValueError("a square matrix is needed here")
    return len(a)


def solve(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """`a \\ b`: the solution, by least squares if there are more equations than unknowns."""
    if len(a) != len(b) or a.shape[1] > len(a):
        raise ValueError("this linear system has no single solution")
    if not (is_mixed(a) or is_mixed(b)):
        return np.linalg.solve(a, b) if len(a) == a.shape[1] else np.linalg.pinv(a) @ b
    if len(a) > a.shape[1]:
        a, b = _matrix_algebra("*", a.T, a), _matrix_algebra("*", a.T, b)
    return lowered(_eliminate(a, b)[0])


def determinant(a: np.ndarray) -> np.ndarray:
    return array(_eliminate(a, np.zeros((len(a), 0)))[1] if is_mixed(a) else np.linalg.det(a))


def _eliminate(a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, Any]:
    """Gauss-Jordan elimination on formulas, with the pivots that suit the model's point."""
    count, product = _order(a), 1.0
    require_room(count, count, count + b.shape[1], most=10 * limits.FORMULAS)
    rows = np.hstack([lifted(a), lifted(b)])
    for i in range(count):
        best = i + int(np.argmax(np.abs(untraced(rows[i:, i : i + 1]))))
        rows[[i, best]] = rows[[best, i]]
        product = rows[i, i] * product * (1 if best == i else -1)
        rows[i, i + 1 :] = rows[i, i + 1 :] / rows[i, i]
        for k in range(count):
            if k != i and rows[k, i].formula != 0:
                rows[k, i + 1 :] = rows[k, i + 1 :] - rows[i, i + 1 :] * rows[k, i]
    return rows[:, count:], product


def colon(first: float, step: float, last: float) -> np.ndarray:
    """`first:step:last`."""
    count = np.floor((last - first) / step * (1 + 3e-16) + 1e-10) + 1 if step else 0.0
    require_room(count := max(count, 0.0))
    return first + step * np.arange(int(count), dtype=float)[None]
