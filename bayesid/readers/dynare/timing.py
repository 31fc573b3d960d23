"""Leads and lags of any length, rewritten with added variables as leads and lags of one period."""

import re
from collections.abc import Collection, Iterable

import sympy as sp

from bayesid.errors import InputError, Location
from bayesid.model import limits
from bayesid.model.calculus import substitute
from bayesid.model.symbols import symbol, timed
from bayesid.model.tape import names_in

_TIMED = re.compile(r"(.*)\(([-+]\d+)\)")


class Timing:
    def __init__(self, variables: Iterable[str], shocks: Collection[str]) -> None:
        self.shocks = shocks
        self.moving = {*variables, *shocks}
        #: Each added variable's definition, and the equation that needed it.
        self.added: dict[str, tuple[sp.Expr, Location]] = {}
        self._room = limits.VARIABLES - len(self.moving) + len(shocks)
        self._by_definition: dict[sp.Expr, str] = {}

    def dated(self, expression: sp.Expr) -> list[tuple[str, int]]:
        """The variables and shocks that the expression holds, each with its shift."""
        found = []
        for name in names_in([expression]):
            match = _TIMED.fullmatch(name)
            found.append((match[1], int(match[2])) if match else (name, 0))
        return sorted((name, shift) for name, shift in found if name in self.moving)

    def shifted(self, expression: sp.Expr, periods: int) -> sp.Expr:
        moves = {timed(y, s): timed(y, s + periods) for y, s in self.dated(expression)}
        return substitute([expression], moves)[0]

    def variable_for(self, definition: sp.Expr, where: Location) -> str:
        """A variable that equals the expectation of `definition` in the current period."""
        if definition not in self._by_definition:
            if len(self.added) >= self._room:
                raise InputError(
                    f"with its leads and lags, the model exceeds the limit of {limits.VARIABLES} "
                    "variables.",
                    "shorten the leads and lags.",
                    where,
                )
            name = f"aux.{len(self.added) + 1}"  # no declared name holds a dot
            self.moving.add(name)
            self.added[name], self._by_definition[definition] = (definition, where), name
        return self._by_definition[definition]

    def shorten(self, equations: list[tuple[sp.Expr, Location]]) -> list[tuple[sp.Expr, Location]]:
        """The equations with shifts of at most one period, then those of the added variables."""
        done = [(self._shortened(residual, where), where) for residual, where in equations]
        while (count := len(done) - len(equations)) < len(self.added):
            for name, (definition, where) in list(self.added.items())[count:]:
                done.append((symbol(name) - self._shortened(definition, where), where))
        return done

    def _shortened(self, expression: sp.Expr, where: Location) -> sp.Expr:
        copies = {
            timed(name, shift): timed(self.variable_for(symbol(name), where), shift)
            for name, shift in self.dated(expression)
            if shift and name in self.shocks
        }
        expression = self._without_long_leads(substitute([expression], copies)[0], where)
        lags = {}
        for name, shift in self.dated(expression):
            carrier = name
            for _ in range(-1 - shift):
                carrier = self.variable_for(timed(carrier, -1), where)
                lags[timed(name, shift)] = timed(carrier, -1)
        return substitute([expression], lags)[0]

    def _lead(self, expression: sp.Expr) -> int:
        return max((shift for _, shift in self.dated(expression)), default=0)

    def _without_long_leads(self, expression: sp.Expr, where: Location) -> sp.Expr:
        """Replace whole nonlinear terms by variables, since E f(x) is not f(E x)."""
        if self._lead(expression) < 2:
            return expression
        if expression.is_Add:
            return sp.Add(*[self._without_long_leads(term, where) for term in expression.args])
        factors = sp.Mul.make_args(expression)
        known = sp.Mul(*[factor for factor in factors if self._lead(factor) < 1])
        future = sp.Mul(*[factor for factor in factors if self._lead(factor) >= 1])
        if future.is_Add:
            return known * self._without_long_leads(future, where)
        return known * timed(self.variable_for(self.shifted(future, -1), where), 1)
