"""The first-order solution at a point, by the QZ decomposition."""

import contextlib
import copy
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np
from scipy import linalg

from bayesid.errors import InputError
from bayesid.model.model import POINTS, Model
from bayesid.model.steady_state import (
    SolverFailure,
    continued,
    is_searched,
    steady_state,
    undefined_error,
    with_levels,
)
from bayesid.solution.state_space import (
    StateSpace,
    assemble,
    error_loading,
    observed_rows,
    square_root,
)

#: With so few variables, every method of finding a steady state takes milliseconds.
_FEW = 15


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
    def trend(self) -> np.ndarray:
        """The observables' growth a period, from `observation_trends` and from drifts."""
        inputs = with_levels(self.model.equations, self.point, self.steady_state)
        return self.model.trend(inputs)[:, 0]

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
        model, root = self.model, self.innovation_root
        A, B, C, D = assemble(model, self.policy, self.impact, error_loading(model))
        return StateSpace(A, B @ root, C, D @ root, self.steady_state[observed_rows(model)])


def solve_first_order(
    model: Model, values: Mapping[str, float] | None = None, near: np.ndarray | None = None
) -> Solution:
    """Solve at the model's point, changed by `values`.

    A steady state without a closed form is the one next to the levels `near`. By default it is
    the point's own, which `initval` selects, followed by continuation.

    Raises
    ------
    NoUniqueSolution
        If Blanchard and Kahn's conditions fail.
    SolverFailure
        If a computation failed, which shows nothing about the model.
    InputError
        If the model is undefined there.
    """
    equations, point = model.equations, {**model.point, **(values or {})}
    if not is_searched(equations):
        levels = steady_state(equations, point)
    else:
        levels = _followed(model, point) if near is None else steady_state(equations, point, near)
    inputs = with_levels(equations, point, levels)
    tapes = (equations.lead, equations.current, equations.lag, equations.impact)
    blocks = [tape(inputs) for tape in tapes]
    undefined = np.flatnonzero(~np.isfinite(np.hstack(blocks)).all(axis=1))
    if undefined.size:
        raise undefined_error(tapes, inputs)(
            "a coefficient of this equation is infinite or undefined at the point.",
            "look for a division by zero, or a log or power of a negative number.",
            equations.locations[undefined[0]],
        )
    lead, current, lag, impact = blocks
    states = list(equations.states)
    try:
        is_own = near is None and point == model.point
        policy = _OWN_POLICY.get(model) if is_own else None
        policy = _stable_policy(model, lead, current, lag) if policy is None else policy
        if is_own:
            _OWN_POLICY[model] = policy.copy()
        response = current.copy()
        response[:, states] += lead @ policy
        impact = -np.linalg.solve(response, impact)
    except np.linalg.LinAlgError as error:
        raise too_close(model, str(error)) from error
    return solution_from(model, point, levels, policy, impact)


#: The steady state of each model's own point, where it took a search.
_OWN_LEVELS: WeakKeyDictionary[Model, np.ndarray] = WeakKeyDictionary()
#: The policy there, which a command asks for several times. In a large model each takes seconds.
_OWN_POLICY: WeakKeyDictionary[Model, np.ndarray] = WeakKeyDictionary()


def _followed(model: Model, point: Mapping[str, float]) -> np.ndarray:
    equations = model.equations
    if point != model.point:
        with contextlib.suppress(SolverFailure):
            levels = continued(equations, model.point, _followed(model, model.point), point)
            if levels is not None:
                return levels
        # Checks visit many points that have none, and in a large model each search takes seconds.
        return steady_state(equations, point, thoroughly=len(equations.variables) <= _FEW)
    if model not in _OWN_LEVELS:
        _OWN_LEVELS[model] = _own_levels(model)
    return _OWN_LEVELS[model].copy()


def _own_levels(model: Model) -> np.ndarray:
    """`initval` was written for the file's calibration, which --set or --at may have left."""
    equations, point = model.equations, model.point
    origin = {**point, **{p: x for p, x in model.calibration.items() if np.isfinite(x)}}

    def from_calibration() -> np.ndarray | None:
        with contextlib.suppress(InputError):
            if origin != point:
                return continued(equations, origin, steady_state(equations, origin), point)
        return None

    # An estimation follows the steady state, so its estimates belong to the same branch.
    is_estimate = model.point_name not in POINTS
    if is_estimate and (levels := from_calibration()) is not None:
        return levels
    try:
        return steady_state(equations, point)
    except SolverFailure:
        if is_estimate or (levels := from_calibration()) is None:
            raise
        return levels


def moved_to(model: Model, values: Mapping[str, float]) -> Model:
    """The model at other values, with its steady state followed there.

    `Model.set` alone starts again from `initval`, which may lead to another steady state.
    """
    moved = model.set(**values)
    if is_searched(model.equations):
        with contextlib.suppress(InputError):  # whoever solves the model then meets the error
            return starting_from(moved, _followed(model, moved.point))
    return moved


def starting_from(model: Model, levels: np.ndarray) -> Model:
    """The model with this guess of its steady state. A copy keeps the cached derivatives."""
    equations = copy.copy(model.equations)
    guess = dict(zip(equations.variables, levels.tolist(), strict=True))
    object.__setattr__(equations, "guess", guess)
    return replace(model, equations=equations)


def too_close(model: Model, detail: str) -> SolverFailure:
    return SolverFailure(
        f"the model is too close to a degenerate one to be solved at this point ({detail}).",
        "move the point a little with --set, or write the variables in units of like size.",
        model.locate(),
    )


def solution_from(
    model: Model,
    point: Mapping[str, float],
    levels: np.ndarray,
    policy: np.ndarray,
    impact: np.ndarray,
) -> Solution:
    """The solution that has this decision rule, if the shocks' covariance is possible."""
    covariance = model.covariance(point)
    root, sizes = square_root(covariance), np.sqrt(np.diag(covariance))
    if not (np.abs(root @ root.T - covariance) <= 1e-8 * np.outer(sizes, sizes)).all():
        raise InputError(
            "the shocks' correlations are impossible together: their matrix is not positive "
            "semi-definite.",
            "bring the correlations or covariances closer to zero.",
            model.locate(),
        )
    return Solution(model, point, levels, policy, impact, root)


def _stable_policy(
    model: Model, lead: np.ndarray, current: np.ndarray, lag: np.ndarray
) -> np.ndarray:
    """Klein's (2000) method on `left @ x[t+1] = right @ x[t]`, with `x[t] = (s[t-1], y[t])`.

    Blanchard and Kahn's (1980) test comes with it: the solution is unique if there are as many
    stable roots as lagged variables, and their invariant subspace spans those variables.
    """
    states = list(model.equations.states)
    n, count = len(current), len(states)
    rows, columns = _balance(np.abs(lead) + np.abs(current) + np.abs(lag))
    lead, current, lag = (rows[:, None] * block * columns for block in (lead, current, lag))
    left, right = np.eye(count + n), np.zeros((count + n, count + n))
    left[count:, count:], right[:count, count:] = lead, np.eye(n)[states]
    right[count:, :count], right[count:, count:] = -lag[:, states], -current

    def is_stable(alpha: np.ndarray, beta: np.ndarray) -> np.ndarray:
        return np.abs(alpha) < model.qz_criterium * np.abs(beta)

    # A singular pencil is singular at every z, and QZ's roots are then arbitrary.
    if all(np.linalg.matrix_rank(lead * z + current + lag / z) < n for z in (0.6 + 0.7j, -1.3j)):
        raise no_unique_solution(
            model,
            "indeterminate",
            "the equations do not determine the variables: one follows from the others.",
            "look for a repeated or redundant equation, or a coefficient that is zero.",
        )
    try:
        _, _, alpha, beta, _, basis = linalg.ordqz(right, left, is_stable, check_finite=False)
    except ValueError as error:  # how SciPy reports a failed reordering
        raise too_close(model, "QZ could not order the roots") from error
    stable = int(is_stable(alpha, beta).sum())
    # The rank condition. An explosive process fails it even where other roots make up the count.
    margin = linalg.svdvals(basis[:count, :stable])[-1] if stable >= count > 0 else 1.0
    if 1e-13 < margin <= 1e-10:
        raise too_close(model, "the rank condition almost fails")
    spans = stable >= count and margin > 1e-10
    if spans and stable == count:
        policy = np.linalg.solve(basis[:count, :count].T, basis[count:, :count].T).T
        return columns[:, None] * policy / columns[states]

    finite = np.abs(beta) > 1e-10 * np.abs(alpha)
    moduli = ", ".join(f"{x:.4g}" for x in np.sort(np.abs(alpha[finite] / beta[finite])).round(10))
    roots = f"{stable} stable roots for {count} lagged variables. The roots' moduli: {moduli}."
    if spans:
        raise no_unique_solution(
            model,
            "indeterminate",
            f"no unique stable solution: the model is indeterminate at this point, with {roots}",
            "move the point with --set (a policy rule may respond too weakly), "
            "check which variables have a lead, or choose an equilibrium with --sunspot VARIABLE.",
        )
    raise no_unique_solution(
        model,
        "no stable solution",
        f"no stable solution at this point{' (the rank condition fails)' * (stable >= count)}, "
        f"with {roots}",
        "move the point with --set (a process may be explosive), "
        "or check which variables have a lag.",
    )


def no_unique_solution(model: Model, determinacy: str, cause: str, fix: str) -> NoUniqueSolution:
    error = NoUniqueSolution(cause, fix, model.locate())
    error.determinacy = determinacy
    return error


def _balance(sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Row and column scales, powers of two, that bring each largest entry near 1."""
    rows, columns = np.ones(len(sizes)), np.ones(len(sizes))
    for _ in range(20):
        scaled = rows[:, None] * sizes * columns
        largest = np.array([scaled.max(axis=1), scaled.max(axis=0)])
        factors = np.sqrt(np.where(largest > 0, largest, 1))
        rows, columns = rows / factors[0], columns / factors[1]
        if np.abs(factors - 1).max() < 0.1:  # they are rounded to powers of two anyway
            break
    return np.exp2(np.round(np.log2(rows))), np.exp2(np.round(np.log2(columns)))
