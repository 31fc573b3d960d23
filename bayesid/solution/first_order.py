"""The first-order solution at a point, by the QZ decomposition."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from bayesid.errors import InputError
from bayesid.model.model import Model
from bayesid.model.steady_state import steady_state, with_levels
from bayesid.solution.state_space import UNIT_ROOT_BAND, StateSpace, square_root


class NoUniqueSolution(InputError):
    """The model has many stable solutions at the point, or none."""

    #: "indeterminate" or "no stable solution".
    determinacy: str


@dataclass(frozen=True)
class Solution:
    """`y[t] - ȳ = policy @ s[t-1] + impact @ e[t]`, with `s` the states' deviations."""

    model: Model
    point: Mapping[str, float]
    steady_state: np.ndarray
    policy: np.ndarray
    impact: np.ndarray
    #: A square root of the covariance of `model.innovations`.
    innovation_root: np.ndarray

    @cached_property
    def variables(self) -> StateSpace:
        """The state space that observes every variable, without measurement error."""
        states = list(self.model.equations.states)
        impact = self.impact @ self.innovation_root[: self.impact.shape[1]]
        return StateSpace(
            self.policy[states], impact[states], self.policy, impact, self.steady_state
        )

    @cached_property
    def state_space(self) -> StateSpace:
        """The state space of the observables."""
        model, whole = self.model, self.variables
        rows = [model.equations.variables.index(y) for y in model.observables]
        feedthrough = whole.feedthrough[rows]
        for row, name in enumerate(model.observables):
            if name in model.noisy:
                feedthrough[row] += self.innovation_root[model.innovations.index(name)]
        return StateSpace(
            whole.transition, whole.shock_loading, self.policy[rows], feedthrough, whole.mean[rows]
        )


def solve_first_order(model: Model, values: Mapping[str, float] | None = None) -> Solution:
    """Solve at the model's point, changed by `values`. Raises `InputError` where it cannot."""
    equations, point = model.equations, {**model.point, **(values or {})}
    levels = steady_state(equations, point)
    inputs = with_levels(equations, point, levels)
    blocks = [
        block(inputs)
        for block in (equations.lead, equations.current, equations.lag, equations.impact)
    ]
    undefined = np.flatnonzero(~np.isfinite(np.hstack(blocks)).all(axis=1))
    if undefined.size:
        raise InputError(
            "a coefficient of this equation is infinite or undefined at the point.",
            "look for a division by zero, or a log or power of a negative number.",
            equations.locations[undefined[0]],
        )
    lead, current, lag, impact = blocks
    states = list(equations.states)
    policy = _stable_policy(model, lead, current, lag)
    response = current.copy()
    response[:, states] += lead @ policy
    return Solution(
        model, point, levels, policy, -np.linalg.solve(response, impact), _root(model, point)
    )


def _root(model: Model, point: Mapping[str, float]) -> np.ndarray:
    covariance = model.covariance(point)
    root, sizes = square_root(covariance), np.sqrt(np.diag(covariance))
    if not (np.abs(root @ root.T - covariance) <= 1e-8 * np.outer(sizes, sizes)).all():
        raise InputError(
            "the shocks' correlations are impossible together: their matrix is not positive "
            "semi-definite.",
            "bring the correlations or covariances closer to zero.",
            model.locate(),
        )
    return root


def _stable_policy(
    model: Model, lead: np.ndarray, current: np.ndarray, lag: np.ndarray
) -> np.ndarray:
    """Klein's (2000) method on `left @ x[t+1] = right @ x[t]`, with `x[t] = (s[t-1], y[t])`."""
    states = list(model.equations.states)
    n, count = len(current), len(states)
    rows, columns = _balance(np.abs(lead) + np.abs(current) + np.abs(lag))
    lead, current, lag = (rows[:, None] * block * columns for block in (lead, current, lag))
    left = linalg.block_diag(np.eye(count), lead)
    right = np.block([[np.zeros((count, count)), np.eye(n)[states]], [-lag[:, states], -current]])

    def is_stable(alpha: np.ndarray, beta: np.ndarray) -> np.ndarray:
        return np.abs(alpha) < (1 + UNIT_ROOT_BAND) * np.abs(beta)

    # A singular pencil is singular at every z, and QZ's roots are then arbitrary.
    if all(np.linalg.matrix_rank(lead * z + current + lag / z) < n for z in (0.6 + 0.7j, -1.3j)):
        raise _failure(
            model,
            "indeterminate",
            "the equations do not determine the variables: one follows from the others.",
            "look for a repeated or redundant equation, or a coefficient that is zero.",
        )
    _, _, alpha, beta, _, basis = linalg.ordqz(right, left, sort=is_stable)
    stable = int(is_stable(alpha, beta).sum())
    # The rank condition. An explosive process fails it even where other roots make up the count.
    spans = stable >= count and (not count or linalg.svdvals(basis[:count, :stable])[-1] > 1e-10)
    if spans and stable == count:
        policy = np.linalg.solve(basis[:count, :count].T, basis[count:, :count].T).T
        return columns[:, None] * policy / columns[states]

    finite = np.abs(beta) > 1e-10 * np.abs(alpha)
    moduli = ", ".join(f"{x:.4g}" for x in np.sort(np.abs(alpha[finite] / beta[finite])).round(10))
    roots = f"{stable} stable roots for {count} lagged variables. The roots' moduli: {moduli}."
    if spans:
        raise _failure(
            model,
            "indeterminate",
            f"no unique stable solution: the model is indeterminate at this point, with {roots}",
            "move the point with --set (a policy rule may respond too weakly), "
            "check which variables have a lead, or choose an equilibrium with --sunspot VARIABLE.",
        )
    raise _failure(
        model,
        "no stable solution",
        f"no stable solution at this point{' (the rank condition fails)' * (stable >= count)}, "
        f"with {roots}",
        "move the point with --set (a process may be explosive), "
        "or check which variables have a lag.",
    )


def _failure(model: Model, determinacy: str, cause: str, fix: str) -> NoUniqueSolution:
    error = NoUniqueSolution(cause, fix, model.locate())
    error.determinacy = determinacy
    return error


def _balance(sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Row and column scales, powers of two, that bring each largest entry near 1."""
    rows, columns = np.ones(len(sizes)), np.ones(len(sizes))
    for _ in range(20):
        scaled = rows[:, None] * sizes * columns
        for scale, largest in ((rows, scaled.max(axis=1)), (columns, scaled.max(axis=0))):
            scale /= np.sqrt(np.where(largest > 0, largest, 1))
    return np.exp2(np.round(np.log2(rows))), np.exp2(np.round(np.log2(columns)))
