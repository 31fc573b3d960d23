"""The pruned solution as a decision rule, and the Bayesian indicators that run on it."""

from dataclasses import replace

import numpy as np
import pandas as pd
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


@pytest.mark.parametrize("order", [1, 2])
def test_particles_agree_with_the_kalman_filter_on_a_linear_model(order):
    model = bayesid.from_equations(
        ["x = 0.9*x(-1) - 0.3*x(-2) + e", "y = 2 + x + z", "z = 0.5*z(+1) + x + u"],
        shocks={"e": 0.5, "u": 0.3},
        observables=["x", "y"],
        measurement_errors={"x": 0.5, "y": 1.0},
    )
    data = bayesid.simulate(model, 25, random_seed=1)
    data.iloc[3, 0] = np.nan
    solved = bayesid.solve(model, data, order=order, particles=24_000, random_seed=1)
    assert solved.particle_standard_error < 0.1
    assert abs(solved.particle_log_likelihood - solved.log_likelihood) < 0.2


@pytest.mark.parametrize("order", [2, 3])
def test_particles_agree_with_a_grid_on_a_model_of_one_state(order):
    model = bayesid.from_equations(
        ["x = 0.8*x(-1) + e", "y = x + 0.5*x^2 + 0.1*x^3"],
        shocks={"e": 0.6},
        observables=["y"],
        measurement_errors={"y": 0.5},
    )
    y = np.array([0.1, -0.6, 0.4, 2.5, 3.9, 1.2, -0.2, -0.7, 0.0, 0.8, -0.4, -0.3])
    x, step = np.linspace(-7, 7, 701, retstep=True)
    mass, expected = stats.norm.pdf(x) * step, 0.0
    for value in y:
        mass *= stats.norm.pdf(value, x + 0.5 * x**2 + 0.1 * x**3 * (order == 3), 0.5)
        expected += np.log(mass.sum())
        mass = stats.norm.pdf(x[:, None], 0.8 * x, 0.6) @ mass * step / mass.sum()
    solved = bayesid.solve(
        model, pd.DataFrame({"y": y}), order=order, particles=40_000, random_seed=1
    )
    assert abs(solved.particle_log_likelihood - expected) < 0.1
    assert abs(solved.log_likelihood - expected) > 0.5  # what the quasi-likelihood leaves out


def test_a_band_without_frequency_zero_loses_a_mean_and_nothing_else():
    model = bayesid.from_equations(
        "y = mu + rho*(y(-1) - mu) + e",
        shocks=["e"],
        parameters={"mu": 1, "rho": 0.5},
        observables="y",
    )
    checks = ["qu_tkachenko", "iskrev", "learning_rate"]
    found = bayesid.diagnose(model, band=(6, 32), checks=checks, random_seed=1)
    assert [found.verdict(p) for p in ("mu", "rho")] == ["not identified", "identified"]
    assert sorted(found.findings) == ["learning_rate", "qu_tkachenko"]
    assert bayesid.qu_tkachenko(model, band=(6, np.inf)).verdicts["mu"] == "identified"
