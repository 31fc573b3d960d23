"""Whether the likelihood is level along a posterior's wide directions, and what moves there.

A rate alone can mislead both ways. A parameter that moves a little along a ridge keeps learning
until it reaches its floor, and a weak one does not start until the sample is huge. So the profile
likelihood `max L(θ) subject to ξ(θ) = x` is followed to each side of each wide direction `ξ`.
Along a ridge of equivalent values it is constant up to rounding, and along a weak direction it
falls. This only ever withholds a verdict.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from bayesid.checks.learning.rates import Movement
from bayesid.posterior.modes import (
    Density,
    Geometry,
    Mode,
    climb,
    geometry_at,
    most_central,
    walk,
)
from bayesid.posterior.target import Posterior

#: How far to go each way, and how far is enough where a bound is near, in standard deviations.
_REACH, _ENOUGH = 0.5, 0.05
#: A movement is clear from this share of the posterior's standard deviation.
_CLEAR = 0.01
#: A difference is real from this multiple of its measured rounding error.
_MARGIN = 30
#: Relative to the log-likelihood's size: a fall that is surely rounding, and one that is not.
_LEVEL, _FALLS = 1e-14, 1e-11


@dataclass
class Profile:
    """Points of the profile likelihood, starting from its maximum `start`."""

    start: Mode
    #: The points at which the likelihood is the same, and those at which it may be.
    level: list[Mode] = field(default_factory=list)
    doubtful: list[Mode] = field(default_factory=list)
    #: Whether some wide direction could not be followed.
    failed: bool = False

    def movements(
        self, values: Callable[[np.ndarray], np.ndarray], sds: np.ndarray
    ) -> list[Movement]:
        """For each quantity that `values` gives of the points. `sds` are its posterior's."""
        centre, steps = self.start.point, 1e-3 * self.start.axes.T
        across = np.zeros(len(sds))
        if len(steps):
            across = np.linalg.norm(values(centre + steps) - values(centre - steps), axis=0) / 2e-3

        def beyond_rounding(modes: list[Mode]) -> np.ndarray:
            along = values(np.array([mode.point for mode in (self.start, *modes)]))
            error = min(_CLEAR, _MARGIN * max(mode.distance for mode in (self.start, *modes)))
            least = max(error, 1e-10) * across + 1e-12 * np.abs(along).max(axis=0)
            return np.where(np.ptp(along, axis=0) <= least, 0.0, np.ptp(along, axis=0))

        level, doubtful = beyond_rounding(self.level), beyond_rounding(self.doubtful)
        unknown = (level != 0) | (doubtful != 0) | self.failed
        cases = [level > _CLEAR * sds, level > 0, unknown]
        kinds = (Movement.CLEAR, Movement.FAINT, Movement.UNKNOWN, Movement.NONE)
        return [kinds[k] for k in np.select(cases, range(3), 3)]


def profile_likelihood(target: Posterior, geometry: Geometry, draws: np.ndarray) -> Profile:
    """`geometry` is the posterior's, and `draws` are rows of `u` from it."""
    likelihood = target.log_likelihood
    geometry, start = _starting_point(likelihood, geometry, draws)
    if not geometry.wide:
        return Profile(start)
    if not start.converged:
        return Profile(start, failed=True)
    start = _polished(likelihood, start)
    profile, wide = Profile(start), np.arange(geometry.wide)
    size = target.periods + abs(start.value)
    rounding = 1e-9 + _LEVEL * size + _MARGIN * _noise(likelihood, start)
    real_fall = max(1e-6 + _FALLS * size, 10 * rounding)
    tangents, falling = geometry.tangents(wide), {}
    for k, (label, tangent) in enumerate(zip(geometry.labels, tangents, strict=False)):
        sides = [_side(likelihood, start, label, way * tangent) for way in (1, -1)]
        gone = [abs(label @ (side[-1].point - start.point)) if side else 0.0 for side in sides]
        falls = [max((abs(mode.value - start.value) for mode in s), default=0.0) for s in sides]
        # Each side is judged alone, since a ridge may end at a kink.
        level = [x > _ENOUGH and fall < rounding for x, fall in zip(gone, falls, strict=True)]
        for side in (side for side, flag in zip(sides, level, strict=True) if flag):
            profile.level += [_polished(likelihood, mode) for mode in side[::-2]]
        if any(level):
            continue
        if max(falls) > real_fall:
            falling[k] = sides
        elif max(gone) > _ENOUGH:
            profile.doubtful += sides[0] + sides[1]
        else:
            profile.failed = True
    if _may_hide_a_ridge(likelihood, start, geometry, falling):
        profile.doubtful += [mode for sides in falling.values() for side in sides for mode in side]
    return profile


def _starting_point(
    likelihood: Density, geometry: Geometry, draws: np.ndarray
) -> tuple[Geometry, Mode]:
    """The likelihood's maximum across the wide directions, from amid the draws.

    The posterior's mode may sit on the kink at which a ridge ends, and look narrow from there.
    """
    across = geometry.across(np.arange(geometry.wide))
    start = climb(likelihood, most_central(draws), across)
    if not start.converged:
        return geometry, climb(likelihood, geometry.centre, across)
    own = geometry_at(likelihood, replace(start, axes=geometry.axes))
    if own.wide > geometry.wide:
        other = climb(likelihood, start.point, own.across(np.arange(own.wide)))
        if other.converged:
            return own, other
    return geometry, start


def _side(likelihood: Density, start: Mode, label: np.ndarray, direction: np.ndarray) -> list[Mode]:
    modes = []
    for mode in walk(likelihood, start, direction, longest=_REACH / 2):
        modes.append(mode)
        if abs(label @ (mode.point - start.point)) >= _REACH:
            break
    return modes


def _polished(likelihood: Density, mode: Mode) -> Mode:
    """Newton's method down to rounding. The distance that is left measures that rounding."""
    point, distances = mode.point, []
    for _ in range(6):
        value, gradient = likelihood.with_gradient(point)
        distances.append(float(np.linalg.norm(gradient @ mode.axes)))
        if not (np.isfinite(value) and distances[-1] < 1e-2):
            return mode
        last, point = point, point + mode.axes @ (gradient @ mode.axes)
    return Mode(last, float(value), mode.axes, max(distances[-3:]))


def _noise(likelihood: Density, start: Mode) -> float:
    """The spread of the values at points so near the maximum that only rounding parts them."""
    rng, (size, count) = np.random.default_rng(0), start.axes.shape
    moves = 1e-6 * rng.normal(size=(8, count)) @ start.axes.T + 1e-15 * rng.normal(size=(8, size))
    values = likelihood(start.point + moves)
    return float(np.ptp([start.value, *values[np.isfinite(values)]]))


def _may_hide_a_ridge(
    likelihood: Density, start: Mode, geometry: Geometry, falling: dict[int, list[list[Mode]]]
) -> bool:
    """Whether some mix of the directions that each fall could be level.

    The profile's Hessian in them comes from its slopes, and its asymmetry measures its error.
    """
    if len(falling) < 2:
        return False
    held = list(falling)
    tangents, rows = geometry.tangents(np.arange(geometry.wide))[held], []
    for k, sides in falling.items():
        ends = np.array(
            [_polished(likelihood, side[0]).point if side else start.point for side in sides]
        )
        slopes = likelihood.with_gradient(ends)[1] @ tangents.T
        rows.append((slopes[1] - slopes[0]) / (geometry.labels[k] @ (ends[0] - ends[1])))
    units = np.sqrt(np.abs(np.diag(rows))) + 1e-150
    hessian = np.array(rows) / np.outer(units, units)
    least = np.abs(np.linalg.eigvalsh(hessian + hessian.T)).min()
    return bool(least < 1e-3 + 3 * np.linalg.norm(hessian - hessian.T, 2))
