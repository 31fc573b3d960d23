"""Building, substituting and differentiating expressions, with each shared part handled once.

SymPy's own methods walk a shared part once for every use, which takes exponential time on nested
`#` locals, and they differentiate `x**a` into a form that is undefined at zero.
"""

from collections.abc import Collection, Iterable, Mapping

import sympy as sp

from bayesid.model.symbols import Shared, parts_of, shared
from bayesid.model.tape import in_order

#: Exact powers of numbers are kept below this many bits.
_EXACT_BITS = 4096
#: SymPy multiplies a base out when the exponent divides by a sum, as in `x^(1/(1 - s))`.
_MOST_SUMS = 12


def power(base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
    """`base**exponent`, rounded where SymPy's exact power of a number would be enormous."""
    if not exponent.is_Atom and _sums_in(base) > _MOST_SUMS:
        base = Shared(base)
    factor, rest = base.as_coeff_Mul()
    if not (factor.is_Number and exponent.is_Number) or abs(factor) in (0, 1):
        return sp.Pow(base, exponent)
    if factor.is_Rational and exponent.is_Rational:
        bits = factor.p.bit_length() + factor.q.bit_length()
        if bits * max(abs(exponent.p), exponent.q) <= _EXACT_BITS:
            return sp.Pow(base, exponent)
    try:
        size = sp.Float(abs(float(factor)) ** float(exponent))
    except (OverflowError, ZeroDivisionError):
        return sp.nan
    return size * sp.Pow(sp.sign(factor) * rest, exponent)


def _sums_in(expression: sp.Expr) -> int:
    return expression.is_Add + sum(map(_sums_in, expression.args))


def apply(function: type, *arguments: sp.Expr) -> sp.Expr:
    """`function(*arguments)`, safe from SymPy's exact arithmetic on awkward numbers."""
    if function is Shared:
        return shared(*arguments)
    if function is sp.Pow:
        return power(*arguments)
    if function is sp.exp:
        # SymPy turns exp(c*log(x)) into x**c.
        result, terms = sp.S.One, []
        for term in sp.Add.make_args(arguments[0]):
            factor, rest = term.as_coeff_Mul()
            if isinstance(rest, sp.log):
                result *= power(rest.args[0], factor)
            else:
                terms.append(term)
        return result * sp.exp(sp.Add(*terms))
    return function(*arguments)


def substitute(
    expressions: Iterable[sp.Expr], replacements: Mapping[sp.Symbol, sp.Expr]
) -> list[sp.Expr]:
    """The expressions with symbols replaced, all at once."""
    expressions = list(expressions)
    changed: dict[sp.Expr, sp.Expr] = {}
    for node in in_order(expressions) if replacements else ():
        if node in replacements:
            changed[node] = replacements[node]
        elif any(argument in changed for argument in parts_of(node)):
            changed[node] = apply(node.func, *[changed.get(a, a) for a in parts_of(node)])
    return [changed.get(expression, expression) for expression in expressions]


def gradients(
    expressions: Iterable[sp.Expr], unknowns: Collection[sp.Symbol]
) -> list[dict[sp.Symbol, sp.Expr]]:
    """For each expression, its derivative with respect to each unknown that it holds."""
    expressions, unknowns = list(expressions), set(unknowns)
    slopes: dict[sp.Expr, dict[sp.Symbol, sp.Expr]] = {}
    for node in in_order(expressions):
        if isinstance(node, Shared):
            slopes[node] = {unknown: shared(x) for unknown, x in slopes[node.value].items()}
            continue
        terms: dict[sp.Symbol, list[sp.Expr]] = {node: [sp.S.One]} if node in unknowns else {}
        for position, argument in enumerate(node.args):
            if slopes[argument]:
                outer = _partial(node, position)
                for unknown, inner in slopes[argument].items():
                    terms.setdefault(unknown, []).append(outer * inner)
        slopes[node] = {unknown: sp.Add(*parts) for unknown, parts in terms.items()}
    return [slopes[expression] for expression in expressions]


def _partial(node: sp.Expr, position: int) -> sp.Expr:
    if node.is_Add:
        return sp.S.One
    if node.is_Mul:
        return sp.Mul(*node.args[:position], *node.args[position + 1 :])
    if node.is_Pow:
        base, exponent = node.args
        return node * sp.log(base) if position else exponent * power(base, exponent - 1)
    return node.fdiff(position + 1)
