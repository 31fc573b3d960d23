"""The canonical form of powers, against plain evaluation."""

from functools import cache

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from model_text import from_text

from bayesid import exact, from_equations, load
from bayesid.checks.exact.rescaling import NoCanonicalForm, Powers, simplest_form
from bayesid.checks.exact.transcendental import Ranges
from bayesid.equivalence.comparison import Comparison
from bayesid.solution.first_order import solve_first_order

a, b, c = SYMBOLS = sp.symbols("a b c")
LEAVES = st.sampled_from([a, b, c, 1 - a, b - c, a * b - 1, sp.Rational(4, 9), -sp.S.One])
EXPONENTS = st.sampled_from([a, a - 1, 1 / (1 - a), a / (1 - a), -b, sp.Rational(3, 2), -sp.S.One])
EXPRESSIONS = st.recursive(
    LEAVES,
    lambda inner: (
        st.builds(sp.Add, inner, inner)
        | st.builds(sp.Mul, inner, inner)
        | st.builds(sp.Pow, inner, EXPONENTS)
    ),
    max_leaves=6,
)


@cache
def ranges():
    """No bounds, and a point at which no exponent is a whole number."""
    point = {"a": 0.37, "b": 0.23, "c": 0.41}
    return Ranges(from_text("y = a*b*c*y(-1) + e", point), np.zeros(1), ())


def values(expression):
    points = np.random.default_rng(0).uniform(-2, 2, (3, 200))
    with np.errstate(all="ignore"):
        return sp.lambdify(SYMBOLS, expression)(*points) * np.ones(200)


@settings(max_examples=150, derandomize=True, deadline=None)
@given(EXPRESSIONS)
def test_the_form_has_the_same_value_wherever_the_expression_is_real(expression):
    try:
        powers = Powers(SYMBOLS, [], {}, ranges())
        rewritten = powers.expression(powers(expression))
    except NoCanonicalForm:
        return
    expected = values(expression)
    usable = np.abs(np.log(np.abs(expected) + 1e-300)) < 10
    np.testing.assert_allclose(values(rewritten)[usable], expected[usable], rtol=1e-7)


def test_a_marginal_product_is_rational():
    k = sp.Symbol("k")
    powers = Powers(SYMBOLS, [], {k: (a / (b + c)) ** (1 / (1 - a))}, ranges())
    assert powers.expression(powers(a * k ** (a - 1))) == b + c
    assert powers.expression(powers(sp.exp((a - 1) * sp.log(k)))) == (b + c) / a
    with pytest.raises(NoCanonicalForm):
        powers((k + 1) ** a)


@pytest.mark.parametrize("name", ["growth", "kim", "neoclassical", "an_schorfheide_nonlinear"])
def test_the_rescaled_model_has_the_same_observables_away_from_the_point(name):
    model = load(name)
    rescaled, rng = simplest_form(Comparison(model)), np.random.default_rng(0)
    assert rescaled.equations.is_linear
    point = {p: model.point[p] * rng.uniform(0.9, 1) for p in model.estimated}
    theirs, ours = (solve_first_order(m, point).state_space for m in (model, rescaled))
    np.testing.assert_allclose(ours.mean, theirs.mean, rtol=1e-9, atol=1e-12)
    np.testing.assert_allclose(ours.autocovariances(4), theirs.autocovariances(4), 1e-7, 1e-14)


def test_a_twin_at_which_a_base_changes_sign_is_kept():
    model = from_equations(
        ["x = 0.5*x(-1) + e", "y = (a^2)^p*exp(x)", "w = y^(1/p) + p*u"],
        shocks=["e", "u"],
        parameters={"a": 1.5, "p": 0.3},
        steady_state={"x": "0", "y": "(a^2)^p", "w": "a^2"},
        observables=["y", "w"],
    )
    assert simplest_form(Comparison(model)) is not model
    (twin,) = exact(model, random_seed=1).details["equivalent_points"]
    assert twin == pytest.approx({"a": -1.5, "p": 0.3})
