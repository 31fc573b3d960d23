"""The cases of Fukač (2009), section 4, and models whose invertibility is known by hand."""

import json

import numpy as np
import pytest
from builders import quick_model

from bayesid.checks.impulse_responses import impulse_responses
from bayesid.readers.dynare import load
from bayesid.solution.derivatives import differentiate
from bayesid.solution.first_order import solve_first_order


def shocks(model):
    found = impulse_responses(model).details["shocks"]
    return {name: (entry["rank"], entry["identified"]) for name, entry in found.items()}


def test_smoothing_identifies_all_three_shocks():
    model = load("three_equation")
    assert list(shocks(model).items()) == [(e, (3, True)) for e in ("e_d", "e_s", "e_r")]
    assert shocks(model.set(phi_r=0).fix("phi_r"))["e_s"] == (2, False)


def test_the_place_of_the_shocks_matters():
    no_policy = load("three_equation", define={"WITHOUT": '"policy"'})
    assert shocks(no_policy) == {"e_s": (1, False), "e_d": (2, False)}
    assert "only sufficient" in " ".join(impulse_responses(no_policy).notes)
    no_demand = load("three_equation", define={"WITHOUT": '"demand"'})
    assert shocks(no_demand) == {"e_s": (2, True), "e_r": (2, True)}


def test_the_two_parametrisations_of_table_1_look_alike():
    model = load("three_equation", define={"WITHOUT": '"demand"'}).set(phi_r=0)
    other = model.set(phi=3.72, kappa=6.14, phi_pi=1.85, phi_x=0, stderr_e_s=0.76, stderr_e_r=0.56)
    ours, theirs = (
        differentiate(solve_first_order(each.fix("phi_r"))).system.variance
        for each in (model, other)
    )
    np.testing.assert_allclose(ours.value, [[0.087, 0.033], [0.033, 0.137]], atol=5e-4)
    # The table gives two decimals, so each of its values may be off by 0.005.
    rounding = 0.005 * (np.abs(ours.tangent) + np.abs(theirs.tangent)).sum(axis=0)
    assert (np.abs(ours.value - theirs.value) < rounding).all()
    assert not any(passed for _, passed in shocks(model.fix("phi_r")).values())


def test_the_svar_returns_the_shocks():
    model = load("an_schorfheide")
    finding = impulse_responses(model)
    A0, A1, *later = np.array(json.loads(json.dumps(finding.details))["svar"]["matrices"])
    space = solve_first_order(model).state_space
    np.testing.assert_allclose(A0 @ space.feedthrough, np.eye(3), atol=1e-12)
    np.testing.assert_allclose(
        A0 @ space.observation @ space.shock_loading, A1 @ space.feedthrough, atol=1e-12
    )
    assert np.abs(later).max() < 1e-12 and finding.details["minimal"]
    assert finding.scope is None and not finding.parameters


def test_a_zero_that_an_estimated_parameter_can_leave_is_no_restriction():
    values = {"a": 0, "b": 0.5, "stderr_e": 1, "stderr_u": 1}
    model = quick_model("y z", "e u", ["y = a*z + e", "z = b*y + u"], values, "y z")
    assert not any(passed for _, passed in shocks(model).values())
    assert all(passed for _, passed in shocks(model.fix("a")).values())


@pytest.mark.parametrize(
    ("t", "invertible", "fundamental"), [(0.5, True, True), (1, False, True), (2, False, False)]
)
@pytest.mark.parametrize("observables", ["y", "y z"])
def test_a_moving_average_is_invertible_inside_the_unit_circle(
    t, invertible, fundamental, observables
):
    equations = ["y = u - t*u(-1)", "u = e", "z = 2*y"]
    model = quick_model("y u z", "e", equations, {"t": t, "stderr_e": 1}, observables)
    details = impulse_responses(model).details
    assert (details["invertible"], details["fundamental"]) == (invertible, fundamental)


def test_unseen_and_unreached_states_are_counted():
    equations = ["y = y(-1)/2 + x(-1) + e", "x = x(-1)/3", "z = z(-1)/4 + y", "w = w(-1)/5 + e"]
    model = quick_model("y x z w", "e", equations, {"stderr_e": 1}, "y")
    states = impulse_responses(model).details["states"]
    assert list(states.values()) == [4, 2, 3, 1, True]
