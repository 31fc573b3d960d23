"""Models that are a Python function, or come from statsmodels."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import linalg, optimize, stats

import bayesid
from bayesid.model.fingerprint import fingerprint

pytestmark = pytest.mark.filterwarnings("ignore:the data:", "ignore:Estimation of VARMA")


def autoregression(a, b, size):
    root = optimize.brentq(lambda x: x + 0.1 * x**3 - a * b, -1, 1, xtol=1e-15)
    return {"transition": [[root]], "shock_loading": [[size]], "observation": [[1]]}


def build(f, **options):
    options = {"parameters": {"a": 0.8, "b": 0.6, "size": 1.0}, "observables": ["y"]} | options
    return bayesid.from_function(f, **options)


def test_a_ridge_is_found_through_a_root_finder():
    assert bayesid.iskrev(build(autoregression)).verdicts == {
        "a": "not identified",
        "b": "not identified",
        "size": "identified",
    }


@pytest.mark.parametrize("tolerance", [1e-4, 1e-8])
def test_a_loose_solver_gives_no_false_verdict(tolerance):
    def loose(a, b, size):
        root = a  # so that what is left of the start depends on a alone
        while abs(change := 0.7 * (a * b - root)) > tolerance:
            root += change
        return {"transition": [[root]], "shock_loading": [[size]], "observation": [[1]]}

    verdicts = bayesid.iskrev(build(loose)).verdicts
    assert "identified" not in (verdicts["a"], verdicts["b"])


def test_a_model_with_no_equations_says_why_the_algebra_does_not_apply():
    with pytest.raises(bayesid.NotApplicable, match="equations"):
        bayesid.iskrev(build(autoregression), order=2)


def two_series(rho, theta, gain):
    decay = rho ** np.arange(300.0)
    first = np.convolve(decay, [1, theta])[:300]
    rows = [[first, 0.3 * (-0.5) ** np.arange(300)], [gain * np.roll(decay, 1), decay]]
    return {"responses": np.transpose(rows, (2, 0, 1)), "mean": [gain, 0.0]}


@pytest.mark.parametrize("moved", [{}, {"rho": 0.3, "theta": -0.2}])
def test_responses_have_the_likelihood_of_their_moving_average(moved):
    values = {"rho": 0.85, "theta": 0.4, "gain": 0.5}
    model = build(two_series, parameters=values, observables="y z", bounds={"rho": (0, 0.9)})
    data, given = bayesid.simulate(model, 30, random_seed=1), two_series(**values | moved)
    weights = np.zeros((30, 2, 329, 2))
    for t in range(30):
        weights[t, :, t : t + 300] = given["responses"][::-1].swapaxes(0, 1)
    weights = weights.reshape(60, -1)
    law = stats.multivariate_normal(np.tile(given["mean"], 30), weights @ weights.T)
    found = bayesid.solve(model.set(**moved), data).log_likelihood
    assert found == pytest.approx(law.logpdf(np.ravel(data)), abs=1e-3 if moved else 1e-9)
    assert set(bayesid.qu_tkachenko(model).verdicts.values()) == {"identified"}


def test_a_short_moving_average_is_whole():
    def responses(theta):
        return {"responses": np.reshape([1, theta], (2, 1, 1))}

    model = build(responses, parameters={"theta": 0.5})
    data = bayesid.simulate(model, 5, random_seed=1)
    law = stats.multivariate_normal(cov=linalg.toeplitz([1.25, 0.5, 0, 0, 0]))
    assert bayesid.solve(model, data).log_likelihood == pytest.approx(law.logpdf(np.ravel(data)))


@pytest.mark.parametrize(
    ("result", "message"),
    [
        (lambda: 1 / 0, "at a = 0.8, b = 0.6, size = 1, it raised ZeroDivisionError"),
        (lambda: None, "returns None at a = 0.8"),
        (lambda: np.eye(1), "it returned ndarray"),
        (lambda: {"response": 1}, r"it returned \['response'\]"),
        (lambda: {"responses": np.ones((9, 2, 1))}, r"shape \(9, 2, 1\), not \(9, 1, 1\)"),
        (lambda: {"responses": np.ones(9)}, r"shape \(9,\)"),
        (lambda: {"responses": np.full((9, 1, 1), np.nan)}, "not finite"),
        (lambda: {"responses": np.full((9, 1, 1), 1j)}, "real numbers"),
        (lambda: {"responses": np.ones((99, 1, 1))}, "have not died out"),
    ],
)
def test_a_fault_of_the_function_is_named(result, message):
    with pytest.raises(bayesid.InputError, match=message):
        build(lambda **_: result())


def test_a_failure_away_from_the_point_is_told_once():
    model = build(autoregression)
    with pytest.warns(bayesid.BayesidWarning, match="a = 5.*ValueError") as caught:
        for value in (5, 6):
            with pytest.raises(bayesid.InputError, match="ValueError"):
                bayesid.solve(model.set(a=value))
    assert len(caught) == 1


def test_the_fingerprint_follows_the_function_and_survives_pickling():
    model = build(autoregression)
    assert fingerprint(pickle.loads(pickle.dumps(model))) == fingerprint(model)
    swapped = build(lambda a, b, size: autoregression(a, 0.6, size * b / 0.6))
    assert fingerprint(swapped) != fingerprint(model)


ONE = np.random.default_rng(0).normal(size=80).cumsum() / 3
THREE = pd.DataFrame(np.random.default_rng(1).normal(size=(80, 3)), columns=["a", "b", "c d"])


CYCLE = {"cycle": True, "damped_cycle": True, "stochastic_cycle": True}


def with_known_start(source):
    source.initialize_known([1.0, -0.5], [[2.0, 0.3], [0.3, 0.5]])
    return source


class LocalLevel(sm.tsa.statespace.MLEModel):
    param_names = ("noise", "step")
    start_params = (1.0, 0.5)

    def __init__(self, y):
        super().__init__(y, k_states=1, initialization="diffuse")
        self["design"] = self["transition"] = self["selection"] = np.eye(1)

    def update(self, params, **options):
        self["obs_cov", 0, 0], self["state_cov", 0, 0] = super().update(params, **options)


@pytest.mark.parametrize(
    "make",
    [
        lambda: sm.tsa.SARIMAX(ONE, order=(2, 0, 1), trend="c", measurement_error=True),
        lambda: sm.tsa.SARIMAX(ONE, order=(1, 1, 1), trend="c", use_exact_diffuse=True),
        lambda: sm.tsa.SARIMAX(ONE, order=(0, 1, 1), seasonal_order=(0, 1, 0, 4)),
        lambda: sm.tsa.UnobservedComponents(ONE, "lltrend", autoregressive=1),
        lambda: sm.tsa.DynamicFactor(THREE, k_factors=1, factor_order=2),
        lambda: sm.tsa.VARMAX(THREE.iloc[:, 1:], order=(1, 1), measurement_error=True),
        lambda: sm.tsa.SARIMAX(ONE, THREE, order=(1, 0, 1), trend="ct"),
        lambda: sm.tsa.SARIMAX(ONE, THREE["a"], order=(1, 1, 0), trend="t"),
        lambda: sm.tsa.SARIMAX(ONE, order=(0, 2, 1), trend="c"),
        lambda: sm.tsa.SARIMAX(ONE, order=(2, 0, 0), enforce_stationarity=False),
        lambda: sm.tsa.UnobservedComponents(900 + ONE, "rwdrift", **CYCLE),
        lambda: sm.tsa.UnobservedComponents(ONE, "llevel", use_exact_diffuse=True, **CYCLE),
        lambda: sm.tsa.UnobservedComponents(ONE, "llevel", exog=THREE),
        lambda: sm.tsa.DynamicFactor(THREE, 1, 1, exog=ONE, error_order=1),
        lambda: sm.tsa.VARMAX(THREE.iloc[:, 1:], exog=ONE, order=(1, 0)),
        lambda: with_known_start(sm.tsa.SARIMAX(ONE, order=(2, 0, 0), trend="c")),
        lambda: with_known_start(sm.tsa.UnobservedComponents(ONE, "lltrend")),
        lambda: LocalLevel(np.where(np.arange(80) % 7 == 3, np.nan, ONE)),
    ],
)
def test_the_likelihood_of_statsmodels_is_reproduced(make):
    source = make()
    fitted = source.smooth(source.transform_params(np.linspace(0.3, 0.6, len(source.param_names))))
    model = bayesid.from_statsmodels(fitted)
    assert model.estimated == tuple(source.param_names)
    # An approximately diffuse start has the variance 1e6, and ours differs by about 1 in that.
    tolerance = 1e-5 if fitted.loglikelihood_burn else 1e-7
    assert bayesid.solve(model).log_likelihood == pytest.approx(fitted.llf, abs=tolerance)


def test_noise_on_an_arma_process_leaves_only_its_root_identified():
    source = sm.tsa.SARIMAX(ONE, order=(1, 0, 1), measurement_error=True)
    model = bayesid.from_statsmodels(source.smooth([0.7, 0.4, 0.5, 1.0]))
    assert bayesid.iskrev(model).details["sets"] == [["ma.L1", "var.measurement_error", "sigma2"]]
    assert (model.support("ma.L1"), model.support("sigma2")) == ((-1, 1), (0, np.inf))


def test_the_invertibility_that_statsmodels_enforces_holds():
    source = sm.tsa.SARIMAX(ONE, order=(0, 0, 2))
    with pytest.raises(bayesid.InputError, match="inadmissible"):
        bayesid.solve(bayesid.from_statsmodels(source.smooth([0.5, 0.2, 1])).set(**{"ma.L1": 1.5}))


def test_a_concentrated_scale_is_refused_by_name():
    fitted = sm.tsa.SARIMAX(ONE, concentrate_scale=True).smooth([0.5])
    with pytest.raises(bayesid.InputError, match="concentrated"):
        bayesid.from_statsmodels(fitted)
