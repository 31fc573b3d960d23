"""Removing the trends that `trend_var` and `var(deflator=...)` declare."""

import sympy as sp

from bayesid.errors import InputError
from bayesid.model.calculus import substitute
from bayesid.model.symbols import timed
from bayesid.readers.dynare.declarations import LOG_TREND, TREND, VARIABLE
from bayesid.readers.dynare.model_block import ModelBuilder


def detrended(expression: sp.Expr, builder: ModelBuilder) -> sp.Expr:
    """The expression with each variable deflated, and each trend normalised to its level today."""
    names, timing = builder.names, builder.timing
    # A deflator may hold variables declared before it, which are deflated in their turn.
    for name in reversed(names.of_kind(VARIABLE)):
        options = names.options[name]
        for option in options.keys() & {"deflator", "log_deflator"}:
            deflator = builder.expression(options[option])
            join = sp.Mul if option == "deflator" else sp.Add
            deflated = {
                timed(name, shift): join(timed(name, shift), timing.shifted(deflator, shift))
                for other, shift in timing.dated(expression)
                if other == name
            }
            (expression,) = substitute([expression], deflated)
    for name in reversed(names.of_kind(TREND, LOG_TREND)):
        levels = {
            timed(name, shift): _relative_level(name, shift, builder)
            for other, shift in timing.dated(expression)
            if other == name
        }
        (expression,) = substitute([expression], levels)
    return expression


def _relative_level(trend: str, shift: int, builder: ModelBuilder) -> sp.Expr:
    in_logs = builder.names.kinds[trend] == LOG_TREND
    option = "log_growth_factor" if in_logs else "growth_factor"
    if option not in builder.names.options[trend]:
        raise InputError(
            f"the trend {trend} lacks its growth.",
            f"declare it with ({option}=...).",
            builder.names.places[trend],
        )
    growth = builder.expression(builder.names.options[trend][option])
    periods = range(1, shift + 1) if shift > 0 else range(shift + 1, 1)
    steps = [builder.timing.shifted(growth, period) for period in periods]
    return sp.Add(*steps) * sp.sign(shift) if in_logs else sp.Mul(*steps) ** sp.sign(shift)
