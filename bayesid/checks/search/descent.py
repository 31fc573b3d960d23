"""Levenberg-Marquardt descents on the spectral gap `g`, many at a time.

The step is `-(J'J + λ |g| I)⁻¹ J' g`, with `J` the gap's Jacobian in units that shrink near a
bound.
"""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

#: A descent has arrived once no residual is larger.
CLOSE = 1e-10
MOST_STEPS = 80
#: It is abandoned when its cost falls by less than this share over so many steps.
LEAST_PROGRESS, PATIENCE = 0.05, 6
#: The multiples of the last damping that each step tries.
_DAMPINGS = np.array([0.01, 0.2, 4.0])


class Gap(Protocol):
    """Residuals to make small, as `SpectralGap` documents them."""

    point: np.ndarray
    scale: np.ndarray
    lower: np.ndarray
    upper: np.ndarray

    def __call__(self, points: np.ndarray, /) -> np.ndarray: ...
    def slopes(
        self, points: np.ndarray, gaps: np.ndarray, columns: Sequence[int], /
    ) -> np.ndarray: ...
    def settled(self, rows: np.ndarray, /) -> np.ndarray: ...


def descend(
    gap: Gap, starts: np.ndarray, patience: int = PATIENCE, steps: int = MOST_STEPS
) -> tuple[np.ndarray, np.ndarray]:
    """Where the descent from each row ends, and the largest residual there."""
    points, gaps = starts.copy(), gap(starts)
    costs, damping = [cost(gaps)], np.ones(len(points))
    going = np.flatnonzero(np.isfinite(costs[0]))
    for _ in range(steps):
        if not going.size:
            break
        dampings = damping[going, None] * _DAMPINGS
        trials, trial_gaps = _trials(gap, points[going], gaps[going], dampings)
        best = np.arange(len(going)), cost(trial_gaps).argmin(axis=1)
        better = cost(trial_gaps[best]) < costs[-1][going]
        points[going[better]] = gap.settled(trials[best][better])
        gaps[going[better]] = trial_gaps[best][better]
        chosen = np.tile(dampings, 2)[best]
        damping[going] = np.where(better, np.maximum(chosen, 1e-6), 1000 * damping[going])
        costs.append(cost(gaps))
        going = going[np.abs(gaps[going]).max(axis=1) > CLOSE]
        if len(costs) > patience:
            going = going[costs[-1][going] < (1 - LEAST_PROGRESS) * costs[-1 - patience][going]]
    return points, np.nan_to_num(np.abs(gaps).max(axis=1), nan=np.inf)


def _trials(
    gap: Gap, points: np.ndarray, gaps: np.ndarray, dampings: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each damping the step, and then the step bent to follow the valley, with their gaps."""
    slopes = gap.slopes(points, gaps, range(len(gap.point)))
    points, levels = np.hsplit(points, [len(gap.point)])
    levels = np.repeat(levels[:, None], dampings.shape[1], axis=1)
    # As in Coleman and Li's method, a parameter slows down as it is pushed toward a bound.
    falling = (slopes @ gaps[..., None])[..., 0] > 0
    room = np.where(falling, points - gap.lower, gap.upper - points)
    size = np.maximum(np.abs(points), gap.scale)
    units = np.sqrt(size * np.clip(room, 0, size))[:, None]
    scaled = slopes * units.mT
    curvatures, axes = np.linalg.eigh(np.nan_to_num(scaled @ scaled.mT, posinf=0, neginf=0))
    shifts = dampings * np.linalg.norm(gaps, axis=1)[:, None] + 1e-14 * curvatures[:, -1:] + 1e-300
    weights = 1 / (np.abs(curvatures)[:, None] + shifts[..., None])
    here = points[:, None]

    def step(residuals: np.ndarray) -> np.ndarray:
        return -((residuals @ scaled.mT @ axes) * weights) @ axes.mT * units

    def inside(trials: np.ndarray) -> np.ndarray:
        values = np.clip(trials, 0.05 * here + 0.95 * gap.lower, 0.05 * here + 0.95 * gap.upper)
        return np.concatenate([values, levels], axis=2)

    straight = inside(here + step(gaps[:, None]))
    straight_gaps = gap(straight)
    ahead = straight[..., : len(gap.point)]
    bent = inside(
        ahead + step(np.nan_to_num(straight_gaps - gaps[:, None] - (ahead - here) @ slopes))
    )
    return np.hstack([straight, bent]), np.hstack([straight_gaps, gap(bent)])


def cost(gaps: np.ndarray) -> np.ndarray:
    return np.nan_to_num(np.einsum("...i,...i", gaps, gaps), nan=np.inf, posinf=np.inf)
