"""A model's state space as steps of a graph.

In order below: the steady state, the first-order solution, the Blanchard-Kahn test, and the parts
of the state that the likelihood treats apart: unit roots, and states that no observable sees.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayesid.autodiff.equations import decay, lyapunov, nan_unless_positive, riccati
from bayesid.autodiff.graph import Graph, Matrix
from bayesid.model.equations import Equations
from bayesid.model.steady_state import TOLERANCE, with_levels
from bayesid.model.symbols import steady
from bayesid.solution.first_order import Solution
from bayesid.solution.state_space import UNIT_ROOT_BAND, StateSpace, error_loading, observed_rows

type Values = Mapping[str, Matrix | float]

#: Where the rank condition fails, rounding lets a response this many times the variables' own
#: sizes pass for a solution.
_LARGEST_RESPONSE = 1e7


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


def solve_in_graph(
    graph: Graph, reference: Solution, free: Mapping[str, Matrix]
) -> GraphStateSpace:
    """Solve the model for the parameters `free`, rejecting points with no unique stable solution.

    The reference gives the other parameters, and starting values.
    """
    model = reference.model
    equations = model.equations
    values: Values = {**reference.point, **free}
    levels = _steady_state(graph, reference, values)
    response = _response(graph, reference, _at_levels(equations, values, levels))

    covariance = graph.matrix(model.covariance, values)
    if (model.covariances and free) or any(name in free for name in model.correlations):
        active = np.flatnonzero(np.diag(model.covariance(reference.point))).tolist()
        block = covariance.detached().take(active).T.take(active)
        # A little more on the diagonal lets a correlation of 1, or a size of 0, pass.
        identity = np.eye(len(active))
        _require_finite((block * (1 + 1e-12 * identity) + 1e-150 * identity).inverse(True)[1])

    observed = list(observed_rows(model))
    count, stacked = len(equations.states), response.take([*equations.states, *observed])
    errors = np.pad(error_loading(model)[:, len(equations.shocks) :], ((count, 0), (0, 0)))
    loading = graph.beside(stacked[:, count:], errors) if errors.size else stacked[:, count:]
    slope = graph.matrix(model.trend, values)
    term: Matrix | float = 0.0
    if free and model.restrictions:
        terms = graph.matrix(model.restriction_terms, _at_levels(equations, values, levels))
        graph.require_positive(terms[1:].detached())
        term = terms[0]
    mean = levels.take(observed)
    return GraphStateSpace(stacked[:, :count], loading, covariance, mean, slope, term, response)


def _require_finite(value: Matrix) -> None:
    value.graph.require_positive(value.detached() * 0.0 + 1.0)


def _at_levels(equations: Equations, values: Values, levels: Matrix) -> Values:
    return {**values, **{steady(y).name: levels[i] for i, y in enumerate(equations.variables)}}


def _steady_state(graph: Graph, reference: Solution, values: Values) -> Matrix:
    """Without a closed form, it is the one on the reference's branch, followed by continuation."""
    equations, start = reference.model.equations, reference.steady_state
    plain = {name: x.detached() if isinstance(x, Matrix) else x for name, x in values.items()}

    def checked(levels: Matrix) -> Matrix:
        at = levels.detached()
        residuals = graph.matrix(equations.static, _at_levels(equations, plain, at))
        # In a model with large units, rounding alone leaves more than the tolerance.
        rounding = 1e-13 * at.apply("abs").sum()
        graph.require_positive(TOLERANCE + rounding - residuals.apply("abs"))
        return levels

    if equations.closed_form is not None:
        levels = graph.matrix(equations.closed_form, values)
        is_given = equations.steady_state is not None
        return checked(levels) if is_given and equations.must_balance else levels

    # A unit root leaves a direction of the steady state open. It stays as at the reference.
    jacobian = equations.static_jacobian(with_levels(equations, reference.point, start))
    left, sizes, right = np.linalg.svd(jacobian)
    is_open = sizes < 1e-13 * max(sizes[0], 1.0)
    pin = left[:, is_open] @ right[is_open]

    def step(levels: Matrix, residual_values: Values, jacobian_values: Values) -> tuple:
        residuals = graph.matrix(equations.static, _at_levels(equations, residual_values, levels))
        slopes = graph.matrix(
            equations.static_jacobian, _at_levels(equations, jacobian_values, levels)
        )
        if is_open.any():
            residuals, slopes = residuals + pin @ (levels - start), slopes + pin
        return slopes.inverse()[0] @ residuals, residuals

    def on_the_way(levels: Matrix, share: Matrix) -> Matrix:
        moving = [p for p in equations.static.tape.inputs if isinstance(plain.get(p), Matrix)]
        between = {p: plain[p] + (share - 1.0) * (plain[p] - reference.point[p]) for p in moving}
        return step(levels, plain | between, plain | between)[0]

    if equations.is_linear:
        levels = start - step(graph.constant(start), values, values)[0]
        return checked(levels) if is_open.any() else levels
    found = graph.first_finite(
        lambda: graph.continuation(start, on_the_way),
        lambda: graph.newton(start, lambda x: step(x, plain, plain)),
    )
    # One more step from the detached solution carries the implicit function's gradient.
    return checked(found - step(found, values, plain)[0])


def _response(graph: Graph, reference: Solution, values: Values) -> Matrix:
    """`[X, Y]` in `y[t] = X s[t-1] + Y e[t]`.

    Write the forward-looking variables as `f[t] = G s[t-1] + g[t]` for a guess `G`. Given the
    expected `g[t+1]`, the equations fix `y[t]`, and `g[t] = Δ s[t-1]` is a Riccati equation
    in the states and the forward-looking variables alone.
    """
    equations = reference.model.equations
    states, forward = list(equations.states), list(equations.forward)
    count, width = len(states), len(states) + len(equations.shocks)
    lead = graph.matrix(equations.lead, values).T.take(forward).T
    lag = graph.matrix(equations.lag, values).T.take(states).T
    current = graph.matrix(equations.current, values)
    drivers = -graph.beside(lag, graph.matrix(equations.impact, values), lead)
    selection, radius = np.eye(current.rows)[states], reference.model.qz_criterium

    def solve_from(guess: np.ndarray) -> Matrix:
        given = (current + lead @ (guess @ selection)).inverse()[0] @ drivers
        s, f = given.take(states), given.take(forward)
        gap = riccati(f[:, :count] - guess, f[:, width:], s[:, width:], s[:, :count])
        loop, _ = (np.eye(count) - s[:, width:] @ gap).inverse()
        transition = loop @ s[:, :width]
        feedback = f[:, width:].detached() @ gap.detached() @ loop.detached()
        expectations = f[:, width:].detached() + feedback @ s[:, width:].detached()
        margin = ceiling - gap.detached().apply("abs")
        test = nan_unless_blanchard_kahn(transition[:, :count], expectations, margin, radius)
        return given[:, :width] + given[:, width:] @ gap @ transition + test

    sizes = np.linalg.norm(reference.variables.transfer(np.exp(0.9j)), axis=1)
    sizes = np.where(sizes > 1e-12 * sizes.max(), sizes, sizes.max() or 1.0)
    guess, typical = reference.policy[forward], sizes[forward, None] / sizes[states]
    ceiling = _LARGEST_RESPONSE * (typical + np.abs(guess))
    # Doubling keeps a guess's exact zeros, so another regime's solution needs a guess without any.
    nudge = np.random.default_rng(0).normal(size=guess.shape) * typical
    response = graph.first_finite(lambda: solve_from(guess), lambda: solve_from(guess + nudge / 4))
    _require_finite(response[0, 0])
    return response


def nan_unless_blanchard_kahn(
    transition: Matrix, expectations: Matrix, margin: Matrix, radius: float
) -> Matrix:
    """Zero where the solution is stable and the only stable one, and NaN elsewhere.

    Blanchard and Kahn (1980) ask for as many stable roots as predetermined variables. The model's
    roots are those of `transition` in `s[t] = transition s[t-1]`, and the reciprocals of those of
    `expectations` in `g[t] = expectations E g[t+1]`, with `g` the forward-looking variables'
    departure from the solution. So the count is right when the powers of both die out, with
    `radius` in place of the unit circle's. Their rank condition asks for a finite response to the
    states, and `margin` is how far each response stays below what passes for infinite.
    """
    stable = decay(transition.detached() * (1 / radius), 1.0)
    unique = decay(expectations.detached() * radius, 1.0)
    return nan_unless_positive(stable + unique) + nan_unless_positive(margin)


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
            basis = (rest @ X + unit) @ _seen(reference, unit)
    else:
        rest = np.eye(n)
    transition = system.dynamics[: system.states].detached()
    graph.require_positive(decay(transition * (1 / (1 - UNIT_ROOT_BAND)), 1.0))
    return Split(system, rest, basis)


def _seen(reference: StateSpace, unit: np.ndarray) -> np.ndarray:
    """An orthonormal basis of the combinations of unit-root states that the observables see."""
    C = reference.observation[reference.nonstationary()]
    C = C / np.abs(C).max(axis=1, keepdims=True)
    A = unit.T @ reference.transition @ unit
    views = np.vstack([C @ unit @ np.linalg.matrix_power(A, j) for j in range(len(A))])
    _, sizes, right = np.linalg.svd(views, full_matrices=False)
    return right[sizes > 1e-9 * sizes[0]].T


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
