"""The solved model at many points at once, with its responses, moments and histories."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayesid.autodiff.graph import Graph
from bayesid.autodiff.matrices import Matrices
from bayesid.likelihood.by_draw import History
from bayesid.model.model import Model
from bayesid.model.restrictions import Restrictions
from bayesid.observables.pruned_rule import at_order
from bayesid.observables.seam import in_graph, solution_at
from bayesid.solution.state_space import UNIT_ROOT_BAND, StateSpace

#: A response below this share of the shock's largest is rounding error, and is set to zero.
_ROUNDING = 1e-13


@dataclass(frozen=True)
class Solutions:
    """`y[t] = levels + policy @ s[t-1] + impact @ e[t]` for every variable.

    The first axis is the points'. Everything is NaN where there is no unique stable solution.
    """

    levels: np.ndarray
    policy: np.ndarray
    impact: np.ndarray
    #: Of the shocks.
    covariance: np.ndarray
    states: list[int]

    @cached_property
    def loading(self) -> np.ndarray:
        """The impact of shocks of one sd, made orthogonal in their declared order as in Dynare."""
        rest, root = self.covariance.copy(), np.zeros(self.covariance.shape)
        for j in range(rest.shape[1]):  # Cholesky's method, for a variance that may be used up
            pivot = rest[:, j, j, None]
            pivot = np.where(pivot > 1e-14 * self.covariance[:, j, j, None], pivot, np.inf)
            root[:, j:, j] = rest[:, j:, j] / np.sqrt(pivot)
            rest -= root[:, :, j, None] * root[:, None, :, j]
        return self.impact @ root

    def responses(self, horizon: int, variables: Sequence[int]) -> np.ndarray:
        """By point, variable, shock and horizon, from the impact on."""
        C, D, rows = self.policy, self.loading, list(variables)
        space = StateSpace(C[:, self.states], D[:, self.states], C[:, rows], D[:, rows], C)
        paths = np.moveaxis(space.responses(horizon), 1, -1)
        floor = _ROUNDING * np.fmax.reduce(np.abs(D), axis=1)[:, None, :, None]
        return np.where(np.abs(paths) <= floor, 0.0, paths)

    def variances(self, variables: Sequence[int]) -> np.ndarray:
        """Each shock's part, by point, variable and shock. NaN for a variable with a unit root."""
        A, B, drifting = self._stationary
        C, parts = self.policy[:, variables], self.loading[:, variables] ** 2
        for j in range(B.shape[2]):
            parts[:, :, j] += ((C @ _lyapunov(A, B[:, :, [j]])) * C).sum(axis=2)
        floor = (_ROUNDING * np.fmax.reduce(np.abs(self.loading), axis=1, keepdims=True)) ** 2
        return np.where(drifting[:, variables, None], np.nan, np.where(parts <= floor, 0.0, parts))

    def covariance_of(self, first: int, second: int, lag: int = 0) -> np.ndarray:
        """Of one variable with the other `lag` periods before."""
        (A, B, drifting), C, D = self._stationary, self.policy, self.loading
        spread, now = self._state_covariance @ C[:, second, :, None], D[:, second, :, None]
        if lag:
            value = C[:, [first]] @ np.linalg.matrix_power(A, lag - 1) @ (A @ spread + B @ now)
        else:
            value = C[:, [first]] @ spread + D[:, [first]] @ now
        return np.where(drifting[:, first] | drifting[:, second], np.nan, value[:, 0, 0])

    def steady_state(self, variable: int) -> np.ndarray:
        """NaN for a variable with a unit root, which rests at any level."""
        return np.where(self._stationary[2][:, variable], np.nan, self.levels[:, variable])

    def paths(self, history: History, variables: Sequence[int]) -> np.ndarray:
        """The deviations from the steady state, by point, variable and period."""
        rows, count = [*self.states, *variables], len(self.states)
        paths = history.shocks[:, :, : self.impact.shape[2]] @ self.impact[:, rows].mT
        policy, state = self.policy[:, rows].mT, history.start
        for now in paths.swapaxes(0, 1):
            now += (state[:, None] @ policy)[:, 0]
            state = now[:, :count]
        return paths[:, :, count:].mT

    def contribution(self, history: History, shock: int, variables: Sequence[int]) -> np.ndarray:
        """The part of `paths` that is due to one shock's values within the sample."""
        own = history.shocks * (np.arange(history.shocks.shape[2]) == shock)
        return self.paths(History(0 * history.start, own), variables)

    @cached_property
    def _stationary(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The states' `A` and `B` with any unit roots projected out, and who sees those roots."""
        A, B = self.policy[:, self.states], self.loading[:, self.states]
        drifting = np.zeros(self.levels.shape, bool)
        radii = np.abs(np.linalg.eigvals(np.nan_to_num(A))).max(axis=1, initial=0)
        for i in np.flatnonzero(radii > 1 - UNIT_ROOT_BAND):
            space = StateSpace(A[i], B[i], self.policy[i], self.loading[i], self.levels[i])
            rest, drifting[i] = space.split_unit_roots()[1], space.nonstationary()
            A[i], B[i] = rest @ rest.T @ A[i] @ rest @ rest.T, rest @ rest.T @ B[i]
        return A, B, drifting

    @cached_property
    def _state_covariance(self) -> np.ndarray:
        return _lyapunov(*self._stationary[:2])


def _lyapunov(A: np.ndarray, B: np.ndarray) -> np.ndarray:
    """`Σ Aʲ B B' A'ʲ`, by doubling. 30 steps suffice for a root just inside `UNIT_ROOT_BAND`."""
    P = B @ B.mT
    for _ in range(30):
        P, A = P + A @ P @ A.mT, A @ A
        if not (np.abs(A) > 1e-9).any():  # the next term is the square of this
            break
    return P


def shares(parts: np.ndarray, axis: int) -> np.ndarray:
    """Each part's share of their sum, and NaN where that is zero."""
    totals = parts.sum(axis=axis, keepdims=True)
    return parts / np.where(totals > 0, totals, np.nan)


class Solver:
    """Solves a model at rows of the parameters `free`, whatever its priors and bounds allow.

    At a higher `order` the solution is the pruned one. Its further states and innovations come
    after the model's own variables and shocks, and a variable with a unit root is NaN.
    """

    def __init__(self, model: Model, free: Sequence[str], order: int = 1) -> None:
        own = model.equations.variables
        reference, graph = solution_at(at_order(model, order)), Graph(len(free))
        model, self.free = reference.model, free
        seen = model.equations.variables
        names = list(dict.fromkeys([*own, *seen]))
        self._rows = np.array([seen.index(y) if y in seen else -1 for y in names])
        self._states = [names.index(seen[i]) for i in model.equations.states]
        model = replace(model, observables=seen, noisy=(), trends={}, restrictions=Restrictions())
        values = {name: graph.input[i] for i, name in enumerate(free)}
        whole = in_graph(graph, replace(reference, model=model), values)
        policy, impact = whole.dynamics[whole.states :], whole.loading[whole.states :]
        self._matrices = Matrices.of(graph, whole.mean, policy, impact, whole.covariance)

    def __call__(self, rows: np.ndarray) -> Solutions:
        *by_variable, covariance = self._matrices(rows)
        is_missing = self._rows[:, None] < 0
        levels, policy, impact = (
            np.where(is_missing, np.nan, x[:, self._rows]) for x in by_variable
        )
        return Solutions(levels[:, :, 0], policy, impact, covariance, self._states)
