"""Regressors, breaks in variances and a given initial state, against dense normal densities."""

from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesid
from bayesid.likelihood.by_draw import DrawFilter
from bayesid.likelihood.likelihood import Likelihood

T = 40
X = np.random.default_rng(0).normal(size=T) + 1
SCALES = ["k"] * 2 + [1] * 18 + [3] * 5 + ["k"] * 5
POINT = {"rho": 0.7, "b": 0.5, "c": -0.4, "k": 2.0, "s0": 1.5, "g": 0.1}
GIVEN = {
    "parameters": POINT,
    "observables": ["y"],
    "regressors": {"x": X},
    "shock_scales": {"e": SCALES},
    "initial_state": {"s": "s0"},
    "initial_covariance": [0.3],
}


def by_equations():
    equations = ["s = rho*s(-1) + b*x + e", "y = s + c*x + u"]
    return bayesid.from_equations(equations, shocks=["e", "u"], trends={"y": "g"}, **GIVEN)


def by_matrices():
    return bayesid.from_state_space(
        *([["rho"]], [[1]], [[1]]),
        **GIVEN | {"states": ["s"], "shocks": ["e"], "measurement_errors": {"y": 1}},
        **{"regression": [["c"]], "state_regression": [["b"]], "trends": {"y": "g"}},
    ).fix("stderr_y")


def by_function():
    def system(rho, b, c, g, **_):
        found = {"transition": np.diag([rho, 0]), "shock_loading": np.eye(2), "trend": [g]}
        return found | {
            "observation": [[1, 1]],
            "regression": [[c]],
            "state_regression": [[b], [0]],
        }

    return bayesid.from_function(system, states=["s", "noise"], shocks=["e", "u"], **GIVEN)


def dense(rho, b, c, k, s0, g):
    """The mean and covariance of the states, and then those of the sample."""
    t = np.arange(1, T + 1)
    lags = np.tril(rho ** np.abs(np.subtract.outer(t, t)))
    sizes = np.array([k if x == "k" else x for x in SCALES + [1] * 10])
    mean = rho**t * s0 + lags @ (b * X)
    covariance = 0.3 * np.outer(rho**t, rho**t) + lags * sizes**2 @ lags.T
    return mean, covariance, mean + c * X + g * t, covariance + np.eye(T)


def dense_log_likelihood(y, point):
    (*_, mean, covariance), seen = dense(**point), np.isfinite(y)
    return stats.multivariate_normal(mean[seen], covariance[seen][:, seen]).logpdf(y[seen])


def dense_information():
    precision, slopes = np.linalg.inv(dense(**POINT)[3]), []
    for name, value in POINT.items():
        above, below = (dense(**POINT | {name: value + step}) for step in (1e-6, -1e-6))
        slopes.append([(above[i] - below[i]) / 2e-6 for i in (2, 3)])
    return np.array(
        [
            [m @ precision @ n + np.trace(precision @ V @ precision @ W) / 2 for n, W in slopes]
            for m, V in slopes
        ]
    )


@pytest.mark.parametrize("make", [by_equations, by_matrices, by_function])
def test_every_filter_gives_the_dense_likelihood_and_smoother(make):
    model = make()
    data = bayesid.simulate(model, T, random_seed=1)
    data.iloc[[0, 21]] = np.nan
    y, solved = data["y"].to_numpy(), bayesid.solve(model, data)
    expected, seen = dense_log_likelihood(y, POINT), np.isfinite(y)
    assert solved.log_likelihood == pytest.approx(expected, abs=1e-9)
    assert solved.to_dict()["log_likelihood_filterpy"] == pytest.approx(expected, abs=1e-9)
    states, cross, mean, covariance = dense(**POINT)
    smoothed = states + cross[:, seen] @ np.linalg.solve(
        covariance[seen][:, seen], (y - mean)[seen]
    )
    np.testing.assert_allclose(solved.smoothed["s"], smoothed, atol=1e-8)

    likelihood = Likelihood(model, data.to_numpy(), free=list(POINT))
    row, by_draw = np.array([list(POINT.values())]), DrawFilter(likelihood)
    assert by_draw.terms(row).sum() == pytest.approx(expected, abs=1e-9)
    slopes = [
        np.subtract(*(dense_log_likelihood(y, POINT | {p: x + h}) for h in (1e-6, -1e-6))) / 2e-6
        for p, x in POINT.items()
    ]
    np.testing.assert_allclose(likelihood.program.with_gradient(row[0])[1], slopes, atol=1e-5)
    found = bayesid.diagnose(
        model, data=data, checks=["iskrev"], functions={"f": "smoothed(s, 23)"}
    )
    assert found.to_dict()["functions"]["f"]["value"] == pytest.approx(smoothed[22])


def test_simulated_paths_have_the_dense_moments():
    model, (*_, mean, covariance) = by_equations(), dense(**POINT)
    paths = [bayesid.simulate(model, T, random_seed=seed)["y"] - mean for seed in range(150)]
    white = np.linalg.solve(np.linalg.cholesky(covariance), np.transpose(paths))
    assert stats.kstest(white.ravel(), "norm").pvalue > 1e-3


def test_standard_errors_are_those_of_the_dense_information():
    found = bayesid.strength(by_equations())
    errors = [found.parameters[name]["standard_error"] for name in POINT]
    np.testing.assert_allclose(
        errors, np.diag(np.linalg.inv(dense_information())) ** 0.5, rtol=0.05
    )


def regression(second, equation="y = a*x + b*z + s", state="s = rho*s(-1) + e"):
    return bayesid.from_equations(
        [equation, state],
        shocks={"e": 1},
        parameters={"a": 1, "b": 2, "rho": 0.5},
        observables=["y"],
        regressors={"x": X, "z": second},
    )


@pytest.mark.parametrize(
    ("model", "lost"),
    [
        (lambda: regression(X**2), []),
        (lambda: regression(2 * X), ["a", "b"]),
        (lambda: regression(0 * X), ["b"]),
        (lambda: regression(np.ones(T), state="s = s(-1) + rho*(s(-1) - s(-2)) + e"), ["b"]),
    ],
)
def test_identification_is_given_the_regressors(model, lost):
    expected = dict.fromkeys(["a", "b", "rho", "stderr_e"], "identified")
    assert bayesid.iskrev(model()).verdicts == expected | dict.fromkeys(lost, "not identified")


def test_the_search_and_the_learning_rate_see_collinear_regressors():
    model = regression(2 * X)
    for found in (
        bayesid.search(model, starts=20, random_seed=1),
        bayesid.learning_rate(model, random_seed=1),
    ):
        assert [p for p, x in found.verdicts.items() if x != "identified"] == ["a", "b"]
        assert found.verdicts["a"] == "not identified"
        assert any("independent repeats" in note for note in found.notes)


def test_a_break_parts_two_shocks_that_only_their_sum_would_show():
    def verdict(**given):
        model = bayesid.from_equations(
            "y = e + u", shocks={"e": 1, "u": 2}, observables=["y"], **given
        )
        return bayesid.iskrev(model).verdicts["stderr_u"]

    assert verdict() == "not identified"
    assert verdict(shock_scales={"e": [2] * 50}) == "identified"


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"regressors": {"x": [1, np.nan]}}, "row 2 of x"),
        ({"regressors": {"x": X, "z": X[1:]}}, "lengths differ"),
        ({"shock_scales": {"x": [2]}}, "'x' has no place in shock_scales"),
        ({"shock_scales": {"e": ["kk"]}}, "kk is not a parameter"),
        ({"initial_state": {"q": 1}}, "'q' has no place in initial_state"),
        ({"initial_covariance": [-1]}, "no covariance matrix"),
        ({"regressors": {"x": X[:30]}}, "the regressors have 30 rows"),
    ],
)
def test_bad_conditions_are_named(given, message):
    with pytest.raises(bayesid.InputError, match=message):
        equations = ["s = rho*s(-1) + b*x + e", "y = s + c*x + g*u"]
        model = bayesid.from_equations(equations, shocks=["e", "u"], **GIVEN | given)
        bayesid.solve(model, bayesid.simulate(by_equations(), T))


DYNARE = """var x y; varexo e u; parameters rho mu;
rho = 0.6; mu = 2;
model(linear); x = mu*(1 - rho) + rho*x(-1) + 0.2*(x(-2) - mu) + e; y = 0.5*y(+1) + x + u; end;
shocks; var e; stderr 1; var u; stderr 0.5; corr e, u = 0.3; end;
varobs x y;
heteroskedastic_shocks;
var e; periods 2:3, 5:6; scales 4, 0.5;
var u; periods 6 8; values 0.1 (2*rho);
end;
filter_initial_state; x(0) = 2*mu; x(-1) = -1; end;
estimation(first_obs=2, heteroskedastic_filter);
"""


@pytest.mark.filterwarnings("ignore:.*the initial state enters the likelihood")
@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("", "", None),
        ("var u; periods", "var e; periods", "line 8.*both a value and a scale in period 6"),
        ("4, 0.5", "4", "line 7.*2 ranges and 1 numbers"),
        ("2:3", "3:2", "line 7.*periods cannot be read"),
        ("x(-1) = -1", "y(0) = -1", "line 10.*does not lag y"),
    ],
)
def test_dynares_spellings_give_its_likelihood(tmp_path, old, new, message):
    (tmp_path / "m.mod").write_text(DYNARE.replace(old, new))
    data = pd.DataFrame({"x": [1.2, 3.1, 0.4, 2.2, 2.9, 1.5, 2.0, 3.3, 1.1]})
    data["y"] = [3.5, 6.9, 1.1, 4.0, 6.2, 3.3, 4.4, 5.9, 2.6]
    with pytest.raises(bayesid.InputError, match=message) if message else nullcontext():
        solved = bayesid.solve(bayesid.load(tmp_path / "m.mod"), data)
        assert solved.log_likelihood == pytest.approx(-19.5074, abs=5e-5)  # as Dynare 5.3 prints
