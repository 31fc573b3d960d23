"""The second-order solution with its derivatives, and the mean that it implies."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import sympy as sp

from bayesid.errors import NotApplicable
from bayesid.model.calculus import gradients, substitute
from bayesid.model.equations import Equations
from bayesid.model.symbols import symbol, timed
from bayesid.model.tape import MatrixTape
from bayesid.solution.derivatives import Derivatives
from bayesid.solution.dual import Dual, geometric_sum, join, lyapunov
from bayesid.solution.state_space import UNIT_ROOT_BAND


@dataclass(frozen=True)
class SecondOrder:
    """`y[t] - ȳ = [policy impact] w + ½ (w' quadratic[i] w + risk)`, with `w = (s[t-1], e[t])`."""

    first: Derivatives
    #: One symmetric matrix a variable: Dynare's `ghxx`, `ghxu` and `ghuu` as its blocks.
    quadratic: Dual
    #: Dynare's `ghs2`, as a column.
    risk: Dual

    def mean(self) -> Dual:
        """Each variable's mean to second order, which needs only first-order variances."""
        first = self.first
        if not (self.quadratic.value.any() or self.quadratic.tangent.any()):
            return first.steady_state + self._accumulate(self.risk * 0.5)
        states = list(first.solution.model.equations.states)
        A, B, shocks = first.policy[states], first.impact[states], _shock_covariance(first)
        _require_stationary(first)
        embed, count = np.eye(self.quadratic.value.shape[1]), len(states)
        variance = embed[:, :count] @ lyapunov(A, B @ shocks @ B.T) @ embed[:count]
        variance += embed[:, count:] @ shocks @ embed[count:]
        shift = (_contract(self.quadratic, variance) + self.risk) * 0.5
        return first.steady_state + self._accumulate(shift)

    def _accumulate(self, shift: Dual) -> Dual:
        """The lasting effect of adding `shift` to the variables in every period."""
        if not (shift.value.any() or shift.tangent.any()):
            return shift[:, 0]
        _require_stationary(self.first)
        policy, states = self.first.policy, list(self.first.solution.model.equations.states)
        multiplier = (policy.constant(np.eye(len(states))) - policy[states]).inverse()
        return (shift + policy @ multiplier @ shift[states])[:, 0]


def solve_second_order(first: Derivatives) -> SecondOrder:
    """Solve `R g_ww + Γ₊ g_ss[s_w, s_w] + f_zz[z_w, z_w] = 0`, and then for the risk term.

    `z = (y[t+1], y[t], y[t-1], e[t])`, and `R` is `first.response`. See Schmitt-Grohé and Uribe
    (2004), Journal of Economic Dynamics and Control 28.
    """
    equations = first.solution.model.equations
    states, lead = list(equations.states), first.coefficients[0]
    n, count, k = len(equations.variables), len(states), len(equations.shocks)
    today = join([first.policy, first.impact], axis=1)
    given = np.zeros((n + k, count + k))
    given[[*states, *range(n, n + k)], range(count + k)] = 1
    slopes = join([first.policy @ today[states], today, today.constant(given)])
    surprises = join([first.impact, today.constant(np.zeros((2 * n + k, k)))])
    curvature, spread = _quadratic_forms(first, slopes, surprises)

    solver = -first.response.inverse()
    source, forward = _mix(solver, curvature), solver @ lead
    on_states = _solve_states(source[:, :count, :count], forward, first.policy[states])
    quadratic = source + _mix(forward, today[states].T @ on_states @ today[states])
    quadratic = first.evaluate.shaken(quadratic)

    shocks = _shock_covariance(first)
    expected = lead @ _contract(quadratic[:, count:, count:], shocks) + _contract(spread, shocks)
    return SecondOrder(first, quadratic, -(first.response + lead).inverse() @ expected)


def _solve_states(source: Dual, forward: Dual, A: Dual) -> Dual:
    """The `X` of `X = source + forward · (A' X A)`, where `forward` mixes the variables."""

    def solve(term: np.ndarray) -> np.ndarray:
        def product(F: np.ndarray, X: np.ndarray, A: np.ndarray) -> np.ndarray:
            rows = (A.T @ X @ A).reshape(*X.shape[:-2], len(A) ** 2)
            return (F @ rows).reshape(X.shape)

        return geometric_sum(term, forward.value, A.value, product)

    held = source.constant(solve(source.value))
    return Dual(held.value, solve((source + _mix(forward, A.T @ held @ A)).tangent))


def _mix(weights: Dual, matrices: Dual) -> Dual:
    n, rows, columns = matrices.value.shape
    return (weights @ matrices.reshape(n, rows * columns)).reshape(n, rows, columns)


def _contract(matrices: Dual, covariance: Dual) -> Dual:
    """The expected value of each quadratic form, as a column."""
    size = covariance.value.size
    return matrices.reshape(len(matrices.value), size) @ covariance.reshape(size, 1)


def _shock_covariance(first: Derivatives) -> Dual:
    count = len(first.solution.model.equations.shocks)
    return first.covariance[:count, :count]


def _quadratic_forms(first: Derivatives, *slopes: Dual) -> list[Dual]:
    """For each `Z`, every equation's `Z' f_zz Z`."""
    forms: list[list[Dual]] = [[] for _ in slopes]
    for places, tape in _hessians(first.solution.model.equations):
        hessian = first.evaluate(tape)
        if not (np.isfinite(hessian.value).all() and np.isfinite(hessian.tangent).all()):
            raise NotApplicable(
                "an equation has no finite second derivatives at this point.",
                "move the point with --set, or use --order 1.",
                first.solution.model.equations.locations[len(forms[0])],
            )
        for form, Z in zip(forms, slopes, strict=True):
            form.append((Z[places].T @ hessian @ Z[places])[None])
    return [join(form) for form in forms]


@lru_cache(maxsize=8)
def _hessians(equations: Equations) -> list[tuple[list[int], MatrixTape]]:
    """For each equation, the places in `z` that it uses and its Hessian over them."""
    unknowns: list[sp.Symbol] = [timed(y, t) for t in (1, 0, -1) for y in equations.variables]
    unknowns += [symbol(e) for e in equations.shocks]
    position, hessians = {unknown: j for j, unknown in enumerate(unknowns)}, []
    for slopes in gradients(equations.dynamic, unknowns):
        used = sorted(slopes, key=position.__getitem__)
        rows = gradients([slopes[unknown] for unknown in used], used)
        entries = {(a, used.index(z)): x for a, row in enumerate(rows) for z, x in row.items()}
        at_rest = dict(zip(entries, substitute(entries.values(), equations.at_rest), strict=True))
        hessians.append(([position[z] for z in used], MatrixTape((len(used), len(used)), at_rest)))
    return hessians


def _require_stationary(first: Derivatives) -> None:
    if (np.abs(first.system.roots) > 1 - UNIT_ROOT_BAND).any():
        raise NotApplicable(
            "a nonlinear model with a unit root has no second-order mean.",
            "write the model in stationary variables, or use --order 1.",
            first.solution.model.locate(),
        )
