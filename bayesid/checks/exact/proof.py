"""The algebra from end to end: an upper bound on the set of equivalent parameters."""

from dataclasses import dataclass

import numpy as np

from bayesid.checks.exact.cases import Case, Splitter
from bayesid.checks.exact.modular import modular_solutions
from bayesid.checks.exact.regimes import Scope, scope_of
from bayesid.checks.exact.singular import Singular
from bayesid.checks.exact.stages import Narrowing
from bayesid.checks.exact.structure import Structure
from bayesid.checks.exact.system import System
from bayesid.equivalence.fields import PrecisionLost, Reals, Residues
from bayesid.equivalence.precise import PreciseSolution, exact_point, solve_precisely
from bayesid.model.model import Model

#: Tried in turn until the bases settle.
DIGITS = (300, 450, 1000, 1500)
#: The share of the time left that a basis may take. The rest is for reading it.
TIME_SHARE = 0.8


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
        field = _reals(DIGITS[0])
        with field.precision():
            self.solution = solve_precisely(field, model, exact_point(field, model))
            self.scope = scope_of(self.solution, rng)
            self.core, self.form = self.scope.core, self.scope.form
            self.structure = Structure(self.solution, self.core, rng)
            self.system = self._system(self.solution)

    def prove(self) -> Proof:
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

    def _modular(self) -> list[Narrowing]:
        if self.structure.links:
            return []
        with self.system.field.precision():
            zeros = [self.system.field.is_zero(value) for value in self.system.point]
        runs: list[Narrowing] = []
        solutions = modular_solutions(self.model, self.core, self.rng)
        for _, solution in zip(range(4), solutions, strict=False):
            try:
                system = self._system(solution)
                if [value == 0 for value in system.point] != zeros:
                    continue  # an unlucky prime
                narrowing = self._narrow(system)
            except (PrecisionLost, ZeroDivisionError):
                continue
            if not narrowing.finished:
                return runs[-1:] or [narrowing]
            if same := [run for run in runs if run.shape == narrowing.shape]:
                return [same[0], narrowing]
            runs.append(narrowing)
        return []

    def _real(self, field: Reals, pinned: set[int], is_worth_running: bool) -> Narrowing:
        system = self.system
        if field.digits != DIGITS[0]:
            system = self._system(
                solve_precisely(field, self.model, exact_point(field, self.model))
            )
        if not is_worth_running:
            return Narrowing(system, self.singular, pinned)
        return self._narrow(system, pinned)

    def _read(
        self, real: Narrowing, primes: tuple[int, ...], fixed: frozenset[str], digits: list[int]
    ) -> Proof:
        with real.field.precision(), self.singular.using(TIME_SHARE):
            splitter = Splitter(real.system, self.singular)
            cases = list(splitter.split(real.conditions, real.known, real.finished))
        return Proof(cases, real.finished, self.scope, primes, fixed, tuple(digits), splitter)

    def _system(self, solution: PreciseSolution) -> System:
        system = System(self.structure, solution, self.core, self.form)
        system.require_point_is_solution()
        return system

    def _narrow(self, system: System, pinned: set[int] | None = None) -> Narrowing:
        narrowing = Narrowing(system, self.singular, pinned or ())
        with self.singular.using(TIME_SHARE):
            narrowing.run(self.rng)
        return narrowing


def _reals(digits: int) -> Reals:
    return Reals(digits, trusted=2 * digits // 5)
