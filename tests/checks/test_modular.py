"""The Galois argument by which a choice of roots modulo a prime stands for the stable roots."""

import itertools

import flint
import pytest
import sympy as sp
from sympy.polys.numberfields import galois_group

from bayesid.checks.exact.modular import (
    choices_are_conjugate,
    factors_of,
    primes_below,
    stable_part,
)

RADIUS = 1 + 1e-6
x = sp.Symbol("x")


def factors(expression):
    weights = sp.Poly(expression, x).all_coeffs()[::-1]
    return factors_of(flint.fmpq_poly([flint.fmpq(w.p, w.q) for w in weights]), RADIUS)


@pytest.mark.parametrize(
    "polynomial",
    [
        x**2 - 3 * x + 1,
        x**4 + x + 1,
        x**4 - 5 * x**2 + x + 1,
        x**4 - 10 * x**2 + 2,
        x**4 - 7 * x**2 + 3,
        x**5 - 4 * x**2 + 1,
        x**6 - 5 * x**3 + 2,
        x**6 - 5 * x**3 + x + 1,
    ],
    ids=str,
)
def test_a_certificate_is_given_just_where_the_group_maps_any_choice_to_any_other(polynomial):
    (factor,) = found = factors(polynomial)
    assert factor.is_split
    group, _ = galois_group(polynomial, x)
    choices = len(list(itertools.combinations(range(group.degree), factor.stable)))
    is_transitive = len(group.orbit(list(range(factor.stable)), "sets")) == choices
    assert choices_are_conjugate(found) == is_transitive


def test_two_factors_with_one_splitting_field_get_no_certificate():
    """Both need the root of 5, so choosing a root of one chooses that of the other."""
    first = x**2 - 3 * x + 1
    assert not choices_are_conjugate(factors(first * (x**2 - x - 1)))
    assert choices_are_conjugate(factors(first * (x**2 - 2 * x - 1)))


def test_of_roots_that_come_in_pairs_one_is_taken_from_each():
    """With u = x + 2/x, each root of u² - 11u + 27 gives a stable root and 2 over it."""
    (factor,) = found = factors(sp.expand(x**2 * ((x + 2 / x) ** 2 - 11 * (x + 2 / x) + 27)))
    assert factor.pairing == 2 and choices_are_conjugate(found)
    parts = (stable_part(found, prime) for prime in primes_below(2000))
    for part in itertools.islice(filter(None, parts), 10):
        a, b, _ = part.coeffs()
        partners = flint.nmod_poly([4 / a, 2 * b / a, 1], part.modulus())
        assert part * partners == flint.nmod_poly(factor.polynomial.numer(), part.modulus())
