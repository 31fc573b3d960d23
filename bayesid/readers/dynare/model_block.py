"""What the names and operators in the `model` block mean."""

from collections.abc import Collection
from typing import Any

import sympy as sp
from lark import Token

from bayesid.model import limits
from bayesid.model.calculus import substitute
from bayesid.model.expressions import FUNCTIONS, Builder
from bayesid.model.source import Span
from bayesid.model.symbols import steady, symbol, timed
from bayesid.readers.dynare.declarations import PARAMETER, Declarations
from bayesid.readers.dynare.model_lines import ModelLine
from bayesid.readers.dynare.timing import Timing


class ModelBuilder(Builder):
    """Reads the lines of the model in order, remembering the locals."""

    def __init__(self, names: Declarations, timing: Timing, later: Collection[str]) -> None:
        self.names, self.timing = names, timing
        #: The names of all the locals, defined so far or not.
        self.later = later
        self.locals: dict[str, sp.Expr] = {}

    def define(self, line: ModelLine) -> None:
        self.span = line.span
        name, tree = line.tree.children
        if name in self.names.kinds or name in self.locals:
            raise self.span.error(
                f"{name} is already {self.names.kinds.get(name, 'a `#` local')}.",
                "remove its other declaration and value, or rename this local.",
                name,
            )
        self.locals[name] = self.build(tree)

    def residual(self, line: ModelLine) -> sp.Expr:
        self.span = line.span
        _, left, right = line.tree.children
        return self.build(left) - (self.build(right) if right else 0)

    def expression(self, span: Span) -> sp.Expr:
        self.span = span
        return self.build(span.parse("value").children[0])

    def name(self, name: Token) -> sp.Expr:
        if name in self.locals:
            return self.locals[name]
        if name in self.names.kinds:
            return symbol(str(name))
        if name.lower() in ("inf", "nan"):
            return sp.oo if name.lower() == "inf" else sp.nan
        if name in self.later:
            raise self.span.error(
                f"the local {name} is used before it is defined.", "move its `#` line up.", name
            )
        raise self.unknown(name, [*self.names.kinds, *self.locals])

    def call(self, name: Token, arguments: list[Any]) -> sp.Expr:
        word = name.lower()
        if name in self.names.kinds or name in self.locals:
            periods = self._periods(name, arguments)
            if self.names.kinds.get(name) == PARAMETER:
                return self.name(name)
            return self.timing.shifted(self.name(name), periods)
        if word == "steady_state" and len(arguments) == 1:
            return self.at_rest(self.build(arguments[0]))
        if word == "diff" and len(arguments) == 1:
            level = self.build(arguments[0])
            return level - self.timing.shifted(level, -1)
        if word == "adl" and len(arguments) > 1:
            raise self.span.error("adl is not supported.", "write the lags out.", name)
        if word not in FUNCTIONS and len(arguments) == 1 and _whole_number(arguments[0]):
            raise self.unknown(name, self.names.kinds)
        return super().call(name, arguments)

    def operator(self, name: Token, period: Any, argument: Any) -> sp.Expr:
        if name.lower() != "expectation":
            return super().operator(name, period, argument)
        periods = self._periods(name, [period])
        forecast = self.timing.shifted(self.build(argument), -periods)
        return timed(self.timing.variable_for(forecast, self.span.locate(name)), periods)

    def at_rest(self, expression: sp.Expr) -> sp.Expr:
        levels = {timed(name, shift): steady(name) for name, shift in self.timing.dated(expression)}
        return substitute([expression], levels)[0]

    def _periods(self, name: Token, arguments: list[Any]) -> int:
        digits = _whole_number(arguments[0]) if len(arguments) == 1 else None
        if digits is None:
            raise self.span.error(
                f"the bracket after {name} is not a lead or lag.",
                f"write a whole number, as in {name}(-1), or put `*` before the bracket.",
                name,
            )
        if abs(float(digits)) > limits.SHIFT:
            raise self.span.error(
                f"this lead or lag is beyond the limit of {limits.SHIFT} periods.",
                "shorten it, or write the sum recursively.",
                name,
            )
        return int(float(digits))


def _whole_number(tree: Any) -> str | None:
    negative = tree.data == "signed" and tree.children[:-1].count("-") % 2
    tree = tree.children[-1] if tree.data == "signed" else tree
    if tree.data == "number" and tree.children[0].isdigit():
        return "-" * negative + tree.children[0]
    return None
