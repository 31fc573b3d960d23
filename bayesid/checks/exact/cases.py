"""Splitting the real solutions into cases, one unknown with finitely many values at a time.

Together the cases hold every admissible rival. One that cannot be split further, for lack of time
or of digits, keeps its parameters open, so it can block a proof but never make one.
"""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from bayesid.checks.exact.isolation import isolate
from bayesid.checks.exact.links import implied, violates
from bayesid.checks.exact.polynomials import Polynomial, linked, remaining, unknowns_in
from bayesid.checks.exact.ranges import has_no_root
from bayesid.checks.exact.roots import minimal_polynomial, real_roots
from bayesid.checks.exact.singular import Singular
from bayesid.checks.exact.system import Known, System
from bayesid.equivalence.admissible import out_of_range
from bayesid.equivalence.fields import Reals
from bayesid.errors import OutOfTime


@dataclass(frozen=True)
class Case:
    #: The parameters that have one value in this case, to many digits.
    values: Mapping[str, Any]
    #: Those of them that differ from the point.
    changed: Mapping[str, float] = field(default_factory=dict)
    #: Why it holds no admissible rival.
    rejection: str | None = None
    known: Known = field(default_factory=dict)
    polynomials: Sequence[Polynomial] = ()
    #: Whether it was left open only for lack of time.
    is_cut_short: bool = False


def _outside(case: Case, reason: str) -> Case:
    return Case({}, case.changed, reason)


class Splitter:
    def __init__(self, system: System, singular: Singular) -> None:
        assert isinstance(system.field, Reals)
        self.system, self.singular, self.field = system, singular, system.field
        self.structure, self.model = system.structure, system.structure.model

    def split(
        self, polynomials: Sequence[Polynomial], known: Known, is_basis: bool = False
    ) -> Iterator[Case]:
        case = self._case(remaining(self.field, polynomials, known), known)
        if case.rejection:
            yield case
            return
        try:
            basis = list(case.polynomials) if is_basis else self._basis(case.polynomials)
        except OutOfTime:
            yield replace(case, is_cut_short=True)
            return
        if any(not p.unknowns for p in basis):
            # Each value that led here has solutions, so rounding has spoiled this basis.
            yield case
            return
        case = self._case(basis, {**known, **self._solved(basis)})
        case = self._case(remaining(self.field, basis, case.known), case.known)
        if case.rejection or (choice := self._choice(case)) is None:
            yield replace(case, is_cut_short=self.singular.seconds_left <= 0)
            return
        unknown, values, unreal = choice
        if unreal:
            name = (*self.model.estimated, "a coefficient")[min(unknown, len(self.model.estimated))]
            yield _outside(case, f"{name} takes {unreal} values that are not real")
        for value in values:
            yield from self.split(case.polynomials, {**case.known, unknown: value})

    def pinned(self, case: Case, name: str) -> list[Case] | None:
        """The case with `name` at the point's value, if its other solutions are out of range."""
        names, one = self.model.estimated, self.field.number(1)
        unknown, inverse = names.index(name), max(unknowns_in(case.polynomials), default=0) + 1
        value, inverse = self.system.point[unknown], max(inverse, len(self.system.point))
        differs = Polynomial({(unknown, inverse): one, (inverse,): -value, (): -one})
        ranges, ends = {}, []
        for i, other in enumerate(names):
            low, high = self.model.support(other)
            power = 1 + (other in self.structure.squared)
            ranges[i] = low**power, high**power
            ends += [
                (i, end**power)
                for end in (low, high)
                if math.isfinite(end) and not out_of_range(self.model, {other: end})
            ]
        title, system = "the solutions at which one parameter differs", [*case.polynomials, differs]
        basis = self.singular.eliminate(self.field, system, ranges.keys(), title, 2)
        # A constant in the basis can only come from rounding, so it proves nothing.
        if not any(p.unknowns and has_no_root(self.field, p, ranges, ends) for p in basis):
            return None
        reason = f"the solutions at which {name} differs are outside the parameters' ranges"
        rest = self.split(case.polynomials, {**case.known, unknown: value})
        return [_outside(case, reason), *rest]

    def isolated(self, case: Case, moving: Collection[str], deadline: float) -> list[Case] | None:
        """The case's parts, if interval arithmetic lists all the values of some open unknowns."""
        roots = isolate(self.system, case.polynomials, case.known, moving, deadline)
        if roots is None:
            return None
        parts = [
            part for root in roots for part in self.split(case.polynomials, {**case.known, **root})
        ]
        return parts or [_outside(case, "no parameters in their ranges give these coefficients")]

    def _basis(self, polynomials: Sequence[Polynomial]) -> list[Polynomial]:
        if self.singular.seconds_left <= 0:
            raise OutOfTime
        if sum(len(p.unknowns) for p in polynomials) == len(unknowns_in(polynomials)):
            return list(polynomials)  # no two share an unknown
        return self.singular.basis(self.field, polynomials, "one case of the real solutions")

    def _solved(self, basis: Sequence[Polynomial]) -> dict[int, Any]:
        return {
            p.leading[0]: self.field.tidy(
                -p.terms.get((), self.field.number(0)) / p.terms[p.leading]
            )
            for p in basis
            if len(p.unknowns) == 1 and len(p.leading) == 1
        }

    def _choice(self, case: Case) -> tuple[int, list[Any], int] | None:
        """An unknown with finitely many values: the real ones, and the count of the others."""
        for unknown in sorted(unknowns_in(case.polynomials)):
            if unknown >= len(self.structure) or self.singular.seconds_left <= 0:
                break
            own = linked(case.polynomials, {unknown})
            if weights := minimal_polynomial(self.field, own, unknown, self.singular.deadline):
                values, unreal = real_roots(self.field, weights)
                values.sort(key=lambda value: float(abs(value - self.system.point[unknown])))
                return unknown, values, unreal
        for link in self.structure.links:
            unknown, values = implied(self.field, link, case.known)
            if values:
                return unknown, values, 0
        return None

    def _case(self, polynomials: Sequence[Polynomial], known: Known) -> Case:
        values, changed, rejection = {}, {}, None
        for i, name in enumerate(self.model.estimated):
            if i not in known:
                continue
            value = self.field.number(0) if self.field.is_zero(known[i]) else known[i]
            if name in self.structure.squared and value < 0:
                rejection = f"the square of {name} is negative, {float(value):.6g}"
                continue
            values[name] = value.sqrt().mid() if name in self.structure.squared else value
            if abs(value - self.system.point[i]) > 1e-40 * min(
                abs(self.system.point[i]) + 1e-40, 1
            ):
                changed[name] = float(values[name])
        # A constant this large is no rounding error: the values so far contradict each other.
        is_empty = any(not p.unknowns and abs(p.terms[()]) > 1e-20 for p in polynomials)
        if (is_empty and self.structure.links) or any(
            violates(self.field, link, known) for link in self.structure.links
        ):
            rejection = "no real parameters give these coefficients"
        return Case(
            values, changed, rejection or out_of_range(self.model, changed), known, polynomials
        )
