"""The Gröbner basis in stages, each of which fixes some unknowns for the next.

Every rival satisfies every stage, so what one proves stands even if a later one runs out of time.
The order is found as it goes: linear equations first, then the smallest conditions on a few
coefficients, and last whatever is left, all at once.
"""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from bayesid.checks.exact.circuits import circuits, eliminate_rows
from bayesid.checks.exact.links import implied
from bayesid.checks.exact.polynomials import Polynomial, linked, remaining, unknowns_in
from bayesid.checks.exact.singular import Singular
from bayesid.checks.exact.system import SHIFT, System
from bayesid.equivalence.fields import PrecisionLost
from bayesid.errors import OutOfTime

#: How many of the smallest circuits are tried before everything at once.
CIRCUITS_TRIED = 6


class Narrowing:
    """What the finished stages prove: the unknowns that equal the point's, and the rest's basis."""

    def __init__(self, system: System, singular: Singular, pinned: Iterable[int] = ()) -> None:
        self.system, self.singular, self.field = system, singular, system.field
        self.known: dict[int, Any] = {i: system.point[i] for i in {*system.given, *pinned}}
        #: Polynomials from the finished stages, without the known unknowns.
        self.carried: list[Polynomial] = []
        #: Whether `carried` is the Gröbner basis of the whole system.
        self.finished = False
        self._relations = system.polynomials(system.blocks[:1], self.known)
        self._tried: set[tuple] = set()
        self._gave_up = False
        self._propagate()

    def run(self, rng: np.random.Generator) -> None:
        patience = 2.0
        while self.singular.seconds_left > 0:
            if self._linear_stage(4 * patience) or self._circuit_stage(rng, patience):
                continue
            everything = self.carried + self.system.polynomials(self.system.blocks, self.known)
            seconds = 4 * patience if self._gave_up else math.inf
            self._gave_up = False
            basis = self._basis(everything, "everything that is left", seconds)
            if basis is None and seconds == math.inf:
                return
            if basis is not None:
                self.carried, self.finished = remaining(self.field, basis, self.known), True
                if not self._propagate():
                    return
                self.finished = False
            patience *= 4

    @property
    def conditions(self) -> list[Polynomial]:
        """Polynomials in the unknowns that are left, which every rival satisfies."""
        return self.carried if self.finished else self.carried + self._relations

    @property
    def shape(self) -> tuple[set[int], set[tuple[int, ...]]]:
        """The known unknowns and the leading monomials, which fix the dimension and the count."""
        return set(self.known), {p.leading for p in self.carried}

    def _linear_stage(self, seconds: float) -> bool:
        """Solve the blocks whose coefficients are all known."""
        count, coefficients = len(self.known), self.system.structure.coefficients
        waiting = {row for (_, row, _), f in coefficients.items() if f.unknowns - self.known.keys()}
        kinds = ["dynamics"] if self._hidden_rows() else ["dynamics", "impact"]
        blocks = [b for b in self.system.blocks if b.kind in kinds and b.equation not in waiting]
        rows = sum(i in self.known for row in self.system.rows for i in row)
        if self.system.rows and self._is_new("linear", len(blocks), rows):
            polynomials = self.system.polynomials(blocks, self.known)
            self._basis(polynomials, "the equations with known coefficients", seconds)
            self._propagate()
        return len(self.known) > count

    def _circuit_stage(self, rng: np.random.Generator, seconds: float) -> bool:
        system, count, hidden = self.system, len(self.known), self._hidden_rows()
        if not system.transition.size:
            return False
        rows = [block.equation for block in system.blocks if block.kind == "dynamics"]
        operators = {row: system.operators(row, self.known) for row in rows if row is not None}
        inside = {row: hidden.intersection(own) for row, own in operators.items()}

        def coefficients(circuit: Sequence[int]) -> set[int]:
            return unknowns_in(p for row in circuit for p in operators[row].values()) - {SHIFT}

        found = [circuit for circuit in circuits(inside, rng) if coefficients(circuit)]
        found.sort(key=lambda circuit: (len(coefficients(circuit)), len(circuit), circuit))
        for circuit in found[: CIRCUITS_TRIED * round(seconds)]:
            if not self._is_new(circuit, len(coefficients(circuit)), seconds):
                continue
            unseen = set().union(*(inside[row] for row in circuit))
            fresh = eliminate_rows(system, [operators[row] for row in circuit], unseen, self.known)
            helpful = self.carried + [p for p in self._relations if max(map(len, p.terms)) == 1]
            title = f"model equations {', '.join(str(row + 1) for row in circuit)}"
            basis = self._basis(fresh + linked(helpful, unknowns_in(fresh)), title, seconds)
            self._gave_up |= basis is None
            if basis is not None and _size(basis) <= _size(fresh):
                self.carried += basis
            self._propagate()
            if len(self.known) > count:
                return True
        return False

    def _hidden_rows(self) -> set[int]:
        return {j for j, row in enumerate(self.system.rows) if not self.known.keys() >= set(row)}

    def _is_new(self, *key: Any) -> bool:
        is_new = key not in self._tried
        self._tried.add(key)
        return is_new

    def _basis(
        self, polynomials: list[Polynomial], title: str, seconds: float
    ) -> list[Polynomial] | None:
        try:
            basis = self.singular.basis(self.field, polynomials, title, seconds)
        except OutOfTime:
            return None
        self._pin(basis)
        return basis

    def _pin(self, polynomials: Iterable[Polynomial]) -> None:
        """Note each unknown that some polynomial fixes. The point must satisfy them all."""
        point = dict(enumerate(self.system.point))
        for polynomial in polynomials:
            if polynomial.given(self.field, point).terms:
                raise PrecisionLost("the point does not satisfy a Gröbner basis")
            if len(polynomial.unknowns) == 1 and max(map(len, polynomial.terms)) == 1:
                self.known |= {i: point[i] for i in polynomial.unknowns}

    def _propagate(self) -> bool:
        """Draw the conclusions that need no basis, and say whether there were any."""
        first, count = len(self.known), -1
        while count < len(self.known):
            count = len(self.known)
            self.carried = remaining(self.field, self.carried, self.known)
            self._relations = remaining(self.field, self._relations, self.known)
            self._pin(self.carried + self._relations)
            for link in self.system.structure.links:
                unknown, values = implied(self.field, link, self.known)
                if len(values) == 1:
                    self.known[unknown] = self.system.point[unknown]
        return count > first


def _size(polynomials: Iterable[Polynomial]) -> int:
    return sum(len(p.terms) for p in polynomials)
