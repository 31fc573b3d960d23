"""Filtered and smoothed variables, and a likelihood that shares no code with ours, by filterpy."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy import linalg

from bayesid.solution.first_order import Solution
from bayesid.solution.sample_law import sample_law

#: filterpy has no diffuse start. This many times the shocks' variance stands in for infinity.
_NEARLY_DIFFUSE = 1e7


@dataclass(frozen=True)
class Filtered:
    """The filter's state is every variable's deviation, then the measurement errors."""

    solution: Solution
    transition: np.ndarray
    #: By regime. And by period, the regime and the state's mean before any data are seen.
    noises: np.ndarray
    regimes: np.ndarray
    known: np.ndarray
    means: np.ndarray
    covariances: np.ndarray
    #: None under a diffuse start.
    log_likelihood: float | None

    @property
    def filtered(self) -> np.ndarray:
        return self._levels(self.means)

    @cached_property
    def smoothed(self) -> np.ndarray:
        from filterpy.kalman import KalmanFilter

        smoother = KalmanFilter(len(self.transition), 1)
        F, noise = self.transition, self.noises.max(axis=0)
        sizes = np.sqrt(np.abs(np.diag(noise + F @ noise @ F.T)))
        inverse = partial(_scaled_inverse, sizes=np.where(sizes > 0, sizes, sizes.max()))
        steps = [F] * len(self.means), [self.noises[regime] for regime in self.regimes]
        centred = self.means - self.known
        smoothed = smoother.rts_smoother(centred, self.covariances, *steps, inv=inverse)[0]
        return self._levels(smoothed + self.known)

    def _levels(self, deviations: np.ndarray) -> np.ndarray:
        count = len(self.solution.model.equations.declared)
        return deviations[:, :count] + self.solution.steady_state[:count]


def run_filter(solution: Solution, data: np.ndarray) -> Filtered:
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

    noises, unit = loading @ law.covariances[0] @ loading.T, lagged @ law.unit[0]
    diffuse = options.lik_init != 2 and bool(unit.size)
    P = lagged @ law.start[0] @ lagged.T + noises[law.regimes[0]]
    P += _NEARLY_DIFFUSE * np.trace(noises[0]) * unit @ unit.T
    if options.lik_init == 2:
        P = linalg.block_diag(options.wide_variance * np.eye(n), noises[0][n:, n:])

    x, means, covariances, total = lagged @ law.initial[0, :, 0], [], [], 0.0
    known, level = law.known @ loading.T, x
    for t, y in enumerate(deviations_of(solution, data)):
        if t:
            x, P = predict(x, P, transition, noises[law.regimes[t]])
        x, known[t] = x + known[t], known[t] + (transition @ known[t - 1] if t else level)
        if (seen := np.isfinite(y)).any():
            no_error = np.zeros((seen.sum(), seen.sum()))
            x, P, v, _, F, _ = update(x, P, y[seen], no_error, design[seen], return_all=True)
            if t >= options.presample:  # filterpy's own figure drops F's small eigenvalues
                total -= (np.linalg.slogdet(2 * np.pi * F)[1] + v @ np.linalg.solve(F, v)) / 2
        means.append(x)
        covariances.append(P)
    value = None if diffuse else float(total)
    history = np.array(means), np.array(covariances)
    return Filtered(solution, transition, noises, law.regimes, known, *history, value)


def deviations_of(solution: Solution, data: np.ndarray) -> np.ndarray:
    """The data less the observables' means and trends."""
    options, slope = solution.model.estimation, solution.trend
    trend = np.outer(options.first_obs + np.arange(len(data)), slope)
    if options.prefilter:
        return data - np.nanmean(data, axis=0) - (trend - trend.mean(axis=0))
    return data - solution.state_space.mean - trend


def _scaled_inverse(covariance: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """A generalised inverse, since there are more variables than sources of noise."""
    scale = np.outer(sizes, sizes)
    return linalg.pinvh(covariance / scale, atol=1e-10, rtol=1e-14) / scale
