"""Newton's method on a log density, within a subspace, and along a ridge.

A posterior's widths can differ by a factor of a billion, so every step and every difference
is taken along axes one standard deviation long.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

#: The least curvature that is believed, so that no axis is longer than two prior widths.
_LEAST_CURVATURE = 0.25


class Density(Protocol):
    """A log density of one point, or of many as rows. It is -inf where it rejects a point."""

    def __call__(self, points: np.ndarray) -> np.ndarray: ...

    def with_gradient(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]: ...


@dataclass(frozen=True)
class Mode:
    point: np.ndarray
    value: float
    #: Columns that span the subspace, and make the Hessian there minus the identity.
    axes: np.ndarray
    #: How many standard deviations the true mode may still be away.
    distance: float

    @property
    def converged(self) -> bool:
        return self.distance < 1e-3

    @property
    def log_mass(self) -> float:
        """Laplace's approximation to the integral over the subspace, up to a constant."""
        return self.value + float(np.log(np.linalg.svd(self.axes, compute_uv=False)).sum())


def whiten(
    density: Density, point: np.ndarray, axes: np.ndarray, reach: float = 1e-3
) -> np.ndarray:
    """Better axes, from the Hessian. No difference goes further than `reach`."""
    steps = np.minimum(1e-3, reach / np.linalg.norm(axes, axis=0))
    moves = (axes * steps).T
    values, gradients = density.with_gradient(np.vstack([point + moves, point - moves]))
    inside = np.isfinite(values)
    sides = inside.reshape(2, -1).sum(axis=0)
    if not sides.all():
        return axes
    if not inside.all():  # at a wall, the difference is taken on one side
        gradients[~inside] = density.with_gradient(point)[1]
    ahead, behind = np.split(gradients @ axes, 2)
    hessian = (behind - ahead) / (sides * steps)[:, None]
    curvatures, directions = np.linalg.eigh(hessian + hessian.T)
    axes = axes @ directions / np.sqrt(np.maximum(np.abs(curvatures) / 2, 1e-10))
    _, lengths, turn = np.linalg.svd(axes, full_matrices=False)
    return axes @ turn.T / np.maximum(1, lengths * np.sqrt(_LEAST_CURVATURE))


def longest_first(axes: np.ndarray) -> np.ndarray:
    """The principal axes of the same ellipsoid."""
    return axes @ np.linalg.svd(axes, full_matrices=False)[2].T


def climb(density: Density, point: np.ndarray, axes: np.ndarray, iterations: int = 60) -> Mode:
    """The mode on the plane through `point` that `axes` span."""
    value, gradient = density.with_gradient(point)
    if not np.isfinite(value) or not axes.size:
        return Mode(point, float(value), axes, 0.0 if np.isfinite(value) else np.inf)
    distance, fresh = np.inf, False
    for _ in range(iterations):
        before, distance = distance, float(np.linalg.norm(gradient @ axes))
        # The axes are kept for as long as they serve, and made afresh at the end.
        fresh = before == np.inf or distance > before / 5 or distance < 1e-5
        if fresh:
            axes = whiten(density, point, axes)
            distance = float(np.linalg.norm(gradient @ axes))
            if distance < 1e-5 or before / 2 < distance < 1e-3:
                break
        step = axes @ (gradient @ axes)
        for share in 0.5 ** np.arange(20) / max(1, np.linalg.norm(step)):
            trial, slope = density.with_gradient(point + share * step)
            # Near the mode a gain is lost in the rounding of the value, but not of the gradient.
            if trial > value or (
                np.isfinite(trial) and np.linalg.norm(slope @ axes) < distance < 0.1
            ):
                point, value, gradient = point + share * step, trial, slope
                break
        else:
            if fresh:
                break
    return Mode(point, float(value), axes, distance)


def walk(density: Density, start: Mode, direction: np.ndarray, longest: float) -> Iterator[Mode]:
    """Modes on parallel planes, up to `longest * direction` apart, until a wall or a fold."""
    places, modes, step = [0.0], [start], longest / 16
    for _ in range(400):
        place = places[-1] + step
        if len(modes) == 1:
            guess = start.point + place * direction
        else:
            guess = _extrapolate(places[-4:], [mode.point for mode in modes[-4:]], place)
        mode = climb(density, guess, modes[-1].axes, iterations=25)
        if mode.converged:
            places.append(place)
            modes.append(mode)
            step = min(longest, 2 * step)
            yield mode
        elif (step := step / 4) < longest / (50 if len(modes) > 1 else 5000):
            return


def _extrapolate(places: list[float], points: list[np.ndarray], place: float) -> np.ndarray:
    """Lagrange's polynomial through the points, at `place`."""
    weights = [np.prod([(place - b) / (a - b) for b in places if b != a]) for a in places]
    return np.array(weights) @ np.array(points)
