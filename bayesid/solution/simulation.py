"""Simulated paths of a state space."""

import numpy as np

from bayesid.solution.first_order import Solution
from bayesid.solution.sample_law import sample_law
from bayesid.solution.state_space import StateSpace, square_root
from bayesid.support.compiling import compiled

#: Periods whose states are held in memory at once.
_BLOCK = 2**14


def simulate_sample(
    solution: Solution, periods: int, seed: int | np.random.SeedSequence | None
) -> np.ndarray:
    """`simulate_path`, with the model's regressors, breaks and initial state. It has no trends."""
    if not solution.model.estimation.conditions:
        return simulate_path(solution.state_space, periods, seed)
    law, rng = sample_law(solution, periods), np.random.default_rng(seed)
    n = law.Z.shape[2]
    drawn = law.drawn((rng.standard_normal((n, 1)), rng.standard_normal((*law.known.shape, 1))))
    return solution.state_space.mean + (law.mean_path() + law.path(*drawn))[0, :, n:, 0]


def simulate_path(
    space: StateSpace, periods: int, seed: int | np.random.SeedSequence | None
) -> np.ndarray:
    """The observables, a row a period. A longer path from the same seed extends a shorter one.

    Stationary states start from their unconditional distribution, and unit roots from zero.
    """
    rng = np.random.default_rng(seed)
    unit, rest = space.split_unit_roots()
    root = square_root(space.stationary_part().state_covariance())
    start = root @ rng.standard_normal(len(root))
    state, path = rest @ start if unit.size else start, np.empty((periods, len(space.mean)))
    for part in np.split(path, range(_BLOCK, periods, _BLOCK)):
        shocks = rng.standard_normal((len(part), space.shock_loading.shape[1]))
        states = shocks @ space.shock_loading.T
        _lag_states(np.array(space.transition), state, states)
        part[:] = space.mean + states @ space.observation.T + shocks @ space.feedthrough.T
    return path


@compiled()
def _lag_states(transition: np.ndarray, state: np.ndarray, impulses: np.ndarray) -> None:
    """Replace each period's impulse by the state of the period before. `state` moves on."""
    for t in range(len(impulses)):
        for i in range(len(state)):
            for j in range(len(state)):
                impulses[t, i] += transition[i, j] * state[j]
        for i in range(len(state)):
            impulses[t, i], state[i] = state[i], impulses[t, i]
