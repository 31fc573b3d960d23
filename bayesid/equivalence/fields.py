"""Arithmetic without rounding trouble: modulo a prime, or with many digits.

Matrices are NumPy arrays of python-flint numbers. A `Reals` works at flint's current precision,
so its users run inside `with field.precision()`.
"""

import math
from collections.abc import Iterable, Mapping
from contextlib import AbstractContextManager, nullcontext
from fractions import Fraction
from functools import lru_cache
from typing import Any

import flint
import numpy as np
import sympy as sp

from bayesid.model.symbols import Shared, Step, parts_of
from bayesid.model.tape import MatrixTape, in_order


class PrecisionLost(ArithmeticError):
    """A many-digit computation did not settle."""


class Field:
    """Linear algebra on top of a kind of number."""

    def number(self, value: Any) -> Any:
        raise NotImplementedError

    def is_zero(self, value: Any) -> bool:
        return bool(value == 0)

    def tidy(self, value: Any) -> Any:
        """A number, or a packed matrix, that is fit to compute on with."""
        return value

    def precision(self) -> AbstractContextManager:
        return nullcontext()

    def pack(self, matrix: np.ndarray) -> Any:
        raise NotImplementedError

    def unpack(self, matrix: Any) -> np.ndarray:
        return np.fromiter(matrix.entries(), object).reshape(matrix.nrows(), matrix.ncols())

    def array(self, whole_numbers: np.ndarray) -> np.ndarray:
        return np.frompyfunc(lambda x: self.number(int(x)), 1, 1)(whole_numbers)

    def zeros(self, *shape: int) -> np.ndarray:
        return np.full(shape, self.number(0), dtype=object)

    def eye(self, size: int) -> np.ndarray:
        matrix = self.zeros(size, size)
        np.fill_diagonal(matrix, self.number(1))
        return matrix

    def dot(self, *matrices: np.ndarray) -> np.ndarray:
        product = self.pack(matrices[0])
        for matrix in matrices[1:]:
            product = self.tidy(product * self.pack(matrix))
        return self.unpack(product)

    def solve(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        if not right.size:
            return right
        return self.unpack(self.pack(left).solve(self.pack(right)))

    def lyapunov(self, transition: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """`P = A P A' + W`."""
        system = self.eye(noise.size) - np.kron(transition, transition)
        return self.solve(system, noise.reshape(-1, 1)).reshape(noise.shape)

    def echelon(self, matrix: np.ndarray) -> tuple[np.ndarray, list[int]]:
        """The nonzero rows of the reduced row echelon form, and their pivot columns."""
        reduced, rank = self.pack(matrix).rref()
        rows = self.unpack(reduced)[:rank]
        return rows, [next(j for j, x in enumerate(row) if x != 0) for row in rows]

    def kernel(self, matrix: np.ndarray) -> np.ndarray:
        """A basis of the null space, as columns."""
        rows, pivots = self.echelon(matrix)
        free = [j for j in range(matrix.shape[1]) if j not in pivots]
        basis = self.eye(matrix.shape[1])[:, free]
        basis[pivots] = -rows[:, free]
        return basis

    def power(self, base: Any, exponent: Any) -> Any:
        raise TypeError("this field has no fractional powers")

    def function(self, name: type, argument: Any) -> Any:
        raise TypeError(f"this field has no {name}")

    def evaluate(self, expressions: Iterable[sp.Expr], values: Mapping[str, Any]) -> list[Any]:
        """The expressions' values. Unlike a `Tape`, it keeps the file's numbers exact."""
        steps, outputs = _steps(tuple(expressions))
        slots: list[Any] = []
        for kind, own, at in steps:
            if kind == "product":
                value = math.prod([slots[i] for i in at[1:]], start=slots[at[0]])
            elif kind == "sum":
                value = sum([slots[i] for i in at[1:]], slots[at[0]])
            elif kind == "symbol":
                value = values[own]
            elif kind == "number":
                value = self.number(own)
            elif kind == "whole power":
                base = self.tidy(slots[at[0]])  # flint has no power of a ball around zero
                value = base**own if own > 0 else 1 / base**-own
            elif kind == "power":
                value = self.power(slots[at[0]], slots[at[1]])
            elif kind == "constant":
                value = self.number(str(own.evalf(flint.ctx.dps + 10)))
            else:
                value = self.function(own, *[slots[i] for i in at])
            slots.append(value)
        return [self.tidy(slots[i]) for i in outputs]

    def matrix(self, tape: MatrixTape, values: Mapping[str, Any]) -> np.ndarray:
        matrix = self.zeros(*tape.shape)
        entries = self.evaluate(tape.entries.values(), values)
        for place, entry in zip(tape.entries, entries, strict=True):
            matrix[place] = entry
        return matrix


@lru_cache(maxsize=256)
def _steps(expressions: tuple[sp.Expr, ...]) -> tuple[list[tuple[str, Any, list[int]]], list[int]]:
    """Each distinct node's kind, its own value and its operands' places, then the results' places.

    Asking SymPy what a node is takes longer than the arithmetic does.
    """

    def described(node: sp.Expr) -> tuple[str, Any]:
        if node.is_Symbol:
            return "symbol", node.name
        if node.is_Rational or node.is_Float:
            return "number", rational(float(node)) if node.is_Float else flint.fmpq(node.p, node.q)
        if node.is_NumberSymbol:
            return "constant", node
        if node.is_Pow:
            return ("whole power", int(node.exp)) if node.exp.is_Integer else ("power", None)
        if node.is_Mul or node.is_Add or isinstance(node, Shared):
            return "product" if node.is_Mul else "sum", None
        return "function", node.func

    places = {node: i for i, node in enumerate(in_order(list(expressions)))}
    steps = [(*described(node), [places[x] for x in parts_of(node)]) for node in places]
    return steps, [places[expression] for expression in expressions]


class Rationals(Field):
    def number(self, value: Any) -> flint.fmpq:
        return flint.fmpq(value)

    def pack(self, matrix: np.ndarray) -> flint.fmpq_mat:
        return flint.fmpq_mat(*matrix.shape, matrix.ravel().tolist())

    def power(self, base: Any, exponent: Any) -> Any:
        return base ** int(exponent.p) if exponent.q == 1 else super().power(base, exponent)


class Residues(Field):
    """The integers modulo a prime."""

    def __init__(self, prime: int) -> None:
        self.prime = prime

    def number(self, value: Any) -> flint.nmod:
        if isinstance(value, flint.fmpq):
            return self.number(value.p) / self.number(value.q)
        return flint.nmod(int(value), self.prime)

    def pack(self, matrix: np.ndarray) -> flint.nmod_mat:
        return flint.nmod_mat(*matrix.shape, matrix.ravel().tolist(), self.prime)

    def kernel(self, matrix: np.ndarray) -> np.ndarray:
        basis, count = self.pack(matrix).nullspace()
        return self.unpack(basis)[:, :count]


class Reals(Field):
    """Floating point with `digits` digits, in which anything below `10**-trusted` is zero."""

    def __init__(self, digits: int, trusted: int) -> None:
        self.digits, self.trusted = digits, trusted
        self.negligible = (flint.arb(10) ** -trusted).mid()

    def precision(self) -> AbstractContextManager:
        return flint.ctx.workdps(self.digits)

    def number(self, value: Any) -> flint.arb:
        return flint.arb(value).mid()

    def is_zero(self, value: Any) -> bool:
        return bool(abs(value.mid()) < self.negligible)

    def tidy(self, value: Any) -> flint.arb:
        # Error bounds grow far faster than errors, and flint drops the digits that they cover.
        return value.mid()

    def pack(self, matrix: np.ndarray) -> flint.arb_mat:
        return flint.arb_mat(*matrix.shape, matrix.ravel().tolist())

    def unpack(self, matrix: Any) -> np.ndarray:
        return super().unpack(matrix.mid())

    def solve(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        if not right.size:
            return right
        return self.unpack(self.pack(left).solve(self.pack(right), algorithm="approx"))

    def echelon(self, matrix: np.ndarray) -> tuple[np.ndarray, list[int]]:
        # flint has no echelon form that takes small numbers for zero.
        rows, pivots = matrix.copy(), list[int]()
        for column in range(rows.shape[1]):
            top = len(pivots)
            live = [i for i in range(len(rows)) if not self.is_zero(rows[i, column])]
            below = [i for i in live if i >= top]
            if not below:
                continue
            best = max(below, key=lambda i: abs(float(rows[i, column])))
            pivot_row = rows[best] / rows[best, column]
            for i in live:
                rows[i] = [self.tidy(x) for x in rows[i] - pivot_row * rows[i, column]]
            rows[best] = rows[top]
            rows[top] = [self.tidy(x) for x in pivot_row]
            pivots.append(column)
        return rows[: len(pivots)], pivots

    def lyapunov(self, transition: np.ndarray, noise: np.ndarray) -> np.ndarray:
        power, total, rough = self.pack(transition), self.pack(noise), floats(transition)
        for doubling in range(120):
            # Looking at every entry is slow, so it waits until the powers in doubles are extreme,
            # or cannot tell a root from 1.
            if doubling < 50 and 1e-20 < np.abs(rough).max(initial=0) < 1e20:
                rough = rough @ rough
            elif (largest := _largest(power)) ** 2 < flint.arb(10) ** -self.digits:
                return self.unpack(total)
            elif not largest < 1e100:
                break
            total = (total + power * total * power.transpose()).mid()
            power = (power * power).mid()
        raise PrecisionLost("the variances do not converge")

    def power(self, base: Any, exponent: Any) -> flint.arb:
        return base.mid() ** exponent.mid()

    def function(self, name: type, argument: Any) -> flint.arb:
        if name is Step:
            return flint.arb(int(argument.mid() > self.negligible))
        return abs(argument) if name is sp.Abs else getattr(argument.mid(), name.__name__)()


def _largest(matrix: flint.arb_mat) -> flint.arb:
    return max(map(abs, matrix.entries()), default=flint.arb(0))


def rational(value: float) -> flint.fmpq:
    """The number that a float stands for: a short decimal, a simple fraction, or all its digits."""
    candidates = [Fraction(f"{value:.12g}"), Fraction(value).limit_denominator(10_000)]
    close = [q for q in candidates if abs(float(q) - value) <= 4 * math.ulp(value)]
    best = min(close, key=lambda q: q.denominator) if close else Fraction(repr(float(value)))
    return flint.fmpq(best.numerator, best.denominator)


def floats(matrix: np.ndarray) -> np.ndarray:
    return np.fromiter(map(float, matrix.flat), float, matrix.size).reshape(matrix.shape)
