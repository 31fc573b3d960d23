from dataclasses import replace

import numpy as np
import pytest
from builders import quick_model

from bayesid.errors import NotApplicable
from bayesid.readers.dynare import load
from bayesid.solution.derivatives import differentiate
from bayesid.solution.dual import cholesky, flatten
from bayesid.solution.first_order import solve_first_order


def without_closed_form(model):
    levels = solve_first_order(model).steady_state * 1.01
    guess = dict(zip(model.equations.variables, levels, strict=True))
    return replace(model, equations=replace(model.equations, steady_state=None, guess=guess))


def correlated():
    return quick_model(
        "y z",
        "e u",
        ["y = m + a*y(+1) + b*y(-1) + z + e", "z = b*z(-1) + u"],
        {"m": 1, "a": 0.3, "b": 0.4, "stderr_e": 1, "stderr_u": 2, "stderr_y": 0.5, "c": -0.6},
        "y z",
        noisy=("y",),
        correlations={"c": ("e", "u")},
    )


def every_function():
    names = "exp log sin cos tan asin acos atan sinh cosh tanh asinh atanh erf erfc"
    terms = [f"{f}(p{i})" for i, f in enumerate(names.split())]
    values = {f"p{i}": 0.3 + 0.02 * i for i in range(len(terms))}
    equation = f"y = ({' + '.join(terms)} + acosh(q) + p0**q + (p1 - q)**3)/20*y(-1) + e"
    return quick_model("y", "e", [equation], {**values, "q": 1.5, "stderr_e": 1}, "y")


MODELS = {
    "linear": lambda: load("an_schorfheide_us"),
    "closed form": lambda: load("kim"),
    "numerical steady state": lambda: without_closed_form(load("neoclassical")),
    "correlated shocks": correlated,
    "every function": every_function,
}


def central_difference(model, name, compute):
    value = model.point[name]
    step = 1e-6 * abs(value)
    up, down = (compute(solve_first_order(model, {name: value + s})) for s in (step, -step))
    return (up - down) / (2 * step)


@pytest.mark.parametrize("kind", MODELS)
def test_state_space_derivatives_match_central_differences(kind):
    model = MODELS[kind]()
    first = differentiate(solve_first_order(model))
    x, root = first.system, cholesky(first.covariance)
    exact = flatten(x.A, x.B @ root, x.C, x.D @ root, first.steady_state[first.observed]).tangent
    for i, name in enumerate(model.estimated):
        numeric = central_difference(
            model, name, lambda s: np.concatenate([x.ravel() for x in vars(s.state_space).values()])
        )
        np.testing.assert_allclose(exact[i], numeric, atol=1e-6 * max(np.abs(numeric).max(), 1))


def test_moments_are_differentiated_through_a_unit_root_that_moves():
    model = quick_model(
        "x w gap growth",
        "e u",
        ["x = x(-1) + a*gap(-1) + e", "w = b*x + gap", "gap = r*(w(-1) - b*x(-1)) + u",
         "growth = w - w(-1)"],
        {"a": 0.2, "b": 1.5, "r": 0.6, "stderr_e": 1, "stderr_u": 0.5},
        "growth gap",
    )  # fmt: skip
    stationary, unit = differentiate(solve_first_order(model)).system.split_unit_roots()
    exact = stationary.autocovariances([1, 2, 7]).tangent
    assert np.abs(unit.responses([1, 2]).tangent).max() < 1e-12
    for i, name in enumerate(model.estimated):
        numeric = central_difference(model, name, lambda s: s.state_space.autocovariances(7))
        np.testing.assert_allclose(exact[i], np.vstack(numeric[[1, 2, 7]]), atol=1e-7)


def test_transfer_function_matches_central_differences():
    model = load("an_schorfheide")
    exact = differentiate(solve_first_order(model)).system.transfer(np.array([0.4])).tangent
    numeric = central_difference(model, "kappa", lambda s: s.state_space.transfer(np.exp(0.4j)))
    analytic = exact[model.estimated.index("kappa"), 0] @ solve_first_order(model).innovation_root
    np.testing.assert_allclose(analytic, numeric, atol=1e-7)


def test_an_infinite_slope_is_refused_by_name():
    model = quick_model("y", "e", ["y = sqrt(a)*y(-1) + e"], {"a": 0, "stderr_e": 1}, "y")
    with pytest.raises(NotApplicable, match="infinite slope in a at"):
        differentiate(solve_first_order(model))


def test_a_drift_that_would_remove_the_steady_state_is_refused():
    model = quick_model("y", "e", ["y = m + y(-1) + e"], {"m": 0, "stderr_e": 1}, "y")
    with pytest.raises(NotApplicable, match="no steady state once m changes"):
        differentiate(solve_first_order(model))
