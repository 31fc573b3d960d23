"""A nonlinear model as a linear one with simpler coefficients and the same observables.

With the steady state put in, most powers in the coefficients only set the units of a variable or of
an equation. Changing those units leaves coefficients that are rational in the parameters.

The powers cancel in a canonical form: a sum of terms `R * |f1|^e1 * |f2|^e2 * ...`.
`R` and each exponent are rational in the parameters, and each `f` is an irreducible polynomial, a
prime or Euler's number. A steady state such as `k = (alpha/r)^(1/(1 - alpha))` has this form, and
so has `k^(alpha - 1)`, which comes out as `r/alpha`. The base of a fractional power is positive.
Where an exponent may be a whole number, the power's sign is a further factor, which must cancel.
"""

from __future__ import annotations

import contextlib
import functools
import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace

import flint
import sympy as sp

from bayesid.checks.exact.coefficients import Place
from bayesid.checks.exact.polynomials import (
    Quotient,
    Quotients,
    expanded,
    factored,
    sign_in_box,
    sparse,
)
from bayesid.checks.exact.transcendental import Ranges
from bayesid.equivalence.comparison import TOLERANCE, Comparison
from bayesid.equivalence.fields import Rationals, rational
from bayesid.errors import InputError
from bayesid.model.equations import Equations
from bayesid.model.model import Model
from bayesid.model.symbols import Shared, steady, symbol, timed
from bayesid.model.tape import in_order

_IMPACT = 3
_MOST_TERMS, _LARGEST_POWER, _LARGEST_PRIME = 24, 40, 10_000
_EULER, _MINUS = "e", "-1"


def simplest_form(comparison: Comparison, moving: Collection[str] = ()) -> Model:
    """The rescaled model, or the model itself where its steady state has no canonical form."""
    model = comparison.model
    if model.equations.closed_form is None or model.equations.is_linear:
        return model
    nodes = in_order([*model.equations.dynamic, *model.equations.closed_form.entries.values()])
    exponents = (node.args[0] for node in nodes if node.func is sp.exp)
    alone = {term.as_coeff_Mul()[1] for x in exponents for term in sp.Add.make_args(x)}
    ranges = Ranges(model, comparison.own.levels, moving)
    for in_logs in dict.fromkeys([(), tuple(p for p in map(symbol, model.point) if p in alone)]):
        # Without a simpler form the check only takes longer.
        with contextlib.suppress(NoCanonicalForm, InputError, ArithmeticError):
            # A parameter that cancels out is still estimated.
            equations = _rescaled(model, ranges, in_logs)
            rescaled = replace(model, equations=equations, chosen=model.estimated)
            if comparison.gap_to(rescaled) < TOLERANCE:
                return rescaled
    return model


def _rescaled(model: Model, ranges: Ranges, in_logs: Iterable[sp.Symbol]) -> Equations:
    equations, powers = model.equations, _powers(model, ranges, in_logs)
    blocks = (equations.lead, equations.current, equations.lag, equations.impact)
    entries = {
        (number, i, j): value
        for number, block in enumerate(blocks)
        for (i, j), entry in block.entries.items()
        if (value := powers(entry))
    }
    rows, columns = _units(powers, entries)
    # An observable keeps its own units and mean, so a new variable takes its place.
    inner = {y: f"{y} rescaled" if y in model.observables else y for y in equations.variables}
    residuals = [sp.S.Zero] * len(equations.variables)
    for (number, i, j), value in entries.items():
        value = powers.product(value, rows[i])
        if number == _IMPACT:
            unknown = symbol(equations.shocks[j])
        else:
            value = powers.product(value, columns[j])
            unknown = timed(inner[equations.variables[j]], 1 - number)
        residuals[i] += powers.expression(value) * unknown
    levels = equations.steady_state or {}
    means = {y: _simplified(powers, levels[y]) for y in model.observables}
    for y, mean in means.items():
        unit = powers.expression(columns[equations.variables.index(y)])
        residuals.append(symbol(y) - mean - unit * symbol(inner[y]))
    return Equations(
        declared=equations.declared,
        shocks=equations.shocks,
        residuals=tuple(residuals),
        locations=(equations.whole_file,) * len(residuals),
        auxiliary=(*equations.auxiliary, *(inner[y] for y in means)),
        steady_state=dict.fromkeys(inner.values(), sp.S.Zero) | means,
        derived=equations.derived,
    )


def _powers(model: Model, ranges: Ranges, in_logs: Iterable[sp.Symbol]) -> Powers:
    equations = model.equations
    # A held whole number, such as a switch, often makes a sum or a power simpler.
    whole = {
        symbol(name): sp.Integer(value)
        for name, value in model.point.items()
        if name not in model.estimated and value.is_integer()
    }
    levels = {steady(y): level for y, level in (equations.steady_state or {}).items()}
    positive = [
        symbol(name)
        for name, value in model.point.items()
        if value > 0 and (name not in model.estimated or model.support(name)[0] >= 0)
    ]
    return Powers(map(symbol, model.point), positive, whole | levels, ranges, in_logs)


def _units(powers: Powers, entries: Mapping[Place, Sum]) -> tuple[dict[int, Sum], dict[int, Sum]]:
    """What multiplies each equation and each variable, so that a spanning tree has no powers."""

    def cancelling(value: Sum) -> Sum:
        monomial = next(iter(powers.inverse(powers.alone(next(iter(value))))))
        return powers.alone(monomial)

    rows, columns = dict[int, Sum](), dict[int, Sum]()
    edges = [(i, j, x) for (number, i, j), x in entries.items() if number != _IMPACT]
    edges.sort(key=lambda edge: len(edge[2]))
    roots = [(i, x) for (number, i, _), x in entries.items() if number == _IMPACT]
    for root, value in [*roots, *((i, powers.alone(ONE)) for i, _, _ in edges)]:
        rows.setdefault(root, cancelling(value))
        while edge := next((e for e in edges if (e[0] in rows) != (e[1] in columns)), None):
            i, j, value = edge
            if i in rows:
                columns[j] = cancelling(powers.product(value, rows[i]))
            else:
                rows[i] = cancelling(powers.product(value, columns[j]))
    return rows, columns


def _simplified(powers: Powers, node: sp.Expr) -> sp.Expr:
    """The canonical form of as much as has one, such as what stands under a logarithm."""
    try:
        return powers.expression(powers(node))
    except NoCanonicalForm:
        return node.func(*(_simplified(powers, x) for x in node.args)) if node.args else node


class NoCanonicalForm(Exception):
    """As for a fractional power of a sum of unlike terms."""


@dataclass(frozen=True)
class Monomial:
    """A product that is never zero. Factors go by their text, and no exponent is whole."""

    key: tuple = ()
    #: The factors whose signs multiply it.
    signs: frozenset[str] = frozenset()
    exponents: Mapping[str, Quotient] = field(default_factory=dict, compare=False)


ONE = Monomial()
type Sum = dict[Monomial, Quotient]


class Powers:
    def __init__(
        self,
        parameters: Iterable[sp.Symbol],
        positive: Iterable[sp.Symbol],
        definitions: Mapping[sp.Symbol, sp.Expr],
        ranges: Ranges,
        in_logs: Iterable[sp.Symbol] = (),
    ) -> None:
        parameters, self._definitions, self._ranges = list(parameters), definitions, ranges
        exponentials = {p: sp.Dummy(f"exp {p}") for p in in_logs}
        self._quotient = Quotients([*parameters, *exponentials.values()], {})
        self._symbols = [*parameters, *map(sp.exp, exponentials)]
        #: Each parameter whose `exp` is a factor, so that `1 - exp(p)` can be a power's base.
        self._logs = {str(self._quotient(e).top): (p, e) for p, e in exponentials.items()}
        self._factors: dict[str, flint.fmpq_mpoly] = {}
        #: For a factor whose sign follows from others', a set of signs whose product is 1.
        self._relations: dict[str, frozenset[str]] = {}
        #: For the sign of a power whose exponent may be whole, the signs that make up its base's.
        self._bases: dict[str, frozenset[str]] = {}
        #: Those of them whose base has turned out to be positive.
        self._positive_powers: set[str] = set()
        self._done: dict[sp.Expr, Sum] = {}
        for parameter in [*positive, *exponentials.values()]:
            self._assume_positive(self._split(self._quotient(parameter))[1])

    def __call__(self, node: sp.Expr) -> Sum:
        if node not in self._done:
            self._done[node] = self._convert(node)
        return self._done[node]

    def product(self, first: Sum, second: Sum) -> Sum:
        return self._sum(
            self._term(a * b, _added(m.exponents, n.exponents), m.signs ^ n.signs)
            for m, a in first.items()
            for n, b in second.items()
        )

    def alone(self, monomial: Monomial) -> Sum:
        return {monomial: self._number(1)}

    def inverse(self, value: Sum) -> Sum:
        monomial, weight = _single(value)
        exponents = {f: e * self._number(-1) for f, e in monomial.exponents.items()}
        return self._term(Quotient.of(weight.bottom, weight.top), exponents, monomial.signs)

    def expression(self, value: Sum) -> sp.Expr:
        terms = []
        for monomial, weight in self.product(value, self.alone(ONE)).items():
            parts = [self._written(weight)]
            for name, exponent in monomial.exponents.items():
                power = self._written(exponent)
                parts.append(sp.exp(power) if name == _EULER else self._size(name, power))
            for name in sorted(monomial.signs):
                if name in self._bases:
                    raise NoCanonicalForm
                parts.append(self._size(name, sp.S.One) / self._polynomial(self._factors[name]))
            terms.append(sp.Mul(*parts))
        return sp.Add(*terms)

    def _convert(self, node: sp.Expr) -> Sum:
        if node in self._definitions:
            return self(self._definitions[node])
        if isinstance(node, Shared):
            return self(node.value)
        if node.is_Symbol or node.is_Rational or node.is_Float:
            return self._term(self._quotient(node), {}, frozenset())
        if node.is_Add:
            return self._sum(map(self, node.args))
        if node.is_Mul:
            return functools.reduce(self.product, map(self, node.args))
        if node.is_Pow:
            return self._power(self(node.base), self._rational(node.exp))
        if node.func is sp.exp or node is sp.E:
            return self._exponential(node.as_base_exp()[1])
        if node.func is sp.log:
            monomial, weight = _single(self(node.args[0]))
            counts, signs = self._split(weight)
            own = _added(monomial.exponents, {f: self._number(n) for f, n in counts.items()})
            total = own.pop(_EULER, self._number(0))
            if own.keys() <= self._logs.keys() and not self._reduced(signs ^ monomial.signs):
                for name, exponent in own.items():
                    total += exponent * self._quotient(self._logs[name][0])
                return self._term(total, {}, frozenset())
        raise NoCanonicalForm

    def _rational(self, node: sp.Expr) -> Quotient:
        if self(node).keys() - {ONE}:
            raise NoCanonicalForm
        return self(node).get(ONE, self._number(0))

    def _power(self, base: Sum, exponent: Quotient) -> Sum:
        if (held := self._ranges.held_value(self._written(exponent))).is_Integer:
            exponent = self._quotient(held)
        whole = _whole_part(exponent)
        if exponent.key == self._number(whole).key:
            factors = [base if whole >= 0 else self.inverse(base)] * abs(whole)
            return functools.reduce(self.product, factors, self.alone(ONE))
        monomial, weight = _single(base)
        counts, signs = self._split(weight)
        signs ^= monomial.signs
        if self._ranges.may_be_whole(self._written(exponent)):
            name = f"sign of {sorted(signs)} to the {(exponent + self._number(-whole)).key}"
            self._bases[name] = signs
            self._settle_signs(signs)
            signs = frozenset([name]) ^ (signs if whole % 2 else frozenset())
        else:
            self._assume_positive(signs)
            signs = frozenset()
        own = _added(monomial.exponents, {f: self._number(n) for f, n in counts.items()})
        return self._term(self._number(1), {f: e * exponent for f, e in own.items()}, signs)

    def _settle_signs(self, signs: frozenset[str]) -> None:
        """Note those of these factors that have one sign over the parameters' ranges."""
        model = self._ranges.model
        names = {i: x.name for i, x in enumerate(self._symbols) if x.is_Symbol}
        box = dict.fromkeys(range(len(self._symbols)), (0.0, math.inf))
        box |= {i: model.support(p) for i, p in names.items() if p in model.estimated}
        held = {i: rational(model.point[p]) for i, p in names.items() if p not in model.estimated}
        for name in sorted(self._reduced(signs) & self._factors.keys()):
            factor = sparse(self._factors[name]).given(Rationals(), held)
            if sign := sign_in_box(Rationals(), factor, box):
                self._assume_positive(frozenset([name] if sign > 0 else [name, _MINUS]))
        self._assume_positive(frozenset())

    def _exponential(self, node: sp.Expr) -> Sum:
        """Logarithms have no form of their own, so they are undone here."""
        if node in self._definitions:
            return self._exponential(self._definitions[node])
        if isinstance(node, Shared):
            return self._exponential(node.value)
        if node.is_Add:
            return functools.reduce(self.product, map(self._exponential, node.args))
        if node.func is sp.log:
            return self(node.args[0])
        for i, factor in enumerate(node.args if node.is_Mul else ()):
            try:
                self(factor)
            except NoCanonicalForm:
                rest = sp.Mul(*node.args[:i], *node.args[i + 1 :])
                return self._power(self._exponential(factor), self._rational(rest))
        exponent, value = self._rational(node), self.alone(ONE)
        for parameter, exponential in self._logs.values():
            i = self._symbols.index(parameter)
            if exponent.top.degrees()[i] == 1 and not exponent.bottom.degrees()[i]:
                multiple = Quotient.of(exponent.top.derivative(i), exponent.bottom)
                exponent += multiple * self._quotient(-parameter)
                value = self.product(value, self._power(self(exponential), multiple))
        return self.product(value, self._term(self._number(1), {_EULER: exponent}, frozenset()))

    def _term(
        self, weight: Quotient, exponents: Mapping[str, Quotient], signs: frozenset[str]
    ) -> Sum:
        """Each exponent's whole part moves to the weight, as `|f|^n = f^n sign(f)^n`."""
        kept = {}
        for name, exponent in sorted(exponents.items()):
            if name != _EULER and (whole := _whole_part(exponent)):
                power, one = self._factors[name] ** abs(whole), self._quotient.one
                weight *= Quotient.of(power, one) if whole > 0 else Quotient.of(one, power)
                exponent += self._number(-whole)
                signs ^= {name} if whole % 2 and not power.is_constant() else set()
            if exponent.top != 0:
                kept[name] = exponent
        if _MINUS in (signs := self._reduced(signs)):
            weight *= self._number(-1)
        key = tuple((name, exponent.key) for name, exponent in kept.items())
        return {Monomial(key, signs - {_MINUS}, kept): weight} if weight.top != 0 else {}

    def _sum(self, values: Iterable[Sum]) -> Sum:
        total: Sum = {}
        for value in values:
            for monomial, weight in value.items():
                # A sign that was open when the term was made may be known by now.
                for like, part in self._term(weight, monomial.exponents, monomial.signs).items():
                    total[like] = total[like] + part if like in total else part
        if len(total) > _MOST_TERMS:
            raise NoCanonicalForm
        return {monomial: weight for monomial, weight in total.items() if weight.top != 0}

    def _split(self, weight: Quotient) -> tuple[dict[str, int], frozenset[str]]:
        """The power of each factor, and the factors whose signs give the weight's."""
        counts, signs = dict[str, int](), set[str]()
        for polynomial, side in ((weight.top, 1), (weight.bottom, -1)):
            constant, factors = polynomial.factor()
            signs ^= {_MINUS} if constant < 0 else set()
            signs ^= {str(factor) for factor, power in factors if power % 2}
            for whole, own in ((constant.p, 1), (constant.q, -1)):
                primes = sp.factorint(abs(int(whole)), limit=_LARGEST_PRIME).items()
                factors += [(self._quotient.ring.constant(int(p)), own * n) for p, n in primes]
            for factor, power in factors:
                self._factors[name := str(factor)] = factor
                counts[name] = counts.get(name, 0) + side * int(power)
        return counts, frozenset(signs)

    def _assume_positive(self, signs: frozenset[str]) -> None:
        if open_ones := (signs := self._reduced(signs)) - {_MINUS}:
            self._relations[max(open_ones, key=lambda name: (len(name), name))] = signs
        elif signs:
            raise NoCanonicalForm
        for name, base in self._bases.items():
            if not self._reduced(base):
                self._positive_powers.add(name)

    def _reduced(self, signs: frozenset[str]) -> frozenset[str]:
        for name, relation in self._relations.items():
            if name in signs:
                signs ^= relation
        return signs - self._positive_powers

    def _number(self, value: int) -> Quotient:
        return self._quotient(sp.Integer(value))

    def _size(self, name: str, power: sp.Expr) -> sp.Expr:
        factor = self._polynomial(self._factors[name])
        return factor**power if factor.is_Number else (factor**2) ** (power / 2)

    def _written(self, quotient: Quotient) -> sp.Expr:
        return factored(quotient.top, self._symbols) / factored(quotient.bottom, self._symbols)

    def _polynomial(self, polynomial: flint.fmpq_mpoly) -> sp.Expr:
        return expanded(polynomial, self._symbols)


def _single(value: Sum) -> tuple[Monomial, Quotient]:
    if len(value) != 1:
        raise NoCanonicalForm
    return next(iter(value.items()))


def _added(first: Mapping[str, Quotient], second: Mapping[str, Quotient]) -> dict[str, Quotient]:
    return {**first, **{f: first[f] + e if f in first else e for f, e in second.items()}}


def _whole_part(exponent: Quotient) -> int:
    """A whole number that goes up by one when the exponent does."""
    polynomial = divmod(exponent.top, exponent.bottom)[0]
    whole = int(polynomial(*[flint.fmpq(0)] * polynomial.context().nvars()).floor())
    if abs(whole) > _LARGEST_POWER:
        raise NoCanonicalForm
    return whole
