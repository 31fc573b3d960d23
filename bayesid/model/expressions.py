"""From the parse tree of an expression to SymPy, with Dynare's built-in functions."""

import difflib
from collections.abc import Callable, Iterable
from fractions import Fraction
from functools import partial
from typing import Any

import sympy as sp
from lark import Token

from bayesid.errors import InputError
from bayesid.model.calculus import apply, power
from bayesid.model.elementary import ELEMENTARY
from bayesid.model.source import Span
from bayesid.model.symbols import Step, shared

_ONE, _HALF = sp.S.One, sp.S.Half


def _sign(x: sp.Expr) -> sp.Expr:
    return Step(x) - Step(-x)


def _normcdf(x: sp.Expr, mean: sp.Expr = sp.S.Zero, sd: sp.Expr = _ONE) -> sp.Expr:
    return apply(sp.erfc, (mean - x) / (sd * sp.sqrt(2))) / 2


def _normpdf(x: sp.Expr, mean: sp.Expr = sp.S.Zero, sd: sp.Expr = _ONE) -> sp.Expr:
    return apply(sp.exp, -(((x - mean) / sd) ** 2) / 2) / (sd * sp.sqrt(2 * sp.pi))


#: Each function's numbers of arguments, and its meaning.
FUNCTIONS: dict[str, tuple[tuple[int, ...], Callable[..., sp.Expr]]] = {
    **{
        name: ((1,), partial(apply, f.symbolic)) for name, f in ELEMENTARY.items() if name != "step"
    },
    "ln": ((1,), partial(apply, sp.log)),
    "log10": ((1,), lambda x: apply(sp.log, x) / sp.log(10)),
    "sqrt": ((1,), lambda x: power(x, _HALF)),
    "cbrt": ((1,), lambda x: _sign(x) * power(x * _sign(x), _ONE / 3)),
    "sign": ((1,), _sign),
    "abs": ((1,), lambda x: x * _sign(x)),
    # At a tie Dynare takes the derivative of the second argument.
    "max": ((2,), lambda a, b: Step(a - b) * a + (1 - Step(a - b)) * b),
    "min": ((2,), lambda a, b: Step(b - a) * a + (1 - Step(b - a)) * b),
    "normcdf": ((1, 3), _normcdf),
    "normpdf": ((1, 3), _normpdf),
}

_COMPARISONS: dict[str, Callable[[sp.Expr], sp.Expr]] = {
    ">": Step,
    "<": lambda gap: Step(-gap),
    ">=": lambda gap: 1 - Step(-gap),
    "<=": lambda gap: 1 - Step(gap),
    "==": lambda gap: 1 - Step(gap) - Step(-gap),
    "!=": lambda gap: Step(gap) + Step(-gap),
    "~=": lambda gap: Step(gap) + Step(-gap),
}


class Builder:
    """Builds the expressions of one statement. A subclass says what the names mean."""

    #: MATLAB reads `a^b^c` from the left, and Dynare refuses it.
    chains_powers = False

    def __init__(self, span: Span) -> None:
        self.span = span

    def name(self, name: Token) -> sp.Expr:
        raise NotImplementedError

    def call(self, name: Token, arguments: list[Any]) -> sp.Expr:
        if name.lower() not in FUNCTIONS:
            raise self.span.error(
                f"{name} is neither declared nor a built-in function, and MATLAB functions are "
                "never run.",
                "declare it, or write the function out with Dynare's built-in ones.",
                name,
            )
        counts, function = FUNCTIONS[name.lower()]
        if len(arguments) not in counts:
            raise self.span.error(
                f"{name} cannot take {len(arguments)} arguments.",
                f"give it {' or '.join(map(str, counts))}.",
                name,
            )
        return function(*map(self.build, arguments))

    def operator(self, name: Token, period: Any, argument: Any) -> sp.Expr:
        raise self.span.error(
            f"syntax error: two brackets follow {name}.", "put an operator between them.", name
        )

    def string(self, text: Token) -> sp.Expr:
        raise self.span.error("text in quotes is not a number.", "remove the quotes.", text)

    def build(self, tree: Any) -> sp.Expr:
        parts = tree.children
        match tree.data:
            case "number":
                return self._number(parts[0])
            case "name":
                return shared(self.name(parts[0]))
            case "string":
                return self.string(parts[0])
            case "lags":
                raise self.span.error("an array is not a number.", "give one number.", tree)
            case "call":
                return self.call(parts[0], parts[1:])
            case "operator":
                return self.operator(*parts)
            case "signed":
                value = self.build(parts[-1])
                return -value if parts[:-1].count("-") % 2 else value
        first, *others = map(self.build, parts[::2])
        rest = list(zip(parts[1::2], others, strict=True))
        if tree.data == "sum":
            return sp.Add(first, *[-term if sign == "-" else term for sign, term in rest])
        if tree.data == "product":
            return sp.Mul(first, *[power(x, -_ONE) if "/" in sign else x for sign, x in rest])
        if tree.data == "power" and len(rest) > 1 and not self.chains_powers:
            raise self.span.error("a^b^c is ambiguous.", "write (a^b)^c or a^(b^c).", parts[3])
        for sign, value in rest:
            first = power(first, value) if "^" in sign else _COMPARISONS[sign](first - value)
        return first

    def unknown(self, name: Token, known: Iterable[str]) -> InputError:
        return unknown_name(self.span, name, known)

    def _number(self, token: Token) -> sp.Expr:
        text = token.lower().replace("d", "e")
        digits, _, exponent = text.partition("e")
        if len(digits) > 400 or abs(float(exponent or 0)) > 400 or len(exponent) > 10:
            raise self.span.error("this number is out of range.", "check its digits.", token)
        return sp.Rational(*Fraction(text).as_integer_ratio())


def unknown_name(span: Span, name: Token, known: Iterable[str]) -> InputError:
    known = list(known)
    close = [other for other in known if other.lower() == name.lower()]
    close = close or difflib.get_close_matches(name, known, n=1)
    hint = f"did you mean {close[0]}? Otherwise " if close else ""
    return span.error(
        f"unknown name {name}.", f"{hint}declare it with var, varexo or parameters.", name
    )
