"""Testing a diagnosis's other claims: ranges, functions, generic verdicts and cures.

A claim that something differs must have a stored point that the witness confirms. A claim that it
does not is tested against the planted twins, and against the points that brute force finds.
"""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from studies.error_rates.known_truth.brute_force import BruteForce, Point, changed, differs
from studies.error_rates.known_truth.draft import IDENTIFIED, RIDGE, TWIN, Draft
from studies.error_rates.known_truth.scores import RIGHT, UNDECIDED
from studies.error_rates.known_truth.witness import FAILURES, Moments, ends_of, without_information

FALSE, SHORT = "false", "short of its true end"
#: An end may fall short by this share of the range's width.
_SHORTFALL = 0.02
#: At a regular point, a step along the ridge is precise enough to show a change of this share.
_FAINT = 3e-8
_DESCENTS, _MOST_CURES = 3, 3


class Score(NamedTuple):
    kind: str
    subject: str
    outcome: str
    why: str = ""


def functions_for(d: Draft) -> dict[str, str]:
    """Formulas of the parameters that move, the planted coefficients, a response and a share."""
    moving = [name for name, p in d.estimated.items() if p.truth != IDENTIFIED]
    others = [name for name in d.estimated if name not in moving]
    formulas = [f"{name}^2" for name in moving[:1]]
    formulas += [f"{moving[0]}*{name}" for name in moving[1:2]]
    formulas += [f"{name} + 2*{others[0]}" for name in [*moving[-1:], *others[1:2]] if others]
    for formula in list(d.rewritten.values())[:2]:
        words = set(re.findall(r"(?<![\w.])[A-Za-z]\w*", formula))
        formulas += [formula] * bool(words & {*moving} and not words & {*d.rewritten})
    y, e = d.observables[-1], d.shocks[0]
    formulas += [f"irf({y}, {e}, 2)", f"variance_share({y}, {e}, 4)"]
    return {f"f{i}": formula for i, formula in enumerate(formulas)}


class Claims:
    """The JSON of one model's diagnosis, against the witness."""

    def __init__(self, d: Draft, said: Mapping[str, Any]) -> None:
        self.draft, self.said, self.moments = d, said, Moments(d)
        self.force = BruteForce(self.moments)
        self.on_ridge = [name for name, p in d.estimated.items() if p.truth == RIDGE]
        self.moving = [name for name, p in d.estimated.items() if p.truth != IDENTIFIED]

    def scores(self) -> Iterator[Score]:
        for point in self.said["equivalent_set"]:
            # The witness works in doubles, and loses a level that is nine digits below the others.
            is_too_fine = any(1e-20 < abs(x) < 1e-9 for x in point["levels"] or ())
            outcome = RIGHT if point in self._stored else UNDECIDED if is_too_fine else FALSE
            yield Score("equivalent point", point["found_by"], outcome, str(point["values"]))
        for name, row in self.said["parameters"].items():
            if name in self.moving and row["identified_set"]:
                yield Score("range", name, *self._range(name, row))
        for name, row in self.said["functions"].items():
            kind = "conclusion" if re.match("irf|variance", row["expression"]) else "function"
            yield Score(kind, row["expression"], *self._function(row["expression"], row))
            if row.get("identified_set") and row["verdict"] in (RIDGE, TWIN):
                yield Score("function's range", name, *self._function_range(row))
        for group in self.said["identified_combinations"]:
            for found in group["combinations"]:
                yield Score(
                    "combination", found["expression"], *self._function(found["expression"], found)
                )
        yield from self._generic_verdicts()
        for remedy in self.said["remedies"][:_MOST_CURES]:
            if "order" not in remedy:
                yield Score(
                    "cure", str(remedy.get("fix") or remedy["observe"]), *self._cure(remedy)
                )
        for note in self.said["remedy_notes"]:
            if found := re.fullmatch(r"Observing every variable would not identify (.*)\.", note):
                yield Score("cure", note, *self._hopeless(found[1].split(", ")))

    @cached_property
    def _stored(self) -> list[Mapping[str, Any]]:
        return [
            x for x in self.said["equivalent_set"] if self.force.confirms(x["values"], x["levels"])
        ]

    @cached_property
    def _nearby(self) -> list[Point]:
        return [x for name in self.on_ridge for x in self.force.beside(name, self.on_ridge)]

    @cached_property
    def _points(self) -> list[tuple[Point, Sequence[float] | None]]:
        """All the known equivalent points, each with its steady state if it has its own."""
        found = [*self.draft.twins, *self._nearby, *self.force.scattered(_DESCENTS, self.moving)]
        stored = [(x["values"], x["levels"]) for x in self._stored]
        return [*((self.force.own | x, None) for x in [{}, *found]), *stored]

    def _range(self, name: str, row: Mapping[str, Any]) -> tuple[str, str]:
        low, high = _ends(row)
        values = [x[name] for x, _ in self._points]
        slack = _SHORTFALL * _width(low, high, values[0])
        free = [p for p in self.force.block_of(name, self.moving) if p != name]
        for sign, end, best in ((-1, low, min(values)), (1, high, max(values))):
            start = self._points[values.index(best)][0]
            is_reached = sign * (end - best) <= slack
            if math.isinf(end):  # it must be seen to go far, or to go on from the farthest point
                further = (best + sign * abs(best - values[0]) / x for x in (20, 60, 180, 540))
                is_reached = abs(best) > 100 * abs(values[0]) or any(
                    self.force.descend(start | {name: x}, free) for x in further
                )
            if not is_reached:
                return FALSE, f"no equivalent point is near its end {end:g}"
            if sign * (best - end) > slack:
                return SHORT, f"{best:g} is equivalent, beyond {end:g}"
            beyond, bounds = end + sign * slack, ends_of(self.draft.estimated[name].prior)
            starts = [start, self.force.random_start(free)]
            if bounds[0] < beyond < bounds[1] and any(
                self.force.descend(x | {name: beyond}, free) for x in starts
            ):
                return SHORT, f"{beyond:g} is equivalent, beyond {end:g}"
        return RIGHT, ""

    def _function(self, formula: str, row: Mapping[str, Any]) -> tuple[str, str]:
        values = self._values(formula)
        nearby = [self.moments.function(formula, x) for x in self._nearby]
        truth = TWIN if any(differs(x, values[0]) for x in values) else IDENTIFIED
        if any(differs(x, values[0], _FAINT if self.draft.is_regular else 1e-4) for x in nearby):
            truth = RIDGE
        return _compared(row["verdict"], row.get("evidence"), truth)

    def _function_range(self, row: Mapping[str, Any]) -> tuple[str, str]:
        values, (low, high) = self._values(row["expression"]), _ends(row)
        slack = _SHORTFALL * _width(low, high, values[0])
        if any(slack < excess < math.inf for excess in (min(values) - low, high - max(values))):
            return FALSE, f"[{low:g}, {high:g}] is wider than [{min(values):g}, {max(values):g}]"
        is_short = low - min(values) > slack or max(values) - high > slack
        return (SHORT, f"[{min(values):g}, {max(values):g}]") if is_short else (RIGHT, "")

    def _values(self, formula: str) -> list[float]:
        return [self.moments.function(formula, *point) for point in self._points]

    def _generic_verdicts(self) -> Iterator[Score]:
        """The ridge is that of a random point, and the twins those of bayesid's generic point."""
        rows = {p: x for p, x in self.said["parameters"].items() if "generic_verdict" in x}
        if not rows:
            return
        flat, moved = _flat_nearby(self.moments, self.force.rng), set[str]()
        if point := self.said["generic_point"]:
            force = BruteForce(self.moments.of(changed(self.draft, at=point)))
            stored = self.said["generic_equivalent_set"]
            found = [x["values"] for x in stored if force.confirms(x["values"], x["levels"])]
            for twin in filter(None, self.draft.twins):
                block = force.block_of(next(iter(twin)), list(point))
                found += filter(None, [force.descend(twin, block)])
            found += force.scattered(_DESCENTS if len(point) <= 7 else 0, force.suspects)
            moved = {p for x in found for p in point if differs(x[p], point[p])}
        for name, row in rows.items():
            truth = RIDGE if name in flat else TWIN if name in moved else IDENTIFIED
            said = row["generic_verdict"], row.get("generic_evidence")
            yield Score("generic verdict", name, *_compared(*said, truth))

    def _cure(self, remedy: Mapping[str, Any]) -> tuple[str, str]:
        d = changed(self.draft, fix=remedy.get("fix", ()), observe=remedy.get("observe", ()))
        force = BruteForce(self.moments.of(d))
        free, own = [name for name in self.moving if name in d.estimated], force.own
        found = [x for name in free if name in self.on_ridge for x in force.beside(name, free)]
        if remedy["scope"] == "global":
            starts = [x for x in self.draft.twins if x.keys() & free]
            starts = [{p: x for p, x in twin.items() if p in free} for twin in starts]
            found += filter(
                None, (force.descend(x, force.block_of(next(iter(x)), free)) for x in starts)
            )
            found += force.scattered(_DESCENTS, free)
        for point in found:
            if moved := [p for p in remedy["identifies"] if differs(point[p], own[p])]:
                return FALSE, f"{', '.join(moved)} still move, to {point}"
        return RIGHT, ""

    def _hopeless(self, names: Sequence[str]) -> tuple[str, str]:
        force = BruteForce(self.moments.of(changed(self.draft, observe=self.draft.equations)))
        found = [x for name in self.on_ridge for x in force.beside(name, self.on_ridge)]
        pinned = [p for p in names if not any(differs(x[p], force.own[p], _FAINT) for x in found)]
        return (FALSE, f"{', '.join(pinned)} could not be moved") if pinned else (RIGHT, "")


def contradictions(said: Mapping[str, Any]) -> Iterator[str]:
    """The pairs of claims in a diagnosis's JSON that cannot both hold."""
    parameters, points = said["parameters"], said["equivalent_set"]
    yield from (f"the checks disagree on {name}" for name in said["disagreements"])
    for name, row in (parameters | said["functions"]).items():
        moving = [x for x in points if name in x["moved"] or name in x["changed"]]
        if row["verdict"] == IDENTIFIED and moving:
            yield f"{name} is identified, and differs at a stored point"
        if row["verdict"] == TWIN and not moving:
            yield f"{name} has a twin, and differs at no stored point"
        if (
            row["verdict"] != RIDGE
            and row.get("generic_verdict") == RIDGE
            and not said["special_point"]
        ):
            yield f"{name} is on a ridge nearby but not at the point, which is not called special"
        if not row.get("identified_set"):
            continue
        low, high = _ends(row)
        values = [row["value"], *(x["values"][name] for x in moving if name in x["values"])]
        if not all(low <= x <= high or not differs(x, np.clip(x, low, high)) for x in values):
            yield f"{name} has an equivalent value outside its identified set"
        if row["verdict"] in (IDENTIFIED, TWIN, RIDGE) and (row["verdict"] == IDENTIFIED) != (
            low == high
        ):
            yield f"{name} is {row['verdict']}, and its identified set is [{low}, {high}]"
    for entry in said["identified_ranges"]:
        row = (parameters | said["functions"])[entry["name"]]
        if entry["around"] == "the point" and entry["range"] != row["identified_set"]:
            yield f"the range of {entry['name']} is not its identified set"
    for remedy in (x for x in said["remedies"] if "fix" in x and x["scope"] == "global"):
        for point in points:
            if {*point["moved"]} & {*remedy["identifies"]} and not {*point["moved"]} & {
                *remedy["fix"]
            }:
                yield f"fixing {', '.join(remedy['fix'])} leaves a stored point equivalent"


def _flat_nearby(moments: Moments, rng: np.random.Generator) -> set[str]:
    """The parameters without information at two random points a few percent away, and a near one.

    Close to a special point the information is too faint to see, but a far one may be past a kink.
    """
    far = _flat_at(moments, np.geomspace(0.05, 0.002, 40), 2, rng)
    return set.intersection(*far, *_flat_at(moments, np.full(5, 0.001), 1, rng))


def _flat_at(
    moments: Moments, sizes: np.ndarray, count: int, rng: np.random.Generator
) -> list[set[str]]:
    d, found = moments.draft, list[set[str]]()
    for size in sizes:
        point = {}
        for name, p in d.estimated.items():
            step = size * rng.uniform(0.4, 1) * rng.choice([-1, 1]) * (abs(p.value) or 3)
            low, high = ends_of(p.prior)
            point[name] = p.value + (step if low < p.value + 1.2 * step < high else -step)
        try:
            found.append(without_information(moments.of(changed(d, at=point))))
        except FAILURES:
            continue
        if len(found) == count or len(point) > 20:
            break
    return found


def _compared(verdict: str, evidence: str | None, truth: str) -> tuple[str, str]:
    if verdict not in (IDENTIFIED, TWIN, RIDGE):
        return UNDECIDED, ""
    is_right = verdict == truth or (verdict, evidence, truth) == (IDENTIFIED, "local", TWIN)
    return (RIGHT, "") if is_right else (FALSE, f"it is said to be {verdict}, and is {truth}")


def _ends(row: Mapping[str, Any]) -> tuple[float, float]:
    low, high = row["identified_set"]
    return -math.inf if low is None else low, math.inf if high is None else high


def _width(low: float, high: float, value: float) -> float:
    """Where an end is missing, the size of the values takes the width's place."""
    finite = [x for x in (low, high, value) if math.isfinite(x)]
    return high - low if len(finite) == 3 else max(map(abs, finite))
