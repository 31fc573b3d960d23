"""Splitting the real solutions into cases, one unknown with finitely many values at a time.

Together the cases hold every admissible equivalent point. One that cannot be split further, for
lack of effort or of digits, keeps its parameters open, so it can block a proof but never make one.

An unknown's values are the real roots of its minimal polynomial, the first linear relation among
the normal forms of 1, x, x², ... (Faugère, Gianni, Lazard and Mora's method).
"""

import math
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import combinations, product
from typing import Any

import numpy as np

from bayesid.checks.exact.isolation import isolate
from bayesid.checks.exact.kociecki_kolasa import EquivalenceSystem, Known
from bayesid.checks.exact.polynomials import (
    Polynomial,
    constant,
    linked,
    real_roots,
    remaining,
    sign_in_box,
    trimmed,
    unknowns_in,
)
from bayesid.checks.exact.singular import Singular
from bayesid.checks.exact.transcendental import implied, violates
from bayesid.equivalence.admissible import out_of_range
from bayesid.equivalence.fields import Reals, rational
from bayesid.numerics.budget import Budget, Stopped

#: The highest degree sought, where the solutions are finite and where they are not.
HIGHEST_DEGREE = {True: 256, False: 12}
#: A normal form with more terms than this makes too large a table to look for a relation in.
MOST_TERMS = 600


@dataclass(frozen=True)
class Case:
    #: The parameters that have one value in this case, to many digits.
    values: Mapping[str, Any]
    #: Those of them that differ from the point.
    changed: Mapping[str, float] = field(default_factory=dict)
    #: Why it holds no admissible equivalent point.
    rejection: str | None = None
    known: Known = field(default_factory=dict)
    polynomials: Sequence[Polynomial] = ()
    #: Whether it was left open only because its work was stopped.
    is_cut_short: bool = False
    #: Whether the polynomials were left without a basis, so that they may have no solution at all.
    is_unreduced: bool = False


def _outside(case: Case, reason: str) -> Case:
    return Case({}, case.changed, reason)


class Splitter:
    def __init__(self, system: EquivalenceSystem, singular: Singular) -> None:
        assert isinstance(system.field, Reals)
        self.system, self.singular, self.field = system, singular, system.field
        self.structure, self.model = system.structure, system.structure.model

    def split(
        self, polynomials: Sequence[Polynomial], known: Known, is_basis: bool = False
    ) -> Iterator[Case]:
        case = self.case(remaining(self.field, polynomials, known), known)
        if case.rejection:
            yield case
            return
        try:
            basis = list(case.polynomials) if is_basis else self._basis(case.polynomials)
            if any(not p.unknowns for p in basis):
                # Each value that led here has solutions, so rounding has spoiled this basis.
                choice = None
            else:
                known = {**known, **self.solved(basis)}
                case = self.case(remaining(self.field, basis, known), known)
                choice = None if case.rejection else self._choice(case)
        except Stopped:
            case, choice = replace(case, is_cut_short=True), None
        if choice is None:
            yield case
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
        ranges, ends = self._box()
        title, system = "the solutions at which one parameter differs", [*case.polynomials, differs]
        with self.singular.using(self.singular.patience / 2):
            basis = self.singular.eliminate(self.field, system, ranges.keys(), title)
        # A constant in the basis can only come from rounding, so it proves nothing.
        options = (faces_with_roots(self.field, p, ranges, ends) for p in basis if p.unknowns)
        for faces in sorted(options, key=len):
            # On a face of the box the solutions that differ may only touch those that do not.
            parts = (
                part
                for face in faces
                for part in self.split(case.polynomials, {**case.known, **face})
            )
            if {} not in faces and all(
                part.rejection or (name in part.values and name not in part.changed)
                for part in parts
            ):
                break
        else:
            return None
        reason = f"the solutions at which {name} differs are outside the parameters' ranges"
        rest = self.split(case.polynomials, {**case.known, unknown: value})
        return [_outside(case, reason), *rest]

    def excluded(self, case: Case, dimension: int) -> list[Case] | None:
        """The case as rejected, if a consequence in a few parameters has no root in their ranges.

        A set of this `dimension` satisfies one equation in any `dimension + 1` of them. Leaving out
        the equations with a shock's size only enlarges the set, and makes it far quicker to find.
        """
        names, (ranges, ends) = self.model.estimated, self._box()
        sizes = {names.index(name) for name in self.structure.squared}
        system = [p for p in case.polynomials if not p.unknowns & sizes]
        choices = list(combinations(sorted(unknowns_in(system) & ranges.keys()), dimension + 1))
        # Which of them is quick cannot be foreseen.
        for share, kept in product((0.2, 0.8), choices):
            basis = []
            with suppress(Stopped), self.singular.using(share * self.singular.patience):
                basis = self.singular.eliminate(self.field, system, kept, "a few unknowns")
            if any(p.unknowns and not faces_with_roots(self.field, p, ranges, ends) for p in basis):
                return [_outside(case, "its solutions are outside the parameters' ranges")]
        return None

    def _box(self) -> tuple[dict[int, tuple[float, float]], list[tuple[int, float]]]:
        """The range of each parameter's unknown, and the ends that belong to those ranges."""
        ranges, ends = {}, []
        for i, name in enumerate(self.model.estimated):
            low, high = self.model.support(name)
            power = 1 + (name in self.structure.squared)
            ranges[i] = low**power, high**power
            ends += [
                (i, end**power)
                for end in (low, high)
                if math.isfinite(end) and not out_of_range(self.model, {name: end})
            ]
        return ranges, ends

    def isolated(self, case: Case, moving: Collection[str]) -> list[Case] | None:
        """The case's parts, if interval arithmetic lists all the values of some open unknowns."""
        may_be_empty, budget = bool(case.changed), self.singular.budget
        roots = isolate(self.system, case.polynomials, case.known, moving, may_be_empty, budget)
        if roots is None:
            return None
        parts = [
            part for root in roots for part in self.split(case.polynomials, {**case.known, **root})
        ]
        return parts or [_outside(case, "no parameters in their ranges give these coefficients")]

    def _basis(self, polynomials: Sequence[Polynomial]) -> list[Polynomial]:
        self.singular.budget.spend()
        if sum(len(p.unknowns) for p in polynomials) == len(unknowns_in(polynomials)):
            return list(polynomials)  # no two share an unknown
        return self.singular.basis(self.field, polynomials, "one case of the real solutions")

    def solved(self, basis: Sequence[Polynomial]) -> dict[int, Any]:
        return {
            p.leading[0]: self.field.tidy(
                -p.terms.get((), self.field.number(0)) / p.terms[p.leading]
            )
            for p in basis
            if len(p.unknowns) == 1 and len(p.leading) == 1
        }

    def alternatives(
        self, polynomials: Sequence[Polynomial], known: Known
    ) -> Iterator[tuple[int, list[Any]]]:
        """Unknowns with all their real values, where one link or one polynomial gives them."""
        for link in self.structure.links:
            unknown, values = implied(self.field, link, known)
            if values:
                yield unknown, values
        for p in polynomials:
            if len(p.unknowns) == 1:
                (unknown,), zero = p.unknowns, self.field.number(0)
                weights = [p.terms.get((unknown,) * k, zero) for k in range(len(p.leading) + 1)]
                yield unknown, real_roots(self.field, weights)[0]

    def _choice(self, case: Case) -> tuple[int, list[Any], int] | None:
        """An unknown with finitely many values: the real ones, and the count of the others."""
        for unknown in sorted(unknowns_in(case.polynomials)):
            if unknown >= len(self.structure):
                break
            own = linked(case.polynomials, {unknown})
            if weights := minimal_polynomial(self.field, own, unknown, self.singular.budget):
                values, unreal = real_roots(self.field, weights)
                values.sort(key=lambda value: float(abs(value - self.system.point[unknown])))
                return unknown, values, unreal
        return next(((*own, 0) for own in self.alternatives([], case.known)), None)

    def case(self, polynomials: Sequence[Polynomial], known: Known) -> Case:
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


def minimal_polynomial(
    field: Reals, basis: Sequence[Polynomial], unknown: int, budget: Budget
) -> list[Any] | None:
    """The weights, lowest power first, of a polynomial in this unknown alone that vanishes."""
    rules = [(Counter(p.leading), p.leading, p) for p in basis]
    is_finite = {next(iter(powers)) for powers, _, _ in rules if len(powers) == 1}
    one = field.number(1)
    powers = [constant(field, one)]
    for degree in range(1, HIGHEST_DEGREE[is_finite >= unknowns_in(basis)] + 1):
        power = _reduce(field, powers[-1] * Polynomial({(unknown,): one}), rules, budget)
        powers.append(power)
        monomials = sorted({monomial for p in powers for monomial in p.terms})
        if len(monomials) > MOST_TERMS:
            break
        earlier = {monomial for p in powers[:-1] for monomial in p.terms}
        if len(monomials) == len(earlier) and (degree < 12 or degree >= len(monomials)):
            table = [[p.terms.get(m, field.number(0)) for p in powers] for m in monomials]
            kernel = field.kernel(np.array(table, dtype=object))
            if kernel.size:
                return trimmed(field, list(kernel[:, 0]))
    return None


def _reduce(
    field: Reals, polynomial: Polynomial, rules: Sequence[tuple], budget: Budget
) -> Polynomial:
    done: dict[tuple[int, ...], Any] = {}
    while polynomial.terms:
        budget.spend((len(polynomial.terms) + len(rules)) / 200)
        top = polynomial.leading
        weight, powers = polynomial.terms[top], Counter(top)
        for needs, leading, rule in rules:
            if needs <= powers:
                rest = tuple(sorted((powers - needs).elements()))
                multiple = Polynomial({rest: weight / rule.terms[leading]}) * rule
                polynomial = polynomial - multiple
                break
        else:
            done[top] = weight
        del polynomial.terms[top]
        polynomial = polynomial.given(field, {})
    return Polynomial(done)


def faces_with_roots(
    field: Reals,
    polynomial: Polynomial,
    ranges: Mapping[int, tuple[float, float]],
    ends: Sequence[tuple[int, float]],
) -> list[dict[int, Any]]:
    """The faces of the box that may hold a root, as values of unknowns. `{}` is the whole box.

    `ends` are those that belong to an unknown's range.
    """
    unknowns = polynomial.unknowns
    if not sign_in_box(field, polynomial, ranges):
        return [{}]
    faces = []
    for k, (i, end) in enumerate(ends):
        if i in unknowns:
            face = {i: field.number(rational(end))}
            inner = faces_with_roots(field, polynomial.given(field, face), ranges, ends[k + 1 :])
            faces += [face | rest for rest in inner]
    return faces
