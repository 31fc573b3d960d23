"""Showing that a polynomial has no root inside the parameters' ranges.

Each range is mapped onto the positive numbers. A polynomial whose coefficients then all have one
sign cannot vanish there.
"""

import math
from collections.abc import Mapping, Sequence

from bayesid.checks.exact.polynomials import Polynomial
from bayesid.equivalence.fields import Reals

_MOST_UNKNOWNS = 5


def has_no_root(
    field: Reals,
    polynomial: Polynomial,
    ranges: Mapping[int, tuple[float, float]],
    ends: Sequence[tuple[int, float]],
) -> bool:
    """False where that cannot be shown. `ends` are those that belong to an unknown's range."""
    unknowns = polynomial.unknowns
    if len(unknowns) > _MOST_UNKNOWNS or not unknowns <= set(ranges):
        return False
    faces = (
        (polynomial.given(field, {i: field.number(end)}), ends[k + 1 :])
        for k, (i, end) in enumerate(ends)
        if i in unknowns
    )
    return _has_one_sign(field, polynomial, ranges) and all(
        has_no_root(field, face, ranges, later) for face, later in faces
    )


def _has_one_sign(
    field: Reals, polynomial: Polynomial, ranges: Mapping[int, tuple[float, float]]
) -> bool:
    unknowns, one = polynomial.unknowns, field.number(1)
    fractions = {}
    for i in unknowns:
        low, high = ranges[i]
        if math.isfinite(low) and math.isfinite(high):
            top, bottom = {(): low, (i,): high}, {(): one, (i,): one}
        elif math.isfinite(low) or math.isfinite(high):
            top = {(): low, (i,): 1.0} if math.isfinite(low) else {(): high, (i,): -1.0}
            bottom = {(): one}
        else:
            return False
        fractions[i] = Polynomial(top).over(field), Polynomial(bottom)
    degrees = {i: max(monomial.count(i) for monomial in polynomial.terms) for i in unknowns}
    total = Polynomial({})
    for monomial, weight in polynomial.terms.items():
        term = Polynomial({(): weight})
        for i, (numerator, denominator) in fractions.items():
            for power in range(degrees[i]):
                term *= numerator if power < monomial.count(i) else denominator
        total += term
    return len({weight > 0 for weight in total.given(field, {}).terms.values()}) == 1
