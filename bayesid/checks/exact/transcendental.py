"""Making expressions rational, by giving each power, exponential or logarithm a symbol.

Powers are split first, so that `k^(alpha-1)` and `k^alpha` share one symbol. A relation between
symbols that goes unnoticed only enlarges the set of solutions, so no proof rests on this.

A `Link` recalls what the symbol stands for, which fixes any one of its numbers from the others.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import sympy as sp

from bayesid.equivalence.fields import Field
from bayesid.model.calculus import substitute
from bayesid.model.symbols import Shared, symbol
from bayesid.model.tape import in_order, names_in

#: Larger whole multiples of an exponent get a symbol of their own, to keep degrees low.
LARGEST_POWER = 4
#: An exponent is not multiplied out if that could give more factors than this.
_LARGEST_EXPANSION = 2000


@dataclass(frozen=True)
class Atom:
    """`function(*operands)`, with rational operands. A power is `|base| ** exponent`."""

    symbol: sp.Dummy
    function: type
    operands: tuple[sp.Expr, ...]


class Atoms:
    """The atoms met so far, each after those that it is made of."""

    def __init__(self, held: Mapping[sp.Symbol, sp.Rational]) -> None:
        self.held = held
        self.found: dict[tuple, Atom] = {}
        #: Bases of fractional powers, which the model needs to be positive.
        self.positive: set[sp.Expr] = set()
        self._done: dict[sp.Expr, sp.Expr] = {}

    def rational(self, node: sp.Expr) -> sp.Expr:
        if node not in self._done:
            self._done[node] = self._rational(node)
        return self._done[node]

    def _rational(self, node: sp.Expr) -> sp.Expr:
        if node is sp.E:
            return self._exponential(sp.S.One)
        if node is sp.pi:
            return 4 * self._atom(sp.atan, sp.S.One)
        if isinstance(node, Shared):
            # A chain of long parts gets a symbol for each, since its degree doubles with each.
            value = self.rational(node.value)
            return self._atom(Shared, value) if node.value.has(Shared) else value
        if not node.args:
            return node
        if node.is_Add or node.is_Mul:
            return node.func(*map(self.rational, node.args))
        if node.is_Pow:
            return self._power(*node.args)
        if node.func is sp.exp:
            return self._exponential(node.args[0])
        argument = self.rational(node.args[0])
        value = self._value(argument)
        if value is not None and node.func(value).is_Rational:
            return node.func(value)
        return self._atom(node.func, argument)

    def _value(self, expression: sp.Expr) -> sp.Rational | None:
        """The value of a rational expression that depends on held parameters alone."""
        if all(symbol(name) in self.held for name in names_in([expression])):
            return substitute([expression], self.held)[0]
        return None

    def _atom(self, function: type, *operands: sp.Expr) -> sp.Dummy:
        key = (function, *operands)
        if key not in self.found:
            self.found[key] = Atom(sp.Dummy(f"#{len(self.found)}"), function, operands)
        return self.found[key].symbol

    def _terms(self, exponent: sp.Expr) -> list[tuple[int, sp.Expr]]:
        """The exponent as a sum of whole multiples of terms."""
        terms, whole = [], self.rational(exponent)
        is_short = _expanded_size(whole) <= _LARGEST_EXPANSION
        for term in sp.Add.make_args(sp.expand_mul(whole) if is_short else whole):
            weight, rest = term.as_coeff_Mul()
            if weight.is_Integer and abs(weight) <= LARGEST_POWER:
                terms.append((int(weight), rest))
            else:
                terms.append((int(sp.sign(weight)), abs(weight) * rest))
        return [(weight, term) for weight, term in terms if weight and self._value(term) != 0]

    def _exponential(self, exponent: sp.Expr) -> sp.Expr:
        return sp.Mul(*(self._atom(sp.exp, term) ** n for n, term in self._terms(exponent)))

    def _power(self, base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
        whole, value = self.rational(base), self._value(self.rational(exponent))
        if value is not None and value.is_Integer:
            return whole**value
        self.positive.add(whole)
        if exponent.is_Rational:
            # Rounding up would divide by the base, and lose the solutions at which it is zero.
            terms = [(int(sp.floor(exponent)), sp.S.One), *self._terms(sp.frac(exponent))]
        else:
            terms = self._terms(exponent)
        return sp.Mul(*(self._simple_power(base, term) ** n for n, term in terms))

    def _simple_power(self, base: sp.Expr, term: sp.Expr) -> sp.Expr:
        value = self._value(term)
        if value is not None and value.is_Integer:
            return self.rational(base) ** value
        factors = []
        for factor in sp.Mul.make_args(base):
            root, power = factor.as_base_exp()
            if root is sp.E:
                factors.append(self._exponential(power * term))
            elif self._value(self.rational(root)) not in (1, -1):
                for n, part in self._terms(power * term):
                    factors.append(self._atom(sp.Pow, self.rational(root), part) ** n)
        return sp.Mul(*factors)


def _expanded_size(expression: sp.Expr) -> float:
    """A bound on the leaves that it has once its products are multiplied out."""
    terms, leaves = dict[sp.Expr, float](), dict[sp.Expr, float]()
    for node in in_order([expression]):
        counts = [terms[part] for part in node.args]
        terms[node] = sum(counts) if node.is_Add else math.prod(counts) if node.is_Mul else 1.0
        copies = [terms[node] / count if node.is_Mul else 1.0 for count in counts]
        leaves[node] = sum(n * leaves[x] for n, x in zip(copies, node.args, strict=True)) or 1.0
    return leaves[expression]


@dataclass(frozen=True)
class Link:
    """`result = function(*operands)` among unknowns, which no polynomial can state."""

    result: int
    function: type
    operands: tuple[int, ...]
    #: Whether a power's base must be positive.
    positive: bool


def apply(field: Field, function: type, operands: list[Any]) -> Any:
    if function is sp.Pow:
        return field.tidy(field.power(abs(operands[0]), operands[1]))
    if function is Shared:
        return operands[0]
    return field.tidy(field.function(function, operands[0]))


def implied(field: Field, link: Link, known: Mapping[int, Any]) -> tuple[int, list[Any]]:
    """An unknown, and all the real values that it can take. No values where nothing follows."""
    open_ones = [i for i in (link.result, *link.operands) if i not in known]
    if len(open_ones) != 1 or violates(field, link, known):
        return link.result, []
    unknown, values = open_ones[0], []
    if unknown == link.result:
        values = [apply(field, link.function, [known[i] for i in link.operands])]
    elif link.function is sp.exp:
        values = [known[link.result].log()]
    elif link.function is sp.log:
        values = [known[link.result].exp()]
    elif link.function is sp.Pow and not field.is_zero(known[link.result]):
        base, exponent = link.operands
        if unknown == base and not field.is_zero(known[exponent]):
            size = field.power(known[link.result], 1 / known[exponent])
            values = [size] if link.positive else [size, -size]
        elif unknown == exponent and not field.is_zero(abs(known[base]) - 1):
            values = [known[link.result].log() / abs(known[base]).log()]
    return unknown, [field.tidy(x) for x in values] if all(x.is_finite() for x in values) else []


def violates(field: Field, link: Link, known: Mapping[int, Any]) -> bool:
    """Whether the known values rule out every real solution of the link."""

    def is_negative(unknown: int) -> bool:
        return unknown in known and not field.is_zero(known[unknown]) and known[unknown] < 0

    if link.function in (sp.exp, sp.Pow) and is_negative(link.result):
        return True
    if (link.positive or link.function is sp.log) and is_negative(link.operands[0]):
        return True
    if any(i not in known for i in (link.result, *link.operands)):
        return False
    value = apply(field, link.function, [known[i] for i in link.operands])
    return bool(abs(value - known[link.result]) > 1e-30 * (1 + abs(value)))
