"""Ranges over the equivalent set, against closed forms."""

import math

import numpy as np
import pytest
from model_text import from_text
from opaque import opaque

from bayesid.equivalence.identified_sets import EquivalentSet
from bayesid.equivalence.verifier import Verifier


def ar1(root, **ranges):
    """Each parameter comes with its value and its bounds."""
    priors = {name: ", ".join(map(str, entry)) for name, entry in ranges.items()}
    values = {name: entry[0] for name, entry in ranges.items()}
    return from_text(f"y = ({root})*y(-1) + e", values, priors=priors)


def ends(model, quantities=lambda rows: rows, **options):
    found = EquivalentSet(Verifier(model, **options)).identified_sets(quantities)
    assert all(entry.complete for entry in found)
    return np.array([[entry.low, entry.high] for entry in found])


def near(expected):
    return pytest.approx(np.array(expected), rel=2e-3, abs=2e-4)


PRODUCT = {"a": (0.5, 0, 1), "b": (1, 0, 2)}


@pytest.mark.parametrize("kind", [opaque, lambda model: model])
def test_a_curve_gives_parameters_and_functions_their_ends(kind):
    found = ends(kind(ar1("a*b", **PRODUCT)), lambda x: np.c_[x, x.sum(axis=1), x.prod(axis=1)])
    assert found == near([[0.25, 1], [0.5, 2], [math.sqrt(2), 2.25], [0.5, 0.5]])


def test_an_end_is_attained_at_its_verified_point():
    (found,) = EquivalentSet(Verifier(ar1("a*b", **PRODUCT))).identified_sets(lambda x: x[:, :1])
    for end, point in ((found.low, found.at_low), (found.high, found.at_high)):
        assert point.values["a"] == pytest.approx(end, rel=1e-4)
        assert point.values["a"] * point.values["b"] == pytest.approx(0.5, rel=1e-12)


def test_a_surfaces_extremes_are_found_along_its_bounds():
    model = ar1("a + b + c", a=(0.5, 0, 0.6), b=(0.1, 0, 0.15), c=(0.2, 0, 0.25))
    assert ends(model) == near([[0.4, 0.6], [0, 0.15], [0.05, 0.25]])


def test_a_spheres_extremes_are_found_in_any_direction():
    model = ar1("a^2 + b^2 + c^2", a=(0.4, -1, 1), b=(0.4, -1, 1), c=(0.2, -1, 1))
    axes = np.random.default_rng(0).normal(size=(3, 20))
    assert ends(model, lambda x: x @ axes) == near(
        np.outer(np.linalg.norm(axes, axis=0), [-0.6, 0.6])
    )


def test_a_copy_with_other_signs_and_a_missing_end_count():
    model = ar1("a*b", a=(0.5, -1, 1), b=(1, "-Inf", "Inf"))
    assert ends(model) == near([[-1, 1], [-math.inf, math.inf]])


def test_a_distant_end_is_told_from_none():
    assert ends(ar1("a*b", a=(0.5, 1e-5, 1), b=(1, 0, "Inf")))[1] == near([0.5, 5e4])
    assert ends(ar1("a*b^2", a=(0.5, 0, 1), b=(1, 0, "Inf")))[1] == near([0.5**0.5, math.inf])


def test_a_parameter_keeps_its_limit_while_another_runs_off():
    priors = {"iota": "beta_pdf, 0.3, 0.2", "sig": "gamma_pdf, 2, 1"}
    model = from_text("y = (iota + 1/sig)*y(-1) + e", {"iota": 0.001, "sig": 2}, priors=priors)
    found = ends(model, lambda x: np.c_[x, np.log(x[:, 1])])
    assert found == near([[0, 0.501], [1 / 0.501, math.inf], [-math.log(0.501), math.inf]])


def test_a_piece_that_a_bound_cuts_off_is_found():
    """The autocovariances are 1.5 and 0.5, so without noise `th` is the golden ratio squared."""
    priors = {"th": "gamma_pdf, 1, 0.7", "stderr e": "gamma_pdf, 1, 0.5"}
    priors["stderr eu"] = "uniform_pdf, , , 0, 0.6"
    model = from_text("y = e + th*e(-1) + eu", {"th": 0.5}, priors=priors, sizes={"eu": 0.5})
    th = (3 + np.array([-1, 1]) * math.sqrt(5)) / 2
    assert ends(model) == near([th, np.sqrt(0.5 / th[::-1]), [0, 0.6]])


def test_determinacy_ends_a_range():
    priors = {"a": "0.2, 0, 3", "b": "0.3, 0, 3"}
    model = from_text("y = (a + b)*y(+1) + e", {"a": 0.2, "b": 0.3}, priors=priors)
    assert ends(model) == pytest.approx(np.array([[0, 1], [0, 1]]), abs=0.01)


def test_a_restriction_that_is_taken_as_known_narrows_the_set():
    model = ar1("a + b + c", a=(0.4, 0, 0.6), b=(0.2, 0, 0.3), c=(0.2, 0, 1))
    assert ends(model, restrictions=["b = c"]) == near([[0.2, 0.6], [0.1, 0.3], [0.1, 0.3]])


def test_each_draw_has_its_own_set_with_all_its_pieces():
    equivalents = EquivalentSet(Verifier(ar1("a*b", a=(0.5, -1, 1), b=(1, -1.5, 2))))
    draws = np.array([[0.5, 1], [0.7, 1], [0.9, 2]])  # the last is explosive
    low, high, complete = equivalents.ranges(
        lambda x: np.abs(x[:, :1]) * [1, 0] + x * [0, 1], draws
    )
    assert complete and np.isnan(low[2]).all()
    assert low[:2] == near([[0.25, -1.5], [0.35, -1.5]]) and high[:2] == near([[1, 2], [1, 2]])
    rows, owners = equivalents.around(draws)
    assert rows.prod(axis=1) == pytest.approx(draws.prod(axis=1)[owners])
    assert all(np.ptp(rows[owners == i, 1]) > 3 for i in (0, 1))


def test_a_finite_end_stays_finite_while_another_parameter_leaves_for_infinity():
    """`c + 0.0297 b` and `a b` are fixed, so `c` rises to that sum as `b` falls and `a` grows."""
    priors = {"a": "normal_pdf, 0, 1", "b": "gamma_pdf, 1, 0.3", "c": "normal_pdf, 0, 1"}
    text = "x = (c + 0.0297*b)*x(-1) + e; y = a*b*y(-1) + 1.05*x + 0.267*x(-1) + e2"
    model = from_text(text, {"a": 0.675, "b": 1.12, "c": 0.295}, "x y", priors)
    assert ends(model)[2] == near([-math.inf, 0.295 + 0.0297 * 1.12])
