"""Whether the likelihood of a simulated sample is level along its posterior's wide directions.

A rate alone can mislead both ways. A parameter that moves a little along a ridge keeps learning
until it reaches its floor, and a weak one does not start until the sample is huge. Along a ridge
of equivalent values the maximised likelihood is constant up to rounding; along a weak direction
it is not. This only ever withholds a verdict.
"""

import numpy as np

from bayesid.posterior.modes import climb, walk
from bayesid.posterior.sampling import Sample

#: How far to go each way, and how far is enough where a wall is near, in standard deviations.
_REACH, _ENOUGH = 0.5, 0.1
#: The least movement that counts, in standard deviations across the ridge.
_MOVEMENT = 0.01


def moves_along_level_ridge(sample: Sample) -> np.ndarray:
    """For each parameter, whether it was seen to move while the likelihood stayed the same."""
    geometry, likelihood = sample.geometry, sample.target.log_likelihood
    wide, moves = np.arange(geometry.wide), np.zeros(len(geometry.centre), dtype=bool)
    if not geometry.wide:
        return moves
    start = climb(likelihood, geometry.centre, geometry.across(wide))
    if not start.converged:
        return moves
    rounding = 1e-6 + 1e-11 * abs(start.value)
    across = np.linalg.norm(start.axes, axis=1)
    for label, tangent in zip(geometry.labels, geometry.tangents(wide), strict=False):
        modes = [start]
        for side in (1, -1):
            for mode in walk(likelihood, start, side * tangent, longest=_REACH / 2):
                modes.append(mode)
                if abs(label @ (mode.point - start.point)) >= _REACH:
                    break
        points = np.array([mode.point for mode in modes])
        if np.ptp(points @ label) > _ENOUGH and np.ptp([mode.value for mode in modes]) < rounding:
            moves |= np.ptp(points, axis=0) > _MOVEMENT * across + 1e-9
    return moves
