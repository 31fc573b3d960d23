"""The verifier, on models whose equivalent points are known in closed form."""

from dataclasses import replace

import numpy as np
import pytest
from model_text import from_text
from opaque import opaque

from bayesid import search, with_sunspots
from bayesid.equivalence.comparison import EquivalentPoint, Rejection
from bayesid.equivalence.verifier import Verifier
from bayesid.model.missing import missing_pattern

with_and_without_equations = pytest.mark.parametrize("kind", [lambda model: model, opaque])


def moving_average(upper=9):
    priors = {"th": f"0.3, -9, {upper}", "stderr e": "1, 0.01, 5"}
    return from_text("y = e + th*e(-1)", {"th": 0.3}, priors=priors)


@with_and_without_equations
def test_a_twin_is_refined_and_other_values_are_rejected(kind):
    verifier = Verifier(kind(moving_average()))
    twin = verifier.verify({"th": 3.333, "stderr_e": 0.3001})
    assert twin.values == pytest.approx({"th": 10 / 3, "stderr_e": 0.3}, rel=1e-11)
    assert twin.moved == {"th", "stderr_e"}
    assert isinstance(verifier.verify({"th": 3.0, "stderr_e": 0.3}), Rejection)
    assert isinstance(verifier.verify({"th": 0.4}), Rejection)
    assert not verifier.verify({"th": 0.3001}).moved


@with_and_without_equations
def test_a_twin_outside_its_range_is_rejected(kind):
    found = Verifier(kind(moving_average(upper=2))).verify({"th": 10 / 3, "stderr_e": 0.3})
    assert not isinstance(found, EquivalentPoint) and found.is_out_of_range


@with_and_without_equations
def test_only_what_the_sample_shows_is_compared(kind):
    priors = {"r": "0.8, -1, 1", "m": "1, -9, 9"}
    model = kind(from_text("y = m + x; x = r*x(-1) + e", {"r": 0.8, "m": 1}, priors=priors))
    gaps = missing_pattern(np.tile([np.nan, 1], 40)[:, None], ["y"])
    for values in ({"r": -0.8}, {"m": 2}):
        assert isinstance(Verifier(model).verify(values), Rejection)
    assert Verifier(replace(model, missing=gaps)).verify({"r": -0.8}).moved == {"r"}
    assert Verifier(model, means=False).verify({"m": 2}).moved == {"m"}


def test_the_second_order_tells_apart_what_the_first_does_not():
    model = from_text("y = x + c*x^2; x = 0.5*x(-1) + e", {"c": 0.2}, priors={"c": "0.2, -1, 1"})
    assert Verifier(model).verify({"c": 0.5}).moved == {"c"}
    assert isinstance(Verifier(model, order=2).verify({"c": 0.5}), Rejection)
    assert Verifier(model, order=2, means=False).verify({"c": -0.2}).moved == {"c"}


def test_a_descent_keeps_what_is_held():
    priors = {"a": "0.5, 0, 1", "b": "1, 0, 2"}
    verifier = Verifier(from_text("y = a*b*y(-1) + e", {"a": 0.5, "b": 1}, priors=priors))
    assert verifier.descend({"a": 0.8}, ["a"]).values == pytest.approx({"a": 0.8, "b": 0.625})
    assert verifier.descend({"a": 0.1}, ["a"]) is None


def test_a_twin_across_the_determinacy_boundary_is_verified_from_either_side():
    """Where a > 1, y = y(-1)/a - e(-1)/a plus a surprise, which is white noise if that is e."""
    model = from_text("y = a*y(+1) + e", {"a": 0.5}, priors={"a": "0.5, 0, 3"})
    rival = {"a": 2.0, "sunspot_y_e": 1.0, "stderr_sunspot_y": 0.0}
    twin = Verifier(model).verify(rival)
    assert twin.moved == {"a"} and twin.other_form.point["a"] == pytest.approx(2)
    back = Verifier(with_sunspots(model, "y").set(**rival)).verify({"a": 0.5})
    assert back.moved == set(rival) and list(back.values) == ["a"]


def test_the_search_runs_on_a_model_without_equations():
    priors = {"th": "0.3, -9, 9", "a": "1, 0.1, 3", "b": "1, 0.1, 3", "r": "0.8, 0, 0.99"}
    values = {"th": 0.3, "a": 1, "b": 1, "r": 0.8}
    model = from_text("y = a*b*(e + th*e(-1)); x = r*x(-1) + e2", values, "y x", priors)
    found = search(opaque(model), starts=16, random_seed=1)
    assert found.parameters["r"] == {
        "verdict": "identified",
        "evidence": "searched",
        "twin": False,
        "ridge": False,
    }
    assert found.parameters["th"] == {"verdict": "locally identified", "twin": True, "ridge": False}
    assert found.verdicts["a"] == found.verdicts["b"] == "not identified"
    assert found.equivalents[0].values["th"] == pytest.approx(10 / 3)


@with_and_without_equations
def test_a_gap_of_roundings_size_is_no_twin_of_a_very_weak_parameter(kind):
    values = {"r": 0.5123456789012345, "a": 1.0}
    model = from_text("y = (r + 1e-9*a)*y(-1) + e", values, priors={"a": "1, 0, 2"})
    found = Verifier(kind(model)).verify({"a": 1.00001})
    assert not (isinstance(found, EquivalentPoint) and found.moved)
