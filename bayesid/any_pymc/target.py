"""A PyMC model's posterior, for the sampler that follows ridges."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayesid.any_pymc.space import Space
from bayesid.autodiff.graph import Graph
from bayesid.posterior.coordinates import Coordinates
from bayesid.posterior.effort import Effort


@dataclass(frozen=True)
class PointByPoint:
    """A `Density` from a function of one point that gives the value and the gradient."""

    function: Callable[[np.ndarray], tuple[float, np.ndarray]]

    def __call__(self, points: np.ndarray) -> np.ndarray:
        return self.with_gradient(points)[0]

    def with_gradient(self, points: np.ndarray) -> tuple[Any, np.ndarray]:
        if points.ndim == 2:
            values, gradients = zip(*map(self.with_gradient, points), strict=True)
            return np.array(values), np.array(gradients)
        value, gradient = self.function(points)
        if np.isfinite(value) and np.isfinite(gradient).all():
            return np.float64(value), gradient
        return np.float64(-np.inf), np.zeros(len(points))


class PymcTarget:
    """A `Posterior` whose `u` is the model's unbounded vector, standardised by prior draws."""

    def __init__(self, space: Space, periods: int, prior: np.ndarray, effort: Effort) -> None:
        self.effort = effort
        #: How often the density was asked for, and how often it raised, which shows nothing.
        self.calls = self.failures = 0
        self.space, self.periods, self.names = space, periods, space.scalars()
        self.centre, self.width = space.start, np.ones(len(space.start))
        if len(prior):
            low, self.centre, high = np.quantile(prior, [0.16, 0.5, 0.84], axis=0)
            self.width = np.where(high > low, (high - low) / 2, 1.0)

    @cached_property
    def log_posterior(self) -> PointByPoint:
        return self._density(self.space.model.logp())

    @cached_property
    def log_likelihood(self) -> PointByPoint:
        return self._density(self.space.model.datalogp)

    def log_posterior_in(self, coordinates: Coordinates) -> PointByPoint:
        n = len(self.centre)
        forward, back = Graph(n), Graph(2 * n)
        u, log_jacobian = coordinates(forward.input)
        carry = forward.finish(forward.stack(u, forward.constant(log_jacobian)))
        u, log_jacobian = coordinates(back.input[:n])
        pull_back = back.finish((u * back.input[n:].detached()).sum() + log_jacobian)

        def function(x: np.ndarray) -> tuple[float, np.ndarray]:
            mapped = carry(x).ravel()
            value, slope = self.log_posterior.with_gradient(mapped[:n])
            return value + mapped[n], pull_back.with_gradient(np.concatenate([x, slope]))[1][:n]

        return PointByPoint(function)

    def vectors(self, points: np.ndarray) -> np.ndarray:
        return self.centre + self.width * points

    def values(self, points: np.ndarray) -> np.ndarray:
        return self.space.values(self.vectors(points))

    def _density(self, graph: Any) -> PointByPoint:
        compiled = self.space.function([graph], gradient=True, trust_input=True)

        def function(u: np.ndarray) -> tuple[float, np.ndarray]:
            self.effort.require_time()
            self.calls += 1
            try:
                value, gradient = compiled(self.vectors(u))
            except (np.linalg.LinAlgError, ValueError, ZeroDivisionError):
                # How compiled code says that a matrix is singular or an argument out of range.
                self.failures += 1
                return -np.inf, u
            return float(value), gradient * self.width

        return PointByPoint(function)
