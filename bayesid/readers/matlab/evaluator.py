"""MATLAB's expressions: variables, operators, and calls of functions."""

import math
from collections import ChainMap
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import sympy as sp

from bayesid.errors import Location
from bayesid.readers.mat_files import CellArray, cell
from bayesid.readers.matlab import indexing, limits, operators
from bayesid.readers.matlab.folder import Folder, Routine
from bayesid.readers.matlab.indexing import PathStep
from bayesid.readers.matlab.library import LIBRARY, Builtin
from bayesid.readers.matlab.library.table import REAL_ONLY
from bayesid.readers.matlab.syntax import Node
from bayesid.readers.matlab.tracing import Traced, Tracer, traced, untraced
from bayesid.readers.matlab.values import (
    EMPTY,
    Handle,
    LimitReached,
    Raised,
    Unknown,
    array,
    is_mixed,
    known,
    measure,
    narrowed,
    number,
    numbers,
    shape_of,
    text,
    unknown,
)

#: What Python and NumPy raise for values of the wrong kind or size.
MISUSES = (ValueError, TypeError, IndexError, OverflowError)
#: The variables' memory is measured after this many steps, since that walks through them all.
_MEASURED_EVERY = 2_000


@dataclass(eq=False)
class Frame:
    """The variables of a function, or of the base workspace."""

    variables: dict[str, Any] = field(default_factory=dict)
    #: The names that were declared `global`.
    shared: set[str] = field(default_factory=set)
    program: Routine | None = None
    #: Set by a statement that was not run, and could have defined any variable.
    others: Unknown | None = None
    nargin: int = 0
    nargout: int = 0


class Globals:
    """The `global` variables."""

    def __init__(self, values: dict[str, Any] | None = None) -> None:
        self.values = dict(values or {})

    def get(self, name: str) -> Any:
        return self.values.get(name, EMPTY)

    def assign(self, name: str, path: Sequence[PathStep], value: Any, where: Location) -> None:
        self.values[name] = indexing.updated(self.get(name), path, value)


class Evaluator:
    """The half of the interpreter that computes values."""

    def __init__(
        self,
        folder: Folder,
        tracer: Tracer | None = None,
        shared: Globals | None = None,
        base: Frame | None = None,
    ) -> None:
        self.folder, self.tracer = folder, tracer or Tracer()
        self.globals, self.frames = shared or Globals(), [base or Frame()]
        #: The statement that is being run.
        self.where = Location(str(folder.path))
        self.steps = 0
        #: Set while a solver tries values, which need no formulas.
        self.searching = False
        self._depth = self._measured = 0
        self._ends: list[tuple[Any, int, int]] = []

    @property
    def frame(self) -> Frame:
        return self.frames[-1]

    def spend(self, steps: float) -> None:
        self.steps += int(steps)
        if self.steps > limits.STEPS:
            raise LimitReached(f"the code has not ended after the limit of {limits.STEPS:,} steps.")
        if self.steps > self._measured + _MEASURED_EVERY:
            held = [*(frame.variables for frame in self.frames), self.globals.values]
            size, visited = measure([*held, self.folder.written])
            self._measured = self.steps + visited
            if size > limits.MEGABYTES * 2**20:
                raise LimitReached(
                    f"the variables take more than the limit of {limits.MEGABYTES} MB."
                )

    def spend_on(self, *values: Any) -> None:
        """Count one step, and more for large arrays and for formulas."""
        arrays = [x for x in values if isinstance(x, np.ndarray)]
        costs = (3 if is_mixed(x) else 1 / 5 if x.dtype == object else 1 / 250 for x in arrays)
        self.spend(1 + sum(x.size * cost for x, cost in zip(arrays, costs, strict=True)))

    def _affordable(self, values: list[Any]) -> list[Any]:
        """Operands without their formulas, if these would be too many."""
        if max((getattr(x, "size", 1) for x in values), default=0) <= self.tracer.most:
            return values
        return [self.plain(x) if is_mixed(x) else x for x in values]

    @contextmanager
    def inside(self, frame: Frame | None = None) -> Iterator[None]:
        """Run one call deeper, in this frame or else in the current one."""
        if self._depth >= limits.DEPTH:
            raise LimitReached(f"calls are nested deeper than the limit of {limits.DEPTH}.")
        where, ends, self._ends = self.where, self._ends, []
        self.frames.append(frame or self.frame)
        self._depth += 1
        try:
            yield
        finally:
            self.frames.pop()
            self._depth -= 1
            self.where, self._ends = where, ends

    def variable(self, name: str) -> Any:
        """A variable's value, or None."""
        frame = self.frame
        return self.globals.get(name) if name in frame.shared else frame.variables.get(name)

    def assign(self, name: str, path: Sequence[PathStep], value: Any) -> None:
        frame = self.frame
        if name in frame.shared:
            self.globals.assign(name, path, value, self.where)
        else:
            old = frame.variables.get(name, frame.others)
            frame.variables[name] = new = indexing.updated(old, path, value)
            self.spend(1 + bool(path) * getattr(new, "size", 0) / 250)

    def plain(self, value: Any) -> Any:
        """A value without formulas, for a use that has none."""
        self.spend(measure([value])[1] if isinstance(value, dict | CellArray) else 0)
        value = untraced(
            known(value), lambda x: self.tracer.freeze(x, self.where) if x.inputs else x.number
        )
        return numbers(value) if is_mixed(value) else value

    def truth(self, value: Any) -> bool:
        """Whether `if` takes its branch: all elements are other than zero."""
        flags = operators.as_condition(value)
        if not is_mixed(flags):
            return bool(flags.size and flags.all())
        together = traced(math.prod(flags.flat))
        if not together.inputs or self.searching:
            return bool(together.number)
        return self.tracer.decide(together, self.where)

    def value(self, node: Node) -> Any:
        """An expression's one value."""
        found = self.values(node, 1)
        if len(found) != 1:
            raise ValueError(f"this gives {len(found)} values where one is needed")
        return found[0] if isinstance(found[0], np.ndarray) else known(found[0])

    def values(self, node: Node, count: int) -> list[Any]:
        """All that an expression gives when asked for `count` outputs. Some may be unknown."""
        if node[0] != "name":
            return [self._computed(node)]
        found = self.follow(node[1], node[2], count)
        return [untraced(x) if self.searching and is_mixed(x) else narrowed(x) for x in found]

    def _computed(self, node: Node) -> Any:
        match node:
            case ("constant", value):
                return value
            case ("group", inner):
                return self.value(inner)
            case ("chain", first, rest):
                result = self.value(first)
                for sign, operand in rest:
                    result = self._operation(sign, result, operand)
                return result
            case ("unary", sign, operand):
                self.spend_on(value := self.value(operand))
                return operators.unary(sign, value)
            case ("range", first, rest) if len(rest) < 3:
                nodes = [first, *(operand for _, operand in rest)]
                start, *step, stop = (number(self.plain(self.value(x))) for x in nodes)
                self.spend_on(result := operators.colon(start, step[0] if step else 1.0, stop))
                return result
            case ("matrix" | "cell", rows):
                return self._literal(rows, node[0] == "cell")
            case ("lambda", names, body):
                return self._anonymous(names, body)
            case ("handle", name):
                return self.handle(name)
            case ("end_keyword",) if self._ends:
                indexed, place, count = self._ends[-1]
                return array(indexing.extents(shape_of(indexed), count)[place])
        raise unknown("this MATLAB statement cannot be parsed.")

    def _operation(self, sign: str, left: Any, operand: Node) -> np.ndarray:
        if sign in ("&&", "||"):
            if self.truth(left) == (sign == "||"):
                return array(sign == "||")
            return array(self.truth(self.value(operand)))
        return self.binary(sign, left, self.value(operand))

    def binary(self, sign: str, left: Any, right: Any) -> np.ndarray:
        if (quick := operators.of_scalars(sign, left, right, self.tracer.exact)) is not None:
            self.spend(1)
            return quick
        left, right = self._affordable([left, right])
        sizes = [math.prod(shape_of(x)) for x in (left, right)]
        if sign == "^" or (sign in "*/\\" and min(sizes) > 1):
            self.spend(max(sizes) ** 1.5 / (100 if sign == "^" else 20_000))
        try:
            result = operators.binary(sign, left, right, self.tracer.exact and not self.searching)
        except operators.NotReal as error:
            if not self.searching:
                raise
            result = error.result
        self.spend_on(result, *(x for x in (left, right) if x.size > result.size))
        return narrowed(result)

    def _literal(self, rows: list[list[Node]], is_cell: bool) -> Any:
        joined = []
        for row in rows:
            items = self.arguments(row, lenient=is_cell)
            if is_cell:
                items = [cell([item]) for item in items] or [cell([], (0, 0))]
            joined.append(indexing.joined(items, 1))
            self.spend_on(joined[-1])
        return indexing.joined(joined, 0) if joined or not is_cell else cell([], (0, 0))

    def arguments(self, nodes: list[Node], lenient: bool = False) -> list[Any]:
        """With `lenient`, an argument that cannot be computed is passed on as unknown."""
        found = []
        for node in nodes:
            try:
                given = self.values(node, 1)
            except Unknown as error:
                if not lenient or isinstance(error, Raised):
                    raise
                self.forget_calls(error)
                given = [error]
            found += [self.noted(x) if isinstance(x, Unknown) else x for x in given]
            self.spend_on(*(x for x in given if not is_mixed(x)))
        return found if lenient else [x if isinstance(x, np.ndarray) else known(x) for x in found]

    def step(self, indexed: Any, kind: str, nodes: Any) -> PathStep:
        """One part of a path, with its subscripts computed."""
        if kind == ".":
            return kind, nodes
        if kind == ".(":
            return ".", text(self.value(nodes[0]))
        subscripts = []
        for place, node in enumerate(nodes):
            self._ends.append((indexed, place, len(nodes)))
            try:
                subscripts += [self._subscript(x) for x in self.arguments([node])]
            finally:
                self._ends.pop()
        return kind, subscripts

    def _subscript(self, value: Any) -> Any:
        if is_mixed(value) and all(getattr(x, "logical", False) for x in value.flat):
            return np.vectorize(lambda x: self.truth(array(x)), [bool])(value)
        return self.plain(value)

    def follow(self, name: str, path: list[tuple[str, Any]], count: int) -> list[Any]:
        """A variable or a function, with its subscripts, fields and arguments."""
        found, rest = [self.variable(name)], path
        if found[0] is None:
            function = self.function(name)
            while function is None and rest and rest[0][0] == ".":  # a package's function
                name, rest = f"{name}.{rest[0][1]}", rest[1:]
                function = self.function(name)
            given, rest = (rest[0][1], rest[1:]) if rest and rest[0][0] == "(" else ([], rest)
            takes = function.kind if isinstance(function, Builtin) else "lenient"
            if count and not (function and given) and not getattr(function, "is_constant", False):
                known(self.frame.others)
            if function is None:
                raise missing(name)
            arguments = [] if takes == "ignored" else self.arguments(given, takes == "lenient")
            found = self.call(function, arguments, 1 if rest else count)
        for place, (kind, nodes) in enumerate(rest):
            if len(found) != 1:
                raise ValueError("several values cannot be indexed at once")
            value = known(found[0]) if isinstance(found[0], Unknown) else found[0]
            if isinstance(value, Handle) and kind == "(":
                wanted = count if place == len(rest) - 1 else 1
                found = value.call(self.arguments(nodes, lenient=True), wanted)
            else:
                found = indexing.parts(value, self.step(value, kind, nodes))
                self.spend(len(found))
        return found

    def function(self, name: str) -> Builtin | Routine | None:
        """As in MATLAB, a file beside the code comes before a function of the library."""
        program = self.frame.program
        if program and name in program.siblings:
            return program.siblings[name]
        builtin = LIBRARY.get(name)
        return builtin if builtin and builtin.comes_first else self.folder.find(name) or builtin

    def call(self, function: Builtin | Routine, arguments: list[Any], count: int) -> list[Any]:
        """A function's first `count` outputs. With a count of 0 it may still give one."""
        if isinstance(function, Routine):
            return self.run_program(function, arguments, count)
        if function.kind in ("special", "lenient", "ignored"):
            results = function.call(self, arguments, count)
        else:
            results = self._library_call(function, [*map(known, arguments)])
        results = list(results) if isinstance(results, tuple | list) else [results]
        if len(results) < count:
            raise ValueError(f"{function.name} gives {len(results)} outputs here, and not {count}")
        results = [
            x if isinstance(x, dict | Handle | Unknown | np.ndarray) else array(x)
            for x in results[: max(count, 1)]
        ]
        results = [array(x) if type(x) is np.ndarray else x for x in results]
        self.spend_on(*results)
        return results

    def _library_call(self, function: Builtin, arguments: list[Any]) -> Any:
        given = arguments
        if any(map(np.iscomplexobj, arguments)) and function.name in REAL_ONLY.split():
            raise ValueError(f"{function.name} of complex numbers is not known")
        if function.kind != "traces":
            arguments = [*map(self.plain, arguments)]
        if function.kind == "cubic":
            self.spend(math.prod(shape_of(arguments[0])) ** 1.5 / 1_000)
        try:
            result = function.call(*arguments)
        except operators.NotReal as error:
            if not self.searching:
                raise
            return error.result
        except TypeError:
            if not arguments:
                raise unknown(f"{function.name} has no value here.") from None
            raise ValueError(f"{function.name} is not known with these arguments") from None
        parts = (x for value in given if is_mixed(value) for x in value.flat)
        inputs = frozenset[str]().union(*(getattr(x, "inputs", ()) for x in parts))
        if inputs and function.kind != "traces" and np.size(result) == 1:
            (x,) = np.ravel(result)
            if isinstance(x, float) and math.isfinite(x):
                return Traced(float(x), sp.Float(x), inputs)
        return result

    def handle(self, name: str) -> Handle:
        function = self.function(name)

        def call(arguments: list[Any], count: int) -> list[Any]:
            if function is None:
                raise missing(name)
            return self.call(function, arguments, count)

        return Handle(call)

    def _anonymous(self, names: list[str], body: Node) -> Handle:
        frame = self.frame
        captured = {name: x for name in _names(body) if (x := self.variable(name)) is not None}
        others, program = frame.others, frame.program

        def call(arguments: list[Any], count: int) -> list[Any]:
            variables = ChainMap(bound(names, arguments), captured)
            with self.inside(Frame(dict(variables), program=program, others=others)):
                return self.values(body, count)

        return Handle(call, captured)

    def noted(self, error: Unknown) -> Unknown:
        raise NotImplementedError

    def forget_calls(self, error: Unknown) -> None:
        raise NotImplementedError

    def run_program(self, program: Routine, arguments: list[Any], count: int) -> list[Any]:
        raise NotImplementedError


def missing(name: str) -> Unknown:
    return unknown(f"{name} is not a variable, a file beside the code, or a known function.")


def bound(names: list[str], arguments: list[Any]) -> dict[str, Any]:
    """A function's inputs by name."""
    if names[-1:] == ["varargin"]:
        count = len(names) - 1
        return dict(zip(names[:-1], arguments, strict=False)) | {
            "varargin": cell(arguments[count:])
        }
    if len(arguments) > len(names):
        raise ValueError("a function is given more arguments than it takes")
    return dict(zip(names, arguments, strict=False))


def _names(node: Any) -> Iterator[str]:
    if isinstance(node, tuple | list):
        if len(node) == 3 and isinstance(node[0], str) and node[0] == "name":
            yield node[1]
        for part in node:
            yield from _names(part)
