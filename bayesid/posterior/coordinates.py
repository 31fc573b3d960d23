"""Coordinates in which a posterior is near a standard normal.

They change only how fast the sampler moves. The posterior itself is the same in all of them.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from bayesid.autodiff.graph import Graph, Matrix
from bayesid.autodiff.program import Program

#: From a column of coordinates to the unbounded parameters and the log Jacobian.
type Coordinates = Callable[[Matrix], tuple[Matrix, Matrix | float]]


@dataclass(frozen=True)
class Affine:
    centre: np.ndarray
    axes: np.ndarray

    @classmethod
    def from_draws(cls, draws: np.ndarray) -> "Affine":
        centre = draws.mean(axis=0)
        _, spreads, turn = np.linalg.svd((draws - centre) / np.sqrt(len(draws)), False)
        return cls(centre, turn.T * spreads)

    def __call__(self, x: Matrix) -> tuple[Matrix, float]:
        return self.centre + self.axes @ x, float(np.linalg.slogdet(self.axes)[1])

    def points_of(self, draws: np.ndarray) -> np.ndarray:
        """The points that are carried to `draws`. Both are rows."""
        return np.linalg.solve(self.axes, (draws - self.centre).T).T


@dataclass(frozen=True)
class SinhTransformed:
    """`inner` after a slight sinh, since nutpie takes its first scales from the gradient."""

    inner: Coordinates

    def __call__(self, x: Matrix) -> tuple[Matrix, Matrix]:
        up, down = (0.2 * x).apply("exp"), (-0.2 * x).apply("exp")
        u, log_jacobian = self.inner((up - down) * 2.5)
        return u, (0.5 * (up + down)).apply("log").sum() + log_jacobian


def to_unbounded(coordinates: Coordinates, points: np.ndarray) -> np.ndarray:
    """The unbounded parameters at points, which lie along the last axis."""
    size = points.shape[-1]
    return _as_program(coordinates, size)(points.reshape(-1, size)).reshape(points.shape)


def to_coordinates(coordinates: Coordinates, u: np.ndarray) -> np.ndarray | None:
    """The point that is mapped to `u`, or None if it is out of reach."""
    program, steps = _as_program(coordinates, len(u)), 1e-3 * np.eye(len(u))
    axes = (program(steps) - program(-steps)).T / 2e-3
    with np.errstate(all="ignore"):
        found = optimize.least_squares(
            lambda x: np.linalg.solve(axes, program(x) - u), np.zeros(len(u)), max_nfev=200
        )
    return found.x if found.cost < 1e-6 else None


def _as_program(coordinates: Coordinates, size: int) -> Program:
    graph = Graph(size)
    return graph.finish(coordinates(graph.input)[0])
