"""A model's semi-structural coefficients, and the polynomials that tie them to its parameters.

Nothing here depends on the arithmetic. The unknowns are numbered: the estimated parameters, the
steady-state values, the atoms, the equations' scales, and then quotients of those.
"""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from itertools import compress
from typing import Any

import flint
import numpy as np
import sympy as sp

from bayesid.checks.exact.polynomials import (
    Polynomial,
    Quotient,
    Quotients,
    combinations,
    factored,
    sparse,
)
from bayesid.checks.exact.regimes import Core, upstream
from bayesid.checks.exact.transcendental import (
    LARGEST_POWER,
    Atom,
    Atoms,
    Link,
    PowerSign,
    Ranges,
    apply,
)
from bayesid.equivalence.admissible import out_of_range
from bayesid.equivalence.comparison import squared_sizes
from bayesid.equivalence.fields import Field
from bayesid.equivalence.precise import PreciseSolution, written_point
from bayesid.model import calculus
from bayesid.model.calculus import substitute
from bayesid.model.model import Model
from bayesid.model.symbols import Shared, Step, shared, stderr_name, steady, symbol
from bayesid.model.tape import names_in

#: An entry of Γ₊, Γ₀, Γ₋ or Γₑ: the block from 0 to 3, the equation, and the column.
Place = tuple[int, int, int]


class Structure:
    """The unknowns, and the relations among them that hold in every admissible model."""

    def __init__(
        self,
        solution: PreciseSolution,
        core: Core,
        moving: Collection[str],
        rng: np.random.Generator,
    ) -> None:
        self.model = model = solution.model
        held = {symbol(p): x for p, x in written_point(model).items() if p not in model.estimated}
        self._held = {name: x for name, x in held.items() if x.is_Rational}
        irrational = {name: x for name, x in held.items() if not x.is_Rational}
        squared = squared_sizes(model)
        covariance = _covariance(model, held, squared)
        entries = _entries(model, core)
        shown = [not model.missing or any(model.missing.cycle(y)) for y in model.observables]
        means = [] if model.estimation.prefilter else [*compress(model.observables, shown)]
        seen = [*map(steady, means), *(x for (i, _), x in model.trend.entries.items() if shown[i])]
        levels = levels_of(solution, names_in([*entries.values(), *seen]))

        self._atoms = Atoms(self._held, Ranges(model, solution.levels, moving))

        def rewrite(expressions: Iterable[sp.Expr]) -> list[sp.Expr]:
            return list(
                map(self._atoms.rational, substitute(expressions, levels.constant | irrational))
            )

        entries = dict(zip(entries, rewrite(entries.values()), strict=True))
        covariance = dict(zip(covariance, rewrite(covariance.values()), strict=True))
        seen, conditions = rewrite(seen), rewrite(levels.conditions)
        atoms = list(self._atoms.found.values())
        operands = [operand for atom in atoms for operand in atom.operands]
        used = names_in([*entries.values(), *seen, *conditions, *operands])
        steadies = [y for y in map(steady, model.equations.variables) if y.name in used]
        scales = {row: sp.Dummy(f"scale {row}") for row in core.equations}
        self._symbols = [
            *map(symbol, model.estimated),
            *steadies,
            *(atom.symbol for atom in atoms),
            *scales.values(),
        ]
        self._quotient = Quotients(self._symbols, self._held)
        self._defined: list[Quotient] = []
        self._numbers = {self._quotient(s).key: i for i, s in enumerate(self._symbols)}

        #: The unknown of each steady-state value that matters, by the variable's position.
        self.levels = {
            model.equations.level_names.index(y.name): self._symbols.index(y) for y in steadies
        }
        self._conditions = conditions
        #: For an equation's scale, the unknown that fixes it, and what it multiplies there.
        self._norms: dict[sp.Symbol, tuple[int, sp.Expr]] = {}
        #: The estimated sizes whose unknown is the variance.
        self.squared: frozenset[str] = squared
        #: Unknowns that take the point's value in every equivalent model.
        self.given: set[int] = {self._unknown(self._quotient(e)) for e in seen}
        #: Polynomials with rational weights that every admissible model satisfies.
        self.relations: list[Polynomial] = []
        self.links: list[Link] = [self._link(atom) for atom in atoms]
        #: Each entry as an affine form in the unknowns.
        self.coefficients: dict[Place, Polynomial] = self._coefficients(entries, scales, rng)
        self.covariance: dict[tuple[int, int], int] = {
            place: self._unknown(self._quotient(e)) for place, e in covariance.items()
        }
        self._relate([self._quotient(condition) for condition in conditions])
        factors = self._nonzero_factors(entries.values())
        tops = [*(self._quotient(s).top for s in self._symbols), *(q.top for q in self._defined)]
        #: The unknowns that are zero at no admissible point, such as one over a steady state.
        self.nonzero = {
            i for i, x in enumerate(tops) if x and all(str(f) in factors for f, _ in x.factor()[1])
        }

    def __len__(self) -> int:
        return len(self._numbers)

    def values(self, field: Field, inputs: Mapping[str, Any]) -> list[Any]:
        """Every unknown at the point, from the parameters and the steady state."""
        inputs = dict(inputs)
        for atom in self._atoms.found.values():
            operands = field.evaluate(atom.operands, inputs)
            inputs[atom.symbol.name] = apply(field, atom.function, operands)
        values = [inputs.get(s.name, field.number(1)) for s in self._symbols]
        for i, name in enumerate(self.model.estimated):
            values[i] = values[i] ** 2 if name in self.squared else values[i]
        known = dict(enumerate(values))

        def value(polynomial: flint.fmpq_mpoly) -> Any:
            return sparse(polynomial).over(field).given(field, known).terms.get((), field.number(0))

        return [
            field.tidy(x) for x in values + [value(q.top) / value(q.bottom) for q in self._defined]
        ]

    def formulas(
        self, known: Mapping[int, sp.Expr]
    ) -> tuple[list[sp.Expr], list[sp.Expr], list[sp.Expr]]:
        """Each unknown's numerator and denominator, and the steady state's conditions.

        They hold the real functions in place of atoms. A parameter or a steady-state value stands
        as it is `known`, and otherwise as the `symbol_of` its unknown.
        """
        meanings: dict[sp.Symbol, sp.Expr] = {**self._held}
        meanings |= {s: known.get(i, symbol_of(i)) for i, s in enumerate(self._symbols)}
        for atom in self._atoms.found.values():
            if atom.function is PowerSign:
                continue
            operands = list(map(shared, substitute(atom.operands, meanings)))
            if atom.function is sp.Pow and atom.operands[0] not in self._atoms.positive:
                operands = [operands[0] ** 2, operands[1] / 2]
            meanings[atom.symbol] = calculus.apply(atom.function, *operands)
        for scale, (norm, mixture) in self._norms.items():
            meanings[scale] = known[norm] / substitute([mixture], meanings)[0]
        values = [meanings[s] for s in self._symbols]
        tops = [*values, *(factored(q.top, values) for q in self._defined)]
        bottoms = [sp.S.One] * len(values) + [factored(q.bottom, values) for q in self._defined]
        return tops, bottoms, substitute(self._conditions, meanings)

    @property
    def poles(self) -> list[int]:
        """The unknowns that are one over a polynomial in the parameters alone."""
        count = len(self.model.estimated)
        numbered = enumerate(self._defined, start=len(self._symbols))
        return [i for i, q in numbered if q.top == 1 and not any(q.bottom.degrees()[count:])]

    def _unknown(self, quotient: Quotient) -> int:
        if quotient.key not in self._numbers:
            self._numbers[quotient.key] = len(self._numbers)
            self._defined.append(quotient)
        return self._numbers[quotient.key]

    def _link(self, atom: Atom) -> Link:
        result = self._symbols.index(atom.symbol)
        operands = tuple(self._unknown(self._quotient(operand)) for operand in atom.operands)
        if atom.function is sp.Pow:
            exponent = substitute(atom.operands[1:], self._held)[0]
            positive = atom.operands[0] in self._atoms.positive
            if positive and exponent.is_Rational and 0 < exponent.p < exponent.q <= LARGEST_POWER:
                powers = (result,) * exponent.q, operands[:1] * exponent.p
                self.relations.append(Polynomial(dict(zip(powers, (1, -1), strict=True))))
            return Link(result, sp.Pow, operands, positive)
        if atom.function is Shared:
            self.relations.append(Polynomial({(result,): 1, operands: -1}))
        if atom.function is PowerSign:
            is_one = atom.operands[0] in self._atoms.positive
            self.relations.append(Polynomial({(result,) * (2 - is_one): 1, (): -1}))
        if atom.function is Step:
            self.relations.append(Polynomial({(result, result): 1, (result,): -1}))
        return Link(result, atom.function, operands, False)

    def _coefficients(
        self,
        entries: Mapping[Place, sp.Expr],
        scales: Mapping[int, sp.Dummy],
        rng: np.random.Generator,
    ) -> dict[Place, Polynomial]:
        one = self._quotient(sp.S.One)
        quotients, norms = dict[Place, Quotient](), []
        nonzero = self._nonzero_factors(entries.values())

        def is_nonzero(polynomial: flint.fmpq_mpoly) -> bool:
            return all(str(factor) in nonzero for factor, _ in polynomial.factor()[1])

        for row, scale in scales.items():
            own = {place: entry for place, entry in entries.items() if place[1] == row}
            spans_one = combinations([*map(self._quotient, own.values()), one], rng)[-1]
            converted = {place: self._quotient(entry) for place, entry in own.items()}
            divisors = [q for q in converted.values() if q.top and is_nonzero(q.top)]
            if len(own) not in spans_one or divisors:
                self.given.add(self._symbols.index(scale))
                if len(own) in spans_one:
                    rows = [
                        {k: q * Quotient.of(d.bottom, d.top) for k, q in converted.items()}
                        for d in divisors
                    ]
                    converted = min(
                        rows, key=lambda new: sum(q.complexity[0] for q in new.values())
                    )
            else:
                # Dividing by a coefficient would lose the solutions at which it is zero. A random
                # combination is nonzero at every isolated solution and almost everywhere on a
                # curve.
                own = {place: scale * entry for place, entry in own.items()}
                mixture = sp.Add(*(int(rng.integers(2**20, 2**21)) * e for e in own.values()))
                norms.append(self._quotient(mixture / 2**20))
                (unscaled,) = substitute([mixture / 2**20], {scale: sp.S.One})
                self._norms[scale] = self._unknown(norms[-1]), unscaled
                converted = {place: self._quotient(entry) for place, entry in own.items()}
            quotients |= converted
        self.given.update(map(self._unknown, norms))

        distinct = {q.key: q for q in sorted(quotients.values(), key=lambda q: q.complexity)}
        ordered = list(({q.key: q for q in [one, *norms]} | distinct).values())
        forms = {
            quotient.key: Polynomial(
                {(self._unknown(ordered[j]),) if j else (): weight for j, weight in parts.items()}
            )
            for quotient, parts in zip(ordered, combinations(ordered, rng), strict=True)
        }
        return {place: forms[quotient.key] for place, quotient in quotients.items()}

    def _nonzero_factors(self, entries: Iterable[sp.Expr]) -> set[str]:
        """Factors that are not zero at any admissible point, by their text."""
        found = [self._quotient(entry).bottom for entry in entries]
        atoms = self._atoms.found.values()
        found += [self._quotient(atom.symbol).top for atom in atoms if atom.function is sp.exp]
        for name in set(self.model.estimated) - self.squared:
            for value in (0, 1):
                if out_of_range(self.model, {name: value}):
                    found.append(self._quotient(symbol(name) - value).top)
        return {str(factor) for polynomial in found for factor, _ in polynomial.factor()[1]}

    def _relate(self, conditions: list[Quotient]) -> None:
        """State each quotient's definition, and that nothing divides by zero."""
        one, model = self._quotient.one, self.model
        nonzero = [q.bottom for q in [*self._defined, *conditions]]
        sizes = {stderr_name(name) for name in model.innovations}
        for name in model.estimated:
            if name in sizes and out_of_range(model, {name: 0.0}):
                nonzero.append(self._quotient(symbol(name)).top)
        for polynomial in nonzero:
            for factor, _ in polynomial.factor()[1]:
                self._unknown(Quotient.of(one, factor))
        self.relations += [sparse(q.top) for q in conditions]
        for number, q in enumerate(self._defined, start=len(self._symbols)):
            self.relations.append(Polynomial({(number,): 1}) * sparse(q.bottom) - sparse(q.top))


def symbol_of(unknown: int) -> sp.Symbol:
    return symbol(f"x{unknown}")


def _entries(model: Model, core: Core) -> dict[Place, sp.Expr]:
    equations = model.equations
    blocks = (equations.lead, equations.current, equations.lag, equations.impact)
    columns = (core.variables, core.variables, core.states, core.shocks)
    return {
        (number, i, j): entry
        for number, block in enumerate(blocks)
        for (i, j), entry in block.entries.items()
        if i in core.equations and j in columns[number]
    }


def _covariance(
    model: Model, held: Mapping[sp.Symbol, sp.Expr], squared: frozenset[str]
) -> dict[tuple[int, int], sp.Expr]:
    """The innovations' covariances. A size that enters only squared stands for its square."""
    tape = model.covariance
    entries = dict(zip(tape.entries, substitute(tape.entries.values(), held), strict=True))
    for i, name in enumerate(map(stderr_name, model.innovations)):
        if name in squared:
            entries[i, i] = symbol(name)
    return {place: entry for place, entry in entries.items() if entry != 0}


@dataclass(frozen=True)
class Levels:
    #: Steady-state values that are the same number for every parameter.
    constant: dict[sp.Symbol, sp.Rational]
    #: Expressions that are zero in the steady state.
    conditions: list[sp.Expr]


def levels_of(solution: PreciseSolution, needed: Collection[str]) -> Levels:
    """What determines the steady-state values whose symbols' names are among `needed`."""
    equations, field = solution.model.equations, solution.field
    symbols = [steady(y) for y in equations.variables]
    static = [equations.static.entries.get((i, 0), sp.S.Zero) for i in range(len(symbols))]
    incidence = np.zeros((len(symbols), len(symbols)), dtype=bool)
    for block in (equations.lead, equations.current, equations.lag, equations.static_jacobian):
        for place in block.entries:
            incidence[place] = True
    rows, columns = upstream(incidence, [j for j, y in enumerate(symbols) if y.name in needed])

    if equations.closed_form is None:
        constant = _zero_levels(solution, incidence, static, columns)
        return Levels(constant, [static[i] for i in rows])

    forms = [equations.closed_form.entries.get((j, 0), sp.S.Zero) for j in range(len(symbols))]
    constant = {y: form for y, form in zip(symbols, forms, strict=True) if form.is_Rational}
    if not equations.must_balance:
        rows = []
    if equations.is_linear:
        rows, columns = [], [j for j in columns if symbols[j].name in needed]
    # The static equations add the identities that the closed form hides in its powers. One that
    # holds only to a few digits is left out.
    residuals = field.evaluate([static[i] for i in rows], solution.values)
    exact = [static[i] for i, gap in zip(rows, residuals, strict=True) if field.is_zero(gap)]
    return Levels(constant, [symbols[j] - forms[j] for j in columns] + exact)


def _zero_levels(
    solution: PreciseSolution, incidence: np.ndarray, static: list[sp.Expr], columns: list[int]
) -> dict[sp.Symbol, sp.Rational]:
    """The variables that depend only on linear equations without a constant."""
    equations = solution.model.equations
    symbols = [steady(y) for y in equations.variables]
    names, at_zero = {y.name for y in symbols}, dict.fromkeys(symbols, sp.S.Zero)
    curved = {
        i
        for (i, _), slope in equations.static_jacobian.entries.items()
        if names & names_in([slope])
    }
    plain = [i not in curved and f == 0 for i, f in enumerate(substitute(static, at_zero))]
    return {
        symbols[j]: sp.S.Zero
        for j in columns
        if solution.field.is_zero(solution.values[symbols[j].name])
        and all(plain[i] for i in upstream(incidence, [j])[0])
    }
