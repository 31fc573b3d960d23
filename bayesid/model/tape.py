"""Expressions as a flat list of arithmetic steps, evaluated without generating any code."""

import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import sympy as sp

from bayesid.model.elementary import ELEMENTARY
from bayesid.model.symbols import Shared, parts_of

_FUNCTION_NAMES = {function.symbolic: name for name, function in ELEMENTARY.items()}
_NUMPY: dict[str, Callable[..., Any]] = {
    **{name: function.value for name, function in ELEMENTARY.items()},
    # On NumPy's scalars these are ten times as fast as its own functions.
    "add": operator.add,
    "multiply": operator.mul,
    "power": operator.pow,
}


class Tape:
    """The steps that compute some expressions, with each shared part computed once.

    The slots hold the inputs, then the constants, then one result for each step.
    """

    def __init__(self, expressions: Iterable[sp.Expr]) -> None:
        expressions = [sp.sympify(e, strict=True) for e in expressions]
        nodes = in_order(expressions)
        leaves = [node for node in nodes if not parts_of(node)]
        symbols = [node for node in leaves if node.is_Symbol]
        numbers = [node for node in leaves if not node.is_Symbol]
        self.inputs: list[str] = [node.name for node in symbols]
        self.constants: list[float] = [_real(node) for node in numbers]
        self.steps: list[tuple[str, tuple[int, ...]]] = []
        slots = {node: slot for slot, node in enumerate(symbols + numbers)}
        for node in nodes:
            if isinstance(node, Shared):
                slots[node] = slots[node.value]
            elif node.args:
                slots[node] = self._append(node, [slots[arg] for arg in node.args])
        self.outputs: list[int] = [slots[e] for e in expressions]

    def _append(self, node: sp.Expr, arguments: list[int]) -> int:
        def step(name: str, *slots: int) -> int:
            self.steps.append((name, slots))
            return len(self.inputs) + len(self.constants) + len(self.steps) - 1

        if node.is_Add or node.is_Mul:
            total = arguments[0]
            for argument in arguments[1:]:
                total = step("add" if node.is_Add else "multiply", total, argument)
            return total
        return step("power" if node.is_Pow else _FUNCTION_NAMES[node.func], *arguments)

    def trace(
        self,
        inputs: Mapping[str, Any],
        constant: Callable[[float], Any],
        apply: Callable[..., Any],
    ) -> list[Any]:
        """Run the steps on any kind of number: `apply(name, *operands)` does one of them."""
        slots = [inputs[name] for name in self.inputs] + [constant(c) for c in self.constants]
        for name, operands in self.steps:
            slots.append(apply(name, *[slots[i] for i in operands]))
        return [slots[i] for i in self.outputs]

    @staticmethod
    def apply(name: str, *operands: Any) -> float:
        """One step on plain numbers."""
        with np.errstate(all="ignore"):
            return float(_NUMPY[name](*map(np.float64, operands)))

    def __call__(self, values: Mapping[str, float]) -> np.ndarray:
        """The expressions' values, with NaN or infinity where one is undefined."""
        # Python's own numbers are the quickest, and neither their sums nor their products raise.
        slots = [_plain(values[name]) for name in self.inputs] + self.constants
        with np.errstate(all="ignore"):
            for name, at in self.steps:
                if name == "multiply":
                    slots.append(slots[at[0]] * slots[at[1]])
                elif name == "add":
                    slots.append(slots[at[0]] + slots[at[1]])
                else:
                    slots.append(_plain(_NUMPY[name](*[np.float64(slots[i]) for i in at])))
        return np.array([slots[i] for i in self.outputs], dtype=float)


class MatrixTape:
    """A sparse matrix of expressions."""

    def __init__(self, shape: tuple[int, int], entries: Mapping[tuple[int, int], sp.Expr]) -> None:
        self.shape = shape
        self.entries = {place: entry for place, entry in entries.items() if entry != 0}
        self.tape = Tape(self.entries.values())
        self._places = tuple(np.array(list(self.entries), int).reshape(-1, 2).T)

    @classmethod
    def column(cls, expressions: Sequence[sp.Expr]) -> "MatrixTape":
        return cls((len(expressions), 1), {(i, 0): e for i, e in enumerate(expressions)})

    def part(self, rows: Sequence[int], columns: Sequence[int]) -> "MatrixTape":
        if (list(rows), list(columns)) == tuple(list(range(size)) for size in self.shape):
            return self
        row_at, column_at = ({old: new for new, old in enumerate(x)} for x in (rows, columns))
        entries = {
            (row_at[i], column_at[j]): entry
            for (i, j), entry in self.entries.items()
            if i in row_at and j in column_at
        }
        return MatrixTape((len(rows), len(columns)), entries)

    def symbolic(self) -> sp.SparseMatrix:
        return sp.SparseMatrix(*self.shape, self.entries)

    def __call__(self, values: Mapping[str, float]) -> np.ndarray:
        matrix = np.zeros(self.shape)
        matrix[self._places] = self.tape(values)
        return matrix


def names_in(expressions: Iterable[sp.Expr]) -> set[str]:
    """The symbols' names. Unlike `free_symbols`, it visits a shared part only once."""
    return {node.name for node in in_order(list(expressions)) if node.is_Symbol}


def in_order(expressions: list[sp.Expr]) -> list[sp.Expr]:
    """Every distinct node, each after its arguments."""
    done: dict[sp.Expr, None] = {}
    stack = expressions[::-1]
    while stack:
        waiting = [arg for arg in parts_of(stack[-1]) if arg not in done]
        if waiting:
            stack.extend(waiting)
        else:
            done[stack.pop()] = None
    return list(done)


def _plain(value: Any) -> Any:
    return value if isinstance(value, np.ndarray) else float(value)


def _real(number: sp.Expr) -> float:
    try:
        return float(number)
    except (TypeError, OverflowError):
        return float("nan")
