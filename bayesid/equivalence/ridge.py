"""The curve or surface of equivalent values through the point, shown by points on it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from bayesid.equivalence.comparison import FLAT, ROUNDING, Comparison

#: Short enough to stay on the piece through the point, and long enough that a direction that is
#: flat only up to the eighth order shows a gap.
STEP = 1e-4


@dataclass(frozen=True)
class Ridge:
    dimension: int
    #: The parameters that were seen to move.
    moving: tuple[str, ...]
    #: Those that can be set freely, one for each dimension.
    coordinates: tuple[str, ...]
    #: The parameters that are flat to first order, and the number of such directions.
    flat: tuple[str, ...]
    flat_directions: int

    @property
    def is_singular(self) -> bool:
        return self.flat_directions > self.dimension


def ridge_through(comparison: Comparison, rng: np.random.Generator) -> Ridge:
    """If d parameters take random values and the rest can restore the moments, d is a dimension."""
    names = comparison.model.estimated
    tangents = _null_space(comparison.jacobian)
    flat = [name for name, row in zip(names, tangents, strict=True) if linalg.norm(row) > 1e-9]
    count = tangents.shape[1]
    if not count:
        return Ridge(0, (), (), (), 0)

    moving: set[str] = set()

    def can_set(coordinates: Sequence[str]) -> bool:
        found = _step(comparison, tangents, coordinates, rng)
        moving.update(comparison.moved(found or {}))
        return found is not None

    best = [names[j] for j in linalg.qr(tangents.T, pivoting=True)[2][:count]]
    if not can_set(best):
        best = []
        for first in flat:
            if first not in moving and can_set([first]):
                chosen = [first]
                for name in flat:
                    if name not in chosen and len(chosen) < count and can_set([*chosen, name]):
                        chosen.append(name)
                best = max(best, chosen, key=len)
    ordered = tuple(name for name in names if name in moving)
    return Ridge(len(best), ordered, tuple(best), tuple(flat), count)


def points_along(comparison: Comparison, ridge: Ridge, count: int = 4) -> list[dict[str, float]]:
    """Some admissible equivalent points, at growing distances either side of the point."""
    points = []
    for name in ridge.coordinates[:2]:
        for direction in (-1, 1):
            shares = direction * 0.02 * 3.0 ** np.arange(count // 2)
            values = comparison.model.point[name] + shares * comparison.scale[name]
            points += follow(comparison, ridge, name, values)
    return points


def follow(
    comparison: Comparison, ridge: Ridge, name: str, values: Sequence[float] | np.ndarray
) -> list[dict[str, float]]:
    """The equivalent points at which `name` takes each value in turn, as far as they exist."""
    free = [other for other in ridge.moving if other != name]
    points: list[dict[str, float]] = []
    last: Mapping[str, float] = comparison.model.point
    for value in values:
        start = {other: last[other] for other in free} | {name: float(value)}
        if (found := comparison.polish(start, free, tolerance=ROUNDING)) is None:
            break
        points.append(last := found)
    return points


def _null_space(jacobian: np.ndarray) -> np.ndarray:
    padded = np.vstack([jacobian, np.zeros((jacobian.shape[1],) * 2)])
    _, values, rows = linalg.svd(padded, full_matrices=False)
    return rows[values <= FLAT * max(values[0], 1)].T


def _step(
    comparison: Comparison, tangents: np.ndarray, held: Sequence[str], rng: np.random.Generator
) -> dict[str, float] | None:
    """An equivalent point nearby, with the `held` parameters moved by random amounts."""
    model, names = comparison.model, comparison.model.estimated
    rows = [names.index(name) for name in held]
    free = [name for name in names if name not in held]
    slope = np.delete(comparison.jacobian, rows, axis=1)
    inward = [1 if model.point[name] < model.support(name)[1] else -1 for name in held]
    # A step can leave the admissible region when the point is on its edge, so try other signs.
    for signs in (np.array(inward), -np.array(inward), rng.choice([-1, 1], len(held))):
        shares = STEP * signs * rng.uniform(0.5, 1, len(held))
        changes = tangents @ np.linalg.lstsq(tangents[rows], shares, 1e-9)[0]
        changes[rows] = shares
        start = {
            name: model.point[name] + change * comparison.scale[name]
            for name, change in zip(names, changes, strict=True)
        }
        found = comparison.polish(start, free, slope)
        if found and all(abs(found[n] - model.point[n]) < comparison.scale[n] / 10 for n in names):
            return found
    return None
