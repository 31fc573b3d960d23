"""The curve or surface of equivalent values through the point, shown by points on it.

Its tangents lie in the null space of the moments' Jacobian. A direction counts only when a real
step along it ends at a verified equivalent point. The exact check and the search share this.
"""

import contextlib
import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING

import numpy as np
from scipy import linalg

from bayesid.equivalence.comparison import ROUNDING, Comparison, EquivalentPoint, Rejection
from bayesid.errors import InputError
from bayesid.model.model import Model
from bayesid.model.steady_state import is_searched
from bayesid.numerics.budget import Stopped
from bayesid.numerics.level_sets import FLAT
from bayesid.observables.seam import solution_at
from bayesid.support.memo import remembered

if TYPE_CHECKING:
    from bayesid.equivalence.verifier import Verifier

#: Short enough to stay on the piece through the point, and long enough that a direction that is
#: flat only up to the eighth order shows a gap.
STEP = 1e-4
#: A smaller share of a tangent is no movement.
_STILL = 1e-9
#: The most points that stand for the whole equivalent set.
MOST_DISTANT = 30
SHOWN = 3
SAME_DETERMINACY = (
    "Only points with the same determinacy are covered. `--checks regimes` looks beyond them."
)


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


def ridge_through(comparison: Comparison) -> Ridge:
    """If d parameters take random values and the rest can restore the moments, d is a dimension.

    At a kink the pieces' ridges are joined, since one may leave the point on one side only.
    The checks share the result, so it depends on no seed of theirs, and takes none of their steps.
    """
    key, spent = ("ridge", comparison.missing is None), comparison.budget.spent
    ridge = remembered(comparison.model, key, lambda: _ridge(comparison))
    comparison.budget.spent = spent
    return ridge


def _ridge(comparison: Comparison) -> Ridge:
    names, rng = comparison.model.estimated, np.random.default_rng(0)
    pieces = [_ridge_of_piece(comparison, jacobian, rng) for jacobian in comparison.jacobians]
    largest = max(pieces, key=lambda piece: piece.dimension)
    return Ridge(
        largest.dimension,
        tuple(name for name in names if any(name in piece.moving for piece in pieces)),
        largest.coordinates,
        tuple(name for name in names if any(name in piece.flat for piece in pieces)),
        largest.dimension + max(piece.flat_directions - piece.dimension for piece in pieces),
    )


def _ridge_of_piece(
    comparison: Comparison, jacobian: np.ndarray, rng: np.random.Generator
) -> Ridge:
    names, tangents = comparison.model.estimated, _null_space(jacobian)
    flat = [name for name, row in zip(names, tangents, strict=True) if linalg.norm(row) > _STILL]
    count = tangents.shape[1]
    if not count:
        return Ridge(0, (), (), (), 0)

    moving: set[str] = set()

    @cache
    def can_set(*coordinates: str) -> bool:
        rows = tangents[[names.index(name) for name in coordinates]]
        if linalg.svdvals(rows)[-1] <= _STILL:  # the others already fix one of them
            return False
        found = _step(comparison, jacobian, tangents, coordinates, rng)
        moving.update(found.moved if found else ())
        return found is not None

    best = [names[j] for j in linalg.qr(tangents.T, pivoting=True)[2][:count]]
    if not can_set(*best):
        best = []
        for first in flat:
            if first not in moving and can_set(first):
                chosen = [first]
                for name in flat:
                    if name not in chosen and len(chosen) < count and can_set(*chosen, name):
                        chosen.append(name)
                best = max(best, chosen, key=len)
    return Ridge(len(best), tuple(moving), tuple(best), tuple(flat), count)


def _null_space(jacobian: np.ndarray) -> np.ndarray:
    padded = np.vstack([jacobian, np.zeros((jacobian.shape[1],) * 2)])
    _, values, rows = linalg.svd(padded, full_matrices=False)
    return rows[values <= FLAT * max(values[0], 1)].T


def _step(
    comparison: Comparison,
    jacobian: np.ndarray,
    tangents: np.ndarray,
    held: Sequence[str],
    rng: np.random.Generator,
) -> EquivalentPoint | None:
    """An equivalent point nearby, with the `held` parameters moved by random amounts."""
    model, names = comparison.model, comparison.model.estimated
    rows = [names.index(name) for name in held]
    free = [name for name in names if name not in held]
    slope = np.delete(jacobian, rows, axis=1)
    inward = np.array([1 if model.point[name] < model.support(name)[1] else -1 for name in held])
    # On an edge or at a kink the ridge leaves on some sides only, so try other signs.
    others = [rng.choice([-1, 1], len(held)) for _ in range(min(2 ** len(held) - 2, 4))]
    for signs in (inward, -inward, *others):
        shares = STEP * signs * rng.uniform(0.5, 1, len(held))
        changes = tangents @ np.linalg.lstsq(tangents[rows], shares, _STILL)[0]
        changes[rows] = shares
        start = comparison.shifted(comparison.point, dict(zip(names, changes, strict=True)))
        found = comparison.polish(start, free, near=comparison.own.levels, slope=slope)
        if (
            isinstance(found, EquivalentPoint)
            and found.moved.issuperset(held)
            and all(abs(found.values[p] - model.point[p]) < comparison.scale[p] / 10 for p in names)
        ):
            return found
    return None


def points_along(comparison: Comparison, ridge: Ridge, count: int = 4) -> list[EquivalentPoint]:
    """Some equivalent points at growing distances either side of the point, while effort lasts."""
    points: list[EquivalentPoint] = []
    with contextlib.suppress(Stopped):
        for name, direction in itertools.product(ridge.coordinates[:2], (-1, 1)):
            shares = direction * 0.02 * 3.0 ** np.arange(count // 2)
            values = comparison.model.point[name] + shares * comparison.scale[name]
            points += _follow(comparison, ridge, name, values, comparison.own)
    return points


def _follow(
    comparison: Comparison, ridge: Ridge, name: str, values: Iterable[float], last: EquivalentPoint
) -> Iterator[EquivalentPoint]:
    """The equivalent points at which `name` takes each value in turn, as far as they exist."""
    free, (low, high) = [p for p in ridge.moving if p != name], comparison.model.support(name)
    for value in values:
        if not low <= value <= high:
            break
        start = {p: last.values[p] for p in last.moved} | {name: float(value)}
        found = comparison.polish(start, free, near=last.levels, tolerance=ROUNDING)
        if not isinstance(found, EquivalentPoint):
            break
        yield (last := found)


def far_along(
    comparison: Comparison, ridge: Ridge, start: EquivalentPoint
) -> Iterator[EquivalentPoint]:
    """Equivalent points far along the ridge through `start`, and those with other signs."""
    model = comparison.model
    for name, direction in itertools.product(ridge.coordinates[:4], (-1, 1)):
        value, end = start.values[name], model.support(name)[direction > 0]
        reach = min(abs(end - value), 4 * max(abs(value), comparison.scale[name]))
        values = value + direction * reach * np.array([0.05, 0.2, 0.55])
        yield from _follow(comparison, ridge, name, values if reach else [], start)
    signed = [
        p
        for p in ridge.moving
        if start.values[p] and model.support(p)[0] < -start.values[p] < model.support(p)[1]
    ]
    groups = [*itertools.combinations(signed, 1), *itertools.combinations(signed, 2)][:15]
    for group in [*groups, *([signed] if len(signed) > 2 else [])]:
        flipped = {
            p: -start.values[p] if p in group else start.values[p] for p in {*start.moved, *group}
        }
        found = comparison.polish(flipped, [], near=start.levels, tolerance=ROUNDING)
        if isinstance(found, EquivalentPoint):
            yield found


def spread_out(own: np.ndarray, scale: np.ndarray, rows: np.ndarray, count: int) -> list[int]:
    """Which rows to keep beside `own`: one of each pattern of signs, then the farthest apart."""
    places = np.arcsinh(np.vstack([own, rows]) / scale)
    signs = np.sign(np.vstack([own, rows]))
    distances, is_new = np.full(len(places), np.inf), np.ones(len(places), dtype=bool)
    chosen = [0]
    while len(chosen) <= count:
        distances = np.minimum(distances, np.linalg.norm(places - places[chosen[-1]], axis=1))
        is_new &= (signs != signs[chosen[-1]]).any(axis=1)
        best = int(np.argmax(distances + 1e6 * is_new))
        if distances[best] < 1e-3 and not is_new[best]:
            break
        chosen.append(best)
    return [i - 1 for i in chosen[1:]]


def distant_points(
    comparison: "Comparison | Verifier",
    twins: Sequence[EquivalentPoint],
    others: Sequence[EquivalentPoint],
) -> list[EquivalentPoint]:
    """The twins, and as many of the other equivalent points as fit, spread over the whole set."""
    kept: list[EquivalentPoint] = list(twins[: MOST_DISTANT * 2 // 3 if others else MOST_DISTANT])
    others = [found for found in others if found not in kept]
    if others:
        rows = np.array([list(found.values.values()) for found in others])
        own, scale = (np.array([*x.values()]) for x in (comparison.own.values, comparison.scale))
        kept += [others[i] for i in spread_out(own, scale, rows, MOST_DISTANT - len(kept))]
    return kept


def describe(
    comparison: "Comparison | Verifier",
    ridge: Ridge,
    twins: Sequence[EquivalentPoint],
    rejected: Sequence[Rejection] = (),
) -> list[str]:
    """Notes on the ridge, the twins, and the candidates that failed on more than their range."""
    notes = []
    if ridge.dimension:
        shape = "a curve" if ridge.dimension == 1 else f"a {ridge.dimension}-dimensional surface"
        notes.append(f"Equivalent values form {shape} in {', '.join(ridge.moving)}.")
    for twin in twins[:SHOWN]:
        note = f"A twin: {assignments({p: x for p, x in twin.values.items() if p in twin.moved})}."
        if _has_other_steady_state(comparison.model, twin):
            levels = dict(zip(comparison.model.equations.declared[:4], twin.levels, strict=False))
            note += f" It holds at another steady state, with {assignments(levels)}."
        notes.append(note)
    if len(twins) > SHOWN:
        notes.append(f"The JSON lists all {len(twins)} twins.")
    shown = [rejection for rejection in rejected if not rejection.is_out_of_range]
    notes += [f"No twin, since {r.reason}: {assignments(r.values)}." for r in shown[:SHOWN]]
    if len(shown) > SHOWN:
        notes.append(f"The JSON lists all {len(shown)} such candidates under `rejected`.")
    return notes


def _has_other_steady_state(model: Model, found: EquivalentPoint) -> bool:
    """Whether it is equivalent at a steady state that continuation does not lead to."""
    if not is_searched(model.equations):
        return False
    try:
        usual = solution_at(model, found.values).steady_state
    except InputError:
        return True
    return not np.allclose(usual, found.levels, rtol=1e-5, atol=1e-6)


def assignments(values: Mapping[str, float]) -> str:
    return ", ".join(f"{name} = {value:.6g}" for name, value in values.items())
