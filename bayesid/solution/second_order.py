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


@dataclass(frozen=True)
class SecondOrder:
    """`y[t] - ȳ = [policy impact] w + ½ (w' quadratic[i] w + risk)`, with `w = (s[t-1], e[t])`."""

    first: Derivatives
    #: One symmetric matrix a variable: Dynare's `ghxx`, `ghxu` and `ghuu` as its blocks.
    quadratic: Dual
    #: Dynare's `ghs2`, as a column.
    risk: Dual

    def mean(self, rows: list[int]) -> Dual:
        """These variables' means to second order, which need only first-order variances."""
        first, shocks = self.first, _shock_covariance(self.first)
        states = list(first.solution.model.equations.states)
        basis, unit_roots = first.system.separating_basis()
        right, left = basis[:, unit_roots:], basis.inverse()[unit_roots:]
        quadratic = join([self.quadratic[rows], _mix(left, self.quadratic[states])])
        drifting = quadratic.value[:, :, : len(states)] @ basis.value[:, :unit_roots]
        if np.abs(drifting).max(initial=0) > 1e-9 * np.abs(self.quadratic.value).max(initial=0):
            raise NotApplicable(
                "at second order the observables depend on a unit root, so they have no mean.",
                "write the model in stationary variables, or use --order 1.",
                first.solution.model.locate(),
            )
        A, B = left @ first.policy[states] @ right, left @ first.impact[states]
        on_states, on_shocks = np.split(np.eye(quadratic.value.shape[1]), [len(states)])
        variance = on_states.T @ right @ lyapunov(A, B @ shocks @ B.T) @ right.T @ on_states
        variance += on_shocks.T @ shocks @ on_shocks
        risk = join([self.risk[rows], left @ self.risk[states]])
        shift = (_contract(quadratic, variance) + risk) * 0.5
        lasting = (A.constant(np.eye(len(A.value))) - A).inverse() @ shift[len(rows) :]
        change = shift[: len(rows)] + first.policy[rows] @ right @ lasting
        return first.steady_state[rows] + change[:, 0]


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

    solver = -first.response.inverse(first.evaluate.inverse)
    source, forward = _mix(solver, curvature), solver @ lead
    on_states = _solve_states(source[:, :count, :count], forward, first.policy[states])
    quadratic = source + _mix(forward, today[states].T @ on_states @ today[states])
    quadratic = first.evaluate.perturbed(quadratic)

    shocks = _shock_covariance(first)
    expected = lead @ _contract(quadratic[:, count:, count:], shocks) + _contract(spread, shocks)
    risk = -(first.response + lead).inverse(first.evaluate.inverse) @ expected
    return SecondOrder(first, quadratic, risk)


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
    return (weights @ matrices.reshape(n, rows * columns)).reshape(
        len(weights.value), rows, columns
    )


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
