"""The pruned solution as a decision rule, and the Bayesian indicators that run on it."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import linalg, stats

import bayesid
from bayesid.likelihood.likelihood import Likelihood
from bayesid.observables.pruned_rule import at_order


def quadratic():
    return bayesid.from_equations(
        ["x = rho*x(-1) + e", "y = mu + x + b*x^2"],
        shocks={"e": 1.0},
        parameters={"mu": 1.0, "b": 0.5, "rho": 0.8},
        observables=["x", "y"],
        steady_state={"x": 0, "y": "mu"},
    )


@pytest.mark.parametrize("order", [2, 3])
def test_the_quasi_likelihood_has_the_closed_form_moments(order):
    # `y - x = mu + b x²` is uncorrelated with `x`, and has the autocovariances `2 b² γ²`.
    model, (mu, b, rho, size) = quadratic(), (0.7, 0.3, 0.6, 1.2)
    data = np.random.default_rng(0).normal(size=(30, 2))
    gamma = linalg.toeplitz(size**2 / (1 - rho**2) * rho ** np.arange(30))
    squares = stats.multivariate_normal(np.full(30, mu + b * gamma[0, 0]), 2 * b**2 * gamma**2)
    expected = stats.multivariate_normal(cov=gamma).logpdf(data[:, 0])
    expected += squares.logpdf(data[:, 1] - data[:, 0])
    program = Likelihood(at_order(model, order), data).program
    assert program(np.array([mu, b, rho, size])) == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("name", ["kim", "an_schorfheide_nonlinear"])
def test_the_compiled_second_order_is_that_of_the_rank_tests(name):
    model = at_order(bayesid.load(name), 2)
    called = replace(model, equations=replace(model.equations, compiled=None))
    data = bayesid.simulate(model, 40, random_seed=1).to_numpy()
    point = np.array([0.999 * model.point[p] for p in model.estimated])
    ours, theirs = (Likelihood(x, data).program.with_gradient(point) for x in (model, called))
    assert ours[0] == pytest.approx(theirs[0], abs=1e-7)
    np.testing.assert_allclose(ours[1], theirs[1], rtol=1e-6, atol=1e-6)


def test_the_learning_rate_finds_what_only_curvature_identifies():
    found = bayesid.learning_rate(quadratic(), order=2, random_seed=1)
    assert set(found.verdicts.values()) == {"identified"}
    assert any("quasi-likelihood" in note for note in found.notes)
