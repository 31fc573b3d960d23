"""Filtered and smoothed variables, and a likelihood that shares no code with ours, by filterpy."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy import linalg

from bayesid.solution.first_order import Solution

#: filterpy has no diffuse start. This many times the shocks' variance stands in for infinity.
_NEARLY_DIFFUSE = 1e7


@dataclass(frozen=True)
class Filtered:
    """The filter's state is every variable's deviation, then the measurement errors."""

    solution: Solution
    transition: np.ndarray
    noise: np.ndarray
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
        smoother.F, smoother.Q = self.transition, self.noise
        sizes = np.sqrt(np.diag(self.noise + self.transition @ self.noise @ self.transition.T))
        inverse = partial(_scaled_inverse, sizes=np.where(sizes > 0, sizes, sizes.max()))
        return self._levels(smoother.rts_smoother(self.means, self.covariances, inv=inverse)[0])

    def _levels(self, deviations: np.ndarray) -> np.ndarray:
        count = len(self.solution.model.equations.declared)
        return deviations[:, :count] + self.solution.steady_state[:count]


def run_filter(solution: Solution, data: np.ndarray) -> Filtered:
    from filterpy.kalman import predict, update

    model, whole = solution.model, solution.variables
    equations, options = model.equations, model.estimation
    n, error_root = len(equations.variables), solution.innovation_root[len(equations.shocks) :]
    loading = np.vstack([whole.feedthrough, error_root])
    transition = np.zeros((len(loading), len(loading)))
    transition[:n, list(equations.states)] = solution.policy
    names = np.array([*equations.variables, *model.innovations[len(equations.shocks) :]], object)
    design = np.equal.outer(np.array(model.observables, object), names).astype(float)

    noise = loading @ loading.T
    P = linalg.block_diag(options.wide_variance * np.eye(n), error_root @ error_root.T)
    diffuse = options.lik_init != 2 and solution.state_space.nonstationary().any()
    if options.lik_init != 2:
        unit, _ = whole.split_unit_roots()
        part, drifting = whole.stationary_part(), whole.observation @ unit
        P[:n, :n] = part.observation @ part.state_covariance() @ part.observation.T + noise[:n, :n]
        P[:n, :n] += diffuse * _NEARLY_DIFFUSE * np.trace(noise) * drifting @ drifting.T

    x, means, covariances, total = np.zeros(len(P)), [], [], 0.0
    for t, y in enumerate(_deviations(solution, data)):
        if (seen := np.isfinite(y)).any():
            no_error = np.zeros((seen.sum(), seen.sum()))
            x, P, v, _, F, _ = update(x, P, y[seen], no_error, design[seen], return_all=True)
            if t >= options.presample:  # filterpy's own figure drops F's small eigenvalues
                total -= (np.linalg.slogdet(2 * np.pi * F)[1] + v @ np.linalg.solve(F, v)) / 2
        means.append(x)
        covariances.append(P)
        x, P = predict(x, P, transition, noise)
    value = None if diffuse else float(total)
    return Filtered(solution, transition, noise, np.array(means), np.array(covariances), value)


def _deviations(solution: Solution, data: np.ndarray) -> np.ndarray:
    options, slope = solution.model.estimation, solution.trend
    trend = np.outer(options.first_obs + np.arange(len(data)), slope)
    if options.prefilter:
        return data - np.nanmean(data, axis=0) - (trend - trend.mean(axis=0))
    return data - solution.state_space.mean - trend


def _scaled_inverse(covariance: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """A generalised inverse, since there are more variables than sources of noise."""
    scale = np.outer(sizes, sizes)
    return linalg.pinvh(covariance / scale, atol=1e-10, rtol=1e-14) / scale
