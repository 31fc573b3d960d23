"""Equalities among the parameters that are taken as known, for conditional identification."""

from collections.abc import Sequence

import sympy as sp
from lark import Token

from bayesid.errors import Location
from bayesid.model.expressions import Builder
from bayesid.model.model import Model
from bayesid.model.source import Source, Span
from bayesid.model.symbols import symbol
from bayesid.model.tape import MatrixTape


def restriction_tape(model: Model, restrictions: Sequence[str]) -> MatrixTape:
    """Each `left = right`, written as in a model file, as a row that holds `left - right`."""
    texts = [restrictions] if isinstance(restrictions, str) else restrictions
    return MatrixTape.column([_difference(model, text) for text in texts])


def _difference(model: Model, text: str) -> sp.Expr:
    span = Span(Source([Location("the restriction", text=text)]), 0, text)
    if text.count("=") != 1:
        raise span.error("this is not one equality.", "write it as in `psi1 = 12*psi2`.")
    middle = text.index("=")
    sides = [
        _Parameters(side, model).build(side.parse("value").children[0])
        for side in (span.part(0, middle), span.part(middle + 1))
    ]
    left, right = MatrixTape.column(sides)(model.point)[:, 0]
    if not abs(left - right) <= 1e-6 * max(abs(left), abs(right)) + 1e-12:
        raise span.error(
            f"it does not hold at the point, where its sides are {left:.8g} and {right:.8g}.",
            "move the point with --set so that it does.",
        )
    return sides[0] - sides[1]


class _Parameters(Builder):
    def __init__(self, span: Span, model: Model) -> None:
        super().__init__(span)
        self.known = model.point

    def name(self, name: Token) -> sp.Expr:
        if name not in self.known:
            raise self.span.error(
                f"{name} is not a parameter with a value.",
                f"choose from: {', '.join(self.known)}.",
                name,
            )
        return symbol(str(name))
