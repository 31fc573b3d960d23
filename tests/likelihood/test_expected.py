"""The expected likelihood, against the divergence between dense Gaussian densities."""

from dataclasses import replace

import numpy as np
import pytest
from model_text import from_text
from oracles import finite_differences, random_model
from scipy import linalg

import bayesid
from bayesid.likelihood.expected import LONGEST_TREND, ExpectedLikelihood
from bayesid.solution.first_order import solve_first_order


def point(model):
    return np.array([model.point[name] for name in model.estimated])


def law(model, periods):
    """The mean and the covariance of a whole sample."""
    space = solve_first_order(model).state_space
    lags, times = space.autocovariances(periods), np.arange(periods)
    steps = times[:, None] - times
    blocks = np.where(steps[:, :, None, None] >= 0, lags[abs(steps)], lags[abs(steps)].mT)
    means = space.mean + np.outer(times + 1, model.trend(model.point))
    if model.estimation.prefilter:
        means -= means.mean(axis=0)
    return means.ravel(), blocks.swapaxes(1, 2).reshape(means.size, -1)


def divergence(model, other, periods):
    (mean, first), (other_mean, second) = law(model, periods), law(other, periods)
    root, gap = linalg.cho_factor(second), mean - other_mean
    logs = np.linalg.slogdet(second)[1] - np.linalg.slogdet(first)[1]
    return (np.trace(linalg.cho_solve(root, first + np.outer(gap, gap))) + logs - len(gap)) / 2


def test_two_autoregressions_against_their_closed_form():
    model = from_text("y = rho*y(-1) + e", {"rho": 0.9}).estimate("rho")
    value = ExpectedLikelihood(model, 10**12).program(np.array([0.8]))
    assert value == pytest.approx(-(10**12) * 0.1**2 / (2 * (1 - 0.9**2)), rel=1e-12)


@pytest.mark.parametrize("shape", [(0, 2, 2, 0), (3, 2, 2, 0), (2, 4, 2, 0), (3, 1, 3, 2)])
def test_it_is_the_divergence_that_each_period_adds(shape):
    rng = np.random.default_rng(1)
    model = random_model(rng, *shape) if shape[0] else from_text("y = m + e", {"m": 1.0})
    there = point(model) * (1 + 0.02 * rng.normal(size=len(model.estimated)))
    other = model.set(**dict(zip(model.estimated, there, strict=True)))
    program = ExpectedLikelihood(model, 50).program
    value, gradient = program.with_gradient(there)
    assert -value == pytest.approx(divergence(model, other, 250) - divergence(model, other, 200))
    slopes = finite_differences(program, there)
    np.testing.assert_allclose(gradient, slopes, atol=1e-6 * np.abs(slopes).max())
    np.testing.assert_allclose(np.r_[program.with_gradient(point(model))], 0, atol=1e-8)


#: Growth rates whose levels are cointegrated: `z - b y` is the difference of a stationary series.
COINTEGRATED = "x = rho*x(-1) + e; s = 0.3*s(-1) + eu + 0.4*e; y = g + x; z = m + b*x + s - s(-1)"
VALUES = {"rho": 0.5, "b": 1.5, "g": 0.2, "m": 0.3}


@pytest.mark.parametrize(
    "moves", [{"rho": 0.1}, {"b": 0.005}, {"m": 0.001}, {"g": 0.2, "m": 0.3}, {"stderr_eu": 0.2}]
)
def test_cointegrated_growth_rates_teach_as_fast_as_a_whole_sample_does(moves):
    model = from_text(COINTEGRATED, VALUES, observe="y z")
    other = model.set(**{name: model.point[name] + move for name, move in moves.items()})
    value = ExpectedLikelihood(model, 400).program(point(other))
    assert -value == pytest.approx(divergence(model, other, 400), rel=0.03)


@pytest.mark.parametrize("prefilter", [False, True])
@pytest.mark.parametrize("observed", ["x", "x - x(-1)"])
def test_a_trend_teaches_as_fast_as_a_whole_sample_does(observed, prefilter):
    model = from_text(
        f"x = 0.5*x(-1) + e; y = m + {observed}",
        {"m": 1.0, "g": 0.1},
        extra="observation_trends; y (g); end;",
    )
    model = replace(model, estimation=replace(model.estimation, prefilter=prefilter))
    other = model.set(m=0.99, g=0.1003)
    value = ExpectedLikelihood(model, 500).program(point(other))
    assert -value == pytest.approx(divergence(model, other, 500), rel=0.03)


def test_a_longer_sample_counts_as_several_of_the_longest():
    model = from_text(COINTEGRATED, VALUES, observe="y z")
    there = point(model.set(m=0.3 + 1e-7))
    once, often = (ExpectedLikelihood(model, k * LONGEST_TREND).program(there) for k in (1, 1000))
    assert often == pytest.approx(1000 * once)


@pytest.mark.parametrize(("theta", "exists"), [(0.5, True), (2.0, True), (1.0, False), (-1, False)])
def test_it_does_not_exist_at_a_unit_root_of_the_moving_average(theta, exists):
    model = from_text("y = e + theta*e(-1)", {"theta": theta})
    assert ExpectedLikelihood(model, 1000).exists == exists


@pytest.mark.parametrize("name", ["an_schorfheide_spillovers", "smets_wouters"])
def test_rounding_enters_only_by_its_square(name):
    """At the point's neighbouring doubles, the true value is far below the last digit of 1."""
    model = bayesid.load(name)
    point = np.array([model.point[p] for p in model.estimated])
    beside = point * (1 + 2e-16 * np.random.default_rng(0).normal(size=(20, len(point))))
    assert np.abs(ExpectedLikelihood(model, 10**12).program(beside)).max() < 1e-3
