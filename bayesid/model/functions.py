"""Named functions of a model's parameters, such as the slope of a Phillips curve.

Their text is parsed, never executed.
"""

import difflib
import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import sympy as sp
from lark import Token

from bayesid.errors import InputError, Location
from bayesid.model.calculus import gradients, substitute
from bayesid.model.expressions import Builder
from bayesid.model.model import Model
from bayesid.model.rule import has_equations
from bayesid.model.source import Source, Span
from bayesid.model.symbols import steady, symbol
from bayesid.model.tape import MatrixTape, Tape, names_in

#: What a formula may ask of the solved model, with the forms of its arguments. `y` and `x` are
#: variables, `e` a shock, `z` either, `h` a horizon, `k` a lag, and `t` a period of the data.
CONCLUSIONS = {
    "irf": ("y, e, h",),
    "cumulative_irf": ("y, e, h",),
    "variance": ("y",),
    "correlation": ("y, x",),
    "autocorrelation": ("y, k",),
    "variance_share": ("y, e", "y, e, h"),
    "steady_state": ("y",),
    "smoothed": ("z, t",),
    "contribution": ("y, e, t",),
    "counterfactual": ("FORMULA, parameter=FORMULA, ...",),
}
_ZERO = sp.S.Zero


class Functions:
    """Expressions of the parameters `free`, with every other parameter held at `point`.

    Make one from text with `read_functions`.
    """

    def __init__(
        self, expressions: Mapping[str, sp.Expr], point: Mapping[str, float], free: Sequence[str]
    ) -> None:
        self.names = tuple(expressions)
        self.expressions = dict(expressions)
        self.point, self.free = dict(point), tuple(free)
        self._tapes = [Tape([expression]) for expression in expressions.values()]

    def __len__(self) -> int:
        return len(self.names)

    def __call__(self, draws: np.ndarray) -> np.ndarray:
        """From values of `free` on the last axis to the functions' values, NaN where undefined."""
        draws = np.asarray(draws, dtype=float)
        inputs = self.point | {name: draws[..., i] for i, name in enumerate(self.free)}
        values = np.empty((*draws.shape[:-1], len(self)))
        for i, tape in enumerate(self._tapes):
            values[..., i] = tape(inputs)[0]  # type: ignore[arg-type]
        return values

    @property
    def values(self) -> np.ndarray:
        """The functions at the point."""
        return self(np.array([self.point[name] for name in self.free]))

    @property
    def gradient(self) -> np.ndarray:
        """The exact derivatives at the point: a row a function and a column a free parameter."""
        columns = {symbol(name): j for j, name in enumerate(self.free)}
        entries = {
            (i, columns[unknown]): slope
            for i, slopes in enumerate(gradients(self.expressions.values(), columns))
            for unknown, slope in slopes.items()
        }
        return MatrixTape((len(self), len(self.free)), entries)(self.point)


def read_functions(model: Model, functions: Mapping[str, str] | None) -> Functions:
    """Functions of `model.estimated`, written as in a model file. None gives an empty set.

    An expression may hold parameters, `#` locals, `steady_state(y)` where that has a closed form,
    and the functions before it.
    """
    functions = {} if functions is None else functions
    if not isinstance(functions, Mapping) or not all(
        isinstance(text, str) for pair in functions.items() for text in pair
    ):
        raise InputError(
            "functions must map names to expressions in text.",
            'write them as in functions={"slope": "kappa/tau"}.',
        )
    reader = FunctionReader(model)
    expressions = {name: reader.read(name, text) for name, text in functions.items()}
    result = Functions(expressions, model.point, model.estimated)
    for name, value in zip(result.names, result.values, strict=True):
        require_finite(name, functions[name], value)
    return result


def require_finite(name: str, text: str, value: float) -> None:
    if not math.isfinite(value):
        raise span_of(text, f"the function {name}").error(
            f"its value at the point is {value}.",
            "look for a division by zero, or a log or a root of a negative number.",
        )


def span_of(text: str, label: str) -> Span:
    """Text from Python, with `label` in the place of a file's name. `**` stands for `^`."""
    lines = text.split("\n")
    numbers = range(1, len(lines) + 1) if len(lines) > 1 else [None]
    source = Source([Location(label, n, text=line) for n, line in zip(numbers, lines, strict=True)])
    return Span(source, 0, text.replace("**", "^ "))


class FunctionReader(Builder):
    """Reads one named formula after another, each of which may use those before it."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.known = {name: symbol(name) for name in model.parameters} | {**model.equations.locals}

    def read(self, name: str, text: str) -> sp.Expr:
        self.span = span_of(text, f"the function {name}")
        if name in self.model.estimated:
            cause = f"{name} is already an estimated parameter."
            raise self.span.error(cause, "choose another name.")
        expression = self.resolved(self.parse())
        if names_in([expression]) <= self.model.point.keys() - {*self.model.estimated}:
            raise self.span.error(
                "it depends on no estimated parameter, so there is nothing to learn about it.",
                f"write it in terms of {', '.join(self.model.estimated)}.",
            )
        self.known.setdefault(name, expression)
        return expression

    def parse(self) -> Any:
        return self.span.parse("value").children[0]

    def resolved(self, tree: Any) -> sp.Expr:
        """The expression, without steady states and the parameters that their code sets."""
        model, equations = self.model, self.model.equations
        (expression,) = substitute([self.build(tree)], equations.substitutions)
        used = names_in([expression])
        levels = {steady(y): self.level(y) for y in equations.variables if steady(y).name in used}
        (expression,) = substitute([expression], levels)
        for name in sorted(names_in([expression]) - self.inputs()):
            if name in model.parameters:
                cause = f"the parameter {name} has no value."
                raise self.span.error(cause, "give it one, with `set`.")
            cause = f"it depends on {name}, which moves over time."
            raise self.span.error(cause, "use only parameters.")
        return expression

    def inputs(self) -> set[str]:
        """The symbols that have a value."""
        return {*self.model.point}

    def level(self, variable: str) -> sp.Expr:
        """A variable's steady state."""
        equations = self.model.equations
        if not has_equations(equations) or equations.closed_form is None:
            raise self.span.error(
                "it depends on a steady state that the model does not give in closed form.",
                "pass it to `diagnose`, or add a steady_state_model block.",
            )
        return equations.closed_form.entries.get((equations.variables.index(variable), 0), _ZERO)

    def name(self, name: Token) -> sp.Expr:
        if name in self.known:
            return self.known[name]
        if name in self.model.equations.declared:
            raise self.span.error(
                f"{name} is a variable.", f"use parameters, or steady_state({name}).", name
            )
        raise self.not_among(name, self.known, f"unknown name {name}.")

    def call(self, name: Token, arguments: list[Any]) -> sp.Expr:
        if name.lower() == "steady_state" and [a.data for a in arguments] == ["name"]:
            (variable,) = arguments[0].children
            if variable in (declared := self.model.equations.declared):
                return steady(str(variable))
            raise self.not_among(variable, declared, f"{variable} is not a variable.")
        if name.lower() in CONCLUSIONS:
            raise self.span.error(
                f"{name} needs the solved model, and one check takes only formulas of parameters.",
                "pass the function to `diagnose`.",
                name,
            )
        return super().call(name, arguments)

    def not_among(self, name: Token, known: Collection[str], cause: str) -> InputError:
        close = difflib.get_close_matches(name, known, n=1)
        hint = f"did you mean {close[0]}? " if close else ""
        return self.span.error(cause, f"{hint}Choose from: {', '.join(known)}.", name)
