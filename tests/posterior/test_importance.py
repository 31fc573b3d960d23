"""The cheap draws: right where they are used, and not used where they could mislead."""

from itertools import islice

import numpy as np
import pytest
from model_text import from_text
from scipy import stats

import bayesid
from bayesid.likelihood.likelihood import Likelihood
from bayesid.posterior import along_ridge, importance
from bayesid.posterior.effort import Effort
from bayesid.posterior.estimation import sample_posterior

WIDE = "normal_pdf, 0.5, 1"


def sampled(model, periods, draws=1000, cheap=True):
    """On data whose mean and variance are exactly those at the point, if it is white noise."""
    effort = Effort(draws, retries=False, importance=cheap)
    data = bayesid.simulate(model, periods, random_seed=0).to_numpy()
    if data.shape[1] == 1:
        data = (data - data.mean()) / data.std() + bayesid.solve(model).to_dict()["steady_state"][
            "y"
        ]
    return sample_posterior(Likelihood(model, data), np.random.default_rng(0), effort, "")


@pytest.mark.parametrize("fixed", [["psi2"], []], ids=["normal", "along a ridge"])
def test_weighted_draws_and_nuts_agree_within_monte_carlo_error(fixed):
    model = bayesid.load("an_schorfheide").fix(*fixed)
    cheap, nuts = (sampled(model, 100_000, cheap=flag) for flag in (True, False))
    assert (cheap.sampler, nuts.sampler) == ("importance", "nuts")
    errors = np.hypot(cheap.health.variance_error, nuts.health.variance_error)
    assert (np.abs(np.log(cheap.pooled.var(axis=0) / nuts.pooled.var(axis=0))) < 4 * errors).all()
    errors = nuts.pooled.std(axis=0) * np.sqrt(1 / cheap.health.ess_bulk + 1 / nuts.health.ess_bulk)
    assert (np.abs(cheap.pooled.mean(axis=0) - nuts.pooled.mean(axis=0)) < 4 * errors).all()


def test_the_weights_correct_a_skewed_posterior():
    """With `T` squares of mean 1 and this prior, `1 / s²` has a gamma posterior."""
    model = from_text("y = sqrt(v)*e", {"v": 1.0}, priors={"v": "inv_gamma2_pdf, 1, 1"})
    sample = sampled(model, 300, draws=5000)
    exact = stats.invgamma(3 + 150, scale=2 + 150)
    assert sample.sampler == "importance"
    shares = exact.cdf(np.quantile(sample.pooled, [0.01, 0.5, 0.99]))
    np.testing.assert_allclose(shares, [0.01, 0.5, 0.99], atol=0.012)
    assert sample.pooled.var() == pytest.approx(exact.var(), rel=0.05)


def sum_of_two():
    prior = "gamma_pdf, 1, 0.5"
    return from_text("y = a + b + e", {"a": 1.0, "b": 1.0}, priors={"a": prior, "b": prior})


def test_weighted_draws_cover_the_whole_of_a_bent_ridge():
    """It bends in the parameters' logs. Given the sum of two gammas, one's share is a beta."""
    sample, exact = sampled(sum_of_two(), 10**5, draws=5000), stats.beta(4, 4, scale=2)
    assert sample.sampler == "importance"
    shares = exact.cdf(np.quantile(sample.pooled[:, 0], [0.01, 0.5, 0.99]))
    np.testing.assert_allclose(shares, [0.01, 0.5, 0.99], atol=0.012)
    assert sample.pooled[:, 0].var() == pytest.approx(exact.var(), rel=0.07)


def test_weighted_draws_cover_a_straight_ridge():
    model = from_text("y = a + b + e", {"a": 0.5, "b": 0.5}, priors={"a": WIDE, "b": WIDE})
    sample = sampled(model, 10**5, draws=5000)
    assert sample.sampler == "importance"
    assert sample.pooled.var(axis=0) == pytest.approx(0.5, rel=0.05)


def test_a_ridge_that_was_lost_before_its_end_is_left_to_nuts(monkeypatch):
    walk = along_ridge.walk
    monkeypatch.setattr(along_ridge, "walk", lambda *x, **y: islice(walk(*x, **y), 20))
    assert sampled(sum_of_two(), 10**5).sampler == "nuts"


@pytest.mark.parametrize("periods", [10**3, 10**5])
@pytest.mark.parametrize(
    ("equations", "values", "priors"),
    [
        ("y = a*b + e", {"a": 0.5, "b": 0.5}, {"a": WIDE, "b": WIDE}),
        ("y = a + abs(a) + e", {"a": 0.0}, {"a": WIDE}),
        ("y = a^3 + e", {"a": 0.0}, {"a": WIDE}),
        ("y = a + e", {"a": 0.0}, {"a": "uniform_pdf, , , 0, 1"}),
        ("y = a + e; w = (1 - a)*w(-1) + y", {"a": 2e-6}, {"a": WIDE}),
        ("y = a^2 - 2*a*GAP + e", {"a": 0.0}, {"a": WIDE}),
    ],
    ids=["bent ridge", "kink", "singular point", "bound", "edge of stability", "twin"],
)
def test_the_normal_at_the_mode_is_not_used_where_the_posterior_is_not_normal(
    equations, values, priors, periods, monkeypatch
):
    """The twin is at twice the gap, and the dip between the two modes is about 1."""

    def nuts(*_, **__):
        raise InterruptedError

    monkeypatch.setattr("bayesid.posterior.sampling.Runner._coordinates", nuts)
    model = from_text(equations.replace("GAP", f"{(2 / periods) ** 0.25:f}"), values, priors=priors)
    with pytest.raises(InterruptedError):
        sampled(model, periods)


def test_the_proposals_have_the_density_that_they_claim():
    points, logs = importance._proposals(50, 3, np.random.default_rng(0))
    heavy = stats.multivariate_t(shape=1.2**2 * np.eye(3), df=4).pdf(points)
    expected = 0.85 * stats.multivariate_normal(np.zeros(3)).pdf(points) + 0.15 * heavy
    assert np.ptp(logs - np.log(expected)) < 1e-12
