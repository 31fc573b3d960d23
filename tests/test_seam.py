"""Checks that need no equations give a model the same answers when its equations are hidden."""

import numpy as np
import pytest
from model_text import from_text
from opaque import opaque
from scipy import linalg, stats

import bayesid
from bayesid.likelihood.likelihood import Likelihood
from bayesid.numerics.differences import noise_of, slope_with_error
from bayesid.observables.point import point_of

RANK_TESTS = [bayesid.iskrev, bayesid.komunjer_ng, bayesid.qu_tkachenko]


@pytest.fixture(scope="module")
def model():
    return bayesid.load("an_schorfheide")


@pytest.mark.parametrize("test", RANK_TESTS)
def test_the_rank_tests_find_the_same_ridge(model, test):
    assert test(opaque(model), generic=False).verdicts == test(model, generic=False).verdicts


def test_numerical_derivatives_are_within_their_error_of_the_exact_ones(model):
    exact, (found, *others) = (
        point.jacobians(point.moments)
        for point in (point_of(x, 1, True, (), "all") for x in (model, opaque(model)))
    )
    error = max(np.abs(other - found).max() for other in others)
    assert np.abs(found - exact[0]).max() < 3 * error < 1e-8


def test_the_likelihood_and_its_gradient_are_the_same(model):
    data = bayesid.simulate(model, 50, random_seed=1).to_numpy()
    point = 0.98 * np.array([model.point[name] for name in model.estimated])
    exact, found = (
        Likelihood(x, data).program.with_gradient(point) for x in (model, opaque(model))
    )
    assert found[0] == pytest.approx(exact[0], abs=1e-8)
    assert found[1] == pytest.approx(exact[1], rel=1e-6)
    point[model.estimated.index("psi1")] = 0.1
    assert Likelihood(opaque(model), data).program(point) == -np.inf


def test_differences_of_a_unit_root_identify_the_same():
    model = from_text(
        "x = x(-1) + a*b*e; c = rho*c(-1) + e2; y = x + c + mu",
        {"a": 0.8, "b": 0.5, "rho": 0.6, "mu": 1.0},
        extra="observation_trends; y (rho); end;",
    )
    found = bayesid.iskrev(opaque(model), generic=False)
    assert found.verdicts == bayesid.iskrev(model, generic=False).verdicts
    assert (found.verdicts["mu"], found.verdicts["rho"]) == ("not identified", "identified")


def test_a_drift_is_the_mean_of_the_differences():
    model = from_text("y = y(-1) + mu + e", {"mu": 0.0}, sizes={"e": 0.5})
    path = bayesid.simulate(model.set(mu=2.0), 400, random_seed=1)
    changes = np.diff(path["y"])
    assert changes.mean() == pytest.approx(2.0, abs=4 * 0.5 / 20)
    values = Likelihood(model, path.to_numpy()).program(np.array([[2.0, 0.5], [1.9, 0.6]]))
    exact = [stats.norm(*pair).logpdf(changes).sum() for pair in [(2.0, 0.5), (1.9, 0.6)]]
    assert np.diff(values) == pytest.approx(np.diff(exact))


def test_a_drift_reaches_every_series_that_shares_the_trend():
    model = from_text(
        "x = x(-1) + mu + e; y = b*x + e2; z = 0.5*z(-1) + x + e3", {"mu": 0.3, "b": 2.0}, "y z"
    )
    solved = bayesid.simulate(model, 20_000, random_seed=1)
    assert solved.diff().mean().tolist() == pytest.approx([0.6, 0.6], abs=0.05)


@pytest.mark.parametrize("noise", [0.0, 1e-9])
def test_a_slope_is_within_its_error(noise):
    def line(x):
        return np.array([np.exp(x), 1 / (0.05 - x)]) + noise * np.sin(1e12 * x + np.arange(2))

    slope, error = slope_with_error(line, line(0), 0.02, noise_of(line, line(0), 1e-6))
    assert (np.abs(slope - [1, 400]) < 10 * error).all()
    assert linalg.norm(error / slope) < 1e-8 + 1e4 * noise


def test_a_kink_has_no_slope_and_an_edge_has_one():
    assert slope_with_error(lambda x: np.array([max(x, 0)]), np.zeros(1), 0.1, np.zeros(1)) is None
    edge = slope_with_error(lambda x: np.exp([x]) if x >= 0 else None, np.ones(1), 0.1, np.zeros(1))
    assert edge[0] == pytest.approx(1, abs=1e-9)
