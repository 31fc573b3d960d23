"""A model with two steady states, a + 1 and a - 1, of which `initval` selects the upper."""

import numpy as np
import pytest
import xarray as xr
from model_text import from_text

import bayesid
from bayesid.solution.first_order import moved_to, solve_first_order


@pytest.fixture
def model():
    return from_text(
        "(x - a)^2 = 1; y = x + e",
        {"a": 0.0},
        priors={"a": "normal_pdf, 0, 1"},
        extra="initval; x = 0.5; end;",
    )


def level(model):
    return solve_first_order(model).steady_state[model.equations.variables.index("x")]


def test_a_move_keeps_the_branch_and_a_users_value_starts_from_initval(model):
    assert level(model) == pytest.approx(1)
    assert level(moved_to(model, {"a": 0.8})) == pytest.approx(1.8)
    assert level(model.set(a=0.8)) == pytest.approx(-0.2)


def test_a_rival_point_is_compared_on_the_same_branch(model):
    assert bayesid.compare(model, {"a": 0.8}).kl == pytest.approx(0.8**2 / 2)


def test_estimates_are_on_the_branch_that_was_sampled(model):
    draws = {"a": (("chain", "draw"), 0.8 + np.array([[-0.01, 0.01] * 50] * 2))}
    tree = xr.DataTree.from_dict({"posterior": xr.Dataset(draws)})
    assert level(model.at(tree)) == pytest.approx(1.8, abs=0.02)
