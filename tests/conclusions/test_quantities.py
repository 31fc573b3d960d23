import numpy as np
import pandas as pd
import pytest
from model_text import from_text
from opaque import opaque

import bayesid
from bayesid.conclusions.quantities import gradient_of, read_conclusions
from bayesid.readers.data import read_data

MODEL = from_text(
    "x = a*x(-1) + e1; z = b*z(-1) + e2; y = mu + x + z",
    {"a": 0.8, "b": -0.3, "mu": 2.0},
    sizes={"e1": 0.5, "e2": 1.5},
).estimate("a", "b", "mu", "stderr_e1")
Y = np.array([2.3, 1.1, np.nan, 3.0, 2.2, 0.4])
DATA = read_data(MODEL, pd.DataFrame({"y": Y}, pd.period_range("1999Q3", periods=6, freq="Q")))
ROWS = np.array([[0.8, -0.3, 2.0, 0.5], [0.2, 0.6, -1.0, 2.0]])


def values(model, rows, data=None, **formulas):
    return read_conclusions(model, formulas, data)(rows).T


@pytest.mark.parametrize("model", [MODEL, opaque(MODEL)], ids=["equations", "function"])
def test_responses_and_moments_have_their_closed_forms(model):
    a, b, mu, size = ROWS.T
    x, z = size**2 / (1 - a**2), 1.5**2 / (1 - b**2)
    truths = {
        "irf(y, e1, 1)": size,
        "irf(y, e1, 4)": size * a**3,
        "irf(x, e2, 2)": 0 * a,
        "cumulative_irf(y, e2, 3)": 1.5 * (1 + b + b**2),
        "variance(y)": x + z,
        "correlation(y, x)": np.sqrt(x / (x + z)),
        "autocorrelation(y, 2)": (a**2 * x + b**2 * z) / (x + z),
        "variance_share(y, e1)": x / (x + z),
        "variance_share(y, e1, 1)": size**2 / (size**2 + 1.5**2),
        "steady_state(y)": mu,
        "counterfactual(a*variance(x), a=a/2)": a / 2 * size**2 / (1 - a**2 / 4),
        "counterfactual(counterfactual(irf(x, e1, 2), a=a/2), a=b)": size * b / 2,
        "counterfactual(variance(x), a=autocorrelation(z, 1), stderr_e1=1)": 1 / (1 - b**2),
    }
    found = read_conclusions(model, {text: text for text in truths})
    np.testing.assert_allclose(found(ROWS).T, list(truths.values()), atol=1e-12)
    assert gradient_of(found, found.point)[1] == pytest.approx(
        [3 * 0.5 * 0.8**2, 0, 0, 0.8**3], abs=1e-9
    )


def test_smoothed_values_are_the_conditional_means_of_a_joint_normal():
    lags, seen = np.abs(np.subtract.outer(range(6), range(6))), np.isfinite(Y)
    x, z = 0.25 * 0.8**lags / 0.36, 2.25 * (-0.3) ** lags / 0.91
    weights = np.linalg.solve((x + z)[np.ix_(seen, seen)], Y[seen] - 2)
    shocks = 0.25 * np.triu(0.8**lags)[:, seen] @ weights
    truths = {
        "smoothed(x, 3)": x[2, seen] @ weights,
        "smoothed(x, 2000Q1)": x[2, seen] @ weights,
        "smoothed(x, '2000-01-01')": x[2, seen] @ weights,
        "smoothed(y, 6)": Y[5],
        "smoothed(e1, 2)": shocks[1],
        "contribution(y, e1, 3)": shocks[:3] @ [0.64, 0.8, 1],
        "counterfactual(smoothed(x, 4), a=0)": shocks[3],  # the same shocks meet another economy
    }
    found = read_conclusions(MODEL, {text: text for text in truths}, DATA)
    assert found.values == pytest.approx(list(truths.values()))
    assert np.isnan(found(np.array([1.5, 0, 0, 1]))).all()


def test_a_counterfactual_carries_along_what_was_computed_from_it():
    model = from_text(
        "y = b*y(-1) + c*e", {"a": 0.8, "b": 0, "c": 0}, extra="b = a/2; c = 3*b;"
    ).estimate("stderr_e")
    formula = "counterfactual(irf(y, e, 2), a=0.2)"
    assert values(model, np.ones(1), f=formula) == pytest.approx([0.1 * 0.3])
    assert values(model.set(c=1), np.ones(1), f=formula) == pytest.approx([0.1])


def test_only_formulas_of_parameters_are_plain_and_a_callable_serves():
    formulas = {"p": "a*b", "v": "variance(y)", "w": "2*v", "q": "2*p"}
    found = read_conclusions(MODEL, formulas | {"c": lambda m: bayesid.solve(m).variance["y"]})
    assert list(found.plain) == ["p", "q"]
    assert [name for name in found.names if found.is_moment(name)] == ["v", "w"]
    assert found(ROWS)[:, 4] == pytest.approx(found.only(["v"])(ROWS)[:, 0])
    assert np.isnan(found(np.array([1.5, 0, 0, 1]))).tolist() == [False, True, True, False, True]
    with pytest.raises(bayesid.InputError, match="pass the function to `diagnose`"):
        bayesid.iskrev(MODEL, functions=formulas)


def test_a_unit_root_leaves_the_other_variances_alone():
    model = from_text("x = x(-1) + y; y = a*y(-1) + e", {"a": 0.6}).estimate("a")
    found = values(model, np.array([0.6]), v="variance(y)", r="irf(x, e, 200)")
    assert found == pytest.approx([1 / 0.64, 2.5])
    with pytest.raises(bayesid.InputError, match="infinite by a unit root"):
        read_conclusions(model, {"v": "variance(x)"})


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("irf(yy, e1, 1)", "yy is not a variable"),
        ("irf(y, x, 1)", "x is not a shock"),
        ("irf(y, e1, 0)", "Horizon 1 is the impact"),
        ("irf(y, e1, 2.5)", "2.5 is not a horizon"),
        ("irf(y, e1)", r"write irf\(y, e, h\)"),
        ("irf(y(-1), e1, 1)", "bare name"),
        ("varience(y)", "did you mean variance"),
        ("smoothed(x, 7)", "a row from 1 to 6, or a date from 1999Q3 to 2000Q4"),
        ("smoothed(x, 2000)", "not one period"),
        ("counterfactual(variance(y))", "parameter=FORMULA"),
        ("counterfactual(variance(y), y=1)", "y is not a parameter"),
        ("counterfactual(variance(y), a=1.2)", "with a = 1.2 fails: no stable solution"),
        ("log(a, b=1)", "cannot take these arguments"),
        (lambda model: [1, 2], "not one real number"),
    ],
)
def test_bad_conclusions_are_explained(formula, message):
    with pytest.raises(bayesid.InputError, match=message):
        read_conclusions(MODEL, {"f": formula}, DATA)


def test_smoothing_asks_for_data():
    with pytest.raises(bayesid.InputError, match="needs data"):
        read_conclusions(MODEL, {"f": "smoothed(x, 1)"})
