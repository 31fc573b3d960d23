"""The adapter for a model's equations, solved to first order.

One point is solved by the QZ decomposition. In a graph the same steps are, in order below: the
steady state, the solution by doubling, and the Blanchard-Kahn test.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayesid.autodiff.equations import decay, nan_unless_positive, riccati
from bayesid.autodiff.graph import Graph, Matrix
from bayesid.model.model import Model
from bayesid.model.steady_state import TOLERANCE, with_levels
from bayesid.observables.compiled import NEARBY, Values, at_levels, require_finite
from bayesid.solution import derivatives
from bayesid.solution.first_order import Solution, solve_first_order
from bayesid.solution.stationary_form import differenced, on_growth_path

__all__ = ["differenced", "differentiate", "rule_in_graph", "solve"]

#: Where the rank condition fails, rounding lets a response this many times the variables' own
#: sizes pass for a solution.
_LARGEST_RESPONSE = 1e7


def solve(model: Model, values: Mapping[str, float] | None, near: np.ndarray | None) -> Solution:
    return solve_first_order(on_growth_path(model), values, near)


def differentiate(
    solution: Solution, jitters: Mapping[float, np.random.Generator | None]
) -> list[derivatives.Derivatives]:
    return [derivatives.differentiate(solution, x, stretch) for stretch, x in jitters.items()]


def rule_in_graph(graph: Graph, reference: Solution, values: Values) -> tuple[Matrix, Matrix]:
    levels = _steady_state(graph, reference, values)
    return levels, _response(graph, reference, at_levels(reference.model.equations, values, levels))


def _steady_state(graph: Graph, reference: Solution, values: Values) -> Matrix:
    """Without a closed form, it is the one on the reference's branch, followed by continuation."""
    equations, start = reference.model.equations, reference.steady_state
    plain = {name: x.detached() if isinstance(x, Matrix) else x for name, x in values.items()}

    def checked(levels: Matrix) -> Matrix:
        at = levels.detached()
        residuals = graph.matrix(equations.static, at_levels(equations, plain, at))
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

    def step(levels: Any, residual_values: Values, jacobian_values: Values) -> tuple:
        residuals = graph.matrix(equations.static, at_levels(equations, residual_values, levels))
        slopes = graph.matrix(
            equations.static_jacobian, at_levels(equations, jacobian_values, levels)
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
    if NEARBY in values:
        found = plain[NEARBY] - step(plain[NEARBY], plain, plain)[0]
    else:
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
    selection = np.eye(current.rows)[states]

    def solve_from(guess: np.ndarray) -> Matrix:
        given = (current + lead @ (guess @ selection)).inverse()[0] @ drivers
        s, f = given.take(states), given.take(forward)
        gap = riccati(f[:, :count] - guess, f[:, width:], s[:, width:], s[:, :count])
        loop, _ = (np.eye(count) - s[:, width:] @ gap).inverse()
        transition = loop @ s[:, :width]
        feedback = f[:, width:].detached() @ gap.detached() @ loop.detached()
        expectations = f[:, width:].detached() + feedback @ s[:, width:].detached()
        margin = ceiling - gap.detached().apply("abs")
        test = nan_unless_blanchard_kahn(transition[:, :count], expectations, margin, reference)
        return given[:, :width] + given[:, width:] @ gap @ transition + test

    sizes = np.linalg.norm(reference.variables.transfer(np.exp(0.9j)), axis=1)
    sizes = np.where(sizes > 1e-12 * sizes.max(), sizes, sizes.max() or 1.0)
    guess, typical = reference.policy[forward], sizes[forward, None] / sizes[states]
    ceiling = _LARGEST_RESPONSE * (typical + np.abs(guess))
    # Doubling keeps a guess's exact zeros, so another regime's solution needs a guess without any.
    nudge = np.random.default_rng(0).normal(size=guess.shape) * typical
    response = graph.first_finite(lambda: solve_from(guess), lambda: solve_from(guess + nudge / 4))
    require_finite(response[0, 0])
    return response


def nan_unless_blanchard_kahn(
    transition: Matrix, expectations: Matrix, margin: Matrix, reference: Solution
) -> Matrix:
    """Zero where the solution is stable and the only stable one, and NaN elsewhere.

    Blanchard and Kahn (1980) ask for as many stable roots as predetermined variables. The model's
    roots are those of `transition` in `s[t] = transition s[t-1]`, and the reciprocals of those of
    `expectations` in `g[t] = expectations E g[t+1]`, with `g` the forward-looking variables'
    departure from the solution. So the count is right when the powers of both die out, with
    `qz_criterium` as the unit circle's radius. Their rank condition asks for a finite response to
    the states, and `margin` is how far each response stays below what passes for infinite.
    """
    radius = reference.model.qz_criterium
    stable = decay(transition.detached() * (1 / reference.variables.testable_radius(radius)), 1.0)
    unique = decay(expectations.detached() * radius, 1.0)
    return nan_unless_positive(stable + unique) + nan_unless_positive(margin)
