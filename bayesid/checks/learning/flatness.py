"""Whether the likelihood of a simulated sample is level along its posterior's wide directions.

A rate alone can mislead both ways. A parameter that moves a little along a ridge keeps learning
until it reaches its floor, and a weak one does not start until the sample is huge. Along a ridge
of equivalent values the maximised likelihood is constant up to rounding; along a weak direction
it is not. This only ever withholds a verdict.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayesid.posterior.modes import Mode, climb, walk
from bayesid.posterior.sample import Sample

#: How far to go each way, and how far is enough where a wall is near, in standard deviations.
_REACH, _ENOUGH = 0.5, 0.1
#: The least movement that counts, in standard deviations across the ridge.
_MOVEMENT = 0.01


@dataclass(frozen=True)
class LevelRidge:
    """Points at which the likelihood is the same, and the spread across them at the first."""

    points: np.ndarray
    axes: np.ndarray

    def moves(self, values: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """For each quantity that `values` gives, whether it differs among the points."""
        along, steps = values(self.points), 1e-3 * self.axes.T
        slopes = (values(self.points[0] + steps) - values(self.points[0] - steps)) / 2e-3
        least = _MOVEMENT * np.linalg.norm(slopes, axis=0) + 1e-9 * np.abs(along).max(axis=0)
        return np.ptp(along, axis=0) > least


def level_ridge(sample: Sample) -> LevelRidge:
    """It has just one point where no level direction was found."""
    geometry, likelihood = sample.geometry, sample.target.log_likelihood
    wide = np.arange(geometry.wide)
    start = climb(likelihood, geometry.centre, geometry.across(wide))
    level = [start]
    rounding = 1e-6 + 1e-11 * abs(start.value)
    for label, tangent in zip(geometry.labels, geometry.tangents(wide), strict=False):
        modes = [start]
        for side in (1, -1) if start.converged else ():
            for mode in walk(likelihood, start, side * tangent, longest=_REACH / 2):
                modes.append(mode)
                if abs(label @ (mode.point - start.point)) >= _REACH:
                    break
        if np.ptp(_points(modes) @ label) > _ENOUGH and np.ptp([m.value for m in modes]) < rounding:
            level += modes
    return LevelRidge(_points(level), start.axes)


def _points(modes: list[Mode]) -> np.ndarray:
    return np.array([mode.point for mode in modes])
