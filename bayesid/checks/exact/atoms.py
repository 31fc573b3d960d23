"""Making expressions rational, by giving each power, exponential or logarithm a symbol.

Powers are split first, so that `k^(alpha-1)` and `k^alpha` share one symbol. A relation between
symbols that goes unnoticed only enlarges the set of solutions, so no proof rests on this.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import sympy as sp

from bayesid.model.calculus import substitute
from bayesid.model.symbols import symbol
from bayesid.model.tape import names_in

#: Larger whole multiples of an exponent get a symbol of their own, to keep degrees low.
LARGEST_POWER = 4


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
        terms = []
        for term in sp.Add.make_args(sp.expand_mul(self.rational(exponent))):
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
