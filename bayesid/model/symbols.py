"""The symbols and functions that a model's SymPy expressions are made of.

Parameters, shocks and current variables are plain symbols under their own names. Numbers from
a model file are exact rationals.
"""

import hashlib
import math
from typing import Any

import sympy as sp
from sympy.core.expr import AtomicExpr

#: The most symbols, numbers and operations that a named part may show to SymPy.
_LARGEST_OPEN = 120


def symbol(name: str) -> sp.Symbol:
    return sp.Symbol(name)


def timed(variable: str, shift: int) -> sp.Symbol:
    """The variable `shift` periods ahead. A `Model` holds only shifts of -1, 0 and 1."""
    return sp.Symbol(f"{variable}({shift:+d})" if shift else variable)


def steady(variable: str) -> sp.Symbol:
    """The variable's steady-state value, a constant in the dynamics."""
    return sp.Symbol(f"{variable}(steady)")


def decimal(number: float) -> sp.Expr:
    """The shortest decimal that rounds to the number, as an exact rational."""
    return sp.Rational(repr(float(number))) if math.isfinite(number) else sp.nan


def stderr_name(name: str) -> str:
    return f"stderr_{name}"


def corr_name(first: str, second: str) -> str:
    return f"corr_{first}_{second}"


class Step(sp.Function):
    """1 where the argument is positive, else 0.

    abs, sign, min, max and comparisons are written with it, since SymPy's own versions
    differentiate into complex parts and delta functions.
    """

    @classmethod
    def eval(cls, argument: sp.Expr) -> sp.Expr | None:
        if argument.is_Rational or argument.is_Float:
            return sp.S.One if argument > 0 else sp.S.Zero
        return None

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return sp.S.Zero


class Shared(AtomicExpr):
    """A long expression, `value`, that SymPy takes for a single symbol.

    SymPy walks a part once for each use whenever it builds a power or a logarithm, which takes
    exponential time on chained `#` locals. So walk expressions by `tape.in_order` and `parts_of`,
    which see through this, and never by SymPy's own methods.
    """

    __slots__ = ("key", "value")
    is_commutative = True

    key: str
    value: sp.Expr

    def __new__(cls, value: sp.Expr) -> "Shared":
        node = super().__new__(cls)
        node.value, node.key = value, hashlib.sha256(_spelled(value).encode()).hexdigest()
        return node

    def __reduce_ex__(self, protocol: Any) -> tuple[type, tuple[sp.Expr]]:
        return Shared, (self.value,)

    def _hashable_content(self) -> tuple[str]:
        return (self.key,)

    def _sympystr(self, printer: Any) -> str:
        return f"part_{self.key[:12]}"


def shared(expression: sp.Expr) -> sp.Expr:
    """The expression, as a `Shared` if it is long. Call it on what may be used again and again."""
    size, waiting = 0, [expression]
    while waiting and size <= _LARGEST_OPEN:
        node = waiting.pop()
        size += 1 + ((node.p * node.q).bit_length() // 64 if node.is_Rational else 0)
        waiting += node.args
    return Shared(expression) if size > _LARGEST_OPEN else expression


def parts_of(node: sp.Expr) -> tuple[sp.Expr, ...]:
    """The node's arguments, or the value of a `Shared`."""
    return (node.value,) if isinstance(node, Shared) else node.args


def _spelled(node: sp.Expr) -> str:
    if node.is_Rational:
        return f"{node.p:x}/{node.q:x}"
    parts = map(_spelled, node.args) if node.args else map(str, node._hashable_content())
    return f"{type(node).__name__}({','.join(parts)})"
