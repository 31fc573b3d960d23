"""The one test of whether other values give the observables the point's distribution.

A model with equations is compared at first order in many digits. Any other is compared in double
precision, against the error bound of its moments. So are very large models, higher orders, matched
statistics and restrictions that are taken as known.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from bayesid.equivalence.admissible import Answer, admissibility, comparable_form
from bayesid.equivalence.comparison import (
    ROUNDING,
    TOLERANCE,
    UNDEFINED,
    Comparison,
    EquivalentPoint,
    Judgement,
    Rejection,
    scales,
)
from bayesid.equivalence.continuation import Continuation, MomentGap
from bayesid.equivalence.ridge import Ridge, ridge_through
from bayesid.equivalence.spectral_gap import SpectralGap
from bayesid.model.model import Model
from bayesid.model.rule import has_equations
from bayesid.model.size import is_very_large
from bayesid.model.steady_state import is_searched, steady_states
from bayesid.model.sunspot_forms import sunspot_variables, without_sunspots
from bayesid.model.sunspots import with_sunspots
from bayesid.model.symbols import stderr_name
from bayesid.numerics.budget import Budget
from bayesid.numerics.least_squares import largest, least_squares
from bayesid.numerics.rank import CLEAR, pivots_of
from bayesid.observables.point import Point
from bayesid.observables.problem import rank_problem
from bayesid.solution.first_order import moved_to

#: Values are rejected unless an equivalent point lies within this share of their sizes.
_NEAR = 1e-2
#: A smaller change, as a share of the scale, is first taken for the error of a search in doubles.
_STILL = 1e-8
_DIFFERENT = "its means or autocovariances differ"


class Verifier:
    """Judges other values of `model.estimated`, by what the model's sample shows.

    The options are those of `iskrev`. The budget should have no limit but that of time.
    """

    def __init__(
        self,
        model: Model,
        budget: Budget | None = None,
        *,
        order: int = 1,
        moments: str = "all",
        means: bool = True,
        restrictions: Sequence[str] = (),
    ) -> None:
        if not means:
            model = replace(model, estimation=replace(model.estimation, prefilter=True))
        self.source, self.budget = model, budget or Budget()
        #: Whether equivalence means equal means and spectra at first order, and no more or less.
        self.is_first_order = order == 1 and moments == "all" and not restrictions
        method: _InManyDigits | _InDoubles | None = None
        is_affordable = not is_very_large(model)
        if self.is_first_order and has_equations(model.equations) and is_affordable:
            try:
                method = _InManyDigits(comparable_form(model), self.budget)
            except UNDEFINED:  # as at a point outside its own range, where doubles still work
                self.is_first_order = False
        if method is None:
            problem = rank_problem(
                model, order, means, restrictions, moments=moments, stacked=False
            )
            form = comparable_form(model) if self.is_first_order else problem.model
            method = _InDoubles(form, Continuation(Point(problem), self.budget))
        self._method = method
        #: The model with stationary observables, and its point.
        self.model, self.own = self._method.model, self._method.own
        self.scale = scales(self.model)
        #: The parameters that have been seen to move, with all the digits that there are.
        self.moving: set[str] = set()

    @cached_property
    def ridge(self) -> Ridge:
        return self._method.ridge()

    @cached_property
    def gap(self) -> SpectralGap | MomentGap:
        """The quickest residuals in double precision that vanish at the equivalent points."""
        if isinstance(self._method, _InDoubles) and not self.is_first_order:
            return self._method.continuation.gap
        return SpectralGap(self.model, self.budget)

    def verify(self, values: Mapping[str, float], near: np.ndarray | None = None) -> Judgement:
        """The equivalent point next to these values, why there is none, or None if it is unknown.

        Parameters that are left out stay at the point. The steady state is the one next to `near`,
        or by default any. Values across the determinacy boundary are told by their sunspots' sizes.
        """
        if form := self._other_form(values):
            return self._across_boundary(form)
        point, scale = self.own.values, self.scale
        given = {name: float(values.get(name, x)) for name, x in point.items()}
        start = {p: x for p, x in given.items() if abs(x - point[p]) > _STILL * scale[p]}
        if not start:
            return self.own

        def attempt(start: dict[str, float], near: np.ndarray | None) -> Judgement:
            found = self.polish(start, near, roughly=True)
            if isinstance(found, EquivalentPoint) and any(
                abs(found.values[p] - x) > _NEAR * max(abs(x), scale[p]) for p, x in given.items()
            ):
                return Rejection(start, _DIFFERENT)
            return found

        found = attempt(start, near)
        if not isinstance(found, EquivalentPoint) and len(start) < len(given):
            found = attempt(given, near) or found
        if isinstance(found, EquivalentPoint) or near is not None:
            return found
        equations = self.model.equations
        if isinstance(self._method, _InManyDigits) and is_searched(equations):
            for levels in steady_states(equations, {**self.model.point, **start}, self.own.levels):
                if isinstance(elsewhere := attempt(start, levels), EquivalentPoint):
                    return elsewhere
        return found

    def polish(
        self, start: Mapping[str, float], near: np.ndarray | None = None, roughly: bool = False
    ) -> Judgement:
        """Judge where Newton's method leads from `start`, however far, by moving just those.

        `roughly` asks for no more digits than a double has, unless a further parameter would move.
        Near a double root, a gap of rounding's size still leaves it room.
        """
        roughly = roughly and self.moving.issuperset(start)
        found = self._method.polish(start, near, roughly)
        if isinstance(found, EquivalentPoint) and not roughly:
            self.moving |= found.moved
        return found

    def descend(self, values: Mapping[str, float], held: Collection[str] = ()) -> Judgement:
        """An equivalent point that a descent reaches from any `values` without moving `held`."""
        gap, names = self.gap, self.model.estimated
        start = gap.row(
            np.array([values.get(p, self.own.values[p]) for p in names]), self.own.levels
        )
        with np.errstate(all="ignore"):
            (end,), left = least_squares(gap, start[None], held=np.isin(names, list(held)))
        return self.verify_row(end) if largest(left)[0] < 1e3 * gap.tolerance else None

    def verify_row(self, row: np.ndarray) -> Judgement:
        """Verify a row of `gap`, at the steady state that it holds."""
        names = self.model.estimated
        values = dict(zip(names, self.gap.parameters(row).tolist(), strict=True))
        return self.verify(values, row[len(names) :] if len(row) > len(names) else None)

    def _other_form(self, values: Mapping[str, float]) -> Model | None:
        """The model across the determinacy boundary that the values belong to, set at them."""
        if not isinstance(self._method, _InManyDigits):
            return None
        model, own = self.model, sunspot_variables(self.model)
        named = [y for y in model.equations.declared if stderr_name(f"sunspot_{y}") in values]
        if set(named) <= set(own) and (named or not own):
            return None
        form = sunspot_form(self.source, named)
        form = moved_to(form, {name: x for name, x in values.items() if name in form.estimated})
        return form if named or admissibility(form, {}).answer is Answer.ADMISSIBLE else None

    def _across_boundary(self, form: Model) -> Judgement:
        try:
            comparison = Comparison(form, self.budget, self.model, self.model.missing)
        except UNDEFINED:
            return None
        # In units of a size that is all but zero, no step could take its variance away.
        units = scales(sunspot_form(self.source, sunspot_variables(form))) | self.scale
        comparison.scale = {name: units[name] for name in form.estimated}
        tolerance = ROUNDING if comparison.is_rounded else TOLERANCE
        found = comparison.polish({}, form.estimated, tolerance=tolerance, patience=4)
        if not isinstance(found, EquivalentPoint):
            return found
        # Such twins often lie at a double root, which a search places to half a double's digits.
        moved = frozenset(
            name
            for name, x in self.own.values.items()
            if abs(found.values.get(name, np.inf) - x) > _STILL**0.5 * self.scale[name]
        )
        return replace(
            found, moved=moved, error=_STILL**0.5, other_form=moved_to(form, found.values)
        )


def sunspot_form(source: Model, variables: Sequence[str]) -> Model:
    """The model's stationary form with sunspots on just these variables, if on any."""
    own = comparable_form(source)
    plain = without_sunspots(replace(own, chosen=own.estimated))
    form = with_sunspots(plain, *variables)
    # A stationary form has measurement errors among its shocks, which no one can respond to.
    errors = [e for e in plain.equations.shocks if e not in source.equations.shocks]
    unused = [p for y in variables for e in errors if (p := f"sunspot_{y}_{e}") in form.point]
    # Without a prior, a sunspot's size can be zero.
    return replace(form, priors=plain.priors).set(**dict.fromkeys(unused, 0)).fix(*unused)


class _InManyDigits:
    def __init__(self, model: Model, budget: Budget) -> None:
        self.comparison = Comparison(model, budget, missing=model.missing)
        self.model, self.own = model, self.comparison.own

    def ridge(self) -> Ridge:
        return ridge_through(self.comparison)

    def polish(
        self, start: Mapping[str, float], near: np.ndarray | None, roughly: bool
    ) -> Judgement:
        # A twin that rests on a relation among rounded values holds only to their digits.
        tolerance = ROUNDING if roughly or self.comparison.is_rounded else TOLERANCE
        slope = self.comparison.rough_jacobian(start, near) if roughly and start else None
        found = self.comparison.polish(
            start, list(start), near=near, slope=slope, tolerance=tolerance, patience=4
        )
        if self.comparison.is_rounded and not roughly and isinstance(found, EquivalentPoint):
            # Most hold to every digit, and a gap of rounding's size lets a weak parameter stray.
            ends = {name: found.values[name] for name in start}
            finer = self.comparison.polish(ends, list(start), near=found.levels, patience=1)
            return finer if isinstance(finer, EquivalentPoint) else found
        if found is None and self.comparison.distance(start, near) > _NEAR:
            return Rejection(start, _DIFFERENT)
        return found


class _InDoubles:
    def __init__(self, model: Model, continuation: Continuation) -> None:
        self.model, self.continuation = model, continuation
        self._names = np.array(model.estimated)
        values = {name: model.point[name] for name in model.estimated}
        self.own = EquivalentPoint(values, frozenset(), continuation.point.solution.steady_state)

    def ridge(self) -> Ridge:
        """If a random step in the null space ends at an equivalent point, it is all ridge."""
        continuation = self.continuation
        rank = continuation.point.rank(continuation.point.moments)
        if not rank.nullity:
            return Ridge(0, (), (), (), 0)
        pivots, directions = continuation.frame(rank)
        weights = np.random.default_rng(0).uniform(0.5, 1, rank.nullity)
        found = continuation.step(directions @ weights, pivots) if rank.clear else None
        if not (found and found.equivalent):
            return Ridge(0, (), (), self._named(~rank.uninvolved), rank.nullity)
        moves = rank.involved | continuation.moved(found, pivots)
        flat = moves | ~rank.uninvolved
        # A parameter whose part in the ridge is lost in the error counts as a further direction.
        directions_seen = rank.nullity + int((flat != moves).any())
        return Ridge(
            rank.nullity,
            self._named(moves),
            self._named(pivots),
            self._named(flat),
            directions_seen,
        )

    def polish(
        self, start: Mapping[str, float], near: np.ndarray | None, roughly: bool
    ) -> Judgement:
        continuation, gap = self.continuation, self.continuation.gap
        guess = gap.row(np.array([*(self.own.values | dict(start)).values()]))
        free = np.flatnonzero(np.isin(self._names, list(start)))
        # The coordinates of a ridge through the guess stay, or the error would move them.
        if (rank := gap.rank_at(guess, free)) and rank.nullity:
            free = np.delete(free, pivots_of(rank.null_basis(continuation.reach[free])))
        held = np.setdiff1d(np.arange(len(guess)), free)
        found, values = continuation.correct(guess, held), dict(start)
        if found and found.equivalent:
            moves = continuation.moved(found, held)
            there = gap.values(np.where(moves, found.position, continuation.start))
            values = {name: there[name] for name in self._named(moves)}
        admitted = admissibility(self.model, values)
        if admitted.answer in (Answer.OUT_OF_RANGE, Answer.INADMISSIBLE):
            return Rejection(values, admitted.reason, admitted.answer is Answer.OUT_OF_RANGE)
        if found is None or admitted.answer is Answer.UNKNOWN:
            return None
        if not found.equivalent:
            return Rejection(values, _DIFFERENT) if found.misfit > CLEAR**2 else None
        error = float((continuation.doubt(found, held) / continuation.reach).max())
        return EquivalentPoint(self.own.values | values, frozenset(values), self.own.levels, error)

    def _named(self, which: np.ndarray) -> tuple[str, ...]:
        return tuple(self._names[which].tolist())
