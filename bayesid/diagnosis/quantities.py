"""The verdicts on anything that is computed from the solved model.

A quantity is not identified if it changes along the ridge through the point, and only locally
identified if it changes only at a distant equivalent point. A random step along the ridge decides
the first: a smooth function that is the same there is the same on the whole ridge. If it changes
nowhere, it is identified as surely as the parameters that it depends on were judged.
"""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property

import numpy as np

from bayesid.checks.finding import Evidence, Verdict
from bayesid.conclusions.changes import Change, Comparer
from bayesid.conclusions.solutions import Solver
from bayesid.diagnosis.identified_sets import FINDER
from bayesid.diagnosis.steps import Context, Failure, with_outcome
from bayesid.diagnosis.verdicts import Conclusion, Findings, strongest_first
from bayesid.equivalence.store import Quantities, StoredPoint
from bayesid.model.model import Model
from bayesid.model.steady_state import is_searched

FAILURES = (Verdict.NOT_IDENTIFIED, Verdict.LOCALLY_IDENTIFIED)
#: The rank test whose step along the ridge is used, if the diagnosis ran none.
_RANK_TEST = "iskrev"
#: The points from all over the equivalent set that join the ends of the parameters' own sets.
_SPREAD = 6
#: Steady states that differ by more than this share are two solutions of the same equations.
_OTHER_LEVELS = 1e-4


def with_points_to_compare(context: Context) -> Findings:
    """The table with a step along the ridge in its store, and points from all over the ridge."""
    table = context.table
    if not (on_ridge := table.having(Verdict.NOT_IDENTIFIED)):
        return table
    if not _moved(_steps(table)) >= {*on_ridge} and _RANK_TEST not in table.findings:
        outcome = context.run(_RANK_TEST, context.model, functions=None)
        if not isinstance(outcome, Failure):
            bare = replace(table, store=replace(table.store, points=()))
            found = with_outcome(bare, _RANK_TEST, outcome, context.model, context.options)
            table = replace(table, store=table.store.adding(found.store.points))
    spread = context.equivalent_set.spread(_SPREAD)
    return replace(table, store=table.store.with_verified(spread, FINDER))


def comparer_for(model: Model, quantities: Quantities, starts: np.ndarray) -> Comparer:
    """A model that is a function may hold a solver of its own, whose error then counts."""
    return Comparer(quantities, starts, getattr(model.equations, "least_effect", 0.0))


class Comparisons:
    """Quantities at the point and at every stored point. `starts` is as for `Comparer`."""

    def __init__(
        self, model: Model, table: Findings, quantities: Quantities, starts: np.ndarray
    ) -> None:
        self.model, self.table = model, table
        self._comparer, self._count = comparer_for(model, quantities, starts), len(starts)
        self._names, self.point = np.array(list(table.values)), np.array([*table.values.values()])
        self._said = {name: table.conclusion(name) for name in table.values}

    @cached_property
    def points(self) -> list[StoredPoint]:
        """The stored points at which the compiled solver finds the solution that was verified."""
        points = [point for point in self.table.store.points if not point.other_regime]
        if not points:
            return []
        levels = Solver(self.model, self.model.estimated)(
            self.table.store.rows(self.model.estimated)
        ).levels

        def is_found(point: StoredPoint, own: np.ndarray) -> bool:
            if len(point.levels or ()) == len(own) and is_searched(self.model.equations):
                return np.allclose(own, point.levels or (), _OTHER_LEVELS, _OTHER_LEVELS)
            return bool(np.isfinite(own).all())

        return [point for point, own in zip(points, levels, strict=True) if is_found(point, own)]

    @cached_property
    def rows(self) -> np.ndarray:
        rows = [[point.values[name] for name in self._names] for point in self.points]
        return np.reshape(rows, (len(rows), len(self._names)))

    @cached_property
    def changes(self) -> np.ndarray:
        """A `Change` for each of `points` and each quantity."""
        errors = np.array([point.error for point in self.points])
        return self._comparer.changes(self.point, self.rows, errors)

    @cached_property
    def inputs(self) -> list[list[str]]:
        """For each quantity, the parameters that it may depend on."""
        loose = np.array([said.verdict != Verdict.IDENTIFIED for said in self._said.values()])
        found = self._comparer.dependence(self.point, loose)
        return [self._names[column].tolist() for column in found.T]

    def verdicts(self) -> list[Conclusion]:
        return [self._verdict(self.changes[:, i], self.inputs[i]) for i in range(self._count)]

    def _verdict(self, changes: np.ndarray, inputs: list[str]) -> Conclusion:
        table, said = self.table, self._said
        at = list(zip(self.points, changes, strict=True))
        steps = [(point, change) for point, change in at if point in self._steps]
        if any(change == Change.CLEAR for _, change in steps):
            return Conclusion(Verdict.NOT_IDENTIFIED)
        on_ridge = {name for name in inputs if said[name].verdict == Verdict.NOT_IDENTIFIED}
        # A ridge that nobody could rule out might move any parameter that is on another.
        unseen = [name for name in self._maybe_on_ridge if on_ridge or name in inputs]
        is_level = not unseen and on_ridge <= _moved(x for x, change in steps if not change)
        if Change.CLEAR in changes:
            if is_level:
                return Conclusion(Verdict.LOCALLY_IDENTIFIED)
            return _open("it differs at an equivalent point, and a ridge was not ruled out")
        if Change.UNDEFINED in changes:
            return _open(
                "it has no value at an equivalent point", "Bound the parameters more tightly."
            )
        if Change.FAINT in changes:
            return _open("its change at an equivalent point is too near rounding error")
        if unsure := unseen + [p for p in inputs if said[p].verdict == Verdict.INCONCLUSIVE]:
            return _open(f"the verdict on {unsure[0]} is open", said[unsure[0]].next_step)
        if any(point.other_regime for point in table.store.points):
            cause = "an equivalent point has other determinacy, and it is not computed there"
            return _open(cause, "Rule that point out with bounds, or diagnose it with --sunspot.")
        failing = {name for name in inputs if said[name].verdict in FAILURES}
        if not (is_level and failing <= _moved(self.points)):
            return _open("it could not be computed at the equivalent points")
        kinds = [said[name].evidence for name in inputs or said if said[name].evidence]
        if any(x.verdict != Verdict.IDENTIFIED for x in said.values()):
            # It is the same at every equivalent point that was found, and those need not be all.
            is_sought = self._sought.issuperset(inputs or said)
            kinds.append(Evidence.SEARCHED if is_sought else Evidence.LOCAL)
        return Conclusion(Verdict.IDENTIFIED, max(filter(None, kinds), key=strongest_first))

    @cached_property
    def _steps(self) -> list[StoredPoint]:
        return _steps(self.table)

    @cached_property
    def _sought(self) -> set[str]:
        return {name for name in self._said if self.table.scope(name) == "global"}

    @cached_property
    def _maybe_on_ridge(self) -> list[str]:
        unsure = self.table.having(Verdict.INCONCLUSIVE)
        return [name for name in unsure if not self.table.ridge_excluded_by(name)]


def _steps(table: Findings) -> list[StoredPoint]:
    """The points that local checks reached, which lie on the ridge through the point."""
    local = {_RANK_TEST, *(c for c, finding in table.findings.items() if finding.scope == "local")}
    return [point for point in table.store.points if point.found_by in local]


def _moved(points: Iterable[StoredPoint]) -> set[str]:
    return {name for point in points for name in point.moved}


def _open(reason: str, next_step: str | None = None) -> Conclusion:
    step = next_step or "Try another point with --set or --at."
    return Conclusion(Verdict.INCONCLUSIVE, reason=reason, next_step=step)
