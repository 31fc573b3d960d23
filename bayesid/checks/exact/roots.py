"""The real values that one unknown takes on the solutions of a many-digit Gröbner basis."""

import time
from collections import Counter
from collections.abc import Sequence
from typing import Any

import flint
import numpy as np

from bayesid.checks.exact.polynomials import Polynomial, constant, unknowns_in
from bayesid.equivalence.fields import Reals

#: The highest degree sought, where the solutions are finite and where they are not.
HIGHEST_DEGREE = {True: 256, False: 12}
MOST_TERMS = 600


def minimal_polynomial(
    field: Reals, basis: Sequence[Polynomial], unknown: int, deadline: float
) -> list[Any] | None:
    """The weights, lowest power first, of a polynomial in this unknown alone that vanishes."""
    rules = [(Counter(p.leading), p.leading, p) for p in basis]
    is_finite = {next(iter(powers)) for powers, _, _ in rules if len(powers) == 1}
    one = field.number(1)
    powers = [constant(field, one)]
    for degree in range(1, HIGHEST_DEGREE[is_finite >= unknowns_in(basis)] + 1):
        power = _reduce(field, powers[-1] * Polynomial({(unknown,): one}), rules, deadline)
        if power is None:
            break
        powers.append(power)
        monomials = sorted({monomial for p in powers for monomial in p.terms})
        if len(monomials) > MOST_TERMS:
            break
        earlier = {monomial for p in powers[:-1] for monomial in p.terms}
        if len(monomials) == len(earlier) and (degree < 12 or degree >= len(monomials)):
            table = [[p.terms.get(m, field.number(0)) for p in powers] for m in monomials]
            kernel = field.kernel(np.array(table, dtype=object))
            if kernel.size:
                return _trim(field, list(kernel[:, 0]))
    return None


def real_roots(field: Reals, weights: Sequence[Any]) -> tuple[list[flint.arb], int]:
    """The distinct real roots, and how many distinct roots are not real."""
    whole = flint.arb_poly(list(weights))
    common, rest = whole, whole.derivative()
    while rest.degree() >= 0:
        common = _monic(field, rest)
        rest = flint.arb_poly(_trim(field, (whole % common).coeffs()))
        whole = common
    simple = _monic(field, flint.arb_poly(list(weights)) // common)
    scale = flint.arb(10) ** field.digits
    integers = [(w * scale).mid().floor().unique_fmpz() for w in simple.coeffs()]
    roots = [root for root, _ in flint.fmpz_poly(integers).complex_roots()]
    real = [root.real.mid() for root in roots if abs(root.imag.mid()) < 1e-40]
    return [field.number(0) if field.is_zero(x) else x for x in real], len(roots) - len(real)


def _reduce(
    field: Reals, polynomial: Polynomial, rules: Sequence[tuple], deadline: float
) -> Polynomial | None:
    done: dict[tuple[int, ...], Any] = {}
    while polynomial.terms:
        if time.monotonic() > deadline:
            return None
        top = polynomial.leading
        weight, powers = polynomial.terms[top], Counter(top)
        for needs, leading, rule in rules:
            if needs <= powers:
                rest = tuple(sorted((powers - needs).elements()))
                multiple = Polynomial({rest: weight / rule.terms[leading]}) * rule
                polynomial = polynomial - multiple
                break
        else:
            done[top] = weight
        del polynomial.terms[top]
        polynomial = polynomial.given(field, {})
    return Polynomial(done)


def _trim(field: Reals, weights: list[Any]) -> list[Any]:
    while weights and field.is_zero(weights[-1]):
        weights.pop()
    return [field.tidy(weight) for weight in weights]


def _monic(field: Reals, polynomial: flint.arb_poly) -> flint.arb_poly:
    weights = polynomial.coeffs()
    return flint.arb_poly([field.tidy(weight / weights[-1].mid()) for weight in weights])
