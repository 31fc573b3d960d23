import json
from dataclasses import replace
from itertools import permutations
from pathlib import Path

import numpy as np
import pytest
import sympy as sp
from builders import quick_model
from model_text import from_text

import bayesid
from bayesid.solution.derivatives import differentiate
from bayesid.solution.dual import flatten
from bayesid.solution.first_order import solve_first_order
from bayesid.solution.pruned import pruned_size, pruned_system
from bayesid.solution.second_order import solve_second_order
from bayesid.solution.third_order import solve_third_order

# Dynare 5.3's, written by studies/replications/pruned.py.
DYNARE = json.loads((Path(__file__).parents[1] / "reference" / "pruned.json").read_text())
CURVED = from_text(
    "x = a*x(-1) + b*x(-1)*z + e1 + c*e1*e2^2; z = 0.1*z(-1) + b*x(-1)^2 + e2 + 0.1*log(q);"
    "q = 0.2*exp(x(+1) - z(+1))*q(+1) + 0.8*exp(c*x); y = q*exp(z)",
    {"a": 0.2, "b": 0.3, "c": 0.4},
    "y x",
    sizes={"e1": 0.5, "e2": 0.8, "y": 0.3},
    extra="initval; q = 1; y = 1; end; shocks; corr e1, e2 = 0.4; end;",
)


def solve(model, order, values=None):
    second = solve_second_order(differentiate(solve_first_order(model, values)))
    return solve_third_order(second) if order == 3 else second


def moments(solution, lags=2):
    system = pruned_system(solution)
    return flatten(system.variance, system.autocovariances(range(1, lags + 1)))


@pytest.mark.parametrize("name", DYNARE)
def test_the_solution_and_the_moments_match_dynare(name):
    model, theirs = bayesid.load(name), DYNARE[name]
    model, variables = replace(model, noisy=()), model.equations.variables
    third, count = solve(model, 3), len(model.equations.states)
    rows = [variables.index(y) for y in model.observables]
    states = [model.equations.states.index(variables.index(y)) for y in theirs["states"]]
    cubic, slopes = third.cubic.value[rows], third.risk_slopes.value[rows]
    ours = {
        "ghxxx": cubic[np.ix_(range(len(rows)), states, states, states)],
        "ghuuu": cubic[:, count:, count:, count:],
        "ghxss": slopes[:, states],
        "ghuss": slopes[:, count:],
        "mean": third.second.mean(rows).value,
        "second": moments(third.second).value,
        # Dynare's autocovariances at this order are not exact: see the next test.
        "third": moments(third, 0).value,
    }
    for key, block in ours.items():
        floor = 1e-10 * np.abs(theirs[key]).max()
        np.testing.assert_allclose(block.ravel(), theirs[key], 1e-8, floor + 1e-18, err_msg=key)


def test_a_product_with_a_squared_shock_has_its_closed_form():
    model = from_text("x = rho*x(-1) + e; y = x(-1)*e^2", {"rho": 0.5})
    # E y² = 3 Var x, and E y y(-j) = E x(-1) x(-1-j) e(-j)² = rho^j Var x.
    np.testing.assert_allclose(moments(solve(model, 3)).value, np.array([3, 0.5, 0.25]) / 0.75)


def test_the_moments_are_those_of_the_polynomial_in_past_shocks():
    """The pruned recursion is run on polynomials in independent shocks, until they die out."""
    third, periods, k = solve(CURVED, 3), 16, 2
    first, states = third.second.first, list(CURVED.equations.states)
    G, g_ww, n = first.policy.value, third.second.quadratic.value, len(states)
    g_w, size = np.hstack([G, first.impact.value]), periods * k
    root = np.linalg.cholesky(first.covariance.value[:k, :k])
    x, v0, v2 = np.zeros((n, size)), np.zeros(n), np.zeros((n, size, size))
    r1, r3, path = np.zeros((n, size)), np.zeros((n, size, size, size)), []
    for t in range(periods):
        w = np.vstack([x, root @ np.eye(k, size, t * k)])
        on_v = np.einsum("iab,ap->ipb", g_ww[:, :, :n], w)
        y1, y0 = g_w @ w, G @ v0 + third.second.risk.value[:, 0] / 2
        y2 = np.tensordot(G, v2, 1) + w.T @ g_ww @ w / 2
        linear = G @ r1 + on_v @ v0 + third.risk_slopes.value @ w / 2
        y3 = np.einsum("iabc,ap,bq,cr->ipqr", third.cubic.value, w, w, w, optimize=True) / 6
        y3 += np.tensordot(G, r3, 1) + np.tensordot(on_v, v2, 1)
        x, v0, v2, r1, r3 = (part[states] for part in (y1, y0, y2, linear, y3))
        path = [(y1 + linear, y2, y3), *path[:2]]

    def hermite(linear, square, cube):
        """Coefficients on Hermite polynomials, scaled so that covariances are inner products."""
        cube = sum(cube.transpose(0, *axes) for axes in permutations((1, 2, 3))) / 6
        parts = linear + 3 * np.einsum("ipqq->ip", cube), square * 2**0.5, cube * 6**0.5
        return np.hstack([part.reshape(len(part), -1) for part in parts])[first.observed]

    expected = np.array([hermite(*path[0]) @ hermite(*earlier).T for earlier in path])
    expected[0, 0, 0] += 0.3**2
    np.testing.assert_allclose(moments(third).value, expected.ravel(), rtol=1e-5)


@pytest.mark.parametrize("order", [2, 3])
def test_derivatives_match_central_differences(order):
    solution = solve(CURVED, order)
    assert pruned_system(solution).B.value.shape == tuple(
        np.add(pruned_size(CURVED, order), (0, 1))
    )
    for name, exact in zip(CURVED.estimated, moments(solution).tangent, strict=True):
        at = [moments(solve(CURVED, order, {name: CURVED.point[name] + h})) for h in (-1e-5, 1e-5)]
        np.testing.assert_allclose(exact, (at[1] - at[0]).value / 2e-5, rtol=1e-6, atol=1e-8)


def test_a_price_level_changes_no_moment():
    values, equations = {"r": 0.6, "stderr_e": 0.2}, ["x = r*x(-1) + x(-1)**2 + e", "y = exp(x)"]
    plain = moments(solve(quick_model("x y", "e", equations, values, "y"), 3))
    level = quick_model("x y p", "e", [*equations, "p + 1 = (p(-1) + 1)*y"], values, "y")
    levels = {"x": sp.S.Zero, "y": sp.S.One, "p": sp.S.Zero}
    found = moments(
        solve(replace(level, equations=replace(level.equations, steady_state=levels)), 3)
    )
    np.testing.assert_allclose(found.value, plain.value, rtol=1e-12)
    np.testing.assert_allclose(found.tangent, plain.tangent, rtol=1e-10)
