"""The second-order solution with its derivatives, and the mean that it implies."""

from dataclasses import dataclass
from functools import lru_cache
from itertools import permutations

import numpy as np
import sympy as sp

from bayesid.errors import NotApplicable
from bayesid.model.calculus import gradients, substitute
from bayesid.model.equations import Equations
from bayesid.model.symbols import symbol, timed
from bayesid.model.tape import MatrixTape
from bayesid.solution.derivatives import EquationDerivatives
from bayesid.solution.dual import Dual, geometric_sum, join, lyapunov
from bayesid.solution.tensors import along, expected, mixed, put


@dataclass(frozen=True)
class SecondOrder:
    """`y[t] - ȳ = [policy impact] w + ½ (w' quadratic[i] w + risk)`, with `w = (s[t-1], e[t])`."""

    first: EquationDerivatives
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
        quadratic = join([self.quadratic[rows], mixed(left, self.quadratic[states])])
        drifting = quadratic.value[:, :, : len(states)] @ basis.value[:, :unit_roots]
        if np.abs(drifting).max(initial=0) > 1e-9 * np.abs(self.quadratic.value).max(initial=0):
            raise NotApplicable(
                "beyond first order the observables depend on a unit root, so they have no mean.",
                "write the model in stationary variables, or use --order 1.",
                first.solution.model.locate(),
            )
        A, B = left @ first.policy[states] @ right, left @ first.impact[states]
        on_states, on_shocks = np.split(np.eye(quadratic.value.shape[1]), [len(states)])
        variance = on_states.T @ right @ lyapunov(A, B @ shocks @ B.T) @ right.T @ on_states
        variance += on_shocks.T @ shocks @ on_shocks
        risk = join([self.risk[rows], left @ self.risk[states]])
        shift = (expected(quadratic, variance)[:, None] + risk) * 0.5
        lasting = (A.constant(np.eye(len(A.value))) - A).inverse() @ shift[len(rows) :]
        change = shift[: len(rows)] + first.policy[rows] @ right @ lasting
        return first.steady_state[rows] + change[:, 0]


def solve_second_order(first: EquationDerivatives) -> SecondOrder:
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
    curvature, spread = (today.constant(np.zeros((n, size, size))) for size in (count + k, k))
    for i, (places, f_zz) in equation_derivatives(first, 2).items():
        for result, Z in ((curvature, slopes[places]), (spread, surprises[places])):
            put(result, i, Z.T @ f_zz @ Z)

    solver = -first.response.inverse(first.evaluate.inverse)
    source, forward = mixed(solver, curvature), solver @ lead
    on_states = solve_for_states(source[:, :count, :count], forward, first.policy[states])
    quadratic = source + mixed(forward, today[states].T @ on_states @ today[states])
    quadratic = first.evaluate.perturbed(quadratic)

    shocks = _shock_covariance(first)
    ahead = expected(mixed(lead, quadratic[:, count:, count:]) + spread, shocks)[:, None]
    risk = -(first.response + lead).inverse(first.evaluate.inverse) @ ahead
    return SecondOrder(first, quadratic, risk)


def solve_for_states(source: Dual, forward: Dual, A: Dual) -> Dual:
    """The `X` of `X = source + forward · X[A, ..., A]`, where `forward` mixes the variables."""
    degree, size = source.value.ndim - 1, source.value[0].size
    if not size:
        return source

    def product(F: np.ndarray, X: np.ndarray, A: np.ndarray) -> np.ndarray:
        shape, n = X.shape, len(A)
        for done in range(1, degree):
            X = A.T @ X.reshape(-1, n, n**done)
        return (F @ (X.reshape(-1, n) @ A).reshape(*shape[:-degree], size)).reshape(shape)

    def solve(term: np.ndarray) -> np.ndarray:
        return geometric_sum(term, forward.value, A.value, product)

    held = source.constant(solve(source.value))
    return Dual(held.value, solve((source + mixed(forward, along(held, *[A] * degree))).tangent))


def is_curved(equations: Equations, order: int) -> bool:
    """Whether any derivative from the second to this order differs from zero at rest."""
    degrees = range(2, order + 1)
    return any(
        tape.entries for degree in degrees for _, tape in derivative_tapes(equations, degree)
    )


def equation_derivatives(
    first: EquationDerivatives, degree: int
) -> dict[int, tuple[list[int], Dual]]:
    """By nonlinear equation, the places in `z` that it uses, and its derivatives by them."""
    equations, found = first.solution.model.equations, {}
    for i, (places, tape) in enumerate(derivative_tapes(equations, degree)):
        if not tape.entries:
            continue
        tensor = first.evaluate(tape)
        if not (np.isfinite(tensor.value).all() and np.isfinite(tensor.tangent).all()):
            raise NotApplicable(
                f"an equation has no finite derivatives of order {degree} at this point.",
                f"move the point with --set, or use --order {degree - 1}.",
                equations.locations[i],
            )
        found[i] = places, tensor.reshape(1, *[len(places)] * degree)
    return found


def _shock_covariance(first: EquationDerivatives) -> Dual:
    count = len(first.solution.model.equations.shocks)
    return first.covariance[:count, :count]


@lru_cache(maxsize=16)
def derivative_tapes(equations: Equations, degree: int) -> list[tuple[list[int], MatrixTape]]:
    """What `equation_derivatives` evaluates."""
    unknowns: list[sp.Symbol] = [timed(y, t) for t in (1, 0, -1) for y in equations.variables]
    unknowns += [symbol(e) for e in equations.shocks]
    position, tapes = {unknown: j for j, unknown in enumerate(unknowns)}, []
    for slopes in gradients(equations.dynamic, unknowns):
        used = sorted(slopes, key=position.__getitem__)
        found: dict[tuple[int, ...], sp.Expr] = {(a,): slopes[z] for a, z in enumerate(used)}
        for _ in range(degree - 1):
            # Each mixed derivative is taken once, with its arguments in rising order.
            found = {
                (*index, used.index(z)): slope
                for index, row in zip(found, gradients(found.values(), used), strict=True)
                for z, slope in row.items()
                if used.index(z) >= index[-1]
            }
        at_rest = zip(found, substitute(found.values(), equations.at_rest), strict=True)
        entries = {
            (0, int(np.ravel_multi_index(arguments, (len(used),) * degree))): slope
            for index, slope in at_rest
            for arguments in permutations(index)
        }
        tapes.append(([position[z] for z in used], MatrixTape((1, len(used) ** degree), entries)))
    return tapes
