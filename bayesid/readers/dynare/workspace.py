"""The numbers in force at a place in the file, and those that a skipped line made unknown."""

import copy
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import sympy as sp
from lark import Token
from scipy import special

from bayesid.errors import InputError, Location
from bayesid.model.calculus import substitute
from bayesid.model.expressions import FUNCTIONS, Builder
from bayesid.model.formulas import assigned
from bayesid.model.source import Span, unquoted
from bayesid.model.symbols import decimal, symbol
from bayesid.model.tape import Tape
from bayesid.readers.dynare.declarations import PARAMETER, Declarations

_CONSTANTS = {
    "pi": math.pi,
    "eps": math.ulp(1.0),
    "true": 1.0,
    "false": 0.0,
    "inf": math.inf,
    "nan": math.nan,
}
_MATLAB_FUNCTIONS: dict[tuple[str, int], Callable[..., Any]] = {
    ("floor", 1): np.floor,
    ("ceil", 1): np.ceil,
    ("fix", 1): np.trunc,
    ("round", 1): lambda x: np.trunc(x + np.copysign(0.5, x)),
    ("mod", 2): lambda x, y: np.mod(x, y) if y else x,
    ("rem", 2): np.fmod,
    ("power", 2): np.power,
    ("log2", 1): np.log2,
    ("log1p", 1): np.log1p,
    ("expm1", 1): np.expm1,
    ("gamma", 1): special.gamma,
    ("gammaln", 1): special.gammaln,
    ("norminv", 1): special.ndtri,
    ("norminv", 3): lambda p, mean, sd: mean + sd * special.ndtri(p),
}


@dataclass(frozen=True)
class Value:
    """A number, or NaN with the reason why it is not known."""

    number: float
    #: The parameters that it was computed from.
    inputs: frozenset[str] = frozenset()
    #: Raised only if the model turns out to need this value.
    problem: InputError | None = None
    #: The number as it was written, of `formulas.Assigned` symbols. None if it was rounded.
    formula: sp.Expr | None = field(default=None, compare=False)

    @property
    def written(self) -> sp.Expr:
        if self.formula is not None:
            return self.formula
        is_short = not math.isfinite(self.number) or float(f"{self.number:.12g}") == self.number
        return decimal(self.number) if is_short else sp.Float(self.number)

    def required(self) -> float:
        if self.problem:
            raise self.problem
        return self.number


def skipped(where: Location, what: str = "this MATLAB line is never run") -> Value:
    """The value that a line would have set, had it been run."""
    fix = "the model needs a value from it: write that as a number, or pass it with --set."
    return Value(math.nan, problem=Skipped(f"{what}.", fix, where))


class Skipped(InputError):
    """The model needs something that only MATLAB could compute."""


class NoValueYet(InputError):
    """An expression uses a parameter above its assignment."""


class Workspace:
    """Dynare keeps parameters apart from MATLAB's variables, which may have the same names."""

    def __init__(self, names: Declarations, supplied: Mapping[str, float]) -> None:
        self.names = names
        #: From --set. These stand in wherever the file's own value is not known.
        self.supplied = supplied
        self.used_supplies: set[str] = set()
        self.parameters: dict[str, Value] = {}
        self.helpers: dict[str, Value] = {}
        #: The values of variables and shocks, from initval.
        self.levels: dict[str, Value] = {}
        #: Set by a skipped line that may have defined any helper, or any parameter.
        self.any_helper: Value | None = None
        self.any_parameter: Value | None = None
        #: Set inside a MATLAB `if` or loop, where no assignment is sure to happen.
        self.doubt: Value | None = None

    def copy(self) -> "Workspace":
        other = copy.copy(self)
        other.parameters, other.helpers = dict(self.parameters), dict(self.helpers)
        other.levels = dict(self.levels)
        return other

    def evaluate(self, span: Span, tree: Any, *, matlab: bool = False) -> Value:
        return _Evaluator(span, self, matlab).value(tree)

    def assign(self, table: dict[Any, Value], name: Any, value: Value) -> None:
        if table is self.parameters:
            value = replace(value, formula=assigned(name, value.written))
        table[name] = self.doubt or value

    def parameter(self, name: str) -> Value | None:
        return self._or_supplied(name, self.parameters.get(name, self.any_parameter))

    def helper(self, name: str) -> Value | None:
        return self._or_supplied(name, self.helpers.get(name, self.any_helper))

    def forget_helpers(self, names: Iterable[str], value: Value) -> None:
        for name in names:
            for known in [name, *(k for k in self.helpers if k.startswith(f"{name}."))]:
                self.helpers[known] = value

    def _or_supplied(self, name: str, value: Value | None) -> Value | None:
        if name in self.supplied and (value is None or value.problem):
            self.used_supplies.add(name)
            return Value(self.supplied[name])
        return value


class _Evaluator(Builder):
    def __init__(self, span: Span, workspace: Workspace, matlab: bool) -> None:
        super().__init__(span)
        self.workspace, self.matlab, self.chains_powers = workspace, matlab, matlab
        self.operands: dict[str, Value] = {}

    def value(self, tree: Any) -> Value:
        expression = self.build(tree)
        number = self._number_of(expression)
        inputs = frozenset().union(*(operand.inputs for operand in self.operands.values()))
        problem = next((v.problem for v in self.operands.values() if v.problem), None)
        if problem or not math.isfinite(number):
            return Value(math.nan if problem else number, inputs, problem)
        written = {symbol(name): value.written for name, value in self.operands.items()}
        return Value(number, inputs, formula=substitute([expression], written)[0])

    def name(self, name: Token) -> sp.Expr:
        kind = None if self.matlab else self.workspace.names.kinds.get(name)
        if kind == PARAMETER:
            return self._parameter(name, name)
        if kind is not None:
            return self._operand(self.workspace.levels.get(name, Value(0.0)))
        constant = name.lower() if name.lower() in ("inf", "nan") else name
        if constant in _CONSTANTS and name not in self.workspace.helpers:
            return self._operand(Value(_CONSTANTS[constant]))
        value = self.workspace.helper(name)
        if value is None and (self.matlab or "." in name):
            return self._needs_matlab(name)
        if value is None:
            known = [*self.workspace.names.of_kind(PARAMETER), *self.workspace.helpers]
            value = Value(math.nan, problem=self.unknown(name, known))
        return self._operand(value)

    def call(self, name: Token, arguments: list[Any]) -> sp.Expr:
        if name in self.workspace.helpers:
            return self._needs_matlab(name)
        if len(arguments) in FUNCTIONS.get(name.lower(), ((),))[0]:
            return super().call(name, arguments)
        if function := _MATLAB_FUNCTIONS.get((name, len(arguments))):
            numbers = [self._number_of(self.build(tree)) for tree in arguments]
            with np.errstate(all="ignore"):
                return self._operand(Value(float(function(*numbers))))
        if name == "get_param_by_name" and [tree.data for tree in arguments] == ["string"]:
            return self._parameter(unquoted(arguments[0].children[0]), name)
        return self._needs_matlab(name)

    def string(self, text: Token) -> sp.Expr:
        return self._needs_matlab(text)

    def _parameter(self, name: str, token: Token) -> sp.Expr:
        value = self.workspace.parameter(name)
        if value is None:
            problem = NoValueYet(
                f"the parameter {name} is used here before it has a value.",
                f"assign it above this line, or pass --set {name}=VALUE.",
                self.span.locate(token),
            )
            value = Value(math.nan, problem=problem)
        return self._operand(replace(value, inputs=value.inputs | {str(name)}))

    def _needs_matlab(self, token: Token) -> sp.Expr:
        what = f"{token} needs MATLAB, which is never run"
        return self._operand(skipped(self.span.locate(token), what))

    def _operand(self, value: Value) -> sp.Expr:
        name = f"operand {len(self.operands)}"
        self.operands[name] = value
        return symbol(name)

    def _number_of(self, expression: sp.Expr) -> float:
        tape = Tape([expression])
        return float(tape({name: value.number for name, value in self.operands.items()})[0])
