"""`steady_state_model`, as expressions of the parameters."""

from collections.abc import Iterable, Mapping
from typing import Any

import sympy as sp
from lark import Token

from bayesid.errors import Location
from bayesid.model.expressions import Builder
from bayesid.model.source import Span
from bayesid.model.symbols import symbol
from bayesid.readers.dynare.declarations import PARAMETER, VARIABLE, Declarations


class SteadyBlock(Builder):
    """`levels` holds the initval values, which stay where the block assigns nothing."""

    def __init__(
        self, lines: Iterable[Span], names: Declarations, levels: Mapping[str, sp.Expr]
    ) -> None:
        self.names, self.levels = names, levels
        self.assigned: dict[str, sp.Expr] = {}
        self.places: dict[str, Location] = {}
        for self.span in lines:
            tree = self.span.parse("assignment")
            *targets, expression = tree.children
            value = self.build(expression)
            if len(targets) > 1:
                raise self.span.error("only one name can be set here.", "give each its own line.")
            if targets[0] in names.kinds:
                names.require(self.span, targets[0], VARIABLE, PARAMETER)
            self.assigned[str(targets[0])] = value
            self.places[str(targets[0])] = self.span.locate()

    @property
    def derived(self) -> dict[str, sp.Expr]:
        """The parameters that the block sets."""
        return {p: self.assigned[p] for p in self.names.of_kind(PARAMETER) if p in self.assigned}

    def level(self, name: str) -> sp.Expr:
        return self.assigned.get(name, self.levels.get(name, sp.S.Zero))

    def name(self, name: Token) -> sp.Expr:
        kind = self.names.kinds.get(name)
        if name in self.assigned:
            return self.assigned[name]
        if kind == PARAMETER:
            return symbol(str(name))
        if kind == VARIABLE:
            raise self.span.error(
                f"{name} is used before steady_state_model gives it a value.",
                "assign it on an earlier line of the block.",
                name,
            )
        if kind is not None:
            return self.level(name)
        if name == "pi":
            return sp.pi
        raise self.unknown(name, [*self.names.kinds, *self.assigned])

    def call(self, name: Token, arguments: list[Any]) -> sp.Expr:
        if name in self.names.kinds:
            raise self.span.error(
                f"{name} cannot have a lead or lag in the steady state.",
                "remove the bracket, or put `*` before it.",
                name,
            )
        return super().call(name, arguments)
