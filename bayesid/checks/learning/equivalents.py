"""Whether a ridge of equivalent values passes through the point, and what moves along it.

A rate alone can mislead both ways. A parameter that moves a little along a ridge keeps learning
until it reaches its floor, and a weak one does not start until the sample is huge. So some points
are projected on the set where the expected likelihood is the point's, to within rounding. Off a
ridge they all return to the point. This only ever withholds a verdict.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesid.checks.learning.optimisation import Gap, LongSamples, Minima
from bayesid.checks.learning.rates import Movement
from bayesid.numerics.least_squares import least_squares

#: The draws that are projected, and the pairs of further points on opposite sides of the point.
_DRAWS, _PAIRS = 16, 6
#: Those lie this many of the draws' sds away, but at most the second share of a prior sd.
_ASIDE, _FURTHEST = 30.0, 0.1
#: A very large model gets half as many, and so many steps: only a very weak direction takes more.
_FEW_STEPS = 8
#: A difference is real from this multiple of its measured rounding error.
_MARGIN = 30
#: A projection that ends with a larger residual has failed, and shows nothing.
_NEARLY_LEVEL = 1e-7
#: A movement is clear if it spans this share of the draws' sd, and takes so many different values
#: that no few twins can explain it.
_CLEAR, _DISTINCT = 0.5, 5
#: So many projections that end at one far value have found a twin. On a ridge each ends elsewhere.
_AT_A_TWIN = 3


@dataclass(frozen=True)
class Equivalents:
    """Points at which the expected likelihood is the model's point's, or nearly so."""

    samples: LongSamples
    #: Rows of `u`, and the length of `r` at each.
    points: np.ndarray
    residuals: np.ndarray
    #: Whether each began beside the point, and not at a draw, which may lie far along a ridge.
    is_beside: np.ndarray
    #: Rows: the moves of `u` that change `r` by one unit, in the directions in which it changes.
    axes: np.ndarray
    #: Whether so many projections failed that a ridge may have been missed.
    failed: bool

    @property
    def is_level(self) -> np.ndarray:
        return self.residuals < 3 * _MARGIN * self.samples.noise

    def movements(
        self, quantities: Callable[[np.ndarray], np.ndarray], sds: np.ndarray
    ) -> list[Movement]:
        """For each of the `quantities`, which take rows of parameters. `sds` are their draws'."""
        samples, level = self.samples, self.is_level

        def at(u: np.ndarray) -> np.ndarray:
            return quantities(samples.scale.values(np.clip(u, samples.lower, samples.upper)))

        lengths = np.linalg.norm(self.axes, axis=1, keepdims=True)
        here, steps = at(samples.origin[None]), 1e-4 * self.axes / lengths
        changes = np.nan_to_num(at(samples.origin + steps) - at(samples.origin - steps))
        slopes = np.linalg.norm(changes * lengths / 2e-4, axis=0)
        gaps = at(self.points) - here
        errors = _MARGIN * np.outer(np.maximum(self.residuals, samples.noise), slopes)
        # A quantity has rounding errors of its own, which points that differ by rounding show.
        jitter = at(samples.origin + 1e-15 * np.arange(-4, 5)[:, None] * (1 + abs(samples.origin)))
        errors += _MARGIN * (samples.noise * np.abs(here) + np.nan_to_num(jitter.std(axis=0)))
        moved = ~(np.abs(gaps) <= errors)
        alike = (np.abs(gaps[:, None] - gaps[level]) <= errors[:, None]).sum(axis=1)
        moved &= ~((alike >= _AT_A_TWIN) & (np.abs(gaps) > _MARGIN**2 * errors))
        ordered = np.sort(np.vstack([0 * here, gaps[level]]), axis=0)
        distinct = (np.diff(ordered, axis=0) > errors[level].max(axis=0, initial=0)).sum(axis=0)
        is_clear = (distinct >= _DISTINCT) & (np.ptp(ordered, axis=0) > _CLEAR * sds)
        beside = moved[level & self.is_beside]
        is_afar = is_clear & ~beside.any(axis=0) & bool(len(beside))
        cases = [is_afar, is_clear, moved[level].any(axis=0), moved.any(axis=0) | self.failed]
        kinds = (Movement.AFAR, Movement.CLEAR, Movement.FAINT, Movement.UNKNOWN, Movement.NONE)
        return [kinds[k] for k in np.select(cases, range(4), 4)]

    def furthest(self, count: int) -> np.ndarray:
        """The parameters at up to `count` level points, those furthest from the point first."""
        points = self.points[self.is_level]
        distances = np.linalg.norm(points - self.samples.origin, axis=1)
        order = np.argsort(-distances)[: min(count, (distances > 1e-3).sum())]
        return self.samples.scale.values(points[order])


def equivalents_near(samples: LongSamples, top: Minima, rng: np.random.Generator) -> Equivalents:
    """Project some of the `top` draws, and some points on all sides of the model's.

    The priors may send every draw along one of several ridges that meet at the point, as those of
    `min(a, b)` do at `a = b`. The further points fall on the others too.
    """
    reach = np.minimum(_ASIDE * top.points.std(axis=0), _FURTHEST)
    aside = reach * rng.uniform(0.5, 1, (min(_PAIRS, len(top.points) // 4), len(reach)))
    aside *= rng.choice([-1, 1], aside.shape)
    beside = np.clip(samples.origin + np.vstack([aside, -aside]), samples.lower, samples.upper)
    starts = np.vstack([top.points[:_DRAWS], beside])
    kept = np.flatnonzero(np.isfinite(samples.at(starts)[:, 0]))
    gap = Gap(samples, samples.loss, top.periods)
    effort: dict[str, Any] = {"corrections": samples.descent["corrections"]}
    if samples.is_very_large:
        kept, effort["steps"] = kept[::2], _FEW_STEPS
    ends = least_squares(gap, starts[kept], **effort)[0]
    # The descent saw a few frequencies, and all of them judge its end.
    residuals = np.linalg.norm(samples.loss(samples.at(ends)), axis=1)
    is_near = residuals < max(_NEARLY_LEVEL, 3 * _MARGIN * samples.noise)
    values, axes = samples.axes_at_point()
    seen = values**2 * samples.longest > 1e-2
    across = axes.T[seen] / values[seen, None]
    is_beside = kept >= len(starts) - len(beside)
    found = ends[is_near], residuals[is_near], is_beside[is_near]
    return Equivalents(samples, *found, across, is_near.mean() < 0.5)
