"""The numbers in force at a place in the file, and those that a skipped line made unknown."""

import copy
import math
from collections.abc import Callable, Container, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import sympy as sp
from lark import Token

from bayesid.errors import InputError, Location
from bayesid.model.calculus import substitute
from bayesid.model.expressions import FUNCTIONS, Builder
from bayesid.model.formulas import assigned
from bayesid.model.source import Span, unquoted
from bayesid.model.symbols import shared, symbol
from bayesid.model.tape import Tape
from bayesid.readers.dynare.declarations import DETERMINISTIC, PARAMETER, SHOCK, Declarations
from bayesid.readers.mat_files import chars, objects
from bayesid.readers.matlab.evaluator import Frame
from bayesid.readers.matlab.interpreter import Interpreter
from bayesid.readers.matlab.syntax import Node
from bayesid.readers.matlab.tracing import TOO_DEEP, Traced, traced, written
from bayesid.readers.matlab.values import Skipped, Unknown, numbers, unknown

__all__ = ["NoValueYet", "Skipped", "Value", "Workspace", "skipped"]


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
        return written(self.number) if self.formula is None else self.formula

    @property
    def element(self) -> Traced | Unknown:
        """As an element of one of MATLAB's arrays."""
        if self.problem:
            return Unknown(self.problem)
        return Traced(self.number, self.written, self.inputs)

    @staticmethod
    def of(element: Any) -> "Value":
        if isinstance(element, Unknown):
            return Value(math.nan, problem=element.problem)
        x = traced(element)
        is_exact = math.isfinite(x.number) and x.formula is not TOO_DEEP
        return Value(x.number, x.inputs, formula=x.formula if is_exact else None)

    def required(self) -> float:
        if self.problem:
            raise self.problem
        return self.number


def skipped(where: Location, what: str) -> Value:
    """A value that only Dynare could compute."""
    return Value.of(unknown(f"{what}.", where))


class NoValueYet(InputError):
    """A value is NaN or complex in Dynare, which does no harm if estimation replaces it."""


@dataclass(frozen=True)
class SteadyCall:
    """A `steady` command, or one step of its homotopy."""

    #: The parameters, and the exogenous variables under the names that `level_name` gives them.
    point: Mapping[str, Value]
    where: Location


def level_name(exogenous: str) -> str:
    return f"{exogenous}(level)"


class Workspace:
    """The parameters, levels and MATLAB variables that are in force.

    Dynare keeps parameters apart from MATLAB's variables, which may have the same names.
    """

    #: Computes what Dynare hands to MATLAB, as `f(x)` or `V(1,2)`.
    matlab: Interpreter
    #: Gives the variables' steady state at a call, from the levels before it.
    solve: Callable[[SteadyCall, Mapping[str, Value]], dict[str, Value]]

    def __init__(self, names: Declarations, supplied: Mapping[str, float]) -> None:
        self.names = names
        #: From --set. These stand in wherever the file's own value is not known.
        self.supplied = supplied
        self.used_supplies: set[str] = set()
        self.parameters: dict[str, Value] = {}
        #: MATLAB's base workspace.
        self.frame = Frame()
        #: The `steady` commands so far. Those after the first `_solved` wait for `levels`.
        self.steady_calls: list[SteadyCall] = []
        self._solved = 0
        self._levels: dict[str, Value] = {}
        #: Set where it is not known whether MATLAB reaches the statement.
        self.doubt: Value | None = None

    def copy(self) -> "Workspace":
        other = copy.copy(self)
        other.parameters, other._levels = dict(self.parameters), dict(self._levels)
        other.steady_calls = list(self.steady_calls)
        other.frame = replace(self.frame, variables=dict(self.frame.variables))
        return other

    @property
    def levels(self) -> dict[str, Value]:
        """The values of variables and shocks, from `initval` and then from `steady`."""
        while self._solved < len(self.steady_calls):
            self._solved += 1
            self._levels |= self.solve(self.steady_calls[self._solved - 1], self._levels)
        return self._levels

    def steady_point(self, where: Location | None) -> dict[str, Value]:
        """What a steady state would now be solved for."""
        exogenous = self.names.of_kind(SHOCK, DETERMINISTIC)
        point = {p: self.used_parameter(p, where) for p in self.names.of_kind(PARAMETER)}
        return point | {level_name(e): self._levels.get(e, Value(0.0)) for e in exogenous}

    def steady_has_moved(self, used: Container[str]) -> bool:
        """Whether `steady` may have left other levels than one solve from `initval` would."""
        now = {p: x.number for p, x in self.steady_point(None).items() if p in used}
        calls = self.steady_calls
        return self._solved > 0 or any(x.point[p].number != now[p] for x in calls for p in now)

    def evaluate(self, span: Span, tree: Any) -> Value:
        return _Evaluator(span, self).value(tree)

    def outputs(self, span: Span, tree: Any, count: int) -> list[Value]:
        """The values in `[a, b] = f(x)`."""
        if count == 1 or tree.data not in ("call", "name"):
            return [self.evaluate(span, tree)] * count
        return _Evaluator(span, self).from_matlab(tree.children[0], tree.children[1:], count)

    def assign(self, table: dict[Any, Value], name: Any, value: Value) -> None:
        if table is self.parameters:
            value = replace(value, formula=assigned(name, value.written))
        table[name] = self.doubt or value

    def set_helper(self, name: str, value: Value) -> None:
        self.frame.variables[name] = objects([(self.doubt or value).element])

    def parameter(self, name: str) -> Value | None:
        value = self.parameters.get(name)
        if name in self.supplied and (value is None or value.problem):
            self.used_supplies.add(name)
            return Value(self.supplied[name])
        return value

    def used_parameter(self, name: str, where: Location | None) -> Value:
        """A parameter's value for a computation."""
        value = self.parameter(name)
        if value is None:
            problem = NoValueYet(
                f"the parameter {name} is used here before it has a value.",
                f"assign it above this line, or pass --set {name}=VALUE.",
                where,
            )
            value = Value(math.nan, problem=problem)
        return replace(value, inputs=value.inputs | {name})


class _Evaluator(Builder):
    def __init__(self, span: Span, workspace: Workspace) -> None:
        super().__init__(span)
        self.workspace = workspace
        self.operands: dict[str, Value] = {}

    def value(self, tree: Any) -> Value:
        expression = self.build(tree)
        number = float(Tape([expression])({k: x.number for k, x in self.operands.items()})[0])
        inputs = frozenset().union(*(operand.inputs for operand in self.operands.values()))
        problem = next((v.problem for v in self.operands.values() if v.problem), None)
        if math.isnan(number) and all(math.isfinite(x.number) for x in self.operands.values()):
            values = {p: self.workspace.parameter(p) for p in sorted(inputs)}
            given = ", ".join(f"{p} = {x.number:g}" for p, x in values.items() if x)
            problem = NoValueYet(
                f"this is not a real number{' at ' * bool(given)}{given}.",
                "look for 0/0, or a log or power of a negative number.",
                self.span.locate(tree),
            )
        if problem or not math.isfinite(number):
            return Value(math.nan if problem else number, inputs, problem)
        formulas = {symbol(name): value.written for name, value in self.operands.items()}
        return Value(number, inputs, formula=shared(*substitute([expression], formulas)))

    def name(self, name: Token) -> sp.Expr:
        workspace, kind = self.workspace, self.workspace.names.kinds.get(name)
        if kind == PARAMETER:
            return self._operand(workspace.used_parameter(str(name), self.span.locate(name)))
        if kind is not None:
            return self._operand(workspace.levels.get(name, Value(0.0)))
        if name.lower() in ("inf", "nan"):
            return self._operand(Value(float(name)))
        frame = workspace.frame
        is_known = name in frame.variables or name in frame.shared or name in workspace.supplied
        if is_known or "." in name or frame.others or workspace.matlab.knows(name):
            return self._operand(*self.from_matlab(name, []))
        known = [*workspace.names.of_kind(PARAMETER), *frame.variables]
        return self._operand(Value(math.nan, problem=self.unknown(name, known)))

    def call(self, name: Token, arguments: list[Any]) -> sp.Expr:
        if self._is_dynare_function(name, arguments):
            return super().call(name, arguments)
        return self._operand(*self.from_matlab(name, arguments))

    def _is_dynare_function(self, name: str, arguments: list[Any]) -> bool:
        counts = FUNCTIONS.get(name.lower(), ((),))[0]
        return len(arguments) in counts and name not in self.workspace.frame.variables

    def from_matlab(self, name: Token, arguments: list[Any], count: int = 1) -> list[Value]:
        """The scalars that one of MATLAB's variables or functions gives."""
        node, run = self._node(name, arguments), self.workspace.matlab
        try:
            with run.guarded(self.span.locate(name), self.workspace.frame):
                found = [numbers(x) for x in run.values(node, count)]
                if len(found) != count or any(x.size != 1 for x in found):
                    raise ValueError(f"{name} is not one number")
                return [Value.of(x.item()) for x in found]
        except Unknown as error:
            return [Value.of(error)] * count

    def _node(self, name: str, arguments: list[Any]) -> Node:
        head, *fields = name.split(".")
        call = [("(", [*map(self._argument, arguments)])] if arguments else []
        return "name", head, [*((".", field) for field in fields), *call]

    def _argument(self, tree: Any) -> Node:
        """An argument may be an array, which Dynare's own expressions cannot be."""
        name, *arguments = tree.children
        if tree.data == "string":
            return "constant", chars(unquoted(name))
        if tree.data in ("name", "call") and name not in self.workspace.names.kinds:
            return self._node(name, arguments)
        return "constant", objects([self.workspace.evaluate(self.span, tree).element])

    def _operand(self, value: Value) -> sp.Expr:
        name = f"operand {len(self.operands)}"
        self.operands[name] = value
        return symbol(name)
