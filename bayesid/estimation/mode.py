"""The posterior's mode in the parameters' own units, Laplace's approximation, and the profiles."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy import optimize

from bayesid.autodiff.graph import Graph
from bayesid.autodiff.program import Program
from bayesid.likelihood.likelihood import Likelihood
from bayesid.observables.prior_draws import priors_in_force
from bayesid.posterior.trees import log_prior_terms
from bayesid.support.formats import listed

#: In posterior sds: how near a bound the search goes, and the step of the Hessian's differences.
_INSET, _STEP = 1e-8, 1e-4
#: A profile's points on each side of the mode, and how many posterior sds they cover.
_SIDE, _REACH = 20, 2.5


@dataclass(frozen=True)
class PosteriorMode:
    point: np.ndarray
    #: The log of likelihood times prior, with no prior normalised to its bounds.
    log_density: float
    #: The log of that product's integral, by Laplace's method. None for `reason`.
    laplace: float | None
    reason: str | None = None


class PosteriorDensity:
    """Likelihood times prior, with no Jacobian. The sampler's own mode is on another scale."""

    def __init__(self, likelihood: Likelihood, draws: np.ndarray) -> None:
        priors, graph = priors_in_force(likelihood.model), Graph(len(likelihood.free))
        self.likelihood, self.draws = likelihood, draws
        self.lower, self.upper = np.transpose([(prior.lower, prior.upper) for prior in priors])
        sd = draws.std(axis=(0, 1))
        self.sd = np.where(sd > 0, sd, 1e-3 * (np.abs(draws[0, 0]) + 1e-3))
        graph.require_positive(graph.input.detached() - self.lower)
        graph.require_positive(self.upper - graph.input.detached())
        total = likelihood.build(graph.input, with_prior_term=True)
        self.program: Program = graph.finish(total + log_prior_terms(graph, priors).sum())

    def mode(self, log_densities: np.ndarray) -> PosteriorMode:
        """Climb from each chain's highest draw, given `log_densities` by chain and draw.

        Laplace's value is `log p(θ*, y) + (n/2) log 2π - log det(-H) / 2`.
        """
        starts = self.draws[np.arange(len(self.draws)), log_densities.argmax(axis=1)]
        point = max(map(self._climb, starts), key=self.program)
        gaps = np.minimum(point - self.lower, self.upper - point) / self.sd
        if bound := [p for p, gap in zip(self.likelihood.free, gaps, strict=True) if gap < _STEP]:
            return self._without_laplace(point, f"the mode is on the bound of {listed(bound)}")
        axes = np.diag(self.sd)
        for _ in range(8):  # Newton's steps, which also make the axes fit the curvature
            moves = _STEP * np.vstack([axes.T, -axes.T, np.zeros(len(axes))])
            values, gradients = self.program.with_gradient(point + moves)
            if not np.isfinite(values).all():
                return self._without_laplace(point, "the mode is at the edge of what solves")
            ahead, behind = np.split(gradients[:-1] @ axes, 2)
            hessian = (behind - ahead) / (2 * _STEP)
            curvatures, directions = np.linalg.eigh((hessian + hessian.T) / 2)
            if not curvatures[0] > 1e-6:
                return self._without_laplace(point, "the posterior is flat in some direction")
            axes = axes @ directions / np.sqrt(curvatures)
            slope = gradients[-1] @ axes
            if np.linalg.norm(slope) < 1e-4 and np.abs(np.log(curvatures)).max() < 0.01:
                value = float(values[-1])
                volume = len(axes) / 2 * np.log(2 * np.pi) + np.linalg.slogdet(axes)[1]
                return PosteriorMode(point, value, value + float(volume))
            trials = point + np.outer([1, 0.3, 0.1, 0.01], axes @ slope)
            point = next(iter(trials[self.program(trials) > values[-1] - 1e-7]), point)
        return self._without_laplace(point, "the search for the mode did not settle")

    def profiles(self, mode: np.ndarray) -> xr.Dataset:
        """Each parameter moves alone, as in Dynare's `mode_check`. -inf is where nothing solves."""
        low = np.maximum(mode - _REACH * self.sd, self.lower + _INSET * self.sd)
        high = np.minimum(mode + _REACH * self.sd, self.upper - _INSET * self.sd)
        values = np.vstack(
            [np.linspace(low, mode, _SIDE + 1)[:-1], np.linspace(mode, high, _SIDE + 1)]
        ).T
        points = np.where(np.eye(len(mode), dtype=bool)[:, None], values[:, :, None], mode)
        rows, dims = points.reshape(-1, len(mode)), ("parameter", "step")
        return xr.Dataset(
            {
                "value": (dims, values),
                "log_likelihood": (dims, self.likelihood.program(rows).reshape(values.shape)),
                "log_posterior": (dims, self.program(rows).reshape(values.shape)),
            },
            {"parameter": list(self.likelihood.free), "step": np.arange(-_SIDE, _SIDE + 1)},
        )

    def _without_laplace(self, point: np.ndarray, reason: str) -> PosteriorMode:
        return PosteriorMode(point, float(self.program(point)), None, reason)

    def _climb(self, start: np.ndarray) -> np.ndarray:
        top = float(self.program(start))

        def loss(z: np.ndarray) -> tuple[float, np.ndarray]:
            value, gradient = self.program.with_gradient(start + self.sd * z)
            if not np.isfinite(value):  # the line search cannot back away from infinity
                return 1.0, np.zeros(len(z))
            return top - float(value), -gradient * self.sd

        low, high = ((end - start) / self.sd for end in (self.lower, self.upper))
        bounds = optimize.Bounds(np.minimum(low + _INSET, 0), np.maximum(high - _INSET, 0))
        options = {"maxiter": 500, "ftol": 1e-11, "maxcor": 30}
        found = optimize.minimize(
            loss, np.zeros(len(start)), jac=True, method="L-BFGS-B", bounds=bounds, options=options
        )
        return max(start, start + self.sd * found.x, key=self.program)
