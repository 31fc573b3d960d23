"""Numbers that carry the formula that they were computed by."""

import math
import operator
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from bayesid.errors import Location
from bayesid.model.calculus import power
from bayesid.model.symbols import Step, decimal, shared
from bayesid.readers.mat_files import CellArray, Structs, objects
from bayesid.readers.matlab import limits
from bayesid.readers.matlab.values import Unknown, is_mixed, numbers, require_room, unknown

#: Longer rationals are rounded.
_EXACT_BITS = 4096


def written(number: float) -> sp.Expr:
    """A short decimal exactly, and any other number as one that was rounded."""
    if math.isinf(number):
        return sp.oo if number > 0 else -sp.oo
    is_short = math.isnan(number) or float(f"{number:.12g}") == number
    return decimal(number) if is_short else sp.Float(number)


@dataclass(frozen=True, eq=False)
class Traced:
    """A scalar: its value at the model's point, and its formula.

    It has Python's operators, so that NumPy's sums and products work on arrays of it.
    """

    number: float
    formula: sp.Expr
    #: The parameters that it was computed from.
    inputs: frozenset[str] = frozenset()
    #: The most operations in a row that led to it.
    depth: int = 0
    #: Whether it is a comparison's 0 or 1.
    logical: bool = False

    def __add__(self, other: Any) -> "Traced":
        return combine(np.add, operator.add, self, other)

    def __sub__(self, other: Any) -> "Traced":
        return combine(np.subtract, operator.sub, self, other)

    def __mul__(self, other: Any) -> "Traced":
        return combine(np.multiply, operator.mul, self, other)

    def __truediv__(self, other: Any) -> "Traced":
        return combine(np.divide, lambda a, b: a * power(b, sp.S.NegativeOne), self, other)

    def __pow__(self, other: Any) -> "Traced":
        return combine(np.power, power, self, other)

    def __neg__(self) -> "Traced":
        return combine(np.negative, operator.neg, self)

    def __rsub__(self, other: Any) -> "Traced":
        return traced(other) - self

    def __rtruediv__(self, other: Any) -> "Traced":
        return traced(other) / self

    __radd__, __rmul__ = __add__, __mul__


def traced(element: Any) -> Traced:
    if isinstance(element, Unknown):
        raise element.with_traceback(None)
    if isinstance(element, Traced):
        return element
    if isinstance(element, complex):
        raise ValueError("complex numbers cannot be used with parameters")
    return Traced(float(element), written(float(element)))


def combine(
    on_numbers: Callable[..., Any],
    on_formulas: Callable[..., sp.Expr],
    *operands: Any,
    logical: bool = False,
) -> Traced:
    """One operation, done to both the numbers and the formulas."""
    parts = [traced(x) for x in operands]
    number = float(on_numbers(*(np.float64(x.number) for x in parts)))
    inputs = frozenset[str]().union(*(x.inputs for x in parts))
    depth = 1 + max(x.depth for x in parts)
    if not inputs and not (math.isfinite(number) and depth < limits.FORMULA_DEPTH):
        return Traced(number, written(number), logical=logical)
    if depth >= limits.FORMULA_DEPTH:
        return Traced(number, TOO_DEEP, inputs, depth, logical)
    formula = on_formulas(*(x.formula for x in parts))
    factor, rest = formula.as_coeff_Mul()
    if factor.is_Rational and factor.p.bit_length() + factor.q.bit_length() > _EXACT_BITS:
        formula = sp.Float(factor, 17) * rest
    return Traced(number, shared(formula), inputs, 0 if formula.is_Atom else depth, logical)


#: The formula of a number that took more operations than the limit.
TOO_DEEP = sp.Symbol("(a formula beyond the limit)")


def is_positive(gap: sp.Expr) -> sp.Expr:
    """1 or 0. A comparison with infinity is taken to be one of a finite number."""
    if (gap.is_Add and sp.oo in gap.args) or gap is sp.oo:
        return sp.S.One
    if (gap.is_Add and -sp.oo in gap.args) or gap in (-sp.oo, sp.nan):
        return sp.S.Zero
    return Step(gap)


def lifted(value: Any) -> np.ndarray:
    """An array with every element `Traced`."""
    value = numbers(value)
    require_room(value.size, most=limits.FORMULAS)
    return objects(map(traced, value.ravel("F").tolist()), value.shape)


def lowered(value: Any) -> np.ndarray:
    """An array of `Traced` as a plain one, where that loses nothing."""
    value = np.atleast_2d(value)
    if not is_mixed(value):
        return value
    parts = [traced(x) for x in value.ravel("F")]
    if any(x.inputs or not (x.logical or x.formula == written(x.number)) for x in parts):
        return value
    kind = bool if parts and all(x.logical for x in parts) else float
    return np.array([x.number for x in parts], kind).reshape(value.shape, order="F")


def untraced(value: Any, take: Callable[[Traced], float] = lambda x: x.number) -> Any:
    """A value with plain numbers, also inside its cells and fields. Unknown ones stay."""
    if isinstance(value, dict):
        result = value.copy()
        result.update({name: untraced(x, take) for name, x in value.items()})
        return result
    if isinstance(value, CellArray | Structs):
        return objects((untraced(x, take) for x in value.ravel("F")), value.shape).view(type(value))
    if not is_mixed(value):
        return value
    parts = value.ravel("F").tolist()
    plain = objects((take(x) if isinstance(x, Traced) else x for x in parts), value.shape)
    if any(isinstance(x, Unknown) for x in parts):
        return plain
    is_logical = parts and all(getattr(x, "logical", isinstance(x, bool)) for x in parts)
    return plain.astype(bool if is_logical else float)


class Tracer:
    """What happens where code needs more of a traced number than arithmetic.

    This one serves code that runs once, for which the number is all that counts.
    """

    #: An operation on a larger array keeps no formulas.
    most = 100

    def __init__(self, exact: bool = False) -> None:
        #: Whether arithmetic on plain scalars keeps its formula, as 1/3 does.
        self.exact = exact

    def decide(self, condition: Traced, where: Location) -> bool:
        """Which way the code goes on a comparison."""
        return bool(condition.number)

    def freeze(self, x: Traced, where: Location) -> float:
        """The number, for a use that has no formula."""
        return x.number

    def root(
        self,
        residuals: Callable[[list[Traced]], list[Traced]],
        search: Callable[[], tuple[np.ndarray, bool]],
        where: Location,
    ) -> tuple[list[Traced], bool]:
        """The unknowns that make `residuals` zero, and whether `search` found their values."""
        values, found = search()
        if not found:
            raise unknown("no root is found from this starting value.")
        gaps = residuals([traced(x) for x in values])
        inputs = frozenset[str]().union(*(gap.inputs for gap in gaps))
        return [Traced(float(x), sp.Float(x), inputs) for x in values], found
