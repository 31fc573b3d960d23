"""Long chains of locals, which SymPy is kept from walking once for each use."""

import pickle

import numpy as np
import pytest

import bayesid
from bayesid.model.symbols import Shared
from bayesid.model.tape import in_order

LINKS = 30
CHAIN = ["#k0 = a*y(-1) + 1", "#m0 = 1 + b*e"]
CHAIN += [
    line
    for i in range(LINKS)
    for line in (f"#k{i + 1} = k{i}*m{i}^b/(1 + a*(k{i} - 1))", f"#m{i + 1} = 2*m{i} - k{i}^a")
]


def by_hand(a, b, lag, shock):
    k, m = a * lag + 1, 1 + b * shock
    for _ in range(LINKS):
        k, m = k * m**b / (1 + a * (k - 1)), 2 * m - k**a
    return k


@pytest.fixture(scope="module")
def model():
    equations = [*CHAIN, f"y = k{LINKS} - 1"]
    values = {"a": 0.5, "b": 0.3}
    return bayesid.from_equations(
        equations, shocks={"e": 1}, parameters=values, steady_state={"y": 0}
    )


def test_derivatives_pass_through_shared_parts(model):
    equations, inputs = model.equations, {**model.point, "y(steady)": 0.0}
    assert any(isinstance(node, Shared) for node in in_order(list(equations.residuals)))
    slopes = -np.hstack([equations.lag(inputs), equations.impact(inputs)])[0]
    steps = [by_hand(0.5, 0.3, *point).imag / 1e-40 for point in 1e-40j * np.eye(2)]
    assert slopes == pytest.approx(steps, rel=1e-9)


def test_they_stay_equal_when_sent_to_a_worker(model):
    assert pickle.loads(pickle.dumps(model.equations.residuals)) == model.equations.residuals


def test_a_long_coefficient_is_proved_identified():
    weights = " + ".join(f"a^{i}/{i + 1}" for i in range(1, 60, 2))
    model = bayesid.from_equations(
        [f"#long = {weights}", "y = long*y(-1) + e", "x = a*y + u"],
        shocks=["e", "u"],
        parameters={"a": 0.5},
        observables=["y", "x"],
    )
    assert isinstance(model.equations.residuals[0].atoms(Shared).pop(), Shared)
    result = bayesid.diagnose(model, checks=["exact"], remedies=False, progressbar=False)
    assert result.to_dict()["parameters"]["a"]["verdict"] == "identified"
