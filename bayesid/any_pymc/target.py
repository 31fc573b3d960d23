"""A PyMC model's posterior, for the sampler that follows ridges."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesid.any_pymc.compiling import Compiler
from bayesid.any_pymc.space import Space
from bayesid.autodiff.graph import Graph
from bayesid.posterior.coordinates import Affine, Coordinates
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
    """A `Posterior` whose `u` is the model's unbounded vector, standardised by prior draws.

    The sampler's `values` are that vector, so no deterministic can fail its tests.
    """

    def __init__(
        self, space: Space, periods: int, prior: np.ndarray, effort: Effort, compiler: Compiler
    ) -> None:
        self.effort, self._compiled = effort, compiler(space)
        #: How often the density was asked for, and how often it raised, which shows nothing.
        self.calls = self.failures = 0
        self.space, self.periods = space, periods
        self.names = [name for name, x in space.split(space.start).items() for _ in range(x.size)]
        self.centre, self.width = space.start, np.ones(len(space.start))
        if len(prior):
            low, self.centre, high = np.quantile(prior, [0.16, 0.5, 0.84], axis=0)
            self.width = np.where(high > low, (high - low) / 2, 1.0)
        self.log_posterior, self.log_likelihood = self._density(1.0), self._density(0.0)

    @property
    def start(self) -> np.ndarray:
        return (self.space.start - self.centre) / self.width

    def log_posterior_in(self, coordinates: Coordinates) -> PointByPoint:
        if isinstance(coordinates, Affine):  # most are, and need no program
            centre, axes = coordinates.centre, coordinates.axes
            volume = np.linalg.slogdet(axes)[1]

            def straight(x: np.ndarray) -> tuple[float, np.ndarray]:
                value, slope = self.log_posterior.function(centre + axes @ x)
                return value + volume, slope @ axes

            return PointByPoint(straight)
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

    def values(self, points: np.ndarray) -> np.ndarray:
        return self.centre + self.width * points

    def reported(self, points: np.ndarray) -> np.ndarray:
        return self.space.values(self.values(points))

    def _density(self, prior_weight: float) -> PointByPoint:
        weight = np.array(prior_weight)

        def function(u: np.ndarray) -> tuple[float, np.ndarray]:
            self.effort.require_time()
            self.calls += 1
            try:
                value, gradient = self._compiled(self.values(u), weight)
            except (np.linalg.LinAlgError, ValueError, ZeroDivisionError):
                # How compiled code says that a matrix is singular or an argument out of range.
                self.failures += 1
                return -np.inf, u
            return float(value), gradient * self.width

        return PointByPoint(function)
