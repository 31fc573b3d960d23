"""The symbols and functions that a model's SymPy expressions are made of.

Parameters, shocks and current variables are plain symbols under their own names. Numbers from
a model file are exact rationals.
"""

import math

import sympy as sp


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
