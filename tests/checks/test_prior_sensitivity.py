"""Prior sensitivity against closed forms, and against estimating again."""

from dataclasses import replace

import numpy as np
import pandas as pd
import preliz
import pytest
from model_text import from_text
from scipy import stats

import bayesid
from bayesid.checks.prior_sensitivity import prior_sensitivity
from bayesid.checks.prior_sensitivity.scores import score
from bayesid.errors import NotApplicable
from bayesid.model.distributions import as_prior
from bayesid.model.priors import Prior, prior_from_moments

NO_LIMITS = (-np.inf, np.inf)
NOISE = np.random.default_rng(0).normal(size=16)


def sensitivity(model, data):
    posterior = bayesid.prior_posterior(model, data, random_seed=1)
    return prior_sensitivity(model, posterior), posterior


def assert_within_error(entry, prior, expected, bias=0.0):
    error = entry["by_prior_mean_error"][prior]
    assert entry["by_prior_mean"][prior] == pytest.approx(expected, abs=4 * error + bias)


@pytest.mark.parametrize(
    "family, mean, sd, ends",
    [
        ("normal", 0.3, 0.2, ()),
        ("beta", 0.129, 0.223, ()),
        ("beta", 0.4, 0.3, (-1, 2)),
        ("gamma", 2.0, 0.5, (1,)),
        ("inv_gamma1", 0.1, 0.05, ()),
        ("inv_gamma1", 0.1, 2.0, ()),
        ("inv_gamma1", 0.1, np.inf, ()),
        ("inv_gamma2", 0.5, 0.3, (0.1,)),
        ("inv_gamma2", 0.5, np.inf, ()),
        ("weibull", 1.5, 0.6, ()),
    ],
)
def test_a_score_is_the_slope_of_the_log_density(family, mean, sd, ends):
    down, prior, up = (prior_from_moments(family, mean + h, sd, *ends) for h in (-1e-5, 0, 1e-5))
    x = prior.quantile(np.linspace(0.1, 0.99, 7))
    slopes = np.array([up.log_density(v) - down.log_density(v) for v in x]) / 2e-5
    assert np.diff(score(prior, x, NO_LIMITS)) == pytest.approx(np.diff(slopes), rel=1e-5)


@pytest.mark.parametrize("family", ["LogNormal", "Logistic", "StudentT"])
def test_the_scores_of_the_families_that_dynare_lacks(family):
    def law(mean):
        if family == "LogNormal":
            square = np.log1p((0.7 / mean) ** 2)
            return preliz.LogNormal(np.log(mean) - square / 2, np.sqrt(square))
        return preliz.Logistic(mean, 0.7) if family == "Logistic" else preliz.StudentT(3, mean, 0.7)

    down, prior, up = (as_prior("a", law(1.5 + h)) for h in (-1e-5, 0, 1e-5))
    x = prior.quantile(np.linspace(0.1, 0.99, 7))
    slopes = np.array([up.log_density(v) - down.log_density(v) for v in x]) / 2e-5
    assert np.diff(score(prior, x, NO_LIMITS)) == pytest.approx(np.diff(slopes), rel=1e-5)


def test_a_prior_without_a_mean_has_no_score():
    with pytest.raises(NotApplicable, match="no mean"):
        score(Prior("inv_gamma2", 0.8, 1.0, 1.0), np.ones(3), NO_LIMITS)


def test_normal_means_have_their_closed_form():
    """Only `a + b` is seen, so each prior's mean moves both estimates."""
    priors = {"a": "normal_pdf, 0, 0.5", "b": "normal_pdf, 1, 0.25"}
    model = from_text("y = a + b + e", {"a": 0.0, "b": 1.0}, priors=priors)
    finding, posterior = sensitivity(model, pd.DataFrame({"y": 1 + NOISE}))
    precision = np.diag([4.0, 16.0])
    exact = np.linalg.solve(precision + len(NOISE), precision)
    for i, j in np.ndindex(2, 2):
        assert_within_error(finding.parameters["ab"[i]], "ab"[j], exact[i, j])
    assert finding.parameters["b"]["by_prior_mean_error"]["b"] < 0.05
    assert "that of b moves a by -0." in finding.notes[0]

    from arviz_stats import psense

    for group in ("prior", "likelihood"):
        theirs = psense(posterior.posteriors["prior_posterior"], group=group)["a"].item()
        assert finding.parameters["a"]["power_scaling"][group] == pytest.approx(theirs, rel=1e-3)


def test_cut_and_uniform_priors_have_the_truncated_normals_slopes():
    priors = {
        "a": "0.3, 0, 5, normal_pdf, 0.2, 0.5",
        "b": "uniform_pdf, , , 0, 2",
        "c": "uniform_pdf, , , -9, 9",
    }
    values = {"a": 0.3, "b": 0.5, "c": 0.0}
    model = from_text("x = a + e1; y = b + e2; z = c + e3", values, "x y z", priors)
    finding, _ = sensitivity(model, pd.DataFrame(dict.fromkeys("xyz", NOISE - NOISE.mean())))

    def mean(centre, sd, low, high):
        return stats.truncnorm((low - centre) / sd, (high - centre) / sd, centre, sd).mean()

    cut = [mean(4 * m / 20, 20**-0.5, 0, 5) for m in (0.2, 0.2001)]
    flat = [mean(0, 0.25, h, 2 + h) for h in (0, 0.0001)]
    assert_within_error(finding.parameters["a"], "a", np.diff(cut)[0] / 0.0001)
    assert_within_error(finding.parameters["b"], "b", np.diff(flat)[0] / 0.0001, bias=0.02)
    assert finding.parameters["c"]["pass_through"] == 0
    assert "uniform prior of c changes nothing" in finding.notes[-1]


def test_it_agrees_with_estimating_again():
    priors = {"rho": "beta_pdf, 0.5, 0.1", "stderr e": "inv_gamma_pdf, 1.5, inf"}
    model = from_text("y = rho*y(-1) + e", {"rho": 0.8}, priors=priors)
    data = bayesid.simulate(model, 20, random_seed=1)
    finding, _ = sensitivity(model, data)
    for name, family, mean, sd, step in (
        ("rho", "beta", 0.5, 0.1, 0.05),
        ("stderr_e", "inv_gamma1", 1.5, np.inf, 0.5),
    ):
        ends = []
        for moved in (mean - step, mean + step):
            other = {**model.priors, name: prior_from_moments(family, moved, sd)}
            again = bayesid.prior_posterior(replace(model, priors=other), data, random_seed=2)
            ends.append(again.parameters[name]["posterior"])
        slope = (ends[1]["mean"] - ends[0]["mean"]) / (2 * step)
        error = ends[0]["sd"] * np.sqrt(2 / again.details["ess_bulk"]) / (2 * step)
        assert slope > 5 * error
        assert_within_error(finding.parameters[name], name, slope, bias=3 * error)
