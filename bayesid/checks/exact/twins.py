"""From the algebra's cases to verified twins, rejected solutions and open questions."""

import contextlib
from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass, field, replace

import numpy as np

from bayesid.checks.exact.groebner import Proof
from bayesid.checks.exact.real_solutions import Case, Splitter
from bayesid.equivalence.comparison import (
    ROUNDING,
    Comparison,
    EquivalentPoint,
    Judgement,
    Rejection,
)
from bayesid.equivalence.draws import across_range
from bayesid.equivalence.ridge import Ridge
from bayesid.errors import InputError
from bayesid.model.steady_state import is_searched, steady_state, steady_states
from bayesid.numerics.budget import Stopped, StoppedBy

#: How many points of a curve or surface of solutions are tried for an admissible one.
SAMPLES = 12


@dataclass
class JudgedCases:
    #: Verified equivalent points away from the point's own curve or surface.
    twins: list[EquivalentPoint] = field(default_factory=list)
    rejected: list[Rejection] = field(default_factory=list)
    #: The cases that may hold an admissible point, the point's own included.
    live: list[Case] = field(default_factory=list)


def judge_cases(
    proof: Proof, comparison: Comparison, ridge: Ridge, rng: np.random.Generator
) -> JudgedCases:
    judged, splitter, waiting = JudgedCases(), proof.splitter, list(proof.cases)
    while waiting:
        case, parts = waiting.pop(0), None
        found: list[Judgement] = []
        try:
            if case.rejection:
                found = [Rejection(case.changed, case.rejection, is_out_of_range=True)]
            elif len(case.values) == len(comparison.model.estimated):
                found = [_judge(comparison, splitter, case)] if case.changed else []
                if found == [None] and splitter is not None:
                    parts = _isolated(splitter, case, ridge)
            elif splitter is not None and not (parts := _isolated(splitter, case, ridge)):
                # Without a basis the samples seldom come, and the search finds twins sooner.
                singular = splitter.singular
                steps = singular.patience * (1 if proof.finished else 0.2)
                with contextlib.suppress(Stopped), singular.using(steps):
                    counted = copy(comparison)
                    counted.budget = singular.budget
                    found.extend(_sample(splitter, counted, ridge, case, rng))
                moving = {*ridge.moving}.union(
                    *(t.moved for t in found if isinstance(t, EquivalentPoint))
                )
                if proof.finished and not case.is_unreduced:
                    parts = _within_ranges(splitter, case, moving)
                if not (parts or found) and case.changed and ridge.dimension:
                    with splitter.field.precision(), singular.using(2 * singular.patience):
                        parts = splitter.excluded(case, ridge.dimension)
        except Stopped:
            # A basis that was finished has shown a real doubt, unless no effort was left for it.
            is_spent = splitter is None or splitter.singular.is_spent
            case = replace(case, is_cut_short=case.is_cut_short or is_spent)
        for twin in found:
            if isinstance(twin, EquivalentPoint) and all(
                twin.values != t.values for t in judged.twins
            ):
                judged.twins.append(twin)
        if parts:
            waiting[:0] = parts
        elif not (found and isinstance(found[0], Rejection)):
            judged.live.append(case)
        elif found[0] not in judged.rejected:
            judged.rejected.append(found[0])
    return judged


def _isolated(splitter: Splitter, case: Case, ridge: Ridge) -> list[Case] | None:
    if not (splitter.structure.links or case.changed):
        return None
    singular = splitter.singular
    with (
        contextlib.suppress(Stopped),
        splitter.field.precision(),
        singular.using(singular.patience),
    ):
        return splitter.isolated(case, ridge.moving)
    return None


def _within_ranges(splitter: Splitter, case: Case, moving: set[str]) -> list[Case]:
    """The case's parts, if the ranges fix a parameter that the equations leave open."""
    for name in splitter.model.estimated:
        if name not in case.values and name not in moving:
            with splitter.field.precision():
                if parts := splitter.pinned(case, name):
                    return parts
    return []


def _near(comparison: Comparison, splitter: Splitter | None, case: Case) -> np.ndarray | None:
    """The steady state that the algebra found, filled in with the point's. None if it left some."""
    if splitter is None or not is_searched(comparison.model.equations):
        return None
    unknowns, near = splitter.structure.levels, comparison.own.levels.copy()
    if not case.known.keys() >= {*unknowns.values()}:
        return None
    near[list(unknowns)] = [float(case.known[i]) for i in unknowns.values()]
    return near


def _judge(comparison: Comparison, splitter: Splitter | None, case: Case) -> Judgement:
    """Judge a single solution, at the steady state that belongs to it."""
    model, equations = comparison.model, comparison.model.equations
    if not is_searched(equations):
        return comparison.judge(case.values)
    point = {**model.point, **case.changed}
    if (near := _near(comparison, splitter, case)) is not None and splitter is not None:
        with contextlib.suppress(InputError):
            levels, own = steady_state(equations, point, near), list(splitter.structure.levels)
            if np.allclose(levels[own], near[own], rtol=1e-7, atol=1e-9):
                return comparison.judge(case.values, levels)
        return None
    # The algebra left the steady state open, so failing at those that are found proves nothing.
    if isinstance(found := comparison.judge(case.values), EquivalentPoint):
        return found
    for levels in steady_states(equations, point, comparison.own.levels):
        if isinstance(found := comparison.judge(case.values, levels), EquivalentPoint):
            return found
    return None


def _sample(
    splitter: Splitter, comparison: Comparison, ridge: Ridge, case: Case, rng: np.random.Generator
) -> Iterator[EquivalentPoint]:
    """Admissible points of a family of solutions that differ in more than the ridge does."""
    free = [name for name in comparison.model.estimated if name not in case.values]
    wanted = {*free, *case.changed} - {*ridge.moving}
    # Newton's method does not move these, so they must keep all their digits.
    held = {name: case.values[name] for name in case.changed}
    for attempt in range(-1 if held else 0, SAMPLES):
        if not wanted:
            break
        # A twin would fall between random values, but a curve of twins does not.
        order = sorted(rng.permutation(free), key=lambda name: (name in wanted) == attempt % 2)
        for part in (
            [case]
            if attempt < 0
            else _slice(splitter, comparison, case, order, ridge.dimension, attempt > 5, rng)
        ):
            near = _near(comparison, splitter, part)
            twin = comparison.polish({**part.values, **held}, free, near=near)
            if isinstance(twin, EquivalentPoint) and wanted & twin.moved:
                wanted -= twin.moved
                yield twin


def across_ridges(
    proof: Proof,
    comparison: Comparison,
    ridge: Ridge,
    judged: JudgedCases,
    rng: np.random.Generator,
) -> Iterator[EquivalentPoint]:
    """Points of the curves and surfaces of solutions, on every branch above some random values."""
    if not (proof.finished and proof.splitter and ridge.dimension):
        return
    for case in judged.live[:4]:
        free = [name for name in comparison.model.estimated if name not in case.values]
        for attempt in range(min(2 * len(free), 6)):
            order = list(np.roll(free, attempt // 2))
            for part in _slice(
                proof.splitter, comparison, case, order, ridge.dimension, attempt % 2 == 0, rng
            ):
                near = _near(comparison, proof.splitter, part)
                found = comparison.polish(part.values, ridge.moving, near=near, tolerance=ROUNDING)
                if isinstance(found, EquivalentPoint):
                    yield found


def _slice(
    splitter: Splitter,
    comparison: Comparison,
    case: Case,
    order: list[str],
    count: int,
    is_far: bool,
    rng: np.random.Generator,
) -> list[Case]:
    """The real solutions that are left when open parameters take random admissible values.

    They are set one at a time, but `count` at once where the case was too hard for a basis.
    """
    model, known = comparison.model, dict(case.known)
    names = [name for name in order if name not in case.values]
    if not names:
        return [case]
    with splitter.field.precision():
        for name in names[: max(count, 1) if case.is_unreduced else 1]:
            (low, high), centre = model.support(name), model.point[name]
            reach = 2 * comparison.scale[name] * rng.uniform() ** 2
            value = rng.uniform(max(low, centre - reach), min(high, centre + reach))
            if is_far:
                value = rng.choice(across_range(model, name, comparison.scale[name], 16, rng))
            power = 2 if name in splitter.structure.squared else 1
            known[model.estimated.index(name)] = splitter.field.number(value) ** power
        parts = [part for part in splitter.split(case.polynomials, known) if not part.rejection]
    solvable = [part for part in parts if all(p.unknowns for p in part.polynomials)][:4]
    if any(part.is_cut_short for part in solvable):
        raise Stopped(StoppedBy.EFFORT)
    return [
        last
        for part in solvable
        for last in _slice(splitter, comparison, part, order, 1, False, rng)
    ]
