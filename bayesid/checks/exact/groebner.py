"""The Gröbner basis in stages: an upper bound on the set of equivalent parameters.

Every equivalent point satisfies every stage, so what one proves stands even if a later one runs out
of time. The order is found as it goes: linear equations first, then the smallest conditions on a
few coefficients, and last whatever is left, all at once.

Those conditions come from circuits: model equations that outnumber their unknown rows.
Polynomials in `A` commute, so r unknown rows of `X` drop out of r + 1 equations by Cramer's rule,
as a hidden variable drops out of a system of difference equations. What is left has as many
polynomials as there are states, in a handful of unknowns.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from bayesid.checks.exact.branches import branches
from bayesid.checks.exact.coefficients import Structure
from bayesid.checks.exact.kociecki_kolasa import SHIFT, EquivalenceSystem, Known
from bayesid.checks.exact.modular import modular_solutions
from bayesid.checks.exact.polynomials import Polynomial, constant, linked, remaining, unknowns_in
from bayesid.checks.exact.real_solutions import Case, Splitter
from bayesid.checks.exact.regimes import Form, Scope, scope_of
from bayesid.checks.exact.singular import Singular
from bayesid.checks.exact.transcendental import implied
from bayesid.equivalence.fields import PrecisionLost, Reals, Residues
from bayesid.equivalence.precise import PreciseSolution, exact_point, solve_precisely
from bayesid.errors import OutOfTime
from bayesid.model.model import Model

#: Tried in turn until the bases settle.
DIGITS = (300, 450, 1000, 1500)
#: The share of the time left that a basis may take. The rest is for reading it.
TIME_SHARE = 0.8
#: The most states with which branches are tried, and the seconds that one basis gets before that.
#: It gets more without transcendental functions, since it could then give a proof.
MOST_BRANCHED, FIRST_SECONDS = 6, {False: 5.0, True: 3.0}
#: How many of the smallest circuits are tried before everything at once.
CIRCUITS_TRIED = 6
#: Each row's operator in one equation.
Operators = Mapping[int, Polynomial]
#: A determinant with more terms than this is no shortcut.
LARGEST_MINOR = 3000


@dataclass(frozen=True)
class Proof:
    #: Together they hold every admissible equivalent point.
    cases: list[Case]
    #: Whether the basis of the whole system was finished.
    finished: bool
    scope: Scope
    primes: tuple[int, ...]
    #: The parameters that the bases modulo those primes fix by themselves.
    fixed_exactly: frozenset[str]
    digits: tuple[int, ...]
    #: What made the cases, unless no many-digit basis could be trusted.
    splitter: Splitter | None


class Prover:
    """Exact modulo two primes where the coefficients are rational, else at two precisions."""

    def __init__(self, model: Model, singular: Singular, rng: np.random.Generator) -> None:
        self.model, self.singular, self.rng = model, singular, rng
        field, self._share = _reals(DIGITS[0]), TIME_SHARE
        with field.precision():
            self.solution = solve_precisely(field, model, exact_point(field, model))
            self.scope = scope_of(self.solution, rng)
            self.core, self.form = self.scope.core, self.scope.form
            self.structure = Structure(self.solution, self.core, rng)
            self.system = self._system(self.solution)

    def prove(self, moving: Collection[str]) -> Proof:
        """By one basis, which can be exact. Where that is slow, a small model tries branches."""
        if self.form is not Form.MINIMAL or len(self.system.transition) > MOST_BRANCHED:
            return self._in_stages()
        seconds = self.singular.seconds_left
        self._share = min(0.4, FIRST_SECONDS[bool(self.structure.links)] / max(seconds, 1e-9))
        if (first := self._in_stages()).finished:
            return first
        with contextlib.suppress(OutOfTime, PrecisionLost, ZeroDivisionError):
            return self._in_branches(first, moving)
        self._share = TIME_SHARE
        return max(
            [self._in_stages(), first], key=lambda proof: (proof.finished, len(proof.fixed_exactly))
        )

    def _in_branches(self, first: Proof, moving: Collection[str]) -> Proof:
        results = []
        with self.singular.using(0.6, self.singular.patience):
            for digits in DIGITS[:2]:
                with (field := _reals(digits)).precision():
                    solution = solve_precisely(field, self.model, exact_point(field, self.model))
                    system = self._system(solution, is_diagonal=True)
                    splitter = Splitter(system, self.singular)
                    fixed = map(self.model.estimated.index, first.fixed_exactly)
                    known = StagedBasis(system, self.singular, fixed).known
                    cases = list(
                        branches(splitter, moving, system.polynomials(system.blocks, known), known)
                    )
                results.append(
                    [({*case.values}, {*case.changed}, bool(case.rejection)) for case in cases]
                )
        if any(case.is_cut_short for case in cases) or results[0] != results[1]:
            raise PrecisionLost("the branches change with the number of digits")
        return replace(first, cases=cases, finished=True, digits=DIGITS[:2], splitter=splitter)

    def _in_stages(self) -> Proof:
        modular = self._modular()
        primes = tuple(n.field.prime for n in modular if isinstance(n.field, Residues))
        pinned = set.intersection(*(set(n.known) for n in modular)) if modular else set()
        names = frozenset(name for i, name in enumerate(self.model.estimated) if i in pinned)
        earlier, trusted = (modular[0] if modular else None), list[int]()
        for digits in DIGITS:
            with (field := _reals(digits)).precision():
                try:
                    real = self._real(field, pinned, not modular or modular[0].finished)
                except (PrecisionLost, ZeroDivisionError):
                    continue
                agrees = earlier is not None and earlier.shape == real.shape
                if agrees or not real.finished:
                    # An unfinished repeat cannot contradict a finished first run.
                    if not modular and earlier is not None and not agrees:
                        return self._read(earlier, (), names, trusted)
                    return self._read(real, primes, names, [*trusted, digits])
                if not modular:
                    earlier, trusted = real, [digits]
        if not modular:
            raise PrecisionLost("the Gröbner basis changes with the number of digits")
        case = Case({name: self.solution.values[name] for name in names})
        return Proof([case], False, self.scope, primes, names, (), None)

    def _modular(self) -> list[StagedBasis]:
        if self.structure.links:
            return []
        with self.system.field.precision():
            zeros = [self.system.field.is_zero(value) for value in self.system.point]
        runs: list[StagedBasis] = []
        solutions = modular_solutions(self.model, self.core, self.rng)
        for _, solution in zip(range(4), solutions, strict=False):
            try:
                system = self._system(solution)
                if [value == 0 for value in system.point] != zeros:
                    continue  # an unlucky prime
                staged = self._staged(system)
            except (PrecisionLost, ZeroDivisionError):
                continue
            if not staged.finished:
                return runs[-1:] or [staged]
            if same := [run for run in runs if run.shape == staged.shape]:
                return [same[0], staged]
            runs.append(staged)
        return []

    def _real(self, field: Reals, pinned: set[int], is_worth_running: bool) -> StagedBasis:
        system = self.system
        if field.digits != DIGITS[0]:
            system = self._system(
                solve_precisely(field, self.model, exact_point(field, self.model))
            )
        if not is_worth_running:
            return StagedBasis(system, self.singular, pinned)
        return self._staged(system, pinned)

    def _read(
        self, real: StagedBasis, primes: tuple[int, ...], fixed: frozenset[str], digits: list[int]
    ) -> Proof:
        limits = (TIME_SHARE,) if real.finished else (self._share, self.singular.patience / 3)
        with real.field.precision(), self.singular.using(*limits):
            splitter = Splitter(real.system, self.singular)
            cases = list(splitter.split(real.conditions, real.known, real.finished))
        return Proof(cases, real.finished, self.scope, primes, fixed, tuple(digits), splitter)

    def _system(self, solution: PreciseSolution, is_diagonal: bool = False) -> EquivalenceSystem:
        system = EquivalenceSystem(self.structure, solution, self.core, self.form, is_diagonal)
        system.require_point_is_solution()
        return system

    def _staged(self, system: EquivalenceSystem, pinned: set[int] | None = None) -> StagedBasis:
        staged = StagedBasis(system, self.singular, pinned or ())
        with self.singular.using(self._share):
            staged.run(self.rng)
        return staged


def _reals(digits: int) -> Reals:
    return Reals(digits, trusted=2 * digits // 5)


class StagedBasis:
    """What the finished stages prove: the unknowns that equal the point's, and the rest's basis."""

    def __init__(
        self, system: EquivalenceSystem, singular: Singular, pinned: Iterable[int] = ()
    ) -> None:
        self.system, self.singular, self.field = system, singular, system.field
        self.known: dict[int, Any] = {i: system.point[i] for i in {*system.given, *pinned}}
        #: Polynomials from the finished stages, without the known unknowns.
        self.consequences: list[Polynomial] = []
        #: Whether `consequences` is the Gröbner basis of the whole system.
        self.finished = False
        self._relations = system.polynomials(system.blocks[:1], self.known)
        self._tried: set[tuple] = set()
        #: What one circuit's basis may take, and whether one took longer.
        self._seconds, self._gave_up = 2.0, False
        self._propagate()

    def run(self, rng: np.random.Generator) -> None:
        count = -1
        while len(self.known) > count and not self.finished:
            count = len(self.known)
            with self.singular.using(1.0, self.singular.patience):
                self._fix_more(rng)

    def _fix_more(self, rng: np.random.Generator) -> None:
        """Try the stages, for longer each time, until one fixes an unknown or the basis is done."""
        count = len(self.known)
        while self.singular.seconds_left > 0 and len(self.known) == count:
            if (
                self._linear_stage(4 * self._seconds)
                or self._circuit_stage(rng, self._seconds)
                or self._relations_stage(self._seconds)
            ):
                return
            everything = self.consequences + self.system.polynomials(self.system.blocks, self.known)
            seconds = 4 * self._seconds if self._gave_up else math.inf
            self._gave_up = False
            basis = self._basis(everything, "everything that is left", seconds)
            if basis is None and seconds == math.inf:
                return
            self._seconds *= 4
            if basis is not None:
                self.consequences = remaining(self.field, basis, self.known)
                self.finished = not self._propagate()
                if self.finished:
                    return

    @property
    def conditions(self) -> list[Polynomial]:
        """Polynomials in the unknowns that are left, which every equivalent point satisfies."""
        return self.consequences if self.finished else self.consequences + self._relations

    @property
    def shape(self) -> tuple[set[int], set[tuple[int, ...]]]:
        """The known unknowns and the leading monomials, which fix the dimension and the count."""
        return set(self.known), {p.leading for p in self.consequences}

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
            helpful = self.consequences + [
                p for p in self._relations if max(map(len, p.terms)) == 1
            ]
            title = f"model equations {', '.join(str(row + 1) for row in circuit)}"
            basis = self._basis(fresh + linked(helpful, unknowns_in(fresh)), title, seconds)
            self._gave_up |= basis is None
            if basis is not None and _size(basis) <= _size(fresh):
                self.consequences += basis
            self._propagate()
            if len(self.known) > count:
                return True
        return False

    def _relations_stage(self, seconds: float) -> bool:
        """Circuits can leave a solution for the coefficients that no parameters give."""
        count, unknowns = len(self.known), unknowns_in(self.consequences)
        if unknowns and self._is_new("relations", count, len(self.consequences)):
            self._basis(linked(self.conditions, unknowns), "the coefficients' relations", seconds)
            self._propagate()
        return len(self.known) > count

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
            self.consequences = remaining(self.field, self.consequences, self.known)
            self._relations = remaining(self.field, self._relations, self.known)
            self._pin(self.consequences + self._relations)
            for link in self.system.structure.links:
                unknown, values = implied(self.field, link, self.known)
                if len(values) == 1:
                    self.known[unknown] = self.system.point[unknown]
        return count > first


def _size(polynomials: Iterable[Polynomial]) -> int:
    return sum(len(p.terms) for p in polynomials)


class _TooLarge(Exception):
    pass


def circuits(rows: Mapping[int, Collection[int]], rng: np.random.Generator) -> set[tuple[int, ...]]:
    """Smallest sets of equations with more equations than rows, from matchings in random order."""

    def match(equation: int, owner: dict[int, int], seen: set[int]) -> bool:
        for row in rows[equation]:
            if row not in seen:
                seen.add(row)
                if row not in owner or match(owner[row], owner, seen):
                    owner[row] = equation
                    return True
        return False

    found = set()
    for _ in range(100):
        owner: dict[int, int] = {}
        for equation in rng.permutation(list(rows)).tolist():
            if not match(equation, owner, seen := set[int]()):
                found.add(tuple(sorted([equation, *(owner[row] for row in seen)])))
    return found


def eliminate_rows(
    system: EquivalenceSystem, equations: Sequence[Operators], hidden: Collection[int], known: Known
) -> list[Polynomial]:
    """What the equations imply without their `hidden` rows. Nothing where that is too large."""
    field = system.field
    order = sorted(hidden, key=lambda row: sum(row in equation for equation in equations))

    @cache
    def minor(left: frozenset[int], last: int) -> Polynomial:
        """The determinant of these equations in the last hidden rows and one known row."""
        if not left:
            return constant(field, field.number(1))
        row, total = [*order, last][-len(left)], Polynomial({})
        for position, i in enumerate(sorted(left)):
            if row in equations[i]:
                term = equations[i][row] * minor(left - {i}, last)
                total = total - term if position % 2 else total + term
        if len(total.terms) > LARGEST_MINOR or minor.cache_info().currsize > 20 * LARGEST_MINOR:
            raise _TooLarge
        return total.given(field, {})

    weights: dict[tuple[int, ...], np.ndarray] = {}
    for row in {row for equation in equations for row in equation if row not in hidden}:
        try:
            operator = minor(frozenset(range(len(equations))), row)
        except _TooLarge:
            return []
        shifted = [np.array([[known[i] for i in system.rows[row]]], dtype=object)]
        for monomial, weight in operator.terms.items():
            power = monomial.count(SHIFT)
            while len(shifted) <= power:
                shifted.append(field.dot(shifted[-1], system.transition))
            weights[monomial[power:]] = (
                weights.get(monomial[power:], 0) + shifted[power][0] * weight
            )
    columns = range(len(system.transition))
    return remaining(
        field, (Polynomial({m: w[j] for m, w in weights.items()}) for j in columns), {}
    )
