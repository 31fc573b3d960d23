"""Conditions on a few coefficients at a time, from the observables' autocovariances alone.

Let `F` shift a path of forecasts one period ahead. From horizon 1 on, the forecasts of any solution
satisfy each equation's dynamics, `Σ p[j](F) x[j] = 0`, where `p[j](F) = Γ̄₊ F² + Γ̄₀ F + Γ̄₋`. An
equation without a lag holds with one factor `F` fewer. The forecasts' covariances with the present
observables satisfy the same equations. For an observable these are the point's, `C A^(h-1) B`, so
`F` acts on its row of `C` as the matrix `A`.

Polynomials in `F` commute, so r hidden variables drop out of r + 1 equations by Cramer's rule. Such
a set of equations is a circuit. It leaves as many polynomials as `A` has rows, in a handful of
coefficients. They hold whatever the other point's policy regime and number of states.

Equations with known coefficients can also leave `d(F) x[j] = Σ p[k](F) x[k]`, for one hidden
variable and known ones. If `d(A)` is invertible, that gives the part of `x[j]` that moves with the
roots of `A`, and no other part matters here. From then on the variable counts as known.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import cache

import numpy as np

from bayesid.checks.exact.kociecki_kolasa import EquivalenceSystem, Known
from bayesid.checks.exact.polynomials import Polynomial, constant, remaining, unknowns_in
from bayesid.checks.exact.regimes import covariance_system
from bayesid.numerics.budget import Budget, Stopped

#: The number of the unknown that stands for `F`. It sorts first in a monomial.
SHIFT = -1
#: Each variable's polynomial in one equation.
Operators = Mapping[int, Polynomial]
#: How many random orders of the equations are matched to the hidden variables.
_MATCHINGS = 100


class Circuits:
    """The model's dynamics, with the variables whose covariances are known so far."""

    def __init__(self, system: EquivalenceSystem) -> None:
        self.system, self.field = system, system.field
        seen = covariance_system(system.solution)
        self.A = seen.A
        #: For each known variable, its row times `I`, `A`, `A²` and so on, as far as was needed.
        self._rows = {j: [row[None]] for j, row in zip(system.observed, seen.C, strict=True)}
        self._equations: dict[int, Operators] = {}
        self._singular_blocks: set[tuple] = set()

    def smallest_first(self, known: Known, budget: Budget) -> list[tuple[int, ...]]:
        """The circuits that have unknown coefficients, in the order of how many they have."""
        if not self.A.size:
            return []
        self._equations = {row: self._operators(row, known) for row in self.system.core.equations}
        solved = [row for row in self._equations if not self.coefficients([row])]
        while self._determine_variable(solved, budget):
            pass
        found = {
            tuple(sorted([equation, *(owner[j] for j in reached)]))
            for owner, spare in _matchings(self._hidden(self._equations), _MATCHINGS)
            for equation, reached in spare
        }
        sizes = {circuit: len(self.coefficients(circuit)) for circuit in found}
        return sorted(filter(sizes.get, found), key=lambda own: (sizes[own], len(own), own))

    def coefficients(self, circuit: Sequence[int]) -> set[int]:
        return unknowns_in(p for row in circuit for p in self._equations[row].values()) - {SHIFT}

    def hidden(self, circuit: Sequence[int]) -> set[int]:
        return {j for row in circuit for j in self._equations[row] if j not in self._rows}

    def conditions(self, circuit: Sequence[int], budget: Budget) -> list[Polynomial]:
        """The polynomials that are left when the circuit's hidden variables drop out."""
        weights = self._applied(self._eliminated(circuit, self.hidden(circuit), budget))
        columns = (Polynomial({m: w[0, j] for m, w in weights.items()}) for j in range(len(self.A)))
        return remaining(self.field, columns, {})

    def _operators(self, row: int, known: Known) -> Operators:
        system = self.system
        blocks = [system.row(block, row, system.core.variables, known) for block in range(3)]
        shift, total = Polynomial({(SHIFT,): self.field.number(1)}), blocks[0]
        for block in blocks[1 : 2 + system.has_lag(row)]:
            total = total * shift + block
        return {j: p for j, p in enumerate(total) if p.terms and not self._is_zero(j)}

    def _is_zero(self, variable: int) -> bool:
        return variable in self._rows and all(map(self.field.is_zero, self._rows[variable][0].flat))

    def _hidden(self, equations: Collection[int]) -> dict[int, list[int]]:
        return {row: sorted(self.hidden([row])) for row in equations}

    def _determine_variable(self, solved: Collection[int], budget: Budget) -> bool:
        """Add the row of one hidden variable that the `solved` equations give, if there is one."""
        field, hidden, blocks = self.field, self._hidden(solved), set()
        for owner, _ in _matchings({row: own for row, own in hidden.items() if own}, 6):
            for j in owner:
                reached = [j]
                for k in reached:
                    reached += [x for x in hidden.get(owner.get(k, -1), ()) if x not in reached]
                if owner.keys() >= {*reached}:
                    blocks.add((len(reached), tuple(sorted(owner[k] for k in reached)), j))
        for _, block, j in sorted(blocks):
            if block in self._singular_blocks:
                continue
            self._singular_blocks.add(block)
            try:
                operators = self._eliminated(block, self.hidden(block) - {j}, budget)
            except Stopped:
                continue
            determinant, pivot = operators.pop(j).terms, field.zeros(*self.A.shape)
            for power in range(max(map(len, determinant), default=0), -1, -1):
                weight = determinant.get((SHIFT,) * power, field.number(0))
                pivot = field.dot(pivot, self.A) + field.eye(len(pivot)) * weight
            if len(field.echelon(pivot)[1]) == len(pivot):
                rest = self._applied(operators).get((), field.zeros(1, len(pivot)))
                self._rows[j] = [-field.solve(pivot.T, rest.T).T]
                self._singular_blocks.remove(block)
                return True
        return False

    def _eliminated(
        self, rows: Sequence[int], hidden: Collection[int], budget: Budget
    ) -> dict[int, Polynomial]:
        """The one equation that these imply without their `hidden` variables."""
        field, equations = self.field, [self._equations[row] for row in rows]
        order = sorted(hidden, key=lambda j: (sum(j in equation for equation in equations), j))

        @cache
        def minor(left: frozenset[int], last: int) -> Polynomial:
            """The determinant of these equations in the last hidden variables and one other."""
            if not left:
                return constant(field, field.number(1))
            j, total = [*order, last][-len(left)], Polynomial({})
            for position, i in enumerate(sorted(left)):
                if j in equations[i]:
                    term = equations[i][j] * minor(left - {i}, last)
                    total = total - term if position % 2 else total + term
            budget.spend((1 + len(total.terms)) / 150)
            return total.given(field, {})

        others = sorted({j for equation in equations for j in equation if j not in hidden})
        return {j: minor(frozenset(range(len(equations))), j) for j in others}

    def _applied(self, operators: Operators) -> dict[tuple[int, ...], np.ndarray]:
        """`Σ x[j] p[j](A)` for known variables, as a row for each monomial in the coefficients."""
        weights: dict[tuple[int, ...], np.ndarray] = {}
        for j, operator in operators.items():
            shifted = self._rows[j]
            for monomial, weight in operator.terms.items():
                power = monomial.count(SHIFT)
                while len(shifted) <= power:
                    shifted.append(self.field.dot(shifted[-1], self.A))
                rest = monomial[power:]
                weights[rest] = weights.get(rest, 0) + shifted[power] * weight
        return weights


def _matchings(
    variables: Mapping[int, Sequence[int]], count: int
) -> Iterator[tuple[dict[int, int], list[tuple[int, set[int]]]]]:
    """Largest matchings of equations to their variables, found in random orders.

    Each gives the equation of every matched variable. It also gives the equations that are left
    over, each with the variables that it competes for.
    """

    def match(equation: int, owner: dict[int, int], seen: set[int]) -> bool:
        for j in variables[equation]:
            if j not in seen:
                seen.add(j)
                if j not in owner or match(owner[j], owner, seen):
                    owner[j] = equation
                    return True
        return False

    rng = np.random.default_rng(0)  # a repeat in another arithmetic must meet the same circuits
    for _ in range(count):
        owner, spare = dict[int, int](), []
        for equation in rng.permutation(list(variables)).tolist():
            if not match(equation, owner, seen := set[int]()):
                spare.append((equation, seen))
        yield owner, spare
