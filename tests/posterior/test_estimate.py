import arviz as az
import numpy as np
import pymc as pm
import pytest
import xarray as xr
from published import LOG_LIKELIHOOD, POSTERIOR

import bayesid
from bayesid.posterior.convergence import assess


def test_the_posterior_matches_the_reference_and_opens_in_arviz(reference_data, tmp_path):
    model = bayesid.load("an_schorfheide")
    tree = bayesid.estimate(model, reference_data, random_seed=1, progressbar=False)
    tree.to_netcdf(tmp_path / "posterior.nc", engine="h5netcdf")
    opened = xr.open_datatree(tmp_path / "posterior.nc")
    assert {"prior", "posterior", "sample_stats", "observed_data"} <= set(opened.children)
    summary = az.summary(opened, round_to="none")
    for name, (mean, sd) in POSTERIOR.items():
        row = summary.loc[name]
        assert abs(row["mean"] - mean) < 4 * row["mcse_mean"] + 0.01 * sd
        assert abs(row["sd"] - sd) < 4 * row["mcse_sd"] + 0.01 * sd
    az.plot_trace(opened, var_names=["tau"], backend="none")
    az.plot_prior_posterior(opened, var_names=["tau"], backend="none")
    moved = model.at(tmp_path / "posterior.nc").point
    assert moved["tau"] == pytest.approx(summary.loc["tau", "mean"])


def test_a_short_run_warns(reference_data):
    with pytest.warns(bayesid.BayesidWarning, match="cannot be trusted"):
        bayesid.estimate(bayesid.load("an_schorfheide"), reference_data, draws=8, progressbar=False)


def test_gates_catch_each_kind_of_failure():
    rng, calm = np.random.default_rng(0), np.zeros((4, 1000), bool)
    draws = rng.standard_normal((4, 1000, 1))
    assert assess(draws, calm, ["a"]).failure is None
    assert "disagree" in assess(draws + np.arange(4)[:, None, None] / 2, calm, ["a"]).failure
    assert "disagree" in assess(draws * np.arange(1, 5)[:, None, None], calm, ["a"]).failure
    assert "diverged" in assess(draws, rng.random((4, 1000)) < 0.1, ["a"]).failure
    assert assess(draws * 0, calm, ["a"]).failure


@pytest.mark.parametrize("options", [{}, {"nuts_sampler": "pymc", "cores": 1}])
def test_observe_under_a_hierarchical_prior_matches_quadrature(options, reference_data):
    model = bayesid.load("an_schorfheide")
    with pm.Model() as own:
        centre = pm.Normal("centre", 0.3, 0.03)
        kappa = pm.Normal("kappa", centre, 0.04)
        observed = bayesid.observe(model, reference_data, kappa=kappa)
        tree = pm.sample(500, tune=500, chains=2, random_seed=1, progressbar=False, **options)
    at_point = own.compile_logp(observed)({"centre": 0.3, "kappa": 0.33})
    assert at_point == pytest.approx(LOG_LIKELIHOOD, abs=1e-6)
    grid = np.linspace(0.25, 0.42, 35)
    logs = [bayesid.solve(model.set(kappa=x), reference_data).log_likelihood for x in grid]
    weights = np.exp(logs - np.max(logs) - (grid - 0.3) ** 2 / (2 * 0.05**2))
    row = az.summary(tree, round_to="none").loc["kappa"]
    assert abs(row["mean"] - np.average(grid, weights=weights)) < 4 * row["mcse_mean"]


def test_observe_explains_misuse(reference_data):
    model = bayesid.load("an_schorfheide")
    with pytest.raises(bayesid.InputError, match="no PyMC model is open"):
        bayesid.observe(model, reference_data, kappa=0.3)
    with pm.Model(), pytest.raises(bayesid.InputError, match="did you mean kappa"):
        bayesid.observe(model, reference_data, kapa=pm.Normal("k"))
