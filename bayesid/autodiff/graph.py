"""Matrix algebra that records a program."""

from bisect import bisect_right
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partialmethod, reduce
from operator import or_
from typing import Any

import numpy as np

from bayesid.autodiff.callbacks import Callback
from bayesid.autodiff.opcodes import CONSTANT, DIFFERENTIATED, HEADER, LAST_BIT, WORKING, Operation
from bayesid.autodiff.program import Program
from bayesid.model.tape import MatrixTape, Tape

type Operand = Matrix | np.ndarray | float


@dataclass(frozen=True)
class Matrix:
    """A view of a graph's memory. Slices and transposes cost nothing, and a vector is a column."""

    graph: "Graph"
    storage: int
    offset: int
    rows: int
    columns: int
    down: int
    across: int

    __array_ufunc__ = None  # so that `array @ matrix` comes here

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows, self.columns

    @property
    def T(self) -> "Matrix":
        return replace(
            self, rows=self.columns, columns=self.rows, down=self.across, across=self.down
        )

    def __getitem__(self, key: Any) -> "Matrix":
        """Integers and slices, which keep both dimensions."""
        rows, columns = key if isinstance(key, tuple) else (key, slice(None))
        (top, height), (left, width) = _span(rows, self.rows), _span(columns, self.columns)
        start = self.offset + top * self.down + left * self.across
        return replace(self, offset=start, rows=height, columns=width)

    def take(self, rows: Sequence[int]) -> "Matrix":
        return self.graph.assemble(
            (len(rows), self.columns), {(i, 0): self[row] for i, row in enumerate(rows)}
        )

    def reshape(self, rows: int, columns: int) -> "Matrix":
        """A contiguous column, read row by row."""
        assert (self.columns, self.down, self.rows) == (1, 1, rows * columns)
        return replace(self, rows=rows, columns=columns, down=columns, across=1)

    def detached(self) -> "Matrix":
        """The same values, treated as constants by the gradient."""
        return replace(self, storage=min(self.storage, WORKING))

    def broadcast(self, rows: int, columns: int) -> "Matrix":
        assert self.rows in (1, rows) and self.columns in (1, columns)
        down, across = self.down * (self.rows == rows), self.across * (self.columns == columns)
        return replace(self, rows=rows, columns=columns, down=down, across=across)

    def sum(self) -> "Matrix":
        total = self.graph.assemble((1, 1), {}, like=self)
        self.graph.emit(Operation.ACCUMULATE, [total.broadcast(*self.shape), self])
        return total

    def apply(self, name: str, other: Operand = 0.0, *, swap: bool = False) -> "Matrix":
        """An elementwise `Operation`, with broadcasting."""
        a, b = self, self.graph.constant(other)
        shape = np.broadcast_shapes(a.shape, b.shape)
        arguments = [x.broadcast(*shape) for x in ((b, a) if swap else (a, b))]
        return self.graph.compute(Operation[name.upper()], [(shape[0], shape[1])], arguments)[0]

    __add__ = __radd__ = partialmethod(apply, "add")
    __sub__ = partialmethod(apply, "subtract")
    __rsub__ = partialmethod(apply, "subtract", swap=True)
    __mul__ = __rmul__ = partialmethod(apply, "multiply")
    __pow__ = partialmethod(apply, "power")
    __neg__ = partialmethod(apply, "multiply", -1.0)

    def __matmul__(self, other: Operand) -> "Matrix":
        other = self.graph.constant(other)
        assert self.columns == other.rows
        return self.graph.compute(Operation.MATMUL, [(self.rows, other.columns)], [self, other])[0]

    def __rmatmul__(self, other: Operand) -> "Matrix":
        return self.graph.constant(other) @ self

    def inverse(self, positive: bool = False) -> tuple["Matrix", "Matrix"]:
        """The inverse and log |det|. NaN if singular, or if `positive` is wrongly claimed."""
        inverse, log_determinant = self.graph.compute(
            Operation.INVERSE, [self.shape, (1, 1)], [self], int(positive)
        )
        return inverse, log_determinant


class Graph:
    """A program under construction, as a function of the column `input`."""

    def __init__(self, inputs: int, only_guides: bool = False) -> None:
        #: Whether its gradient only guides a sampler, so that a numerical part of it may be rough.
        self.only_guides = only_guides
        self._code: list[int] = [0] * HEADER
        self._working = self._stored = 0
        #: For each allocation, its offset and the set of inputs that it depends on.
        self._offsets: list[int] = []
        self._depends: list[int] = []
        #: Each instruction's position, and the allocations that it writes.
        self._instructions: list[tuple[int, list[int]]] = []
        self._constants: list[np.ndarray] = []
        self._callbacks: list[Callback] = []
        self.input = self._allocate(DIFFERENTIATED, inputs, 1)

    def constant(self, value: Operand) -> Matrix:
        if isinstance(value, Matrix):
            return value
        array = np.asarray(value, dtype=float)
        rows, columns = (*array.shape, 1, 1)[:2]
        self._constants.append(array.ravel())
        self._stored += array.size
        return Matrix(self, CONSTANT, self._stored - array.size, rows, columns, columns, 1)

    def emit(
        self, op: Operation, operands: Sequence[Matrix], setting: int = 0, results: int = 1
    ) -> None:
        """Append an instruction. It writes its first few operands, the `results`."""
        arguments = operands[1:] if op < Operation.REQUIRE else []
        has_adjoint = operands[0].storage == DIFFERENTIATED == _storage(arguments)
        written = [self._allocation(x) for x in operands[:results] if _takes_memory(x)]
        self._instructions.append((len(self._code), written))
        self._code += [op, setting, has_adjoint, len(operands), -1, *_describe(operands)]
        inputs = reduce(or_, map(self._inputs_of, operands))
        for allocation in written:
            self._depends[allocation] |= inputs

    def compute(
        self,
        op: Operation,
        shapes: Sequence[tuple[int, int]],
        arguments: Sequence[Matrix],
        setting: int = 0,
    ) -> list[Matrix]:
        results = [self._allocate(_storage(arguments), *shape) for shape in shapes]
        self.emit(op, [*results, *arguments], setting, len(results))
        return results

    def assemble(
        self,
        shape: tuple[int, int],
        blocks: Mapping[tuple[int, int], Operand],
        like: Matrix | None = None,
    ) -> Matrix:
        """Zeros with blocks added, each at the row and column of its key."""
        parts = {place: self.constant(block) for place, block in blocks.items()}
        base = np.zeros(shape)
        computed = {}
        for (i, j), part in parts.items():
            if isinstance(blocks[i, j], Matrix):
                computed[i, j] = part
            else:
                base[i : i + part.rows, j : j + part.columns] = np.reshape(blocks[i, j], part.shape)  # type: ignore[arg-type]
        whole = self._allocate(_storage([*computed.values(), *[like] * (like is not None)]), *shape)  # type: ignore[list-item]
        self._copy(whole, self.constant(base))
        for (i, j), part in computed.items():
            self.emit(Operation.ACCUMULATE, [whole[i : i + part.rows, j : j + part.columns], part])
        return whole

    def stack(self, *blocks: Operand) -> Matrix:
        """The blocks, one below the other."""
        parts = [self.constant(block) for block in blocks]
        tops = np.cumsum([0] + [part.rows for part in parts]).tolist()
        placed = {(top, 0): part for top, part in zip(tops, parts, strict=False) if part.rows}
        return self.assemble((tops[-1], parts[0].columns), placed)

    def beside(self, *blocks: Operand) -> Matrix:
        return self.stack(*[self.constant(block).T for block in blocks]).T

    def evaluate(self, tape: Tape, inputs: Mapping[str, Matrix | float]) -> list[Matrix | float]:
        """A tape's outputs. Whatever depends on plain numbers alone is worked out now."""

        def apply(name: str, *operands: Matrix | float) -> Matrix | float:
            if not any(isinstance(x, Matrix) for x in operands):
                return Tape.apply(name, *operands)
            return self.constant(operands[0]).apply(name, *operands[1:])

        return tape.trace(inputs, float, apply)

    def matrix(self, source: MatrixTape, inputs: Mapping[str, Matrix | float]) -> Matrix:
        entries = self.evaluate(source.tape, inputs)
        return self.assemble(source.shape, dict(zip(source.entries, entries, strict=True)))

    def call(self, callback: Callback, argument: Matrix, rows: int) -> Matrix:
        """The column that a Python function gives for the column `argument`."""
        self._callbacks.append(callback)
        return self.compute(Operation.CALL, [(rows, 1)], [self.stack(argument)], callback.number)[0]

    def require_positive(self, values: Matrix) -> None:
        """Reject the point unless every element is positive."""
        self.emit(Operation.REQUIRE, [values], results=0)

    def first_finite(self, attempt: Callable[[], Matrix], fallback: Callable[[], Matrix]) -> Matrix:
        """The result of `attempt` where it is finite. `fallback` runs only where it is not."""
        start = len(self._code)
        tried = attempt()
        result = self._allocate(tried.storage or WORKING, *tried.shape)
        self._copy(result, tried)
        jump = len(self._code)
        self.emit(Operation.ALTERNATIVE, [result])
        self._copy(result, fallback())
        self._code[jump + 1 : jump + 3] = len(self._code), start
        self._run_together(start)
        return result

    def newton(self, start: np.ndarray, at: Callable[[Matrix], tuple[Matrix, Matrix]]) -> Matrix:
        """A root, or NaN. `at` gives Newton's step and the residual, both with no gradient."""
        x = self.assemble((len(start), 1), {(0, 0): start})
        state = self.assemble((2 * len(start) + 3, 1), {(1, 0): np.array([1.0, np.inf])})
        loop = len(self._code)
        step, residual = at(x)
        assert step.storage != DIFFERENTIATED
        self.emit(Operation.NEWTON, [x, step, residual, state], loop, results=4)
        self._run_together(loop)
        return x

    def continuation(self, start: np.ndarray, at: Callable[[Matrix, Matrix], Matrix]) -> Matrix:
        """The root at `t = 1` on the branch through `start` at `t = 0`, or NaN if there is none.

        `at(x, t)` gives Newton's step, with no gradient.
        """
        x = self.assemble((len(start), 1), {(0, 0): start})
        state = self.assemble((2 * len(start) + 6, 1), {(0, 0): 1e-5})
        loop = len(self._code)
        step = at(x, state[0])
        assert step.storage != DIFFERENTIATED
        self.emit(Operation.CONTINUE, [x, step, state], loop, results=3)
        self._run_together(loop)
        return x

    def finish(self, output: Matrix) -> Program:
        """The program for `output`: a number if that is 1 by 1, else a vector."""
        code = np.array([*self._code, Operation.STOP], dtype=np.int64)
        code[:HEADER] = [self._working, len(self._instructions), *_describe([self.input, output])]
        for position, written in self._instructions:
            if written:
                code[position + 4] = self._depends[written[0]] | 2 << LAST_BIT
        shape = () if output.shape == (1, 1) else (output.rows * output.columns,)
        constants = np.concatenate([*self._constants, [0.0]])
        return Program(code, constants, self.input.rows, shape, tuple(self._callbacks))

    def _allocate(self, storage: int, rows: int, columns: int) -> Matrix:
        self._offsets.append(self._working)
        self._depends.append(0)
        self._working += rows * columns
        return Matrix(self, storage, self._working - rows * columns, rows, columns, columns, 1)

    def _allocation(self, view: Matrix) -> int:
        return bisect_right(self._offsets, view.offset) - 1

    def _inputs_of(self, view: Matrix) -> int:
        """The set of the inputs that its values depend on."""
        if not _takes_memory(view):
            return 0
        if view.offset >= self.input.rows:
            return self._depends[self._allocation(view)]
        last = view.offset + (view.rows - 1) * view.down + (view.columns - 1) * view.across
        return (2 << min(last, LAST_BIT)) - (1 << min(view.offset, LAST_BIT))

    def _run_together(self, start: int) -> None:
        """The code from `start` on has jumps, so a change that reaches any of it reruns it all."""
        first = bisect_right(self._instructions, start - 1, key=lambda x: x[0])
        written = [x for _, allocations in self._instructions[first:] for x in allocations]
        inputs = reduce(or_, (self._depends[x] for x in written), 0)
        for allocation in written:
            self._depends[allocation] = inputs

    def _copy(self, target: Matrix, source: Matrix) -> None:
        self.emit(Operation.COPY, [target, source, source.detached()])


def _storage(arguments: Sequence[Matrix]) -> int:
    return max([WORKING, *(x.storage for x in arguments)])


def _takes_memory(view: Matrix) -> bool:
    return view.storage != CONSTANT and view.rows * view.columns > 0


def _describe(operands: Sequence[Matrix]) -> list[int]:
    return [n for x in operands for n in (x.storage, x.offset, *x.shape, x.down, x.across)]


def _span(key: int | slice, length: int) -> tuple[int, int]:
    chosen = range(length)[key]
    return (chosen.start, len(chosen)) if isinstance(chosen, range) else (chosen, 1)
