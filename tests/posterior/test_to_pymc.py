"""`to_pymc` gives the fast path's density, in a model that PyMC's own tools accept."""

from dataclasses import replace

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from model_text import from_text
from pymc.model_graph import ModelGraph
from pytensor.graph import rewrite_graph
from pytensor.graph.traversal import ancestors

import bayesid
from bayesid.likelihood.likelihood import Likelihood
from bayesid.likelihood.terms_op import TermsOp
from bayesid.observables.prior_draws import priors_in_force
from bayesid.posterior.target import Scale, Target

#: For graphs that run too few times to repay compiling.
INTERPRETED = {"mode": "FAST_COMPILE"}
PRIORS = {
    "a": "beta_pdf, 0.5, 0.2",
    "b": "normal_pdf, 0.1, 0.003",
    "c": "gamma_pdf, 2, 0.5, 1",
    "d": "0.3, 0.2, 0.9, beta_pdf, 0.4, 0.2, -1, 1",
    "f": "uniform_pdf, , , 0, 2",
    "g": "weibull_pdf, 1, 0.3",
    "h": "0.3, 0, 5, normal_pdf, 0.2, 0.5",
    "k": "inv_gamma2_pdf, 1, 0.5",
    "stderr e": "inv_gamma_pdf, 1, inf",
}


@pytest.fixture(scope="module")
def every_family():
    values = dict.fromkeys("abdfghk", 0.4) | {"b": 0.1, "c": 2.0}
    model = from_text("y = b + c*f + a*d*y(-1) + g*h*k*e", values, priors=PRIORS)
    data = bayesid.simulate(model, 30, random_seed=1)
    data.iloc[4] = np.nan
    return model, data, bayesid.to_pymc(model, data)


def test_the_density_is_the_fast_paths(every_family):
    model, data, built = every_family
    priors = priors_in_force(model)
    target = Target(Likelihood(model, data.to_numpy()), Scale.of_priors(priors))
    plain = pm.model.transform.conditioning.remove_value_transforms(built)
    density = plain.compile_logp(**INTERPRETED)
    masses = [
        np.diff(replace(p, lower=-np.inf, upper=np.inf).cdf([p.lower, p.upper]))[0] for p in priors
    ]
    for u in np.random.default_rng(0).normal(size=(3, len(priors))):
        steps = 1e-6 * np.eye(len(u))
        slopes = np.diag(target.values(u + steps) - target.values(u - steps)) / 2e-6
        fast = target.log_posterior(u) - np.log(slopes).sum() - np.log(masses).sum()
        theirs = density(dict(zip(model.estimated, target.values(u), strict=True)))
        assert theirs == pytest.approx(fast, abs=1e-6)


def test_the_prior_predictive_follows_the_priors(every_family):
    model, data, built = every_family
    tree = pm.sample_prior_predictive(200, built, random_seed=1, compile_kwargs=INTERPRETED)
    for name, prior in zip(model.estimated, priors_in_force(model), strict=True):
        assert prior.cdf(tree["prior"][name].values[0]).mean() == pytest.approx(0.5, abs=0.08)
    paths = tree["prior_predictive"]["observables"]
    assert paths.sizes == {"chain": 1, "draw": 200, "period": len(data), "observable": 1}
    assert {name for _, name in ModelGraph(built).edges()} == set(model.estimated)


def test_sampling_never_computes_the_terms(every_family):
    graph = rewrite_graph(every_family[2].logp())
    assert not any(x.owner and isinstance(x.owner.op, TermsOp) for x in ancestors([graph]))


def test_it_starts_where_the_model_solves():
    priors = {"a": "normal_pdf, 1.2, 0.5"}
    model = from_text("y = a*y(-1) + e", {"a": 0.5}, priors=priors)
    built = bayesid.to_pymc(model, pd.DataFrame({"y": [0.1, 0.3]}))
    assert np.isfinite(built.compile_logp(**INTERPRETED)(built.initial_point()))


def test_pymc_samples_it_with_its_defaults():
    priors = {"rho": "beta_pdf, 0.5, 0.2", "stderr e": "inv_gamma_pdf, 1, inf"}
    model = from_text("y = rho*y(-1) + e", {"rho": 0.7}, priors=priors)
    data = bayesid.simulate(model, 40, random_seed=1)
    data.index = pd.period_range("1990Q1", periods=40, freq="Q")
    with bayesid.to_pymc(model, data) as built:
        pm.Deterministic("half_life", np.log(0.5) / pm.math.log(built["rho"]))
        tree = pm.sample(random_seed=1, progressbar=False)
        few = tree.isel(draw=slice(100))
        pm.compute_log_likelihood(few, progressbar=False)
        paths = pm.sample_posterior_predictive(few, progressbar=False, compile_kwargs=INTERPRETED)
    fast = bayesid.estimate(model, data, random_seed=1, progressbar=False)
    ours, theirs = (
        az.summary(x, var_names=list(model.estimated), round_to="none") for x in (fast, tree)
    )
    errors = np.hypot(ours["mcse_mean"], theirs["mcse_mean"])
    assert (abs(ours["mean"] - theirs["mean"]) < 4 * errors).all()
    assert az.loo(few).elpd == pytest.approx(az.loo(fast).elpd, abs=1)
    y = paths["posterior_predictive"]["observables"].values[..., 0]
    slope = (y[..., 1:] * y[..., :-1]).sum() / (y[..., :-1] ** 2).sum()
    assert slope == pytest.approx(ours.loc["rho", "mean"], abs=0.1)


def test_arviz_scores_and_plots_several_observables_with_gaps():
    model = from_text(
        "x = x(-1) + e; y = x + eu; z = 2*x + b + ev",
        {"b": 1.0},
        observe="y z",
        priors={"b": "normal_pdf, 1, 1"},
    )
    data = bayesid.simulate(model, 20, random_seed=1) + np.array([900, 1800])
    data.iloc[10], data.iloc[3, 0] = np.nan, np.nan
    tree = bayesid.estimate(model, data, random_seed=1, progressbar=False)
    few = xr.DataTree.from_dict({"posterior": tree["posterior"].dataset.isel(draw=slice(50))})
    with bayesid.to_pymc(model, data):
        pm.compute_log_likelihood(few, progressbar=False, compile_kwargs=INTERPRETED)
        options = {"random_seed": 1, "progressbar": False, "compile_kwargs": INTERPRETED}
        pm.sample_posterior_predictive(few, extend_inferencedata=True, **options)
    first = few["posterior_predictive"]["observables"].isel(period=0).mean(["chain", "draw"])
    assert first.values == pytest.approx(data.iloc[0].to_numpy(), abs=3)
    assert az.loo(few).elpd == pytest.approx(az.loo(tree).elpd, abs=0.3)
    pit = az.loo_pit(few)["observables"].transpose("period", "observable").values
    assert (np.isfinite(pit) | np.isnan(data.to_numpy())).all()
    az.plot_ppc_dist(few, backend="none")
    az.plot_loo_pit(few, backend="none")
    az.plot_ppc_pit(few.sel(observable="y"), backend="none")
