"""A state space in statsmodels, for the tests and benchmarks that compare with it."""

import numpy as np
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

from bayesid.solution.state_space import StateSpace


def statsmodels_smoother(
    space: StateSpace, data: np.ndarray, tolerance: float = 0
) -> KalmanSmoother:
    """statsmodels' filter on the state (s[t-1], e[t]), from its stationary distribution."""
    n, m = space.shock_loading.shape
    smoother = KalmanSmoother(data.shape[1], n + m, m, tolerance=tolerance)
    smoother.bind(np.ascontiguousarray(data))
    smoother["design"] = np.hstack([space.observation, space.feedthrough])
    smoother["obs_intercept"] = space.mean
    smoother["transition"] = np.block(
        [[space.transition, space.shock_loading], [np.zeros((m, n + m))]]
    )
    smoother["selection"] = np.eye(n + m)[:, n:]
    smoother["state_cov"] = np.eye(m)
    smoother.initialize_stationary()
    return smoother
