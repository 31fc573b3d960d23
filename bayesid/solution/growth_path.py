"""The deterministic path of a model with unit roots, as formulas of the parameters.

With drifts there is no steady state, but there is a path `y[t] = Σ a[d] t^d`. Matching the powers
of t in `Γ₊ y[t+1] + Γ₀ y[t] + Γ₋ y[t-1] + c = 0` gives a linear system `M a = -c`. The null space
of `M` holds the paths that another initial level would add.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np
import sympy as sp
from scipy import linalg

from bayesid.model.equations import Equations
from bayesid.model.roots import recursive_blocks
from bayesid.model.symbols import steady, symbol
from bayesid.model.tape import MatrixTape, in_order

#: Larger systems are solved numerically, since SymPy takes exponential time on their formulas.
_LARGEST_BLOCK = 3
_LONGEST_FORMULA = 100

#: A variable's position, and a power of t.
type Term = tuple[int, int]


class GrowthPath:
    """The system `M` up to the power `degree`. Pivots are chosen by their values at `inputs`."""

    def __init__(self, equations: Equations, inputs: Mapping[str, float], degree: int) -> None:
        n = len(equations.variables)
        self._inputs = inputs
        #: Constant variables that the formulas read as steady states, and an equation for each.
        self.unknowns: dict[str, sp.Expr] = {}
        self._terms = [(j, d) for d in range(degree + 1) for j in range(n)]
        entries: dict[tuple[int, int], sp.Expr] = {}
        for shift, block in ((1, equations.lead), (0, equations.current), (-1, equations.lag)):
            for (i, j), slope in block.entries.items():
                for d in range(degree + 1):
                    for p in range(d + 1):
                        weight, place = math.comb(d, p) * shift ** (d - p), (p * n + i, d * n + j)
                        entries[place] = entries.get(place, sp.S.Zero) + weight * slope
        self._matrix = MatrixTape((len(self._terms),) * 2, entries)
        sizes = sum(np.abs(x(inputs)) for x in (equations.lead, equations.current, equations.lag))
        rows = np.max(sizes, axis=1, keepdims=True)
        self._scales = np.tile(np.max(sizes / rows, axis=0), degree + 1)
        self._values = self._matrix(inputs) / np.tile(rows, (degree + 1, 1)) / self._scales
        # A constant goes to a static variable where it can, which keeps the formulas short.
        dynamic = {*equations.states, *equations.forward}
        preference = np.array([1e-2 if j in dynamic else 1 for j, _ in self._terms])
        self._rows, self._columns = _regular_part(self._values, preference)

    def particular(self, constants: Sequence[sp.Expr]) -> dict[Term, sp.Expr]:
        """The nonzero coefficients of one path, for these constants `c`."""
        right = [-constants[i] if i < len(constants) else sp.S.Zero for i in self._rows]
        found = self._solve(self._matrix.part(self._rows, self._columns), right)
        return {self._terms[j]: x for j, x in zip(self._columns, found, strict=True) if x != 0}

    def whatever_the_level(
        self, coefficients: Mapping[Term, sp.Expr]
    ) -> dict[Term, tuple[sp.Expr, dict[Term, float]]]:
        """The combinations of these coefficients that no initial level changes.

        The level is chosen to set as many of them to zero as it can. Each of the others is
        returned with its value then, and with the weights of its combination at the point.
        """
        terms = list(coefficients)
        places = [self._terms.index(term) for term in terms]
        free = np.setdiff1d(range(len(self._terms)), self._columns)
        null = np.eye(len(self._terms))[:, free]
        null[self._columns] = -np.linalg.solve(
            self._values[np.ix_(self._rows, self._columns)], self._values[np.ix_(self._rows, free)]
        )
        null = (null / np.abs(null).max(axis=0))[places]
        pinned, used = _regular_part(null, np.ones(len(free)))
        if len(pinned) == len(terms):
            return {}
        columns = [*self._columns, *free[used].tolist()]
        entries = dict(self._matrix.part(self._rows, columns).entries)
        for row, i in enumerate(pinned, len(self._rows)):
            if places[i] in columns:
                entries[row, columns.index(places[i])] = sp.S.One
        right = [sp.S.Zero] * len(self._rows) + [coefficients[terms[i]] for i in pinned]
        found = self._solve(MatrixTape((len(columns),) * 2, entries), right)
        level = dict(zip(columns, found, strict=True))
        null = null[:, used] / self._scales[places, None]
        weights = -null @ np.linalg.inv(null[pinned])
        return {
            term: (
                _tidied(coefficients[term] - level.get(places[i], 0)),
                {term: 1.0} | {terms[k]: w for k, w in zip(pinned, weights[i], strict=True)},
            )
            for i, term in enumerate(terms)
            if i not in pinned
        }

    def _solve(self, matrix: MatrixTape, right: list[sp.Expr]) -> list[sp.Expr]:
        """`matrix⁻¹ right`, block by block, so that a block that nothing drives costs nothing."""
        symbolic, values = matrix.symbolic(), matrix(self._inputs)
        found = sp.zeros(len(right), 1)
        for rows, columns in recursive_blocks(list(matrix.entries), len(right)) if right else ():
            rest = [right[i] - (symbolic[i, :] * found)[0] for i in rows]
            if all(x == 0 for x in rest):
                continue
            block = [
                [*(symbolic[i, j] for j in columns), x] for i, x in zip(rows, rest, strict=True)
            ]
            if len(rows) > _LARGEST_BLOCK or len(in_order(rest)) > _LONGEST_FORMULA:
                solved = self._left_to_the_steady_state(block)
            else:
                order = np.argsort(linalg.lu(values[np.ix_(rows, columns)], p_indices=True)[0])
                solved = _eliminated([block[i] for i in order])
            for j, x in zip(columns, solved, strict=True):
                found[j] = x
        return list(found)

    def _left_to_the_steady_state(self, block: list[list[sp.Expr]]) -> list[sp.Expr]:
        names = [f"path.{len(self.unknowns) + k}" for k in range(len(block))]
        for name, (*slopes, right) in zip(names, block, strict=True):
            terms = (x * symbol(other) for x, other in zip(slopes, names, strict=True))
            self.unknowns[name] = sp.Add(*terms) - right
        return list(map(steady, names))


def _regular_part(matrix: np.ndarray, preference: np.ndarray) -> tuple[list[int], list[int]]:
    """Rows and columns of a largest regular submatrix, for entries of a size up to about 1."""
    rank = int((linalg.svdvals(matrix) > 1e-10).sum()) if matrix.size else 0
    if not rank:
        return [], []
    columns = sorted(linalg.qr(matrix * preference, mode="r", pivoting=True)[1][:rank].tolist())
    rows = linalg.qr(matrix[:, columns].T, mode="r", pivoting=True)[1][:rank]
    return sorted(rows.tolist()), columns


def _eliminated(rows: list[list[sp.Expr]]) -> list[sp.Expr]:
    """Gauss-Jordan elimination of an augmented matrix whose rows are in the order of pivoting."""
    for k in range(len(rows)):
        rows[k] = [sp.S.Zero] * k + [_tidied(x / rows[k][k]) for x in rows[k][k:]]
        for i, row in enumerate(rows):
            if i != k and row[k] != 0:
                rows[i] = [x - row[k] * y for x, y in zip(row, rows[k], strict=True)]
    return [_tidied(row[-1]) for row in rows]


def _tidied(expression: sp.Expr) -> sp.Expr:
    """Without common factors, which would vanish together at some other point."""
    return sp.factor(expression) if len(in_order([expression])) < 40 else expression
