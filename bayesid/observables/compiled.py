"""A model's state space as steps of a graph, and the parts of it that the likelihood treats apart.

Those are the unit roots, and the states that no observable sees.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayesid.autodiff.equations import decay, lyapunov, nan_unless_positive, riccati
from bayesid.autodiff.graph import Matrix
from bayesid.model.equations import Equations
from bayesid.model.symbols import steady
from bayesid.solution.first_order import Solution
from bayesid.solution.state_space import UNIT_ROOT_BAND, StateSpace, error_loading, observed_rows

type Values = Mapping[str, Matrix | float]

#: Among the values, the steady state of a point that is a finite difference away, as a column.
NEARBY = "the nearby steady state"


@dataclass(frozen=True)
class GraphStateSpace:
    """`(s[t], y[t] - mean - slope t) = dynamics @ s[t-1] + loading @ e[t]`."""

    dynamics: Matrix
    loading: Matrix
    #: The covariance of `e`.
    covariance: Matrix
    mean: Matrix
    slope: Matrix
    #: What the model's restrictions add to the log prior.
    prior_term: Matrix | float = 0.0
    #: Every variable's response to the model's own lagged states, beside that to its shocks.
    response: Matrix | None = None
    #: The parameters and the steady state, under the names that the model's tapes read.
    values: Values | None = None

    @property
    def states(self) -> int:
        return self.dynamics.columns

    @cached_property
    def noise(self) -> Matrix:
        return self.loading @ self.covariance @ self.loading.T

    @cached_property
    def unconditional(self) -> Matrix:
        """The states' covariance."""
        return lyapunov(self.dynamics[: self.states], self.noise[: self.states, : self.states])


def observed_in_graph(
    reference: Solution, free: Mapping[str, Matrix], levels: Matrix, response: Matrix
) -> GraphStateSpace:
    """The observables' state space, from every variable's steady state and responses."""
    model, equations, graph = reference.model, reference.model.equations, levels.graph
    values = at_levels(equations, {**reference.point, **free}, levels)
    covariance = graph.matrix(model.covariance, values)
    if (model.covariances and free) or any(name in free for name in model.correlations):
        active = np.flatnonzero(np.diag(model.covariance(reference.point))).tolist()
        block = covariance.detached().take(active).T.take(active)
        # A little more on the diagonal lets a correlation of 1, or a size of 0, pass.
        identity = np.eye(len(active))
        require_finite((block * (1 + 1e-12 * identity) + 1e-150 * identity).inverse(True)[1])

    observed = list(observed_rows(model))
    count, stacked = len(equations.states), response.take([*equations.states, *observed])
    errors = np.pad(error_loading(model)[:, len(equations.shocks) :], ((count, 0), (0, 0)))
    loading = graph.beside(stacked[:, count:], errors) if errors.size else stacked[:, count:]
    slope = graph.matrix(model.trend, values)
    term: Matrix | float = 0.0
    if free and model.restrictions:
        terms = graph.matrix(model.restriction_terms, values)
        graph.require_positive(terms[1:].detached())
        term = terms[0]
    mean = levels.take(observed)
    dynamics = stacked[:, :count]
    return GraphStateSpace(dynamics, loading, covariance, mean, slope, term, response, values)


def require_finite(value: Matrix) -> None:
    value.graph.require_positive(value.detached() * 0.0 + 1.0)


def at_levels(equations: Equations, values: Values, levels: Matrix) -> Values:
    return {**values, **{steady(y).name: levels[i] for i, y in enumerate(equations.variables)}}


@dataclass(frozen=True)
class Split:
    """`s = stationary_basis @ a + unit_basis @ δ`, where `a` is the state of `stationary`."""

    stationary: GraphStateSpace
    stationary_basis: np.ndarray
    #: Only the directions that the observables see, if any.
    unit_basis: Matrix | None


def split_unit_roots(system: GraphStateSpace, reference: StateSpace) -> Split:
    """Rejects a point that has more unit roots than the reference."""
    graph, n = system.dynamics.graph, system.states
    unit, rest = reference.split_unit_roots()
    basis = None
    if unit.size:
        A = system.dynamics[:n]
        A11, A12, A21 = rest.T @ A @ rest, rest.T @ A @ unit, unit.T @ A @ rest
        E, _ = (unit.T @ A @ unit).inverse()
        # The unit roots' invariant subspace is spanned by rest @ X + unit.
        X = riccati(A12 @ E, A11 - A12 @ E @ A21, -(E @ A21), E)
        kept, observables = rest.shape[1], system.mean.rows
        project = graph.assemble(
            (kept + observables, n + observables),
            {(0, 0): rest.T - X @ unit.T, (kept, n): np.eye(observables)},
        )
        system = replace(
            system, dynamics=project @ system.dynamics @ rest, loading=project @ system.loading
        )
        if reference.nonstationary().any():
            basis = (rest @ X + unit) @ (unit.T @ reference.seen_unit_roots())
    else:
        rest = np.eye(n)
    transition = system.dynamics[: system.states].detached()
    graph.require_positive(decay(transition * (1 / (1 - UNIT_ROOT_BAND)), 1.0))
    return Split(system, rest, basis)


#: A response counts as none below this share of its row's largest.
_ROUNDING = 1e-13


def without_unseen_states(system: GraphStateSpace, reference: StateSpace) -> GraphStateSpace:
    """Leave out the states that no observable depends on: a slow one would set the filter's memory.

    NaN at a point where those states are seen after all, as in another determinacy regime.
    """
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
