"""The gap between other values' moments and the point's in 60-digit arithmetic, and closing it.

This Newton's method stands apart from `numerics.level_sets`, since its points are not doubles.
"""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import flint
import numpy as np

from bayesid.equivalence.admissible import Answer, admissibility, out_of_range
from bayesid.equivalence.fields import PrecisionLost, Reals, floats
from bayesid.equivalence.precise import Realization, exact_point, is_rounded, solve_precisely
from bayesid.errors import InputError
from bayesid.model.missing import MissingPattern
from bayesid.model.model import Model
from bayesid.model.symbols import stderr_name, steady
from bayesid.model.tape import names_in
from bayesid.numerics.budget import Budget
from bayesid.numerics.level_sets import FLAT
from bayesid.observables.seam import solution_at

#: Two points are equivalent when their correlations and scaled means agree to this.
TOLERANCE = 1e-35
#: The gap that rounding to double precision can leave.
ROUNDING = 1e-13
#: The gap at which Newton's method loses sight of a double root.
DOUBLE_ROOT = 1e-24
#: A gap above this is no error of the many-digit arithmetic.
DIFFERENT = 1e-20
#: A parameter has moved when it differs by this share of its scale, unless its error is known.
MOVED = 1e-11

#: What is raised where a model cannot be solved, or not precisely. It proves nothing.
UNDEFINED = (InputError, PrecisionLost, ZeroDivisionError, np.linalg.LinAlgError)


@dataclass(frozen=True, eq=False)
class EquivalentPoint:
    """Admissible values of the estimated parameters that were seen to give the point's moments."""

    values: dict[str, float]
    #: Those that differ from the point, if only by less than a double can show.
    moved: frozenset[str]
    #: The steady state at which they do.
    levels: np.ndarray
    #: The share of its scale by which a value may be off.
    error: float = 1e-15
    #: For a twin across the determinacy boundary, the form that solves there, set at the twin.
    #: `values` are then those that this form estimates.
    other_form: Model | None = None


@dataclass(frozen=True)
class Rejection:
    """Values that were shown to be no equivalent point."""

    values: Mapping[str, float]
    reason: str
    is_out_of_range: bool = False


#: None is the third answer: a computation failed, and nothing was shown.
type Judgement = EquivalentPoint | Rejection | None


def scales(model: Model) -> dict[str, float]:
    """The unit in which each parameter's changes are measured."""
    sizes = {stderr_name(name) for name in model.innovations}
    values = {name: abs(model.point[name]) for name in model.estimated}
    return {name: x or 0.1 if name in sizes else max(x, 0.01) for name, x in values.items()}


def squared_sizes(model: Model) -> frozenset[str]:
    """The estimated sizes that enter only through their variance."""
    crossed = [entry for (i, j), entry in model.covariance.entries.items() if i != j]
    elsewhere = model.equations.names | names_in([*crossed, *model.trend.entries.values()])
    return frozenset(map(stderr_name, model.innovations)).intersection(model.estimated) - elsewhere


def lags_that_suffice(states: int, missing: MissingPattern | None) -> int:
    """Two systems of n states have the same autocovariances at all lags if they do at 2n in a row.

    The same holds for every k-th lag, which is what gaps with a cycle of k periods leave.
    """
    if missing is None:
        return 2 * states
    return 2 * states * missing.period + max((abs(lag) for *_, lag in missing.unseen), default=0)


def shown_moments(model: Model, missing: MissingPattern | None, lags: int) -> np.ndarray:
    """By lag and two observables, whether a sample with these gaps shows their covariance."""
    names = model.observables
    places = itertools.product(range(lags + 1), names, names)
    shown = [missing is None or missing.shows(a, b, lag) for lag, a, b in places]
    return np.reshape(shown, (lags + 1, len(names), len(names)))


class Comparison:
    """Compares other values with a model's point by means, trends and autocovariances.

    Changes are in units of each parameter's scale. A size is changed through its variance, in
    which the moments are smooth at zero.
    """

    def __init__(
        self,
        model: Model,
        budget: Budget | None = None,
        target: Model | None = None,
        missing: MissingPattern | None = None,
    ) -> None:
        """With a `target`, match its moments. With `missing`, only those that a sample shows.

        A step of the budget is about a millisecond of solving the model.
        """
        self.model, self.budget, self.missing = model, budget or Budget(), missing
        self.field = Reals(digits=60, trusted=42)
        self.scale, self.squared = scales(model), squared_sizes(model)
        target = target or model
        self.is_rounded = is_rounded(target)
        states = max(len(own.equations.states) for own in (model, target))
        self._lags = lags_that_suffice(states, missing)
        with self.field.precision():
            self.point = exact_point(self.field, model)
            moments, means, levels = self._moments(target, exact_point(self.field, target), None)
            sd = np.sqrt(np.abs(np.diag(floats(moments[0]))))
            sd[sd < 1e-20] = 1
            mean_units = np.maximum(np.abs(floats(means)), np.resize(sd, len(means)))
        shown = shown_moments(model, missing, self._lags)
        self._shown = np.concatenate([shown.ravel(), np.resize(np.diag(shown[0]), len(means))])
        units = np.concatenate([np.resize(np.outer(sd, sd), moments.size), mean_units])
        self._units = units[self._shown]
        self._target = np.concatenate([moments.ravel(), means])[self._shown]
        if target is not model:
            levels = solution_at(model).steady_state
        #: The point itself.
        self.own = EquivalentPoint(
            {p: model.point[p] for p in model.estimated}, frozenset(), levels
        )

    def _moments(
        self, model: Model, point: Mapping[str, Any], near: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        self.budget.spend(3 + len(model.equations.variables) ** 2 / 20)
        solution = solve_precisely(self.field, model, point, near)
        system = solution.observed()
        for reduced in (Realization.connected, Realization.observable, Realization.reachable):
            if system.A.size and np.abs(np.linalg.eigvals(floats(system.A))).max() > 1 - 1e-4:
                system = reduced(system)
        moments = np.array(system.autocovariances(self._lags))
        means = list(self.field.matrix(model.trend, solution.values).flat)
        if not model.estimation.prefilter:
            means += [solution.values[steady(y).name] for y in model.observables]
        return moments, np.array(means, dtype=object), solution.levels

    def _shown_at(
        self, point: Mapping[str, Any], near: np.ndarray | None, model: Model | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The moments that are compared, and the steady state at which they were taken."""
        moments, means, levels = self._moments(model or self.model, point, near)
        return np.concatenate([moments.ravel(), means])[self._shown], levels

    def _gap(
        self, point: Mapping[str, Any], near: np.ndarray | None, model: Model | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The gap, and the steady state at which it was taken."""
        moments, levels = self._shown_at(point, near, model)
        return floats(moments - self._target) / self._units, levels

    def gap_to(self, other: Model) -> float:
        """The largest gap to another statement of the model, at the point."""
        with self.field.precision():
            return float(np.abs(self._gap(self.point, None, other)[0]).max())

    def distance(self, values: Mapping[str, float], near: np.ndarray | None = None) -> float:
        """The largest gap at the point changed by `values`. NaN where it cannot be computed."""
        with self.field.precision():
            point = self.point | {name: flint.arb(value) for name, value in values.items()}
            try:
                return float(np.abs(self._gap(point, near)[0]).max())
            except UNDEFINED:
                return np.nan

    def shifted(self, point: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
        """The point after these changes. A variance stops at zero, and a correlation at one."""
        result = dict(point)
        with self.field.precision():
            for name, change in changes.items():
                step = flint.arb(change) * self.scale[name]
                if name in self.squared:
                    variance = (point[name] * point[name] + 2 * step * self.scale[name]).mid()
                    value = variance.sqrt() if variance > 0 else flint.arb(0)
                else:
                    value = (point[name] + step).mid()
                    if name in self.model.correlations and abs(value) > 1 + 1e-10:
                        value = value.sgn()
                result[name] = value.mid()
        return result

    def _jacobian(
        self, point: Mapping[str, Any], names: Sequence[str], near: np.ndarray | None
    ) -> np.ndarray:
        (base, near), step = self._shown_at(point, near), 2.0**-80
        columns = []
        for name in names:
            # Beyond an upper bound the model may be undefined, or explosive.
            own = -step if float(point[name]) == self.model.support(name)[1] else step
            moved = self._shown_at(self.shifted(point, {name: own}), near)[0]
            columns.append(floats(moved - base) / (own * self._units))
        return np.reshape(columns, (len(names), len(base))).T

    def rough_jacobian(
        self, values: Mapping[str, float], near: np.ndarray | None
    ) -> np.ndarray | None:
        """The gap's derivative by these values in double precision, which takes far less time."""

        def shown(point: Mapping[str, Any]) -> np.ndarray:
            solution = solution_at(self.model, {p: float(point[p]) for p in values}, near)
            space = solution.state_space
            parts = [space.autocovariances(self._lags).ravel(), solution.trend, space.mean]
            return np.concatenate(parts[: 3 - self.model.estimation.prefilter])[self._shown]

        point, step = {name: flint.arb(x) for name, x in values.items()}, 1e-7
        try:
            base = shown(point)
            columns = [shown(self.shifted(point, {name: step})) - base for name in values]
        except UNDEFINED:
            return None
        slope = np.transpose(columns) / (step * self._units[:, None])
        return slope if np.isfinite(slope).all() else None

    @cached_property
    def jacobians(self) -> list[np.ndarray]:
        """The gap's derivative at the point. At a kink, one for each smooth piece that was met."""
        names, near, rng = self.model.estimated, self.own.levels, np.random.default_rng(0)
        with self.field.precision():
            found, misses = [self._jacobian(self.point, names, near)], 0
            direction = np.zeros(len(names))
            for attempt in range(32):
                direction = -direction if attempt % 2 else rng.normal(size=len(names))
                usable = np.where(
                    [self.point[p] == 0 and p in self.squared for p in names], 0, direction
                )
                beside = self.shifted(self.point, dict(zip(names, 1e-18 * usable, strict=True)))
                try:
                    slope = self._gap(beside, near)[0] * 1e18
                    errors = [np.abs(slope - own @ usable).max() for own in found]
                    if min(errors) > 1e-12 * max(np.abs(slope).max(), 1):
                        found.append(self._jacobian(beside, names, near))
                        misses = 0
                except UNDEFINED:  # the point is on the edge of where the model is defined
                    pass
                misses += 1
                if attempt % 2 and misses >= (2 if len(found) == 1 else 8):
                    break
        return found

    def judge(self, values: Mapping[str, Any], near: np.ndarray | None = None) -> Judgement:
        """Whether the point, changed by many-digit `values`, is an equivalent point."""
        with self.field.precision():
            point = self.point | dict(values)
            rounded, moved = self._rounded(point, 1e-35)
            changed = {name: rounded[name] for name in rounded if name in moved}
            found = admissibility(self.model, changed, near)
            if found.answer is Answer.UNKNOWN:
                return None
            if found.answer is not Answer.ADMISSIBLE:
                return Rejection(changed, found.reason, found.answer is Answer.OUT_OF_RANGE)
            try:
                gap, levels = self._gap(point, near)
            except UNDEFINED:
                drifts = solution_at(self.model, changed, near).state_space.nonstationary()
                return (
                    Rejection(changed, "an observable has a unit root there")
                    if drifts.any()
                    else None
                )
        size = np.abs(gap).max()
        if size < 1e-30:
            return EquivalentPoint(rounded, moved, levels)
        if size > (100 * ROUNDING if self.is_rounded else DIFFERENT):
            return Rejection(changed, "its means or autocovariances differ")
        return None

    def polish(
        self,
        start: Mapping[str, Any],
        free: Sequence[str],
        *,
        near: np.ndarray | None = None,
        slope: np.ndarray | None = None,
        tolerance: float = TOLERANCE,
        patience: int = 2,
    ) -> Judgement:
        """Judge where the Gauss-Newton method leads by moving the parameters `free`.

        The parameters that `start` leaves out begin at the point. `slope` is a guess of the
        Jacobian's columns for `free`, and `patience` the number of poor steps that it may take.
        """
        with self.field.precision():
            point = self.point | {name: flint.arb(value) for name, value in start.items()}
            try:
                return self._newton(point, list(free), near, slope, tolerance, patience)
            except UNDEFINED:
                return None

    def _newton(
        self,
        point: dict[str, Any],
        free: list[str],
        near: np.ndarray | None,
        slope: np.ndarray | None,
        tolerance: float,
        patience: int,
    ) -> Judgement:
        previous, stalls, descents, changes = np.inf, 0, 0, np.zeros(1)
        for _ in range(80):
            gap, near = self._gap(point, near)
            size = np.abs(gap).max()
            if size < tolerance:
                if np.abs(changes).max(initial=0) >= 1:
                    return None  # a gap can also close because a parameter runs off to infinity
                error = MOVED
                if slope is not None and tolerance <= TOLERANCE:
                    # The next step is the error, so that the slightest real move shows.
                    rest, is_only_step = _step(slope, gap)
                    floor = 1e-17 if self.is_rounded else 1e-32
                    if is_only_step:
                        error = min(MOVED, floor + 1e4 * np.abs(rest).max(initial=0))
                return self._settled(point, error, near, tolerance)
            stalls += not size < previous / 2
            descents += previous / 100 < size < previous / 2
            # Only a long, steady descent shows a double root: a flat direction starts out small.
            if stalls and size < DOUBLE_ROOT and descents > 8:
                return self._settled(point, 100 * MOVED, near, DOUBLE_ROOT)
            if stalls > patience or not free or not np.isfinite(size):
                break
            if slope is None or size > previous / 100:
                slope = self._jacobian(point, free, near)
            previous, changes = size, _step(slope, gap)[0]
            # A size or correlation that is pushed against its limit stays there.
            trial = self.shifted(point, dict(zip(free, changes, strict=True)))
            limits = [self._is_stuck(p, point[p], x) for p, x in zip(free, changes, strict=True)]
            if any(limits):
                changes, moving = np.zeros(len(free)), ~np.array(limits)
                changes[moving] = _step(slope[:, moving], gap)[0]
                trial = self.shifted(point, dict(zip(free, changes, strict=True)))
            if size > DIFFERENT and np.linalg.norm(slope @ changes) < 1e-3 * np.linalg.norm(gap):
                if self.is_rounded and size < 100 * ROUNDING:
                    return None
                values, moved = self._rounded(point, MOVED)
                changed = {name: values[name] for name in values if name in moved}
                return Rejection(changed, "its means or autocovariances differ")
            point = trial
        values, _ = self._rounded(point, MOVED)
        reason = out_of_range(self.model, values)
        return Rejection(values, reason, is_out_of_range=True) if reason else None

    def _is_stuck(self, name: str, value: Any, change: float) -> bool:
        if name in self.squared:
            return bool(value == 0 and change < 0)
        return name in self.model.correlations and abs(value) == 1 and bool(value * change > 0)

    def _settled(
        self, point: Mapping[str, Any], error: float, levels: np.ndarray, tolerance: float
    ) -> Judgement:
        values, moved = self._rounded(point, error)
        for name in moved:
            x, scale = values[name], self.scale[name]
            if name in self.squared and (x / scale) ** 2 < max(100 * tolerance, 1e-28):
                values[name] = 0.0
            for special in (0.0, *self.model.support(name)):
                if abs(x - special) < 1e-14 * scale and special != self.model.point[name]:
                    values[name] = special
        changed = {name: values[name] for name in values if name in moved}
        found = admissibility(self.model, changed, levels)
        if found.answer is Answer.ADMISSIBLE:
            return EquivalentPoint(values, moved, levels, 1e-15 if tolerance <= TOLERANCE else 1e-9)
        if found.answer is Answer.UNKNOWN:
            return None
        return Rejection(changed, found.reason, found.answer is Answer.OUT_OF_RANGE)

    def _rounded(
        self, point: Mapping[str, Any], error: float
    ) -> tuple[dict[str, float], frozenset[str]]:
        """Doubles for the estimated parameters, and those that moved by more than the error."""
        moved = set()
        for name, scale in self.scale.items():
            change = (point[name] - self.point[name]) / scale
            if name in self.squared:
                change *= (point[name] + self.point[name]) / (2 * scale)
            if abs(float(change)) > error:
                moved.add(name)
        values = {p: float(point[p]) if p in moved else self.model.point[p] for p in self.scale}
        return values, frozenset(moved)


def _step(slope: np.ndarray, gap: np.ndarray) -> tuple[np.ndarray, bool]:
    """The Gauss-Newton step, and whether it is the only one."""
    step, _, rank, _ = np.linalg.lstsq(slope, -gap, FLAT)
    return step, bool(rank == slope.shape[1])
