"""A posterior's modes and its shape around them, by Newton's method.

A posterior's widths can differ by a factor of a billion, so every step and every difference
is taken along axes one standard deviation long.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, islice
from typing import Protocol

import numpy as np
from scipy import linalg, optimize

from bayesid.errors import NotApplicable
from bayesid.numerics.budget import Budget
from bayesid.posterior.effort import Effort

#: The least curvature that is believed, so that no axis is longer than two prior widths.
_LEAST_CURVATURE = 0.25
#: A large model's Newton step costs as much as a hundred steps of L-BFGS.
_STEPS, _RESTARTS = 400, 5
#: A search that L-BFGS leaves this far below the best is stuck, often at a wall, and is given up.
_HOPELESS = 50.0


class Density(Protocol):
    """A log density of one point, or of many as rows. It is -inf where it rejects a point."""

    def __call__(self, points: np.ndarray) -> np.ndarray: ...

    def with_gradient(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]: ...


@dataclass(frozen=True)
class Counted:
    """A `Density` that spends a step of the budget on each point."""

    density: Density
    budget: Budget

    def __call__(self, points: np.ndarray) -> np.ndarray:
        self.budget.spend(points.size // points.shape[-1])
        return self.density(points)

    def with_gradient(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        self.budget.spend(points.size // points.shape[-1])
        return self.density.with_gradient(points)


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
    def is_flat(self) -> bool:
        """Whether some direction has less than the least curvature that is believed."""
        return bool(np.linalg.norm(self.axes, 2) ** 2 * _LEAST_CURVATURE > 0.999)

    @property
    def log_mass(self) -> float:
        """Laplace's approximation to the integral over the subspace, up to a constant."""
        return self.value + float(np.log(np.linalg.svd(self.axes, compute_uv=False)).sum())


def whiten(
    density: Density,
    point: np.ndarray,
    axes: np.ndarray,
    reach: float = 1e-3,
    gradient: np.ndarray | None = None,
) -> np.ndarray:
    """Better axes, from the Hessian. No difference goes further than `reach`.

    Given the `gradient` at the point, they are taken on one side, which is rougher.
    """
    steps = np.minimum(1e-3, reach / np.linalg.norm(axes, axis=0))
    moves = (axes * steps).T
    values, gradients = np.full(2 * len(moves), -np.inf), np.empty((2 * len(moves), len(point)))
    for side, rows in zip((1, -1), np.split(np.arange(len(values)), 2), strict=True):
        values[rows], gradients[rows] = density.with_gradient(point + side * moves)
        if gradient is not None and np.isfinite(values[rows]).all():
            break
    inside = np.isfinite(values)
    sides = inside.reshape(2, -1).sum(axis=0)
    if not sides.all():
        return axes
    if not inside.all():  # at a wall too, the difference is taken on one side
        gradients[~inside] = density.with_gradient(point)[1] if gradient is None else gradient
    ahead, behind = np.split(gradients @ axes, 2)
    hessian = (behind - ahead) / (sides * steps)[:, None]
    curvatures, directions = np.linalg.eigh(hessian + hessian.T)
    axes = axes @ directions / np.sqrt(np.maximum(np.abs(curvatures) / 2, 1e-10))
    _, lengths, turn = np.linalg.svd(axes, full_matrices=False)
    return axes @ turn.T / np.maximum(1, lengths * np.sqrt(_LEAST_CURVATURE))


def longest_first(axes: np.ndarray) -> np.ndarray:
    """The principal axes of the same ellipsoid."""
    return axes @ np.linalg.svd(axes, full_matrices=False)[2].T


def climb(
    density: Density,
    point: np.ndarray,
    axes: np.ndarray,
    iterations: int = 60,
    *,
    roughly: bool = False,
) -> Mode:
    """The mode on the plane through `point` that `axes` span.

    `roughly` trusts those axes at first, and its last step unseen. That mostly takes one Hessian.
    """
    value, gradient = density.with_gradient(point)
    if not np.isfinite(value) or not axes.size:
        return Mode(point, float(value), axes, 0.0 if np.isfinite(value) else np.inf)
    distance, fresh, enough = np.inf, False, 0.03 if roughly else 1e-5
    for _ in range(iterations):
        before, distance = distance, float(np.linalg.norm(gradient @ axes))
        # The axes are kept for as long as they serve, and made afresh at the end.
        fresh = (before == np.inf and not roughly) or not enough <= distance <= before / 5
        if fresh:
            axes = whiten(density, point, axes, gradient=gradient if roughly else None)
            distance = float(np.linalg.norm(gradient @ axes))
        step = axes @ (gradient @ axes)
        if roughly and distance < enough:
            return Mode(point + step, float(value) + distance**2 / 2, axes, distance**2)
        if fresh and (distance < enough or before / 2 < distance < 1e-3):
            break
        for share in 0.5 ** np.arange(20 if fresh else 3) / max(1, np.linalg.norm(step)):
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


def walk(
    density: Density, start: Mode, direction: np.ndarray, longest: float, *, roughly: bool = False
) -> Iterator[Mode]:
    """Modes on parallel planes, up to `longest * direction` apart, until a wall or a fold."""
    places, modes, step = [0.0], [start], longest / 16
    for _ in range(400):
        place = places[-1] + step
        if len(modes) == 1:
            guess = start.point + place * direction
        else:
            guess = _extrapolate(places[-4:], [mode.point for mode in modes[-4:]], place)
        mode = climb(density, guess, modes[-1].axes, iterations=25, roughly=roughly)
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


def find_modes(
    density: Density,
    starts: np.ndarray,
    rng: np.random.Generator,
    effort: Effort,
    extra_starts: int,
    images: Callable[[np.ndarray], np.ndarray] | None = None,
) -> list[Mode]:
    """The highest mode that is found, then the others that hold a share worth sampling.

    The search begins at each of `starts`, at the `images` of the first mode, and at `extra_starts`
    points across the prior. All but the first share a sixth of the budget.
    """
    counted = Counted(density, effort.budget)
    given = [x for x in starts if np.isfinite(counted(x))]
    drawn = (x for x in rng.standard_normal((200, starts.shape[1])) if np.isfinite(counted(x)))
    if (first := given.pop(0) if given else next(drawn, None)) is None:
        raise NotApplicable(
            "the likelihood is zero at the model's point and at 200 points across the prior.",
            "check the data's units, and move the priors toward values at which the model solves.",
        )
    ends, further = [_ascend_far(counted, first)], Counted(density, effort.share(1 / 6))
    with further.budget.until_stopped():
        mirrored = (x for x in images(ends[0].point) if np.isfinite(further(x))) if images else ()
        for start in chain(given, islice(mirrored, extra_starts), islice(drawn, extra_starts)):
            ends.append(_ascend_far(further, start))
    best, *others = sorted(ends, key=lambda end: -end.value)
    modes = [climb(counted, best.point, best.axes, iterations=200)]

    def is_new(point: np.ndarray, kept: list[Mode], sds: float) -> bool:
        return all(np.linalg.norm(np.linalg.solve(x.axes, point - x.point)) > sds for x in kept)

    with further.budget.until_stopped():
        for end in others:
            if end.value > best.value - _HOPELESS and is_new(end.point, modes, 1):
                modes.append(climb(further, end.point, end.axes))
    kept = [max(modes, key=lambda mode: mode.value)]
    for mode in sorted(modes, key=lambda mode: -mode.value):
        if mode.converged and is_new(mode.point, kept, 3) and mode.log_mass > kept[0].log_mass - 5:
            kept.append(mode)
    return kept


def maximise(density: Density, start: np.ndarray) -> Mode:
    """The mode that L-BFGS and then Newton's method reach from `start`."""
    end = _ascend_far(density, start)
    return climb(density, end.point, end.axes, iterations=200)


def _ascend_far(density: Density, start: np.ndarray) -> Mode:
    """L-BFGS, again along better axes for as long as it crawls."""
    point, axes = start, np.eye(len(start))
    for _ in range(_RESTARTS):
        point, is_done = _ascend(density, point, axes)
        if is_done:
            break
        axes = whiten(density, point, 0.1 * axes, gradient=density.with_gradient(point)[1])
    return Mode(point, float(density(point)), 0.1 * axes, np.inf)


def _ascend(density: Density, start: np.ndarray, axes: np.ndarray) -> tuple[np.ndarray, bool]:
    def loss(x: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = density.with_gradient(start + axes @ x)
        return -float(value) if np.isfinite(value) else ceiling, -gradient @ axes

    ceiling = 1 - float(density(start))  # the line search cannot back away from infinity
    x = np.zeros(len(start))
    found = optimize.minimize(loss, x, jac=True, method="L-BFGS-B", options={"maxiter": _STEPS})
    end = start + axes @ found.x
    return end if density(end) > density(start) else start, found.nit < _STEPS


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

    def bent(self, density: Density, least: float) -> np.ndarray:
        """The labels worth following. Each costs more than the last, so it must bend more."""
        bends = self.bends(density)
        order = np.argsort(-bends)
        return np.sort(order[bends[order] > least * np.arange(1, len(bends) + 1)])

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
