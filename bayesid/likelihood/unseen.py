"""Leaving out the states that no observable depends on.

A slow one among them would set the filter's memory, and so the lag-sum form's cost.
"""

from dataclasses import replace

import numpy as np

from bayesid.autodiff.equations import nan_unless_positive
from bayesid.likelihood.system import GraphStateSpace
from bayesid.solution.state_space import StateSpace

#: A response counts as none below this share of its row's largest.
_ROUNDING = 1e-13


def without_unseen_states(system: GraphStateSpace, reference: StateSpace) -> GraphStateSpace:
    """NaN at a point where those states are seen after all, as in another determinacy regime."""
    sizes = np.abs(np.vstack([reference.transition, reference.observation]))
    floors = _ROUNDING * sizes.max(axis=1, keepdims=True, initial=0)
    n, depends = system.states, sizes > floors
    seen = depends[n:].any(axis=0)
    while (wider := seen | depends[:n][seen].any(axis=0)).sum() > seen.sum():
        seen = wider
    if seen.all() or not seen.any():
        return system
    kept, dropped = np.flatnonzero(seen).tolist(), np.flatnonzero(~seen).tolist()
    rows = [*kept, *range(n, len(sizes))]
    columns = system.dynamics.take(rows).T
    limits = np.repeat(floors[rows].T + 1e-300, len(dropped), axis=0)
    guard = nan_unless_positive(limits - columns.take(dropped).detached().apply("abs"))
    return replace(system, dynamics=columns.take(kept).T + guard, loading=system.loading.take(rows))
