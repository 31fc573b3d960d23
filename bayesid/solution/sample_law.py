"""The distribution of a whole sample, and the Kalman filter that takes one value at a time.

Stack the states and the observables' deviations as `x[t] = Z s[t-1] + L e[t]`. The innovations
`e[t]` have a known mean, which holds the regressors, and the covariance of their period's regime.
The observed entries of `x[t]` are taken in one by one, so that nothing is inverted (Koopman and
Durbin 2000). Unit roots add columns to the mean, which hold its response to the unknown start
(de Jong 1991).
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from bayesid.errors import InputError
from bayesid.model.given import Given
from bayesid.model.model import Model
from bayesid.model.steady_state import with_levels
from bayesid.solution.first_order import Solution
from bayesid.solution.state_space import assemble, error_loading
from bayesid.support.compiling import compiled


class SampleLaw(NamedTuple):
    """The law at some points. Each array's first axis is theirs, but for the last two."""

    Z: np.ndarray
    L: np.ndarray
    #: By regime, the covariance of `e`.
    covariances: np.ndarray
    #: The mean of `s[0]` as a column, its covariance, and the directions in which it is diffuse.
    initial: np.ndarray
    start: np.ndarray
    unit: np.ndarray
    #: The covariance of `x[1]`.
    first: np.ndarray
    #: By period, the regime and the mean of `e`.
    regimes: np.ndarray
    known: np.ndarray

    def path(self, start: np.ndarray, innovations: np.ndarray) -> np.ndarray:
        """`x` by point, period, entry and column, from `s[0]` and from `e` by period."""
        path = np.ascontiguousarray(self.L[:, None] @ innovations)
        _add_lags(self.Z, np.broadcast_to(start, (len(path), *start.shape[-2:])).copy(), path)
        return path

    def mean_path(self) -> np.ndarray:
        """The mean of `x`, as one column of `path`."""
        return self.path(self.initial, self.known[..., None])

    def drawn(self, normals: tuple[np.ndarray, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """`s[0]` and `e` less their means, from standard normal arrays of their shapes."""
        roots = symmetric_root(self.covariances)[:, self.regimes]
        return symmetric_root(self.start) @ normals[0], roots @ normals[1]

    def filtered(
        self, deviations: np.ndarray, keep_gains: bool = False
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each value's prediction variance, error and gain. A missing one has 1, 0 and 0.

        `deviations` are from `mean_path`, by point, period, observable and column. The errors have
        one more column for each diffuse direction.
        """
        (count, size, _), (_, periods, observables, columns) = self.Z.shape, deviations.shape
        means = np.concatenate([np.zeros((count, size, columns)), self.Z @ self.unit], axis=2)
        errors = np.zeros((count, periods, observables, means.shape[2]))
        errors[..., :columns] = deviations
        variances = np.ones(errors.shape[:3])
        gains = np.zeros((count, periods if keep_gains else 1, observables, size))
        noise = self.L[:, None] @ self.covariances @ self.L.mT[:, None]
        _filter(self.Z, noise, self.regimes, self.first.copy(), means, errors, variances, gains)
        variances[np.isnan(self.first).any(axis=(1, 2))] = np.nan
        return np.where(variances > 0, variances, np.nan), errors, gains


def schedule(model: Model, periods: int) -> tuple[np.ndarray, np.ndarray]:
    """`SampleLaw.regimes` and `known` for the model's sample."""
    given, first = model.estimation.given or Given(), model.estimation.first_obs - 1
    known = given.known_values(model.innovations, first, periods)
    return given.regime_by_period(first, periods), known


def given_start(model: Model) -> tuple[np.ndarray, np.ndarray]:
    """A diagonal matrix that keeps the states that start as usual, and the others' covariance."""
    given, usual = model.estimation.given, np.eye(len(model.equations.states))
    covariance = np.zeros_like(usual)
    if given and given.initial_covariance is not None:
        at = _places(model, given.initial_state)
        usual[at, at], covariance[np.ix_(at, at)] = 0.0, given.initial_covariance
    return usual, covariance


def _places(model: Model, states: Iterable[str]) -> list[int]:
    return [model.equations.states.index(model.equations.variables.index(y)) for y in states]


def diffuse_directions(solution: Solution) -> np.ndarray:
    """The directions of the states that follow unit roots, are observed, and have no start."""
    usual, model = given_start(solution.model)[0], solution.model
    if model.estimation.given and (diffuse := model.estimation.given.diffuse):
        return np.eye(len(usual))[:, _places(model, diffuse)]
    if not usual.any():
        return usual[:, :0]
    unit = solution.state_space.seen_unit_roots()
    if np.abs(usual @ unit).max(initial=0) < 1e-8:
        return unit[:, :0]
    if np.abs(usual @ unit - unit).max() > 1e-8:
        states = np.array(model.equations.variables)[list(model.equations.states)]
        left = states[np.abs(usual @ unit).max(axis=1) >= 1e-8]
        raise InputError(
            "the initial state gives some of the states that follow unit roots, and not "
            f"{', '.join(left)}.",
            "give all of them, with every lag that the equations use, or none.",
            model.locate(),
        )
    return unit


def sample_law(solution: Solution, periods: int) -> SampleLaw:
    """The law at one point. A diffuse start has no finite variance, so a path starts at zero."""
    model, space = solution.model, solution.state_space
    A, B, C, D = assemble(model, solution.policy, solution.impact, error_loading(model))
    values = with_levels(model.equations, solution.point, solution.steady_state)
    covariances = model.regime_covariances(values).reshape(-1, *[len(model.innovations)] * 2)
    usual, start = given_start(model)
    if usual.any():
        rest = usual @ space.split_unit_roots()[1]
        covariance = space.stationary_part().state_covariance()
        start += (
            rest @ covariance @ rest.T if rest.shape[1] < len(A) else usual @ covariance @ usual
        )
    Z, L, (regimes, known) = np.vstack([A, C]), np.vstack([B, D]), schedule(model, periods)
    unit = diffuse_directions(solution)
    # A finite variance on the diffuse states leaves the limit alone, and no variance zero.
    spread = start + (float(np.sum(space.shock_loading**2)) or 1.0) * unit @ unit.T
    first = Z @ spread @ Z.T + L @ covariances[regimes[0]] @ L.T
    arrays = Z, L, covariances, model.initial_deviation(values), start, unit, first
    return SampleLaw(*(x[None] for x in arrays), regimes, known)  # type: ignore[call-arg]


def symmetric_root(covariance: np.ndarray) -> np.ndarray:
    """It is continuous in the covariance, so one seed gives nearby points nearby paths."""
    values, vectors = np.linalg.eigh(covariance)
    return vectors * np.sqrt(np.maximum(values, 0))[..., None, :] @ vectors.mT


@compiled()
def _add_lags(Z: np.ndarray, start: np.ndarray, path: np.ndarray) -> None:
    count, periods, size, columns = path.shape
    for d in range(count):
        for t in range(periods):
            before = path[d, t - 1] if t else start[d]
            for a in range(size):
                for b in range(Z.shape[2]):
                    for c in range(columns):
                        path[d, t, a, c] += Z[d, a, b] * before[b, c]


@compiled(error_model="numpy", fastmath={"reassoc", "contract"})
def _filter(
    Z: np.ndarray,
    noise: np.ndarray,
    regimes: np.ndarray,
    J: np.ndarray,
    m: np.ndarray,
    errors: np.ndarray,
    variances: np.ndarray,
    gains: np.ndarray,
) -> None:
    """`J` and `m` are the prediction of `x[1]`. `errors` holds the data, and is overwritten."""
    (count, size, n), (_, periods, r, columns) = Z.shape, errors.shape
    P, ZP, K = np.empty((size, size)), np.empty((size, n)), np.empty((r, size))
    state, seen = np.empty(n), np.zeros(r)
    for d in range(count):
        settled = False  # whether `J` has stopped changing, so that the last gains still hold
        for t in range(periods):
            for i in range(r):
                is_seen = 0.0 if np.isnan(errors[d, t, i, 0]) else 1.0
                settled, seen[i] = settled and seen[i] == is_seen, is_seen
            for a in range(0 if settled else size):
                for b in range(size):
                    P[a, b] = J[d, a, b]
            for i in range(r):
                if not seen[i]:
                    for c in range(columns):
                        errors[d, t, i, c] = 0.0
                    continue
                variance = variances[d, t, i] = (
                    variances[d, t - 1, i] if settled else P[n + i, n + i]
                )
                if not settled:
                    for a in range(size):
                        K[i, a] = P[n + i, a] / variance
                    for a in range(size):
                        weight = K[i, a] * variance
                        for b in range(size):
                            P[a, b] -= weight * K[i, b]
                for c in range(columns):
                    error = errors[d, t, i, c] = errors[d, t, i, c] - m[d, n + i, c]
                    for a in range(size):
                        m[d, a, c] += K[i, a] * error
                for a in range(size if t < gains.shape[1] else 0):
                    gains[d, t, i, a] = K[i, a]
            for c in range(columns):
                for b in range(n):
                    state[b] = m[d, b, c]
                for a in range(size):
                    total = 0.0
                    for b in range(n):
                        total += Z[d, a, b] * state[b]
                    m[d, a, c] = total
            regime = regimes[min(t + 1, periods - 1)]
            if settled and regime == regimes[t]:
                continue
            for a in range(size):
                for b in range(n):
                    total = 0.0
                    for c in range(n):
                        total += Z[d, a, c] * P[b, c]
                    ZP[a, b] = total
            settled = regime == regimes[t]
            for a in range(size):
                for b in range(a + 1):
                    total = noise[d, regime, a, b]
                    for c in range(n):
                        total += ZP[a, c] * Z[d, b, c]
                    if not (total - J[d, a, b]) ** 2 <= 1e-27 * J[d, a, a] * J[d, b, b]:
                        settled = False
                    J[d, a, b] = J[d, b, a] = total
