"""The short expressions from which readable combinations of parameters are put together."""

from collections.abc import Collection, Iterator
from itertools import combinations

import sympy as sp
from sympy.printing.str import StrPrinter

from bayesid.model.calculus import substitute
from bayesid.model.model import Model
from bayesid.model.rule import has_equations
from bayesid.model.symbols import stderr_name, symbol
from bayesid.model.tape import in_order, names_in

#: An expression with more symbols, numbers and operations than this is not readable.
LONGEST = 45


def length(expression: sp.Expr) -> int:
    """Its size as written, without walking a shared part twice."""
    sizes: dict[sp.Expr, int] = {}
    for node in in_order([expression]):
        sizes[node] = (node != -1) + sum(sizes[part] for part in node.args)
    return sizes[expression]


def as_text(expression: sp.Expr) -> str:
    """As in a model file."""
    return _Printer().doprint(expression).replace("**", "^")


class _Printer(StrPrinter):
    def _as_ordered_terms(self, expr: sp.Expr, order: str | None = None) -> list[sp.Expr]:
        """What is added comes before what is subtracted: `1 - rho`, and `phi - 1`."""
        terms = expr.as_ordered_terms()
        return sorted(terms, key=lambda x: (x.as_coeff_Mul()[0].is_negative, x != 1))


def named_terms(model: Model) -> dict[sp.Expr, str]:
    """The functions of the parameters that the file names, by `#` or in `steady_state_model`."""
    if not has_equations(equations := model.equations):
        return {}
    named = {**equations.locals, **equations.derived}
    values = substitute(named.values(), equations.substitutions)
    return {x: name for name, x in zip(named, values, strict=True) if _is_readable(x, model)}


def model_terms(model: Model) -> set[sp.Expr]:
    """Every part of the equations, coefficients, variances and means that has only parameters."""
    equations, found = model.equations, set[sp.Expr]()
    if not has_equations(equations):
        return found
    tapes = [equations.lead, equations.current, equations.lag, equations.impact, model.trend]
    tapes += [model.covariance, *filter(None, [equations.closed_form])]
    roots = [x for tape in tapes for x in tape.entries.values()]
    constant: set[sp.Expr] = set()
    for node in in_order([*equations.dynamic, *roots, *_disturbance_covariances(model)]):
        parts = [part for part in node.args if part in constant]
        if len(parts) == len(node.args) and (not node.is_Symbol or node.name in model.point):
            constant.add(node)
            found.add(node)
        elif parts and (node.is_Add or node.is_Mul):
            found.add(node.func(*parts))
    return {x for x in found if _is_readable(x, model)}


def simple_terms(model: Model, members: Collection[str]) -> set[sp.Expr]:
    """Terms that the file need not hold: squares, reciprocals, complements and products."""
    symbols = [symbol(name) for name in members]
    sizes = {symbol(stderr_name(name)) for name in model.innovations}
    terms = {x for p in symbols for x in ([p, p**2] if p in sizes else [p, 1 - p, 1 + p, 1 / p])}
    return terms | {a * b for a, b in combinations(symbols, 2) if len(symbols) <= 5}


def _disturbance_covariances(model: Model) -> Iterator[sp.Expr]:
    """Those of the equations' disturbances, `Γₑ Σ Γₑ'`."""
    impact, shocks = model.equations.impact.symbolic(), len(model.equations.shocks)
    covariance = model.covariance.symbolic()
    together = impact * covariance[:shocks, :shocks] * impact.T
    yield from together.values()


def _is_readable(expression: sp.Expr, model: Model) -> bool:
    plain = (sp.Add, sp.Mul, sp.Pow, sp.exp, sp.log, sp.Symbol, sp.Rational)
    return (
        length(expression) <= LONGEST
        and all(isinstance(node, plain) for node in in_order([expression]))
        and names_in([expression]) <= model.point.keys()
    )
