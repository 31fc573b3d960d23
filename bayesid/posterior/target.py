"""The posterior density on one sample, as programs."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from bayesid.likelihood.likelihood import Likelihood
from bayesid.posterior.scale import Scale
from bayesid.program.graph import Graph, Matrix
from bayesid.program.program import Program

#: From a column of coordinates to the unbounded parameters and the log Jacobian.
type Coordinates = Callable[[Matrix], tuple[Matrix, Matrix | float]]


class Target:
    """The posterior on one sample. Its programs take `u` on its scale, unless told otherwise."""

    def __init__(self, likelihood: Likelihood, scale: Scale) -> None:
        self.likelihood, self.scale, self.names = likelihood, scale, likelihood.free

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
        return graph.finish(self.likelihood.build(parameters) + log_prior + log_jacobian)

    def values(
        self, points: np.ndarray, coordinates: Coordinates = lambda u: (u, 0.0)
    ) -> np.ndarray:
        """The parameters at points, which lie along the last axis."""
        graph = Graph(len(self.names))
        program = graph.finish(self.scale.parameters(coordinates(graph.input)[0])[0])
        return program(points.reshape(-1, len(self.names))).reshape(points.shape)
