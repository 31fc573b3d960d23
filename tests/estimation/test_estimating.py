"""What `estimate` adds to the draws, against closed forms and quadrature."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from model_text import from_text
from scipy import special, stats

import bayesid
from bayesid.estimation import dynamics, summary
from bayesid.model.priors import prior_from_moments
from bayesid.model.restrictions import Restrictions
from bayesid.model.symbols import symbol
from bayesid.posterior.stability import culprits, map_stability, weighted, why_draws_fail

NOISE = np.random.default_rng(0).normal(size=30)
#: Only the product of `b` and the size of `e` is identified.
SIGNAL = {"rho": "beta_pdf, 0.5, 0.2", "b": "gamma_pdf, 1, 0.3", "stderr e": "gamma_pdf, 1, 0.3"}


def estimate(model, data, **options):
    return bayesid.estimate(model, data, random_seed=1, progressbar=False, **options)


def assert_integral(tree, exact):
    error = tree.attrs["log_marginal_likelihood_error"]
    assert tree.attrs["log_marginal_likelihood"] == pytest.approx(exact, abs=4 * error)
    assert error < 0.05


@pytest.fixture(scope="module")
def signal():
    model = from_text("s = rho*s(-1) + e; y = b*s", {"rho": 0.7, "b": 1.0}, priors=SIGNAL)
    data = bayesid.simulate(model, 400, random_seed=1)
    with pytest.warns(bayesid.BayesidWarning, match="Not identified: b, stderr_e"):
        return model, data, estimate(model, data, horizon=12)


def ar_log_likelihood(y, rho, size):
    squares = y[0] ** 2 * (1 - rho**2) + y[1:] @ y[1:] - 2 * rho * (y[1:] @ y[:-1])
    squares = squares + rho**2 * (y[:-1] @ y[:-1])
    return np.log(1 - rho**2) / 2 - len(y) * np.log(2 * np.pi * size**2) / 2 - squares / size**2 / 2


def test_a_normal_model_has_its_closed_forms():
    priors = {"a": "normal_pdf, 0, 0.5", "b": "normal_pdf, 1, 0.25"}
    model = from_text("x = a + e1; y = a + b + e2", {"a": 0.0, "b": 1.0}, "x y", priors)
    data = pd.DataFrame({"x": NOISE[:15], "y": 1 + NOISE[15:]})
    tree = estimate(model, data)
    design, values = np.repeat([[1, 0], [1, 1]], 15, axis=0), data.to_numpy().T.ravel()
    spread, centre = np.diag([0.25, 0.0625]), np.array([0, 1])
    covariance = design @ spread @ design.T + np.eye(30)
    exact = stats.multivariate_normal(design @ centre, covariance).logpdf(values)
    mode = centre + spread @ design.T @ np.linalg.solve(covariance, values - design @ centre)
    assert_integral(tree, exact)
    assert tree.attrs["log_marginal_likelihood_laplace"] == pytest.approx(exact, abs=1e-6)
    assert tree["estimates"]["mode"].values == pytest.approx(mode, abs=1e-5)
    profile = tree["profiles"].sel(parameter="b")
    falls = -(15 + 16) / 2 * (profile["value"].values - mode[1]) ** 2
    assert profile["log_posterior"].values - tree.attrs["log_posterior_at_mode"] == pytest.approx(
        falls, abs=1e-3
    )
    assert summary.as_dict(tree)["warnings"] == []


def test_the_prior_is_rescaled_to_its_bounds_and_to_where_the_model_solves():
    priors = {"rho": "0.5, 0, 9, normal_pdf, 0.8, 0.5"}
    tree = estimate(
        from_text("y = rho*y(-1) + e", {"rho": 0.5}, priors=priors), pd.DataFrame({"y": NOISE})
    )
    grid, prior = (np.arange(4000) + 0.5) / 4000, stats.norm(0.8, 0.5)
    mass = prior.cdf(1) - prior.cdf(0)
    total = special.logsumexp(ar_log_likelihood(NOISE, grid, 1.0) + prior.logpdf(grid))
    assert_integral(tree, total - np.log(4000 * mass))
    assert tree.attrs["log_prior_mass"] == pytest.approx(np.log(mass), abs=0.05)
    assert "explosive, and have high rho" in summary.notes(tree)[1]
    assert bayesid.plot_estimate(tree, "stability").axes[0].get_xlabel() == "rho"


def test_a_mode_on_a_bound_has_no_laplace_value():
    model = from_text("y = a + e", {"a": 0.5}, priors={"a": "uniform_pdf, , , 0, 2"})
    tree = estimate(model, pd.DataFrame({"y": NOISE}))
    content = summary.as_dict(tree)
    assert content["parameters"]["a"]["mode"] == pytest.approx(0, abs=1e-6)
    assert content["log_marginal_likelihood_laplace"] is None
    assert "the mode is on the bound of a" in " ".join(summary.notes(tree))


def test_the_marginal_likelihood_holds_on_a_bent_ridge(signal):
    model, data, tree = signal
    shares = (np.arange(120) + 0.5) / 120
    rho, b, size = np.ix_(*(model.priors[name].quantile(shares) for name in model.estimated))
    logs = ar_log_likelihood(data["y"].to_numpy(), rho, b * size)
    assert_integral(tree, special.logsumexp(logs) - np.log(logs.size))


def test_each_parameter_and_each_path_carries_its_verdict(signal):
    tree = signal[2]
    rows = summary.as_dict(tree)["parameters"]
    assert [row["verdict"] for row in rows.values()] == ["identified", *["not identified"] * 2]
    assert rows["rho"]["weak"] is False and rows["b"]["weak"] is None and rows["b"]["reason"]
    for group in ("impulse_responses", "smoothed_variables"):
        verdicts = tree[group]["verdict"].sel(variable=["s", "y"]).values.ravel()
        assert verdicts.tolist() == ["not identified", "identified"]
    titles = bayesid.plot_estimate(tree, "impulse_responses", var_names=["s", "y"]).axes
    assert [axes.get_title() for axes in titles] == ["s to e\nnot identified", "y to e"]


def test_the_bands_are_the_posteriors(signal):
    _, data, tree = signal
    draws, response = (
        tree["posterior"].dataset,
        tree["impulse_responses"].sel(variable="y", shock="e"),
    )
    third = (draws["b"] * draws["stderr_e"] * draws["rho"] ** 2).values
    found = [response[key].sel(horizon=3).item() for key in ("5%", "mean", "95%")]
    expected = [np.quantile(third, 0.05), third.mean(), np.quantile(third, 0.95)]
    assert found == pytest.approx(expected, abs=0.4 * third.std())
    rho, b, size = tree["estimates"]["mode"].values
    assert response["mode"].values == pytest.approx(b * size * rho ** np.arange(12))
    y, shocks = data["y"].to_numpy(), tree["smoothed_shocks"]["mode"].values[0]
    assert shocks[1:] == pytest.approx((y[1:] - rho * y[:-1]) / b)


def test_the_variance_decomposition_has_its_closed_form():
    equations = "s = rho*s(-1) + e1; y = s + e2; w = w(-1) + e2 + s; c = 0*s"
    model = from_text(equations, {"rho": 0.7}, priors={"rho": "beta_pdf, 0.7, 0.1"})
    tree = estimate(model, pd.DataFrame({"y": NOISE}))
    rho, shares = tree["estimates"]["mode"].item(), tree["variance_decomposition"]["mode"]
    own = (1 - rho ** (2 * shares["horizon"].values)) / (1 - rho**2)
    assert shares.sel(variable="y", shock="e1").values == pytest.approx(own / (own + 1))
    assert np.isnan(shares.sel(variable="w", shock="e1").values).tolist() == [False] * 5 + [True]
    assert shares.sel(variable="c").isnull().all()


def test_a_part_that_fails_costs_no_other(signal, monkeypatch):
    monkeypatch.setattr(dynamics.Dynamics, "responses", lambda self: 1 / 0)
    monkeypatch.setattr(dynamics, "MOST_PERIODS", 10)
    with pytest.warns(bayesid.BugWarning, match="impulse_responses"):
        tree = estimate(signal[0].fix("b", "stderr_e"), signal[1])
    assert {"profiles", "log_likelihood"} <= set(tree.children)
    with pytest.raises(bayesid.InputError, match="`smoothed_shocks`, since the sample has over 10"):
        bayesid.plot_estimate(tree, "smoothed_shocks")


def test_the_taylor_principle_is_found_as_the_cause():
    """The model is determinate if and only if psi1 + psi2 (1 - beta) / kappa > 1."""
    model = bayesid.load("an_schorfheide")
    wide = {"psi1": ("uniform", None, None, 0, 2), "psi2": ("uniform", None, None, 0, 60)}
    priors = {name: prior_from_moments(*numbers) for name, numbers in wide.items()}
    model = replace(model, priors={**model.priors, **priors}).fix("kappa", "beta")
    centre = np.array([model.point[name] for name in model.estimated])
    mapped = map_stability(model, centre, np.random.default_rng(0))
    assert list(culprits(mapped)) == mapped["axis"].values.tolist() == ["psi1", "psi2"]
    assert why_draws_fail(mapped) == ["Those draws are indeterminate, and have low psi1, low psi2."]
    slope = (1 - model.point["beta"]) / model.point["kappa"]
    assert (mapped["solves"] == (mapped["first"] + slope * mapped["second"] > 1)).all()
    assert mapped.attrs["share"] == pytest.approx((1 - 30 * slope) / 2, abs=0.03)


def test_the_second_axis_is_what_moves_the_boundary():
    model = bayesid.load("an_schorfheide_us")
    centre = np.array([model.point[name] for name in model.estimated])
    mapped = map_stability(model, centre, np.random.default_rng(0))
    assert list(culprits(mapped)) == ["psi1"]
    assert mapped["axis"].values[1] in ("psi2", "r_a", "kappa")


def test_a_sign_restriction_takes_half_of_the_prior(monkeypatch):
    monkeypatch.setattr("bayesid.estimation.estimating._PRIOR_DRAWS", 50)
    priors, extra = {"b": "normal_pdf, 0, 1"}, "irf_calibration; y, e, +; end;"
    model = from_text("y = b*e + e2", {"b": 0.5}, priors=priors, extra=extra)
    tree = estimate(model, pd.DataFrame({"y": 1.5 * NOISE}))
    sizes = np.hypot(1, stats.halfnorm.ppf((np.arange(2000) + 0.5) / 2000))
    assert_integral(
        tree, special.logsumexp(ar_log_likelihood(1.5 * NOISE, 0, sizes)) - np.log(2000)
    )
    assert (
        "restriction. Those draws are against a restriction, and have low b"
        in summary.notes(tree)[1]
    )


def test_a_term_of_the_prior_enters_its_draws_and_its_mass(monkeypatch):
    monkeypatch.setattr("bayesid.estimation.estimating._PRIOR_DRAWS", 50)
    model = from_text("y = a + e", {"a": 0.5}, priors={"a": "normal_pdf, 0, 1"})
    model = replace(model, restrictions=Restrictions(log_prior=-(symbol("a") ** 2) / 2))
    tree = estimate(model, pd.DataFrame({"y": NOISE[:3]}))
    assert_integral(tree, stats.multivariate_normal(np.zeros(3), 0.5 + np.eye(3)).logpdf(NOISE[:3]))
    rng = np.random.default_rng(0)
    assert weighted(model, rng.normal(size=(4000, 1)), rng)[0].var() == pytest.approx(0.5, abs=0.06)


def test_a_saved_estimate_is_not_sampled_again(signal, tmp_path, monkeypatch):
    model, data, tree = signal
    tree.to_netcdf(tmp_path / "posterior.nc", engine="h5netcdf")
    monkeypatch.setattr("bayesid.checks.updating.comparison.sample_posterior", None)
    for steps in ("BEFORE_POSTERIOR", "AFTER_POSTERIOR"):
        monkeypatch.setattr(f"bayesid.diagnosis.running.{steps}", {})
    options = {"checks": ["iskrev", "prior_sensitivity"], "remedies": False, "progressbar": False}
    diagnosis = bayesid.diagnose(model.at(tree), data, estimate=tmp_path, **options)
    diagnosis.save(tmp_path / "diagnosis")
    finding = bayesid.open_diagnosis(tmp_path / "diagnosis").findings["prior_posterior"]
    assert diagnosis.entry("prior_sensitivity", "b")["pass_through"] > 0.2
    assert finding.parameters["b"]["posterior"]["mean"] == pytest.approx(
        tree["posterior"]["b"].mean()
    )
    other = replace(model, priors={**model.priors, "b": prior_from_moments("gamma", 1, 0.4)})
    for changed, sample, words in (
        (model.fix("b"), data, "another model"),
        (replace(model, estimation=replace(model.estimation, presample=2)), data, "another model"),
        (other, data, "other priors"),
        (model, data[:-1], "other data"),
        (model, None, "without its data"),
    ):
        with pytest.raises(bayesid.InputError, match=words):
            bayesid.prior_posterior(changed, sample, estimate=tmp_path)
