"""The gap between a rival's moments and the point's, to 50 digits, and Newton's method on it."""

import time
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import flint
import numpy as np

from bayesid.equivalence.admissible import rejection
from bayesid.equivalence.fields import PrecisionLost, Reals, floats, rational
from bayesid.equivalence.precise import exact_point, solve_precisely
from bayesid.errors import InputError, OutOfTime
from bayesid.model.model import Model
from bayesid.model.symbols import stderr_name, steady

#: Two points are equivalent when their correlations and scaled means agree to this.
TOLERANCE = 1e-35
#: The gap that rounding to double precision can leave.
ROUNDING = 1e-13
#: A parameter has moved when it differs by this share of its scale.
MOVED = 1e-11
#: Singular values of the Jacobian below this share of the largest are zero in double precision.
FLAT = 1e-13

#: What is raised where a model cannot be solved, or not precisely.
UNDEFINED = (InputError, PrecisionLost, ZeroDivisionError, np.linalg.LinAlgError)


def deadline_after(seconds: float) -> float:
    if not seconds > 0:
        raise InputError(f"the time limit cannot be {seconds}.", "give a positive number.")
    return time.monotonic() + seconds


def scales(model: Model) -> dict[str, float]:
    """The unit in which each parameter's changes are measured."""
    sizes = {stderr_name(name) for name in model.innovations}
    values = {name: abs(model.point[name]) for name in model.estimated}
    return {name: x or 0.1 if name in sizes else max(x, 0.01) for name, x in values.items()}


def is_rounded(model: Model) -> bool:
    """Whether some value looks like a rounded result, not like a number that someone typed."""
    return any(rational(x).height_bits() > 40 for x in model.point.values())


class Comparison:
    """Compares rivals with a model's point by means, trends and autocovariances.

    Two systems of at most n states each have the same autocovariances at every lag if they do up
    to lag 2n, so the comparison is complete.
    """

    def __init__(self, model: Model, deadline: float = float("inf")) -> None:
        self.model, self.deadline = model, deadline
        self.field = Reals(digits=60, trusted=42)
        self.scale = scales(model)
        with self.field.precision():
            self.point = exact_point(self.field, model)
            moments, means = self._moments(model, self.point)
            sd = np.sqrt(np.abs(np.diag(floats(moments[0]))))
            sd[sd < 1e-20] = 1
            mean_units = np.maximum(np.abs(floats(means)), np.resize(sd, len(means)))
            self._units = np.concatenate([np.resize(np.outer(sd, sd), moments.size), mean_units])
            self._target = np.concatenate([moments.ravel(), means])

    def _moments(self, model: Model, point: Mapping[str, Any]) -> tuple[np.ndarray, np.ndarray]:
        if time.monotonic() > self.deadline:
            raise OutOfTime
        solution = solve_precisely(self.field, model, point)
        system = solution.observed()
        if system.A.size and np.abs(np.linalg.eigvals(floats(system.A))).max() > 1 - 1e-4:
            system = system.reachable().observable()
        moments = np.array(system.autocovariances(2 * len(self.model.equations.states)))
        means = list(self.field.matrix(model.trend, solution.values).flat)
        if not model.estimation.prefilter:
            means += [solution.values[steady(y).name] for y in model.observables]
        return moments, np.array(means, dtype=object)

    def _gap(self, point: Mapping[str, Any], model: Model | None = None) -> np.ndarray:
        moments, means = self._moments(model or self.model, point)
        return (np.concatenate([moments.ravel(), means]) - self._target) / self._units

    def _jacobian(self, point: Mapping[str, Any], names: Sequence[str]) -> np.ndarray:
        base, step = self._gap(point), flint.arb(2) ** -80
        columns = [
            (self._gap({**point, name: point[name] + step * self.scale[name]}) - base) / step
            for name in names
        ]
        return floats(np.array(columns, dtype=object).reshape(len(names), len(base)).T)

    @cached_property
    def jacobian(self) -> np.ndarray:
        """The gap's derivative at the point, with each parameter in units of its scale."""
        with self.field.precision():
            return self._jacobian(self.point, self.model.estimated)

    def distance(self, values: Mapping[str, Any]) -> float:
        """The largest gap at the point changed by many-digit `values`. NaN where it is unknown."""
        with self.field.precision():
            try:
                return float(np.abs(floats(self._gap(self.point | dict(values)))).max())
            except UNDEFINED:
                return float("nan")

    def gap_to(self, other: Model) -> float:
        """The largest gap to another statement of the model, at the point."""
        with self.field.precision():
            return float(np.abs(floats(self._gap(self.point, other))).max())

    def polish(
        self,
        start: Mapping[str, Any],
        free: Sequence[str],
        slope: np.ndarray | None = None,
        tolerance: float = TOLERANCE,
    ) -> dict[str, float] | None:
        """The admissible equivalent point that Newton's method finds by moving `free`, or None.

        The parameters that `start` leaves out begin at the point. `slope` is a guess of the
        Jacobian's columns for `free`.
        """
        with self.field.precision():
            point = self.point | {name: flint.arb(value) for name, value in start.items()}
            try:
                found = self._newton(point, free, slope, tolerance)
            except UNDEFINED:
                return None
            if found is None:
                return None
            values = {name: float(found[name]) for name in self.model.estimated}
        moved = self.moved(values)
        values = {
            name: x if name in moved else self.model.point[name] for name, x in values.items()
        }
        values = {
            name: 0.0 if abs(x) < 1e-14 * self.scale[name] else x for name, x in values.items()
        }
        return None if rejection(self.model, values) else values

    def _newton(
        self, point: dict[str, Any], free: Sequence[str], slope: np.ndarray | None, tolerance: float
    ) -> dict[str, Any] | None:
        previous, stalls, changes = np.inf, 0, np.zeros(1)
        for _ in range(80):
            gap = floats(self._gap(point))
            size = np.abs(gap).max()
            if size < tolerance:
                # A gap can also close because a parameter runs off to infinity.
                return point if np.abs(changes).max() < 1 else None
            stalls += not size < previous / 2
            if stalls > 2 or not free or not np.isfinite(size):
                return None
            if slope is None or size > previous / 100:
                slope = self._jacobian(point, free)
            previous = size
            changes = np.linalg.lstsq(slope, gap, FLAT)[0]
            for name, change in zip(free, changes, strict=True):
                point[name] = (point[name] - change * self.scale[name]).mid()
        return None

    def moved(self, values: Mapping[str, float]) -> list[str]:
        """The parameters that differ from the point."""
        return [
            name
            for name, value in values.items()
            if abs(value - self.model.point[name]) > MOVED * self.scale[name]
        ]
