"""The Gröbner basis in stages: an upper bound on the set of equivalent parameters.

Every equivalent point satisfies every stage, so what one proves stands even if a later one stalls.
The stages are tried from the smallest up, and again whenever one has fixed an unknown:
logarithms, circuits, the ties between coefficients and parameters, and all that is left at once.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayesid.checks.exact.branches import branches
from bayesid.checks.exact.circuits import Circuits
from bayesid.checks.exact.coefficients import Structure
from bayesid.checks.exact.kociecki_kolasa import EquivalenceSystem
from bayesid.checks.exact.modular import modular_solutions
from bayesid.checks.exact.polynomials import Polynomial, linked, remaining, size_of, unknowns_in
from bayesid.checks.exact.real_solutions import Case, Splitter
from bayesid.checks.exact.regimes import Form, Scope, scope_of
from bayesid.checks.exact.singular import Singular
from bayesid.checks.exact.spectrum import dynamics_are_known, spectral_conditions
from bayesid.checks.exact.transcendental import fixed_by_logarithms, implied
from bayesid.equivalence.fields import PrecisionLost, Reals, Residues
from bayesid.equivalence.precise import PreciseSolution, exact_point, solve_precisely
from bayesid.model.model import Model
from bayesid.numerics.budget import Stopped

#: Tried in turn until the bases settle.
DIGITS = (300, 450, 1000, 1500)
#: The most states with which branches are tried. Their number grows with the factorial.
MOST_BRANCHED = 6
#: The share of the patience that all circuits get, and that of each small stage. Those that end
#: take a few steps.
CIRCUITS_SHARE, SMALL_SHARE = 0.4, 0.05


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
    #: Those that were fixed by stages which hold in every policy regime.
    fixed_in_any_regime: frozenset[str]
    digits: tuple[int, ...]
    #: What made the cases, unless no many-digit basis could be trusted.
    splitter: Splitter | None


class Prover:
    """Works modulo two primes where the coefficients are rational, and else at two precisions."""

    def __init__(
        self, model: Model, moving: Collection[str], singular: Singular, rng: np.random.Generator
    ) -> None:
        """`moving` are the parameters on a ridge through the point."""
        self.model, self.moving, self.singular, self.rng = model, moving, singular, rng
        #: The stages that have stalled in any arithmetic. A repeat does not try them again.
        self._stalled: set[tuple] = set()
        with _reals(DIGITS[0]).precision():
            self.solution = self._solution(DIGITS[0])
            self.scope = scope_of(self.solution, rng)
            self.structure = Structure(self.solution, self.scope.core, moving, rng)
            self.system = self._system(self.solution)
        self._may_branch = self.scope.form is Form.MINIMAL and self.system.states <= MOST_BRANCHED

    def prove(self) -> Proof:
        """By one basis, which can be exact. Where that stalls, a small model tries branches."""
        proof = self._in_stages()
        return proof if proof.finished else self._branched(proof)

    def _branched(self, first: Proof) -> Proof:
        """The `first` proof finished by branches, if that can be done. They are tried once."""
        if self._may_branch:
            self._may_branch = False
            with contextlib.suppress(Stopped, PrecisionLost, ZeroDivisionError):
                return self._in_branches(first)
        return first

    def _in_branches(self, first: Proof) -> Proof:
        results = []
        for digits, share in zip(DIGITS, (2, 4), strict=False):
            with _reals(digits).precision(), self.singular.using(share * self.singular.patience):
                system = self._system(self._solution(digits), is_diagonal=True)
                system.require_point_is_solution()
                splitter = Splitter(system, self.singular)
                fixed = map(self.model.estimated.index, first.fixed_exactly)
                known = StagedBasis(system, self.singular, set(), fixed).known
                polynomials = system.polynomials(system.blocks, known)
                cases = list(branches(splitter, self.moving, polynomials, known))
            results.append([({*c.values}, {*c.changed}, bool(c.rejection)) for c in cases])
            if any(case.is_cut_short for case in cases) or results[0] != results[-1]:
                return first
        return replace(first, cases=cases, finished=True, digits=DIGITS[:2], splitter=splitter)

    def _in_stages(self) -> Proof:
        """Each many-digit basis must be confirmed, by the exact one or at another precision."""
        modular, previous = self._modular(), None
        exact = modular[0] if modular else None
        for digits in DIGITS:
            # More digits cost far more than branches, which here would prove just as much.
            is_stuck = digits > DIGITS[0] and not (previous and previous.finished)
            if is_stuck and self.scope.is_complete and not modular:
                none = frozenset[str]()
                proof = self._branched(Proof([], False, self.scope, (), none, none, (), None))
                if proof.finished:
                    return proof
            with _reals(digits).precision():
                try:
                    is_first = digits == DIGITS[0]
                    system = self.system if is_first else self._system(self._solution(digits))
                    real = self._staged(system, exact, is_repeat=bool(exact or previous))
                except (PrecisionLost, ZeroDivisionError):
                    continue
            if exact and real.agrees_with(exact):
                return self._read([real], modular)
            if previous and real.agrees_with(previous):
                is_whole = real.known.keys() == previous.known.keys()
                is_whole &= real.finished == previous.finished
                return self._read([previous, real] if is_whole else [previous], modular)
            if not (exact and exact.finished):
                previous = real
        if not modular:
            raise PrecisionLost("the Gröbner basis changes with the number of digits")
        return self._read([], modular)

    def _modular(self) -> list[StagedBasis]:
        """Two runs that agree modulo their primes, or one whose repeat was stopped, or none."""
        if self.structure.links:
            return []
        with self.system.field.precision():
            zeros = [self.system.field.is_zero(value) for value in self.system.point]
        runs: list[StagedBasis] = []
        solutions = modular_solutions(self.model, self.scope.core, self.rng)
        for _, solution in zip(range(4), solutions, strict=False):
            try:
                system = self._system(solution)
                if [value == 0 for value in system.point] != zeros:
                    continue  # an unlucky prime
                staged = self._staged(system, None, is_repeat=bool(runs))
            except (PrecisionLost, ZeroDivisionError):
                continue
            for run in filter(staged.agrees_with, runs):
                return [run, staged] if run.known.keys() == staged.known.keys() else [run]
            runs.append(staged)
        return []

    def _read(self, real: list[StagedBasis], modular: list[StagedBasis]) -> Proof:
        def names(unknowns: Collection[int]) -> frozenset[str]:
            return frozenset(p for i, p in enumerate(self.model.estimated) if i in unknowns)

        fixed, last = names(modular[0].known if modular else ()), (real or modular)[-1]
        cases, splitter = [Case({name: self.solution.values[name] for name in fixed})], None
        if real:
            steps = self.singular.patience * (2 if last.finished else SMALL_SHARE)
            with last.field.precision(), self.singular.using(steps):
                splitter = Splitter(last.system, self.singular)
                cases = list(splitter.split(last.conditions, last.known, last.finished))
        finished = bool(real) and last.finished
        is_complete = self.scope.is_complete or (finished and last.before_form is None)
        return Proof(
            cases,
            finished,
            replace(self.scope, is_complete=is_complete),
            tuple(run.field.prime for run in modular if isinstance(run.field, Residues)),
            fixed,
            names(last.known if last.before_form is None else last.before_form),
            tuple(run.field.digits for run in real if isinstance(run.field, Reals)),
            splitter,
        )

    def _solution(self, digits: int) -> PreciseSolution:
        field = _reals(digits)
        return solve_precisely(field, self.model, exact_point(field, self.model))

    def _system(self, solution: PreciseSolution, is_diagonal: bool = False) -> EquivalenceSystem:
        core, form = self.scope.core, self.scope.form
        return EquivalenceSystem(self.structure, solution, core, form, is_diagonal)

    def _staged(
        self, system: EquivalenceSystem, exact: StagedBasis | None, is_repeat: bool
    ) -> StagedBasis:
        staged = StagedBasis(system, self.singular, self._stalled, exact.known if exact else ())
        staged.before_form = exact.before_form if exact else None
        # More digits take more steps, and a repeat should finish whatever the first run did.
        staged.run(self.singular.patience * (3 if is_repeat else 1))
        return staged


def _reals(digits: int) -> Reals:
    return Reals(digits, trusted=2 * digits // 5)


class StagedBasis:
    """What the finished stages prove: the unknowns that equal the point's, and the rest's basis."""

    def __init__(
        self,
        system: EquivalenceSystem,
        singular: Singular,
        stalled: set[tuple],
        pinned: Iterable[int] = (),
    ) -> None:
        self.system, self.singular, self.field = system, singular, system.field
        self.known: dict[int, Any] = {i: system.point[i] for i in {*system.given, *pinned}}
        #: Polynomials from the finished stages, without the known unknowns.
        self.consequences: list[Polynomial] = []
        #: Whether `consequences` is the Gröbner basis of the whole system.
        self.finished = False
        #: What was known before a stage first relied on the form's bound on the states.
        self.before_form: set[int] | None = None
        self._relations = system.polynomials(system.blocks[:1], self.known)
        self._stalled, self._tried, self._patience = stalled, set[tuple](), 0.0
        self._propagate()

    def run(self, patience: float) -> None:
        self._patience, circuits, count = patience, Circuits(self.system), -1
        stages: list[Callable[[], None]] = [
            self._logarithms_stage,
            lambda: self._circuit_stage(circuits),
            self._definitions_stage,
            self._relations_stage,
            self._last_stage,
            self._spectral_stage,
            self._range_stage,
        ]
        while len(self.known) > count and not self.finished:
            count = len(self.known)
            for stage in stages:
                if self.known.keys() >= {*range(len(self.system.structure.model.estimated))}:
                    self.consequences, self.finished = [], True
                if self.finished or len(self.known) > count:
                    break
                stage()
        if not self.finished:  # a repeat need not do again what led nowhere
            self._stalled |= {(x, *self._open_coefficients()) for x in ("everything", "spectrum")}

    @property
    def conditions(self) -> list[Polynomial]:
        """Polynomials in the unknowns that are left, which every equivalent point satisfies."""
        return self.consequences if self.finished else self.consequences + self._relations

    def agrees_with(self, first: StagedBasis) -> bool:
        """Whether this repeat confirms the first run, or stalled without contradicting it."""
        if not self.finished:
            return self.known.keys() <= first.known.keys()
        # The leading monomials fix the dimension of the solutions, and their number.
        shapes = [({*run.known}, {p.leading for p in run.consequences}) for run in (self, first)]
        return first.finished and shapes[0] == shapes[1]

    def _logarithms_stage(self) -> None:
        if links := self.system.structure.links:
            fixed = fixed_by_logarithms(self.field, links, self.conditions, self.known)
            self.known |= {i: self.system.point[i] for i in fixed}
            self._propagate()

    def _circuit_stage(self, circuits: Circuits) -> None:
        count = len(self.known)
        with contextlib.suppress(Stopped), self.singular.using(CIRCUITS_SHARE * self._patience):
            for circuit in circuits.smallest_first(self.known, self.singular.budget):
                title = f"model equations {', '.join(str(row + 1) for row in circuit)}"
                key = (
                    title,
                    *sorted(circuits.coefficients(circuit)),
                    len(circuits.hidden(circuit)),
                )
                if self.singular.budget.left < SMALL_SHARE * self._patience:
                    return
                if key in self._stalled:  # a repeat must end where the first run did
                    self.singular.budget.spend(SMALL_SHARE * self._patience)
                with self._attempt(key, SMALL_SHARE) as is_new:
                    if is_new:
                        fresh = circuits.conditions(circuit, self.singular.budget)
                        linear = [p for p in self._relations if len(p.leading) == 1]
                        helpful = linked(self.consequences + linear, unknowns_in(fresh))
                        basis = self._saturated(fresh + helpful, title)
                        self.consequences += basis if size_of(basis) <= size_of(fresh) else []
                if self._propagate() or len(self.known) > count:
                    return

    def _definitions_stage(self) -> None:
        """Circuits often fix only ratios of coefficients, whose definitions then do the rest."""
        count, done = len(self.known), set[int]()
        for start in sorted(unknowns_in(p for p in self.consequences if len(p.leading) == 1)):
            if start in done or len(self.known) > count:
                continue
            ratios = linked((p for p in self.consequences if len(p.leading) == 1), {start})
            done |= (own := unknowns_in(ratios))
            reached = own | unknowns_in(p for p in self._relations if max(p.unknowns) in own)
            defining = [p for p in self._relations if p.unknowns <= reached]
            with self._attempt(("definitions", *sorted(reached)), SMALL_SHARE) as is_new:
                if is_new and defining:
                    self._saturated(ratios + defining, "some coefficients and their definitions")
        self._propagate()

    def _relations_stage(self) -> None:
        """Circuits can leave a solution for the coefficients that no parameters give."""
        unknowns = unknowns_in(self.consequences)
        with self._attempt(("relations", *sorted(unknowns), len(self.known)), 0.1) as is_new:
            if is_new and unknowns:
                self._basis(linked(self.conditions, unknowns), "the coefficients' relations")
        self._propagate()

    def _last_stage(self) -> None:
        """The basis of everything that is left, after the equations that are linear by now."""
        system, count = self.system, len(self.known)
        is_spectral = dynamics_are_known(system, self.known) and not system.structure.model.missing
        if system.form is None or is_spectral:
            return
        before = {*self.known} if self.before_form is None else self.before_form
        entries = system.structure.coefficients.items()
        waiting = {row for (_, row, _), form in entries if form.unknowns - self.known.keys()}
        blocks = [b for b in system.blocks if b.kind == "dynamics" and b.equation not in waiting]
        # A system that the other stages have mostly solved is the likeliest to end.
        share = 0.7 + 2 * (1 - len(self._open_coefficients()) / len(system.structure)) ** 2
        with self._attempt(("everything", *self._open_coefficients()), share) as is_new:
            if not is_new:
                return
            if system.form is Form.MINIMAL:
                self._basis(system.polynomials(blocks, self.known), "the linear equations")
            # Building the polynomials would take this long, and their basis far longer.
            self.singular.budget.spend((len(system.point) - len(self.known)) ** 2 / 100)
            self._finish(system.polynomials(system.blocks, self.known), "everything that is left")
        if self.finished or len(self.known) > count:
            self.before_form = before

    def _spectral_stage(self) -> None:
        with self._attempt(("spectrum", *self._open_coefficients()), 1) as is_new:
            if not is_new:
                return
            with self.singular.using(self._patience / 2):
                fresh, is_all = spectral_conditions(self.system, self.known, self.singular.budget)
            with contextlib.suppress(Stopped), self.singular.using(self._patience / 4):
                basis = self._basis(fresh, "the spectrum")
                self.consequences += basis if size_of(basis) <= size_of(fresh) else fresh
            self._propagate()
            if is_all:
                self._finish(fresh + self._relations, "the spectrum, and everything that is left")

    def _range_stage(self) -> None:
        """Fix the unknowns whose other values are complex or out of range."""
        if isinstance(self.field, Reals):
            splitter = Splitter(self.system, self.singular)
            for unknown, values in splitter.alternatives(self.conditions, self.known):
                cases = (splitter.case([], {**self.known, unknown: x}) for x in values)
                kept = [case.known[unknown] for case in cases if not case.rejection]
                if len(kept) == 1 and abs(kept[0] - self.system.point[unknown]) < 1e-60:
                    self.known[unknown] = self.system.point[unknown]
            self._propagate()

    def _open_coefficients(self) -> list[int]:
        return [i for i in range(len(self.system.structure)) if i not in self.known]

    @contextlib.contextmanager
    def _attempt(self, key: tuple, share: float) -> Iterator[bool]:
        """Give a stage its share of the patience, and whether it is yet to be tried."""
        is_new = key not in self._tried and key not in self._stalled
        self._tried.add(key)
        try:
            with self.singular.using(share * self._patience):
                yield is_new
        except Stopped:
            self._stalled.add(key)

    def _finish(self, polynomials: list[Polynomial], title: str) -> None:
        basis = self._basis(self.consequences + polynomials, title)
        self.consequences = remaining(self.field, basis, self.known)
        while self._propagate():
            # What follows from a power or a logarithm is not in the basis yet.
            basis = self._basis(self.consequences, "what that leaves")
            self.consequences = remaining(self.field, basis, self.known)
        self.finished = True

    def _basis(self, polynomials: list[Polynomial], title: str) -> list[Polynomial]:
        basis = self.singular.basis(
            self.field, remaining(self.field, polynomials, self.known), title
        )
        self._pin(basis)
        return basis

    def _saturated(self, polynomials: list[Polynomial], title: str) -> list[Polynomial]:
        """Consequences, given that some unknowns are never zero, which `x t = 1` states.

        Cramer's rule multiplies by coefficients, and so adds false solutions where they vanish.
        """
        given, one = remaining(self.field, polynomials, self.known), self.field.number(1)
        first = len(self.system.point)
        nonzero = sorted(unknowns_in(given) & self.system.structure.nonzero)
        given += [Polynomial({(i, first + i): one, (): -one}) for i in nonzero]
        basis = self.singular.basis(self.field, given, title)
        self._pin(basis := [p for p in basis if max(p.unknowns, default=0) < first])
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
