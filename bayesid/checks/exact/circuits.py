"""Conditions on a few coefficients alone, from model equations that outnumber their unknown rows.

Polynomials in `A` commute, so r unknown rows of `X` drop out of r + 1 equations by Cramer's rule,
as a hidden variable drops out of a system of difference equations. What is left has as many
polynomials as there are states, in a handful of unknowns.
"""

from collections.abc import Collection, Mapping, Sequence
from functools import cache

import numpy as np

from bayesid.checks.exact.polynomials import Polynomial, constant, remaining
from bayesid.checks.exact.system import SHIFT, Known, System

#: Each row's operator in one equation.
Operators = Mapping[int, Polynomial]
#: A determinant with more terms than this is no shortcut.
MOST_TERMS = 3000


class _TooLarge(Exception):
    pass


def circuits(rows: Mapping[int, Collection[int]], rng: np.random.Generator) -> set[tuple[int, ...]]:
    """Smallest sets of equations with more equations than rows, from matchings in random order."""

    def match(equation: int, owner: dict[int, int], seen: set[int]) -> bool:
        for row in rows[equation]:
            if row not in seen:
                seen.add(row)
                if row not in owner or match(owner[row], owner, seen):
                    owner[row] = equation
                    return True
        return False

    found = set()
    for _ in range(100):
        owner: dict[int, int] = {}
        for equation in rng.permutation(list(rows)).tolist():
            if not match(equation, owner, seen := set[int]()):
                found.add(tuple(sorted([equation, *(owner[row] for row in seen)])))
    return found


def eliminate_rows(
    system: System, equations: Sequence[Operators], hidden: Collection[int], known: Known
) -> list[Polynomial]:
    """What the equations imply without their `hidden` rows. Nothing where that is too large."""
    field = system.field
    order = sorted(hidden, key=lambda row: sum(row in equation for equation in equations))

    @cache
    def minor(left: frozenset[int], last: int) -> Polynomial:
        """The determinant of these equations in the last hidden rows and one known row."""
        if not left:
            return constant(field, field.number(1))
        row, total = [*order, last][-len(left)], Polynomial({})
        for position, i in enumerate(sorted(left)):
            if row in equations[i]:
                term = equations[i][row] * minor(left - {i}, last)
                total = total - term if position % 2 else total + term
        if len(total.terms) > MOST_TERMS or minor.cache_info().currsize > 20 * MOST_TERMS:
            raise _TooLarge
        return total.given(field, {})

    weights: dict[tuple[int, ...], np.ndarray] = {}
    for row in {row for equation in equations for row in equation if row not in hidden}:
        try:
            operator = minor(frozenset(range(len(equations))), row)
        except _TooLarge:
            return []
        shifted = [np.array([[known[i] for i in system.rows[row]]], dtype=object)]
        for monomial, weight in operator.terms.items():
            power = monomial.count(SHIFT)
            while len(shifted) <= power:
                shifted.append(field.dot(shifted[-1], system.transition))
            weights[monomial[power:]] = (
                weights.get(monomial[power:], 0) + shifted[power][0] * weight
            )
    columns = range(len(system.transition))
    return remaining(
        field, (Polynomial({m: w[j] for m, w in weights.items()}) for j in columns), {}
    )
