import numpy as np
import pytest

import bayesid
from bayesid.model.functions import read_functions

MODEL = bayesid.from_equations(
    "# slope = (1 - theta)*(1 - beta*theta)/theta; # gap = x - mu; x = mu + slope*x(-1) + e;",
    shocks={"e": 1},
    parameters={"theta": 0.75, "beta": 0.99, "mu": 2},
    steady_state={"x": "mu/(1 - (1 - theta)*(1 - beta*theta)/theta)"},
).fix("beta", "stderr_e")


def test_values_and_gradients_of_locals_and_steady_states():
    texts = {"slope": "slope", "level": "steady_state(x)", "log_square": "log(level**2)"}
    functions = read_functions(MODEL, texts)
    draws = np.random.default_rng(0).uniform(0.6, 0.9, (2, 5, 2))
    theta, mu = np.moveaxis(draws, -1, 0)
    slope = (1 - theta) * (1 - 0.99 * theta) / theta
    expected = np.stack([slope, mu / (1 - slope), 2 * np.log(mu / (1 - slope))], axis=-1)
    np.testing.assert_allclose(functions(draws), expected)
    point, steps = np.array([0.75, 2]), 1e-6 * np.eye(2)
    differences = (functions(point + steps) - functions(point - steps)) / 2e-6
    np.testing.assert_allclose(functions.gradient, differences.T, rtol=1e-7)


@pytest.mark.parametrize(
    ("functions", "message"),
    [
        ({"f": "thta*2"}, "did you mean theta"),
        ({"f": "x*theta"}, "x is a variable"),
        ({"f": "gap"}, "moves over time"),
        ({"f": "2*beta"}, "no estimated parameter"),
        ({"f": "log(-theta)"}, "at the point is nan"),
        ({"f": "exec(theta)"}, "never run"),
        ({"f": ""}, "ends too soon"),
        ({"theta": "2*theta"}, "already an estimated parameter"),
        (["theta"], "must map names"),
    ],
)
def test_bad_functions_are_explained(functions, message):
    with pytest.raises(bayesid.InputError, match=message):
        read_functions(MODEL, functions)
