import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import sympy as sp
from builders import quick_model

from bayesid.errors import NotApplicable
from bayesid.readers.dynare import load
from bayesid.solution.derivatives import differentiate
from bayesid.solution.dual import flatten
from bayesid.solution.first_order import solve_first_order
from bayesid.solution.second_order import solve_second_order

# Dynare 5.3's, written by studies/rank_second_order.py.
DYNARE = json.loads((Path(__file__).parents[1] / "reference" / "second_order.json").read_text())


def solve(model, values=None):
    return solve_second_order(differentiate(solve_first_order(model, values)))


@pytest.mark.parametrize("name", DYNARE)
def test_solution_matches_dynare(name):
    model, theirs = load(name), DYNARE[name]
    variables, ours = model.equations.variables, solve(model)
    rows = [variables.index(y) for y in theirs["variables"]]
    states = [model.equations.states.index(variables.index(y)) for y in theirs["states"]]
    quadratic, count = ours.quadratic.value[rows], len(states)
    blocks = {
        "ghxx": quadratic[:, states][:, :, states],
        "ghxu": quadratic[:, states, count:],
        "ghuu": quadratic[:, count:, count:],
        "ghs2": ours.risk.value[rows],
        "mean": ours.mean(rows).value,
    }
    for key, block in blocks.items():
        np.testing.assert_allclose(block.ravel(), theirs[key], rtol=1e-8, atol=1e-10, err_msg=key)


@pytest.mark.parametrize("name", ["neoclassical", "an_schorfheide_nonlinear"])
def test_derivatives_match_central_differences(name):
    model = load(name)

    def everything(values=None):
        solution = solve(model, values)
        return flatten(solution.quadratic, solution.risk, solution.mean(solution.first.observed))

    for parameter, exact in zip(model.estimated, everything().tangent, strict=True):
        value = model.point[parameter]
        at = {k: everything({parameter: value * (1 + k * 1e-4)}).value for k in (-2, -1, 1, 2)}
        slope = (8 * (at[1] - at[-1]) - (at[2] - at[-2])) / 12e-4
        np.testing.assert_allclose(exact * value, slope, rtol=1e-5, atol=1e-6)


def test_mean_of_a_square_is_the_variance():
    model = quick_model("x y", "e", ["x = r*x(-1) + e", "y = x**2"], {"r": 0.6, "stderr_e": 2}, "y")
    np.testing.assert_allclose(solve(model).mean([0, 1]).value, [0, 4 / (1 - 0.36)], atol=1e-12)


def test_a_nonlinear_model_with_a_unit_root_has_no_mean():
    model = quick_model("x y", "e", ["x = x(-1) + e", "y = x**2"], {"stderr_e": 2}, "y")
    with pytest.raises(NotApplicable, match="unit root"):
        solve(model).mean([1])


def test_a_unit_root_that_only_a_price_level_follows_changes_no_mean():
    values, equations = {"r": 0.6, "stderr_e": 0.2}, ["x = r*x(-1) + x(-1)**2 + e", "y = exp(x)"]
    plain = solve(quick_model("x y", "e", equations, values, "y")).mean([1])
    level = quick_model("x y p", "e", [*equations, "p + 1 = (p(-1) + 1)*y"], values, "y")
    levels = {"x": sp.S.Zero, "y": sp.S.One, "p": sp.S.Zero}
    mean = solve(replace(level, equations=replace(level.equations, steady_state=levels))).mean([1])
    np.testing.assert_allclose(mean.value, plain.value, rtol=1e-12)
    np.testing.assert_allclose(mean.tangent, plain.tangent, rtol=1e-10)
