"""Filtered and smoothed variables, and a likelihood that shares no code with ours, by filterpy."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from bayesid.solution.first_order import Solution
from bayesid.solution.sample_law import sample_law

#: filterpy has no diffuse start. This many times the shocks' variance stands in for infinity.
_NEARLY_DIFFUSE = 1e7


class Filtered(NamedTuple):
    """The declared variables by period, given the data up to then and given all of them."""

    filtered: np.ndarray
    smoothed: np.ndarray
    #: None under a diffuse start.
    log_likelihood: float | None


def run_filter(solution: Solution, data: np.ndarray, paths: bool = True) -> Filtered:
    """The filter's state is every variable's deviation, then the measurement errors.

    Without `paths` it holds only the states and the observables, and gives only the likelihood.
    """
    from filterpy.kalman import predict, update

    model = solution.model
    equations, options = model.equations, model.estimation
    law, shocks, states = sample_law(solution, len(data)), len(equations.shocks), equations.states
    n, errors = len(equations.variables), model.innovations[shocks:]
    loading = linalg.block_diag(solution.impact, np.eye(len(errors)))
    lagged = np.pad(solution.policy, ((0, len(errors)), (0, 0)))
    transition = lagged @ np.eye(len(loading))[list(states)]
    names = np.array([*equations.variables, *errors], object)
    design = np.equal.outer(np.array(model.observables, object), names).astype(float)
    kept = np.flatnonzero(paths | design.any(axis=0) | np.isin(np.arange(len(names)), states))
    loading, lagged, design = loading[kept], lagged[kept], design[:, kept]
    transition, n = transition[np.ix_(kept, kept)], len(kept) - len(errors)

    noises, unit = loading @ law.covariances[0] @ loading.T, lagged @ law.unit[0]
    diffuse = options.lik_init != 2 and bool(unit.size)
    P = lagged @ law.start[0] @ lagged.T + noises[law.regimes[0]]
    P += _NEARLY_DIFFUSE * np.trace(noises[0]) * unit @ unit.T
    if options.lik_init == 2:
        P = linalg.block_diag(options.wide_variance * np.eye(n), noises[0][n:, n:])

    start, pushes = (lagged @ law.initial[0, :, 0], P), law.known @ loading.T
    x, means, steps, total = start[0], [], [], 0.0
    for t, y in enumerate(deviations_of(solution, data)):
        if t:
            x, P = predict(x, P, transition, noises[law.regimes[t]])
        x, seen = x + pushes[t], np.isfinite(y)
        steps.append((seen, np.zeros((len(x), 0)), np.zeros(0)))
        if seen.any():
            no_error = np.zeros((seen.sum(), seen.sum()))
            x, P, v, gain, F, _ = update(x, P, y[seen], no_error, design[seen], return_all=True)
            steps[-1] = seen, gain, np.linalg.solve(F, v)
            if t >= options.presample:  # filterpy's own figure drops F's small eigenvalues
                total -= (np.linalg.slogdet(2 * np.pi * F)[1] + v @ steps[-1][2]) / 2
        means.append(x)
        if not paths:
            del means[:], steps[:]
    if not paths:
        return Filtered(np.empty(0), np.empty(0), None if diffuse else float(total))

    # The disturbance smoother keeps no covariance and inverts none. Many of those are singular.
    score, smoothed = np.zeros(len(x)), np.empty((len(data), len(x)))
    for t, (seen, gain, weighted) in reversed(list(enumerate(steps))):
        score = transition.T @ score
        smoothed[t] = score = score + design[seen].T @ (weighted - gain.T @ score)
    for t, regime in enumerate(law.regimes):
        mean, spread = (transition @ smoothed[t - 1], noises[regime]) if t else start
        smoothed[t] = mean + pushes[t] + spread @ smoothed[t]
    count = len(equations.declared)
    levels = (x[:, :count] + solution.steady_state[:count] for x in (np.array(means), smoothed))
    return Filtered(next(levels), next(levels), None if diffuse else float(total))


def deviations_of(solution: Solution, data: np.ndarray) -> np.ndarray:
    """The data less the observables' means and trends."""
    options, slope = solution.model.estimation, solution.trend
    trend = np.outer(options.first_obs + np.arange(len(data)), slope)
    if options.prefilter:
        return data - np.nanmean(data, axis=0) - (trend - trend.mean(axis=0))
    return data - solution.state_space.mean - trend
