"""The posterior's mode in the parameters' own units, Laplace's approximation, and the profiles."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from bayesid.autodiff.graph import Graph, Matrix
from bayesid.autodiff.program import Program
from bayesid.likelihood.likelihood import Likelihood
from bayesid.observables.prior_draws import priors_in_force
from bayesid.posterior.modes import maximise
from bayesid.posterior.target import Scale
from bayesid.posterior.trees import log_prior_terms
from bayesid.support.formats import listed

#: In posterior sds: how near a bound a profile goes, and how near one a mode is on it.
_INSET, _ON_BOUND = 1e-8, 1e-3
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
        self.likelihood, self.draws, self.priors = likelihood, draws, priors
        self.lower, self.upper = np.transpose([(prior.lower, prior.upper) for prior in priors])
        sd = draws.std(axis=(0, 1))
        self.sd = np.where(sd > 0, sd, 1e-3 * (np.abs(draws[0, 0]) + 1e-3))
        graph.require_positive(graph.input.detached() - self.lower)
        graph.require_positive(self.upper - graph.input.detached())
        self.program: Program = graph.finish(self._log_density(graph.input))

    def _log_density(self, parameters: Matrix) -> Matrix:
        total = self.likelihood.build(parameters, with_prior_term=True)
        return total + log_prior_terms(parameters, self.priors).sum()

    def mode(self, log_densities: np.ndarray) -> PosteriorMode:
        """Climb from each chain's highest draw, given `log_densities` by chain and draw.

        Laplace's value is `log p(θ*, y) + (n/2) log 2π - log det(-H) / 2`.
        """
        scale, graph = Scale.of_priors(self.priors), Graph(len(self.sd))
        density = graph.finish(self._log_density(scale.parameters(graph.input)[0]))
        starts = self.draws[np.arange(len(self.draws)), log_densities.argmax(axis=1)]
        mode = max((maximise(density, u) for u in scale.unbounded(starts)), key=lambda x: x.value)
        point, reason = scale.values(mode.point), None
        gaps = np.minimum(point - self.lower, self.upper - point) / self.sd
        if bound := [p for p, x in zip(self.likelihood.free, gaps, strict=True) if x < _ON_BOUND]:
            reason = f"the mode is on the bound of {listed(bound)}"
            # A log never reaches it.
            inside = np.array([self.lower + _INSET * self.sd, self.upper - _INSET * self.sd])
            nearer = np.where(point - self.lower < self.upper - point, *inside)
            point = max(np.where(gaps < _ON_BOUND, nearer, point), point, key=self.program)
        elif not mode.converged:
            reason = "the mode is at the edge of what solves, or its search did not settle"
        elif mode.is_flat:
            reason = "the posterior is flat in some direction"
        if reason:
            return PosteriorMode(point, float(self.program(point)), None, reason)
        # The gradient is zero, so the Hessian goes back to the parameters' units by the slopes.
        slopes = (scale.values(mode.point + 1e-5) - scale.values(mode.point - 1e-5)) / 2e-5
        volume = len(point) / 2 * np.log(2 * np.pi) + np.log(slopes).sum()
        return PosteriorMode(point, mode.value, mode.log_mass + float(volume))

    def profiles(self, mode: np.ndarray) -> xr.Dataset:
        """Each parameter moves alone, as in Dynare's `mode_check`. -inf is where nothing solves."""
        low = np.clip(mode - _REACH * self.sd, self.lower + _INSET * self.sd, mode)
        high = np.maximum(np.minimum(mode + _REACH * self.sd, self.upper - _INSET * self.sd), mode)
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
