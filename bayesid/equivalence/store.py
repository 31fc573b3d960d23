"""The verified points that give the data the same distribution as the point that is checked.

Every check adds the points that it found, and every claim of a diagnosis is tested against all of
them. A point enters only through the verifier.
"""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

#: Values that agree to this relative difference are one point. A check's finds are good to about
#: nine digits, and two twins this close could not be told apart by any sample.
_SAME_POINT = 1e-7
#: The least relative error that a stored value is taken to have, which leaves a function's
#: evaluation seven digits to lose.
_LEAST_ERROR = 1e-9

#: From rows of the estimated parameters to a column for each function, NaN where it is undefined.
type Quantities = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class StoredPoint:
    #: The check or step that found it.
    found_by: str
    #: By estimated parameter. Across the determinacy boundary it may hold or lack a sunspot's own.
    values: Mapping[str, float]
    #: The estimated parameters that differ from the point.
    moved: Sequence[str]
    #: The user's functions that differ there.
    changed: Sequence[str] = ()
    #: Whether it lies across the determinacy boundary.
    other_regime: bool = False
    #: The share of a parameter's scale by which its value may be off.
    error: float = 0.0
    #: The steady state at which it is equivalent. None stands for the one next to the point's.
    levels: Sequence[float] | None = None


@dataclass(frozen=True)
class Store:
    points: tuple[StoredPoint, ...] = ()

    def adding(self, points: Iterable[StoredPoint]) -> "Store":
        """The store with those that differ from the point, each once for whatever found it."""
        kept = list(self.points)
        for new in points:
            if new.moved and not any(
                point.found_by == new.found_by and _same(point.values, new.values) for point in kept
            ):
                kept.append(new)
        return Store(tuple(kept))

    def with_verified(self, results: Iterable[Any], found_by: str) -> "Store":
        """The store with those of the verifier's results that are equivalent points."""
        return self.adding(verified(results, found_by))

    def holding(self, names: Collection[str]) -> "Store":
        """The points that stay equivalent once these parameters are fixed."""
        return Store(
            tuple(
                replace(point, values={p: x for p, x in point.values.items() if p not in names})
                for point in self.points
                if not {*point.moved} & {*names}
            )
        )

    def moving(self, name: str) -> list[StoredPoint]:
        """The points at which a parameter or a function differs."""
        return [point for point in self.points if name in point.moved or name in point.changed]

    def rows(self, names: Collection[str], other_regimes: bool = False) -> np.ndarray:
        """A row for each point, with NaN for a parameter that a point does not have."""
        points = [point for point in self.points if other_regimes or not point.other_regime]
        rows = [[point.values.get(name, np.nan) for name in names] for point in points]
        return np.reshape(rows, (len(points), len(names)))

    def twins(self, on_ridge: Collection[str], other_regimes: bool = False) -> list[StoredPoint]:
        """One point for each way in which the parameters off the ridge were seen to differ."""
        twins: list[StoredPoint] = []
        seen: list[dict[str, float]] = []
        for point in self.points:
            telling = {p: point.values.get(p, 0.0) for p in point.moved if p not in on_ridge}
            is_new = telling and not any(_same(telling, other) for other in seen)
            if is_new and (other_regimes or not point.other_regime):
                twins.append(point)
                seen.append(telling)
        return twins

    def changes(self, quantities: Quantities, point: Mapping[str, float]) -> np.ndarray:
        """By stored point and function: 1 where it differs, 0 where not, NaN where it is undefined.

        A function differs if it has changed by more than the errors of the values can explain.
        """
        own, rows = np.array(list(point.values())), self.rows(list(point), other_regimes=True)
        errors = np.maximum([10 * stored.error for stored in self.points], _LEAST_ERROR)[:, None]
        steps = (errors * np.maximum(np.abs(rows), np.abs(own)))[..., None] * np.eye(len(own))
        with np.errstate(all="ignore"):
            here, there = quantities(own), quantities(rows)
            # At the edge of a function's domain, only one of the two steps stays inside.
            effects = [
                np.abs(quantities(rows[:, None] + x) - there[:, None]) for x in (steps, -steps)
            ]
            noise = np.nansum(np.fmin(*effects), axis=1) + errors * np.abs(here)
            return np.where(np.isnan(there), np.nan, np.abs(there - here) > noise)

    def noting(self, functions: Sequence[str], changes: np.ndarray) -> "Store":
        """The store with each point told which of these functions differ there."""
        points = []
        for point, row in zip(self.points, changes, strict=True):
            changed = [name for name, x in zip(functions, row, strict=True) if x == 1]
            points.append(replace(point, changed=tuple(dict.fromkeys([*point.changed, *changed]))))
        return Store(tuple(points))

    def to_json(self) -> list[dict[str, Any]]:
        return [asdict(point) for point in self.points]

    @classmethod
    def from_json(cls, points: Iterable[Mapping[str, Any]]) -> "Store":
        return cls(tuple(StoredPoint(**point) for point in points))


def verified(results: Iterable[Any], found_by: str) -> tuple[StoredPoint, ...]:
    """The equivalent points among the verifier's results, in the form in which they are stored."""
    from bayesid.equivalence.comparison import EquivalentPoint

    return tuple(
        StoredPoint(
            found_by,
            dict(found.values),
            sorted(found.moved),
            other_regime=found.other_form is not None,
            error=float(found.error),
            levels=np.asarray(found.levels, dtype=float).tolist(),
        )
        for found in results
        if isinstance(found, EquivalentPoint)
    )


def _same(first: Mapping[str, float], second: Mapping[str, float]) -> bool:
    return first.keys() == second.keys() and all(
        abs(x - second[name]) <= _SAME_POINT * abs(x) for name, x in first.items()
    )
