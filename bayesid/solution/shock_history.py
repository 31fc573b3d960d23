"""The shocks that most likely produced a sample, and each one's part in every variable."""

import numpy as np

from bayesid.solution.first_order import Solution
from bayesid.solution.state_space import StateSpace


def shock_contributions(solution: Solution, deviations: np.ndarray, horizon: int) -> np.ndarray:
    """Each variable's path by period and source: the shocks, then the initial state.

    `deviations` are the observables less their means, with NaN where missing. The paths run
    `horizon` periods past the sample, where their sum is the forecast.
    """
    initial, normalised = _smooth(solution.state_space, deviations)
    count, states = solution.impact.shape[1], list(solution.model.equations.states)
    shocks = np.vstack(
        [normalised @ solution.innovation_root[:count].T, np.zeros((horizon, count))]
    )
    state = np.column_stack([np.zeros((len(states), count)), initial])
    paths = []
    for shock in shocks:
        paths.append(solution.policy @ state + np.pad(solution.impact * shock, ((0, 0), (0, 1))))
        state = paths[-1][states]
    return np.array(paths)


def _stationary_covariance(space: StateSpace) -> np.ndarray:
    """The states' covariance, with those that follow unit roots held at zero."""
    _, rest = space.split_unit_roots()
    covariance = space.stationary_part().state_covariance()
    return covariance if len(covariance) == len(rest) else rest @ covariance @ rest.T


def _smooth(space: StateSpace, deviations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`E[s[0] | y]` and `E[e[t] | y]`, by the disturbance smoother. `F` may be singular."""
    sizes = np.sqrt(np.diag(space.autocovariances(0)[0]))
    sizes = np.where(sizes > 0, sizes, 1)
    A, B = space.transition, space.shock_loading
    start = _stationary_covariance(space)
    state, P, steps = np.zeros(len(A)), start, []
    for y in deviations / sizes:
        seen = np.isfinite(y)
        C, D = ((part / sizes[:, None])[seen] for part in (space.observation, space.feedthrough))
        precision = np.linalg.pinv(C @ P @ C.T + D @ D.T, rcond=1e-11, hermitian=True)
        gain, error = (A @ P @ C.T + B @ D.T) @ precision, y[seen] - C @ state
        steps.append((C, D, gain, precision @ error))
        M, N = A - gain @ C, B - gain @ D
        state, P = A @ state + gain @ error, M @ P @ M.T + N @ N.T
    score, shocks = np.zeros(len(A)), []
    for C, D, gain, weighted in reversed(steps):
        surprise = weighted - gain.T @ score
        shocks.append(B.T @ score + D.T @ surprise)
        score = A.T @ score + C.T @ surprise
    return start @ score, np.array(shocks[::-1])
