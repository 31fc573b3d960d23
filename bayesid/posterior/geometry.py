"""A posterior's centre, and the directions in which it is still wide."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from bayesid.posterior.modes import Density, Mode, climb, longest_first, whiten

#: A direction is wide while its precision is below this many times the prior's...
_PRIOR_MULTIPLE = 16.0
#: ...or it has gained less than this power of the growth of the sample.
_STALLED_RATE = 0.3


@dataclass(frozen=True)
class Geometry:
    centre: np.ndarray
    #: Axes one standard deviation long, the `wide` ones first, the others from long to short.
    axes: np.ndarray
    wide: int

    @cached_property
    def labels(self) -> np.ndarray:
        """A row for each axis: a linear function that tells where along it a point is.

        The wide ones each involve few parameters, so that unrelated ridges stay apart.
        """
        labels, wide = np.linalg.inv(self.axes), self.axes[:, : self.wide]
        if self.wide:
            pivots = linalg.qr(wide.T, pivoting=True)[2][: self.wide]
            echelon = np.linalg.solve(wide[pivots].T, wide.T)
            labels[: self.wide] = np.where(np.abs(echelon) > 0.2, echelon, 0.0)
        return labels / np.linalg.norm(labels @ self.axes, axis=1, keepdims=True)

    def tangents(self, held: np.ndarray) -> np.ndarray:
        """For each label in `held`, the likeliest move that raises it by one sd, and no other."""
        return np.linalg.pinv(self.labels[held] @ self.axes).T @ self.axes.T

    def across(self, held: np.ndarray) -> np.ndarray:
        """Axes of the plane on which the labels in `held` are constant."""
        if not len(held):
            return self.axes
        return self.axes @ linalg.null_space(self.labels[held] @ self.axes)

    def bends(self, density: Density) -> np.ndarray:
        """For each label, the log density lost by going 1.5 sd straight, off the ridge."""
        moves = np.vstack([self.tangents(np.arange(self.wide)), self.axes.T[self.wide :]])
        losses = np.zeros(len(moves))
        for k, move in enumerate(moves):
            narrower = self.axes[:, max(k + 1, self.wide) :]
            for side in (1.5, -1.5):
                for share in (1, 1 / 2, 1 / 4):  # nearer, where a wall is in the way
                    value, gradient = density.with_gradient(self.centre + side * share * move)
                    if np.isfinite(value):
                        losses[k] = max(
                            losses[k], np.sum((gradient @ narrower) ** 2) / 2 / share**4
                        )
                        break
        return losses


def geometry_at(density: Density, mode: Mode) -> Geometry:
    return _sorted(
        density, mode.point, mode.axes, np.sqrt(_PRIOR_MULTIPLE) * np.eye(len(mode.point))
    )


def most_central(draws: np.ndarray) -> np.ndarray:
    return draws[np.argmin(np.linalg.norm(draws - np.median(draws, axis=0), axis=1))]


def next_geometry(
    density: Density,
    before: Geometry,
    draws: np.ndarray,
    growth: float,
    start: np.ndarray | None = None,
) -> Geometry:
    """The geometry after the sample has grown by the factor `growth`, from the earlier `draws`.

    Newton's method crawls along a bent ridge, so directions that were wide are held, and let go
    a few at a time as they turn out to have narrowed. It starts from the most central draw.
    """
    if start is None:
        start = most_central(draws)
    n = len(start)
    _, spreads, turn = np.linalg.svd((draws - draws.mean(axis=0)) / np.sqrt(len(draws)), False)
    stalled = np.sqrt(growth**_STALLED_RATE - 1) * turn / np.maximum(spreads, 1e-300)[:, None]
    yardstick = np.vstack([np.sqrt(_PRIOR_MULTIPLE) * np.eye(n), stalled])
    geometry, held = Geometry(start, before.axes, before.wide), before.wide
    while True:
        mode = climb(density, geometry.centre, geometry.axes[:, held:])
        axes = np.hstack([geometry.axes[:, :held], mode.axes])
        geometry = _sorted(density, mode.point, axes, yardstick)
        if geometry.wide >= held:
            return geometry
        held = (held + geometry.wide) // 2


def _sorted(
    density: Density, point: np.ndarray, axes: np.ndarray, yardstick: np.ndarray
) -> Geometry:
    for _ in range(3):
        # A difference along a bent ridge must be shorter than the ridge is thin.
        thinnest = np.linalg.svd(axes, compute_uv=False)[-1]
        axes = whiten(density, point, axes, reach=float(np.clip(thinnest / 10, 1e-6, 1e-3)))
    _, lengths, turn = np.linalg.svd(yardstick @ axes, full_matrices=False)
    wide, narrow = np.split(axes @ turn.T, [int((lengths > 1).sum())], axis=1)
    return Geometry(point, np.hstack([wide, longest_first(narrow)]), wide.shape[1])
