"""From the algebra's cases to verified twins, rejected solutions and open questions."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bayesid.checks.exact.cases import Case, Splitter
from bayesid.checks.exact.proof import Proof
from bayesid.equivalence.admissible import rejection
from bayesid.equivalence.comparison import Comparison
from bayesid.equivalence.ridge import Ridge
from bayesid.errors import OutOfTime

#: A candidate is a twin below the first gap, and is none above the second.
SAME, DIFFERENT = 1e-30, 1e-20
#: How many points of a curve or surface of solutions are tried for an admissible one.
SAMPLES = 8


@dataclass
class Rivals:
    #: Verified equivalent points away from the point's own curve or surface.
    twins: list[dict[str, float]] = field(default_factory=list)
    rejected: list[dict[str, Any]] = field(default_factory=list)
    #: The cases that may hold an admissible rival, the point's own included.
    live: list[Case] = field(default_factory=list)


def rivals_of(
    proof: Proof, comparison: Comparison, ridge: Ridge, rng: np.random.Generator
) -> Rivals:
    rivals, names = Rivals(), comparison.model.estimated
    waiting = list(proof.cases)
    while waiting:
        case = waiting.pop(0)
        reason, twins = case.rejection, list[dict[str, float]]()
        try:
            if reason is None and len(case.values) == len(names):
                reason, twins = _judge(comparison, case)
            elif reason is None and proof.splitter is not None:
                twins = _sample(proof.splitter, comparison, ridge, case, rng)
                moving = {*ridge.moving, *(p for twin in twins for p in comparison.moved(twin))}
                if parts := _within_ranges(proof.splitter, case, moving) if proof.finished else []:
                    waiting[:0] = parts
                    continue
        except OutOfTime:
            pass
        if reason is None:
            rivals.live.append(case)
            rivals.twins += [twin for twin in twins if twin not in rivals.twins]
        elif (entry := {"values": dict(case.changed), "reason": reason}) not in rivals.rejected:
            rivals.rejected.append(entry)
    return rivals


def _within_ranges(splitter: Splitter, case: Case, moving: set[str]) -> list[Case]:
    """The case's parts, if the ranges fix a parameter that the equations leave open."""
    for name in splitter.model.estimated:
        if name not in case.values and name not in moving:
            with splitter.field.precision():
                if parts := splitter.pinned(case, name):
                    return parts
    return []


def _judge(comparison: Comparison, case: Case) -> tuple[str | None, list[dict[str, float]]]:
    """Why a single solution is no rival, or the twin that it is. Neither where that is unclear."""
    model = comparison.model
    if not case.changed:
        return None, []
    if reason := rejection(model, case.changed):
        return reason, []
    distance = comparison.distance(case.values)
    if distance > DIFFERENT:
        return "its means or autocovariances differ", []
    twin = {name: case.changed.get(name, model.point[name]) for name in model.estimated}
    return None, [twin] if distance < SAME else []


def _sample(
    splitter: Splitter, comparison: Comparison, ridge: Ridge, case: Case, rng: np.random.Generator
) -> list[dict[str, float]]:
    """Admissible points of a family of solutions that differ in more than the ridge does."""
    model = comparison.model
    free = [name for name in model.estimated if name not in case.values]
    wanted, twins = {*free, *case.changed} - {*ridge.moving}, []

    def note(twin: dict[str, float] | None) -> None:
        if twin and (news := wanted.intersection(comparison.moved(twin))):
            wanted.difference_update(news)
            twins.append(twin)

    # Newton's method does not move these, so they must keep all their digits.
    held = {name: case.values[name] for name in case.changed}
    if held and wanted:
        note(comparison.polish(held, free))
    for attempt in range(SAMPLES):
        if not wanted:
            break
        # A twin would fall between random values, but a curve of twins does not.
        order = sorted(rng.permutation(free), key=lambda name: (name in wanted) == attempt % 2)
        for point in _slice(splitter, comparison, case, order, rng):
            note(comparison.polish(point | held, free))
    return twins


def _slice(
    splitter: Splitter,
    comparison: Comparison,
    case: Case,
    order: list[str],
    rng: np.random.Generator,
) -> list[dict[str, float]]:
    """The real solutions that are left when open parameters take random admissible values."""
    model = comparison.model
    name = next((name for name in order if name not in case.values), None)
    if name is None:
        return [dict(case.changed)]
    low, high = model.support(name)
    reach = 2 * comparison.scale[name] * rng.uniform() ** 2
    value = rng.uniform(max(low, model.point[name] - reach), min(high, model.point[name] + reach))
    with splitter.field.precision():
        number = splitter.field.number(value) ** (1 + (name in splitter.structure.squared))
        known = {**case.known, model.estimated.index(name): number}
        parts = [part for part in splitter.split(case.polynomials, known) if not part.rejection]
    solvable = [part for part in parts if all(p.unknowns for p in part.polynomials)][:2]
    return [point for part in solvable for point in _slice(splitter, comparison, part, order, rng)]
