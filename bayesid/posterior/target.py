"""The posterior density on one sample, as programs."""

from collections.abc import Sequence
from functools import cached_property
from typing import Protocol

import numpy as np

from bayesid.autodiff.graph import Graph
from bayesid.autodiff.program import Program
from bayesid.likelihood.likelihood import Likelihood
from bayesid.posterior.coordinates import Coordinates
from bayesid.posterior.modes import Density
from bayesid.posterior.scale import Scale


class Posterior(Protocol):
    """What the sampler needs. The densities take `u`, on which the prior is near a unit normal."""

    @property
    def names(self) -> Sequence[str]: ...

    @property
    def periods(self) -> int: ...

    @property
    def log_posterior(self) -> Density: ...

    @property
    def log_likelihood(self) -> Density: ...

    def log_posterior_in(self, coordinates: Coordinates) -> Density: ...

    def values(self, points: np.ndarray) -> np.ndarray:
        """From `u` on the last axis to the quantities that `names` lists."""


class Target:
    """A model's `Posterior` on one sample, as programs."""

    def __init__(self, likelihood: Likelihood, scale: Scale) -> None:
        self.likelihood, self.scale, self.names = likelihood, scale, likelihood.free
        self.periods = len(likelihood.data)

    @property
    def model_point(self) -> np.ndarray:
        point = self.likelihood.model.point
        return self.scale.unbounded(np.array([point[name] for name in self.names]))

    @cached_property
    def log_posterior(self) -> Program:
        return self.log_posterior_in(lambda u: (u, 0.0))

    @cached_property
    def log_likelihood(self) -> Program:
        graph = Graph(len(self.names))
        return graph.finish(self.likelihood.build(self.scale.parameters(graph.input)[0]))

    def log_posterior_in(self, coordinates: Coordinates) -> Program:
        graph = Graph(len(self.names))
        u, log_jacobian = coordinates(graph.input)
        parameters, log_prior = self.scale.parameters(u)
        log_likelihood = self.likelihood.build(parameters, with_prior_term=True)
        return graph.finish(log_likelihood + log_prior + log_jacobian)

    def values(self, points: np.ndarray) -> np.ndarray:
        return self._values(points.reshape(-1, len(self.names))).reshape(points.shape)

    @cached_property
    def _values(self) -> Program:
        graph = Graph(len(self.names))
        return graph.finish(self.scale.parameters(graph.input)[0])
