"""Named functions of a model's parameters, such as the slope of a Phillips curve.

Their text is parsed, never executed.
"""

import difflib
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import sympy as sp
from lark import Token

from bayesid.errors import InputError, Location
from bayesid.model.calculus import gradients, substitute
from bayesid.model.expressions import Builder
from bayesid.model.model import Model
from bayesid.model.source import Source, Span
from bayesid.model.symbols import steady, symbol
from bayesid.model.tape import MatrixTape, Tape, names_in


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
    known = {name: symbol(name) for name in model.parameters}
    known |= model.equations.locals
    expressions = {}
    for name, text in functions.items():
        span = span_of(text, f"the function {name}")
        if name in model.estimated:
            raise span.error(f"{name} is already an estimated parameter.", "choose another name.")
        built = _FunctionBuilder(span, model, known).build(span.parse("value").children[0])
        expressions[name] = _of_parameters(built, model, span)
        known.setdefault(name, built)
    result = Functions(expressions, model.point, model.estimated)
    for name, value in zip(result.names, result.values, strict=True):
        if not math.isfinite(value):
            raise span_of(functions[name], f"the function {name}").error(
                f"its value at the point is {value}.",
                "look for a division by zero, or a log or a root of a negative number.",
            )
    return result


def span_of(text: str, label: str) -> Span:
    """Text from Python, with `label` in the place of a file's name. `**` stands for `^`."""
    lines = text.split("\n")
    numbers = range(1, len(lines) + 1) if len(lines) > 1 else [None]
    source = Source([Location(label, n, text=line) for n, line in zip(numbers, lines, strict=True)])
    return Span(source, 0, text.replace("**", "^ "))


def _of_parameters(expression: sp.Expr, model: Model, span: Span) -> sp.Expr:
    equations = model.equations
    (expression,) = substitute([expression], equations.substitutions)
    if names_in([expression]) & {*equations.level_names}:
        if equations.closed_form is None:
            raise span.error(
                "it depends on a steady state that the model does not give in closed form.",
                "write it in terms of the parameters, or add a steady_state_model block.",
            )
        entries = equations.closed_form.entries
        levels = [entries.get((i, 0), sp.S.Zero) for i in range(len(equations.variables))]
        (expression,) = substitute(
            [expression], dict(zip(map(steady, equations.variables), levels, strict=True))
        )
    names = names_in([expression])
    for name in sorted(names - {*model.point}):
        if name in model.parameters:
            raise span.error(f"the parameter {name} has no value.", "give it one, with `set`.")
        raise span.error(f"it depends on {name}, which moves over time.", "use only parameters.")
    if names.isdisjoint(model.estimated):
        raise span.error(
            "it depends on no estimated parameter, so there is nothing to learn about it.",
            f"write it in terms of {', '.join(model.estimated)}.",
        )
    return expression


class _FunctionBuilder(Builder):
    def __init__(self, span: Span, model: Model, known: Mapping[str, sp.Expr]) -> None:
        super().__init__(span)
        self.model, self.known = model, known

    def name(self, name: Token) -> sp.Expr:
        if name in self.known:
            return self.known[name]
        if name in self.model.equations.declared:
            raise self.span.error(
                f"{name} is a variable.", f"use parameters, or steady_state({name}).", name
            )
        close = difflib.get_close_matches(name, self.known, n=1)
        hint = f"did you mean {close[0]}? " if close else ""
        raise self.span.error(
            f"unknown name {name}.", f"{hint}Choose from: {', '.join(self.known)}.", name
        )

    def call(self, name: Token, arguments: list[Any]) -> sp.Expr:
        if name.lower() == "steady_state" and [a.data for a in arguments] == ["name"]:
            (variable,) = arguments[0].children
            if variable in self.model.equations.declared:
                return steady(str(variable))
            raise self.span.error(f"{variable} is not a variable.", "name one here.", variable)
        return super().call(name, arguments)
