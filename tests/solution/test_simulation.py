import numpy as np
from oracles import random_model

from bayesid.solution.first_order import solve_first_order
from bayesid.solution.simulation import simulate_path
from bayesid.solution.state_space import StateSpace


def test_a_longer_path_extends_a_shorter_one():
    space = solve_first_order(random_model(np.random.default_rng(0), 3, 2, 2, 1, 1)).state_space
    np.testing.assert_allclose(simulate_path(space, 500, 1)[:50], simulate_path(space, 50, 1))


def test_an_autoregression_is_stationary_from_its_first_period():
    rho, one = np.array([[0.9]]), np.eye(1)
    space = StateSpace(rho, one, rho, one, np.array([3.0]))
    paths = np.array([simulate_path(space, 2, seed)[:, 0] for seed in range(2000)])
    expected = np.array([[1, 0.9], [0.9, 1]]) / (1 - 0.81)
    np.testing.assert_allclose(np.cov(paths.T), expected, rtol=4 * np.sqrt(2 / 2000))
    np.testing.assert_allclose(paths.mean(axis=0), 3, atol=4 * np.sqrt(expected[0, 0] / 2000))
