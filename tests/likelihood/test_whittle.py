"""Whittle's loss, against the divergence between dense Gaussian densities."""

from dataclasses import replace

import numpy as np
import pytest
from model_text import from_text
from oracles import random_model
from scipy import linalg

from bayesid.likelihood.whittle import Systems, whittle_loss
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


def loss(model, other, periods):
    systems, moves = Systems(model), 1e-6 * np.eye(len(model.estimated))
    slopes = (systems(point(model) + moves) - systems.at_point) / 1e-6
    residuals = whittle_loss(systems, slopes, periods)(systems(point(other)[None]))
    return periods * (residuals**2).sum() / 2


@pytest.mark.parametrize("shape", [(3, 2, 2, 0), (2, 4, 2, 0), (3, 1, 3, 2)])
def test_it_is_the_divergence_that_each_period_adds(shape):
    rng = np.random.default_rng(1)
    model = random_model(rng, *shape)
    there = point(model) * (1 + 0.002 * rng.normal(size=len(model.estimated)))
    other = model.set(**dict(zip(model.estimated, there, strict=True)))
    added = (divergence(model, other, 250) - divergence(model, other, 200)) / 50
    assert loss(model, other, 10**5) / 10**5 == pytest.approx(added, rel=0.03)


#: Growth rates whose levels are cointegrated: `z - b y` is the difference of a stationary series.
COINTEGRATED = "x = rho*x(-1) + e; s = 0.3*s(-1) + eu + 0.4*e; y = g + x; z = m + b*x + s - s(-1)"
VALUES = {"rho": 0.5, "b": 1.5, "g": 0.2, "m": 0.3}


@pytest.mark.parametrize(
    "moves",
    [{"rho": 0.005}, {"b": 0.0005}, {"m": 0.001}, {"g": 0.2, "m": 0.3}, {"stderr_eu": 0.01}],
)
def test_cointegrated_growth_rates_teach_as_fast_as_a_whole_sample_does(moves):
    model = from_text(COINTEGRATED, VALUES, observe="y z")
    other = model.set(**{name: model.point[name] + move for name, move in moves.items()})
    # The trend's shock explains 0.4² of the relation's noise, which the drift's weight leaves out.
    share = 1 / (1 + 0.4**2) if list(moves) == ["m"] else 1
    assert loss(model, other, 400) == pytest.approx(share * divergence(model, other, 400), rel=0.03)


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
    assert loss(model, other, 500) == pytest.approx(divergence(model, other, 500), rel=0.03)


def test_a_nearby_steady_state_gives_the_same_rows():
    text, priors = "y + y^3 = m + a*y(-1) + e", {"a": "0.5, 0, 1", "m": "2, 0, 9"}
    systems = Systems(from_text(text, {"a": 0.5, "m": 2}, priors=priors))
    far, beside = np.array([[0.8, 7.0]]), np.array([[0.8001, 6.9999]])
    assert systems(beside, systems(far)) == pytest.approx(systems(beside), rel=1e-12)
