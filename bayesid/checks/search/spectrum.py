"""The gap between a rival's spectrum and the point's, as a least-squares problem.

Measured against the point's own spectrum, every frequency and every combination of observables
counts alike. That leaves far fewer false minima than the autocovariances of persistent series do.
"""

import time
from collections.abc import Mapping
from functools import lru_cache

import numpy as np
from scipy import optimize

from bayesid.checks.equivalence.comparison import OutOfTime
from bayesid.errors import InputError
from bayesid.model.model import Model
from bayesid.solution.derivatives import differentiate
from bayesid.solution.first_order import Solution, solve_first_order

#: The descent is left to Newton's method once the residuals are this small.
CLOSE = 1e-7


class SpectralGap:
    def __init__(self, model: Model, scale: Mapping[str, float], deadline: float) -> None:
        self.model, self.deadline = model, deadline
        self._scale = np.array([scale[name] for name in model.estimated])
        self._solve = lru_cache(maxsize=1)(self._solve_anew)
        # Closer together at low frequencies, where persistent roots differ.
        count = len(model.equations.states) + 6
        self._z = np.exp(1j * np.pi * ((np.arange(count) + 0.7) / count) ** 2)[:, None, None]
        solution = solve_first_order(model)
        spectrum = self._spectrum(solution)
        sizes = np.sqrt(np.einsum("fii->fi", spectrum).real)
        sizes[sizes <= 1e-14 * sizes.max()] = sizes.max() or 1
        # The floor keeps a stochastically singular model's weights finite.
        values, vectors = np.linalg.eigh(spectrum / sizes[:, :, None] / sizes[:, None, :])
        self._white = _adjoint(vectors) / np.sqrt(values + 1e-3)[:, :, None] / sizes[:, None, :]
        sd = np.sqrt((sizes**2).mean(axis=0))
        self._mean_units = np.tile(sd, 2) + np.abs(self._means(solution))
        self._target = self._stack(spectrum, self._means(solution))

    def descend(self, start: Mapping[str, float]) -> tuple[dict[str, float], float]:
        """Where a trust-region descent from `start` ends, and the largest residual there."""
        names = self.model.estimated

        def stop_when_close(intermediate_result: optimize.OptimizeResult) -> None:
            if np.abs(intermediate_result.fun).max() < CLOSE:
                raise StopIteration

        try:
            with np.errstate(all="ignore"):
                result = optimize.least_squares(
                    self.residuals,
                    [start[name] for name in names],
                    self.jacobian,
                    bounds=np.array([self.model.support(name) for name in names]).T,
                    x_scale=self._scale,
                    ftol=1e-4,
                    xtol=1e-12,
                    gtol=1e-15,
                    loss="soft_l1",
                    max_nfev=150,
                    callback=stop_when_close,
                )
        except (ValueError, np.linalg.LinAlgError):  # no derivative somewhere on the way
            return dict(start), np.inf
        return dict(zip(names, result.x.tolist(), strict=True)), float(np.abs(result.fun).max())

    def residuals(self, values: np.ndarray) -> np.ndarray:
        try:
            solution = self._solve(tuple(values))
        except (InputError, np.linalg.LinAlgError):
            return np.full(self._target.shape, np.inf)
        return self._stack(self._spectrum(solution), self._means(solution)) - self._target

    def jacobian(self, values: np.ndarray) -> np.ndarray:
        derivatives = differentiate(self._solve(tuple(values)))
        system = derivatives.system
        parts = (system.A, system.B, system.C, system.D, derivatives.covariance)
        A, B, C, D, covariance = (part.value for part in parts)
        dA, dB, dC, dD, d_covariance = (part.tangent[:, None] for part in parts)
        resolvent = np.linalg.inv(self._z * np.eye(len(A)) - A)
        left, right = C @ resolvent, resolvent @ B
        H, dH = D + C @ right, dD + dC @ right + left @ (dA @ right + dB)
        half = (dH @ covariance + H @ d_covariance / 2) @ _adjoint(H)
        means = derivatives.steady_state[derivatives.observed].tangent
        trends = derivatives.evaluate(self.model.trend).tangent[..., 0]
        means = np.hstack([means * (not self.model.estimation.prefilter), trends])
        return self._stack(half + _adjoint(half), means).T

    def _solve_anew(self, values: tuple[float, ...]) -> Solution:
        if time.monotonic() > self.deadline:
            raise OutOfTime
        return solve_first_order(self.model, dict(zip(self.model.estimated, values, strict=True)))

    def _spectrum(self, solution: Solution) -> np.ndarray:
        space = solution.state_space
        resolvent = np.linalg.inv(self._z * np.eye(len(space.transition)) - space.transition)
        H = space.feedthrough + space.observation @ resolvent @ space.shock_loading
        return H @ _adjoint(H)

    def _means(self, solution: Solution) -> np.ndarray:
        means = solution.state_space.mean * (not self.model.estimation.prefilter)
        return np.concatenate([means, self.model.trend(solution.point)[:, 0]])

    def _stack(self, spectrum: np.ndarray, means: np.ndarray) -> np.ndarray:
        whitened = self._white @ spectrum @ _adjoint(self._white)
        # A Hermitian matrix's real and imaginary parts can be read back from their sum.
        flat = (whitened.real + whitened.imag).reshape(*means.shape[:-1], -1)
        return np.concatenate([flat, means / self._mean_units], axis=-1)


def _adjoint(matrices: np.ndarray) -> np.ndarray:
    return matrices.conj().swapaxes(-1, -2)
