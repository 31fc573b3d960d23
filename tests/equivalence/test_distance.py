import json
import math

import numpy as np
import pytest
from model_text import from_text
from published import TWIN
from scipy import integrate, stats
from typer.testing import CliRunner

import bayesid
from bayesid.cli.commands import app
from bayesid.equivalence import divergence
from bayesid.equivalence.comparison import Comparison
from bayesid.likelihood.likelihood import Likelihood

AR1 = from_text("y = (1 - rho)*mu + rho*y(-1) + e", {"rho": 0.8, "mu": 1.0})


def log_ratio(model, rival, data):
    """By the Kalman filter, which shares nothing with the distance."""
    first, second = (Likelihood(x, data, free=()).program(np.empty(0)) for x in (model, rival))
    return float(first - second)


@pytest.mark.parametrize(("own", "other"), [(0.8, 0.5), (-0.3, 0.9), (0.9999, 0.999), (0.0, 1e-6)])
def test_two_autoregressions(own, other):
    found = bayesid.compare(AR1.set(rho=own), {"rho": other}, periods=50)
    assert found.kl == pytest.approx((own - other) ** 2 / (2 * (1 - own**2)), rel=1e-7)
    first = (1 - other**2) / (1 - own**2)
    in_sample = 49 * found.kl + (first - 1 - math.log(first)) / 2
    assert (found.sample_kl, found.method) == (pytest.approx(in_sample, rel=1e-6), "exact")


def test_means_and_sizes():
    found = bayesid.compare(AR1, {"mu": 2.0, "stderr_e": 2.0})
    of_sizes = (0.25 - 1 - math.log(0.25)) / 2
    assert found.kl == pytest.approx(of_sizes + 0.2**2 / 4 / 2, rel=1e-9)
    assert bayesid.compare(AR1, {"mu": 2.0}, means=False).kl == 0


def test_a_spectrum_that_vanishes_at_zero():
    model = from_text("y = mu + e - theta*e(-1)", {"theta": 1.0, "mu": 0.0})
    # The rival's forecast errors are (1 - L) / (1 - L/2) e, with variance 4/3.
    assert bayesid.compare(model, {"theta": 0.5}).kl == pytest.approx(1 / 6, rel=1e-7)
    for rival in (model.set(theta=0.5), model.set(mu=0.001)):
        found = bayesid.compare(rival, model, periods=20)
        assert found.kl == math.inf and 0.05 < found.power < 1
        assert json.dumps(found.to_dict(), allow_nan=False) and found.to_dict()["kl_is_infinite"]
    # The trend of a white noise, whose level is unknown, has the variance 12 / (T³ - T).
    shift = 0.001 * math.sqrt((21**3 - 21) / 12)
    assert found.power == pytest.approx(stats.norm.cdf(shift - stats.norm.ppf(0.95)), abs=1e-6)


def test_bands_add_up_and_match_the_integral():
    def integrand(w):
        ratio = abs(1 - 0.5 * np.exp(1j * w)) ** 2 / abs(1 - 0.8 * np.exp(1j * w)) ** 2
        return (ratio - 1 - np.log(ratio)) / (2 * np.pi)

    rival = {"rho": 0.5, "mu": 1.5}
    bands = [bayesid.compare(AR1, rival, band=band) for band in ((2, 6), (6, 32), (32, math.inf))]
    assert bands[1].kl == pytest.approx(integrate.quad(integrand, np.pi / 16, np.pi / 3)[0])
    assert sum(band.kl for band in bands) == pytest.approx(bayesid.compare(AR1, rival).kl)
    harmonics = 2 * np.pi * np.arange(7, 34) / 200
    assert bands[1].sample_kl == pytest.approx(2 * np.pi * integrand(harmonics).sum())


def test_observed_unit_roots_are_differenced_alike():
    level = from_text("y = rho*y(-1) + g; g = a*g(-1) + e", {"rho": 1.0, "a": 0.6})
    assert bayesid.compare(level, {"a": 0.4}).kl == pytest.approx(0.2**2 / (2 * 0.64), rel=1e-7)
    # With a = 0, the random walk's forecast errors of an AR(1) have the variance 2 / (1 + rho).
    walk = level.set(a=0)
    assert bayesid.compare(walk.set(rho=0.9), walk).kl == pytest.approx(1 / 1.9 - 0.5, rel=1e-7)
    assert bayesid.compare(walk, {"rho": 0.9}).kl == math.inf


def test_a_cointegrating_mean_is_not_lost_in_the_differences():
    model = from_text("y = y(-1) + e1; x = y + m + e2", {"m": 1.0}, "y x").fix("m")
    assert bayesid.compare(model, {"m": 1.5}).kl == pytest.approx(0.5**2 / 2, rel=1e-7)


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("an_schorfheide", {"tau": 2.5, "rho_z": 0.88, "psi1": 1.7}),
        # Observed through output growth. These values keep what is cointegrated.
        ("an_schorfheide_nonlinear", {"rho_g": 0.8, "stderr_e_m": 0.003}),
    ],
)
def test_the_distance_is_the_average_log_likelihood_ratio(name, values):
    model, periods = bayesid.load(name), 50_000
    rival = model.set(**values)
    samples = (bayesid.simulate(model, periods, random_seed=seed).to_numpy() for seed in range(8))
    ratios = [log_ratio(model, rival, data) / periods for data in samples]
    kl = bayesid.compare(model, rival, periods=10).kl
    assert abs(np.mean(ratios) - kl) < 4 * stats.sem(ratios) < 0.05 * kl


@pytest.mark.parametrize(
    ("values", "periods"),
    [
        ({"rho": 0.5}, 20),
        ({"rho": 0.95}, 40),
        ({"mu": 2.0, "stderr_e": 1.2}, 50),
        ({"rho": 0.9}, 3),
    ],
)
def test_the_power_is_the_rejection_rate(values, periods):
    def distribution(rho=0.8, mu=1.0, stderr_e=1.0):
        lags = np.abs(np.subtract.outer(np.arange(periods), np.arange(periods)))
        return stats.multivariate_normal([mu] * periods, stderr_e**2 * rho**lags / (1 - rho**2))

    model, rival, rng = distribution(), distribution(**values), np.random.default_rng(0)
    samples = [x.rvs(40_000, rng) for x in (model, rival)]
    if_model, if_rival = (rival.logpdf(data) - model.logpdf(data) for data in samples)
    rate = np.mean(if_rival > np.quantile(if_model, 0.95))
    assert bayesid.compare(AR1, values, periods=periods).power == pytest.approx(rate, abs=0.015)


def test_a_long_sample_gets_nearly_the_exact_power(monkeypatch):
    rival = {"rho": 0.78, "mu": 1.2}
    exact = bayesid.compare(AR1, rival, periods=600)
    monkeypatch.setattr(divergence, "MOST_VALUES", 100)
    long = bayesid.compare(AR1, rival, periods=600)
    assert (long.method, long.power) == ("asymptotic", pytest.approx(exact.power, abs=0.005))
    longest = bayesid.compare(AR1, {"rho": 0.8 + 1e-5}, periods=10**10)
    assert longest.power == pytest.approx(stats.norm.cdf(1 / 0.6 - 1.6448536), abs=1e-4)


def test_it_is_zero_at_a_twin_and_along_a_ridge():
    model = bayesid.load("an_schorfheide")
    (curve,) = bayesid.iskrev(model, curves=True).details["curves"]
    for place in (0, -1):
        point = {name: values[place] for name, values in curve.items()}
        found = bayesid.compare(model, point, periods=20)
        assert abs(point["psi2"] - 0.125) > 0.1 and (found.kl, found.power) == (0, 0.05)
    model = bayesid.load("an_schorfheide_spillovers")
    twin = Comparison(model).polish(TWIN, list(TWIN)).values
    assert bayesid.compare(model, twin, periods=20).kl == 0


def test_what_cannot_be_compared_is_named():
    model = bayesid.load("an_schorfheide")
    for rival, words in [
        (bayesid.load("three_equation"), "different observables: R, x, pi .* pi, x, r .*\n.*x,pi"),
        ({"stderr_e_g": 0}, "rival's spectrum is singular.* 3 observables and 2 shocks"),
        ({"psi1": 0.5}, "rival cannot be solved.*indeterminate.*\n.*--rival-sunspot"),
        ({"rho_g": 1.5}, "rival cannot be solved: no stable solution"),
    ]:
        with pytest.raises(bayesid.InputError, match=words):
            bayesid.compare(model, rival)
    with pytest.raises(bayesid.InputError, match="model's spectrum is singular"):
        bayesid.compare(model.observe("R", "x", "pi", "g"), {"tau": 3})
    for options in ({"band": (32, 6)}, {"band": (1, 6)}, {"band": (6,)}, {"periods": 0}):
        with pytest.raises(bayesid.InputError):
            bayesid.compare(model, {"tau": 3}, **options)


def test_the_command():
    def run(*words):
        result = CliRunner().invoke(app, ["compare", *words, "--periods", "30", "--json"])
        return json.loads(result.stdout) if result.exit_code == 0 else result.exception

    model = bayesid.load("three_equation").set(phi=1)
    expected = bayesid.compare(model, {"kappa": 0.5}, periods=30).to_dict()
    assert run("three_equation", "--set", "phi=1", "--rival-set", "kappa=0.5") == expected
    assert run("three_equation", "three_equation", "--set", "phi=1")["rival"] == "phi = 0.87"
    assert run("three_equation", "an_schorfheide", "--observe", "pi,x", "--band", "6,32")["kl"] > 0
    passive = ("--rival-set", "phi_pi=0.5,stderr_sunspot_pi=0.2", "--rival-sunspot", "pi")
    assert run("three_equation", *passive)["kl"] > 0
    own = [word.replace("rival-", "") for word in passive]
    assert (
        run("three_equation", *own, "--rival-sunspot", "none", "--rival-set", "phi_pi=2")["kl"] > 0
    )
    assert "nothing to compare" in run("three_equation").cause
    assert "in the rival" in run("three_equation", "--rival-set", "nu=1").cause
    assert "not two numbers" in run("three_equation", "three_equation", "--band", "x").cause
