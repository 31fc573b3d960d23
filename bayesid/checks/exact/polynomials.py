"""Polynomials over any field, and quotients of polynomials over the rationals.

A `Polynomial` is sparse, in numbered unknowns, and small enough to sit in NumPy arrays. A
`Quotient` holds a model's rational expression in lowest terms.
"""

import functools
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import flint
import numpy as np
import sympy as sp

from bayesid.equivalence.fields import Field, Rationals, Reals, Residues, rational
from bayesid.errors import NotApplicable

#: The unknowns' numbers in order, each as often as its power.
Monomial = tuple[int, ...]
#: A polynomial with more terms than this would swamp a Gröbner basis anyway.
MOST_TERMS = 20_000
#: Descartes' rule expands into a number of terms that is exponential in the unknowns.
_MOST_SIGNED = 5


class Polynomial:
    __slots__ = ("terms",)

    def __init__(self, terms: dict[Monomial, Any]) -> None:
        self.terms = terms

    def __add__(self, other: "Polynomial") -> "Polynomial":
        terms = dict(self.terms)
        for monomial, weight in other.terms.items():
            terms[monomial] = terms[monomial] + weight if monomial in terms else weight
        return Polynomial(terms)

    def __neg__(self) -> "Polynomial":
        return Polynomial({monomial: -weight for monomial, weight in self.terms.items()})

    def __sub__(self, other: "Polynomial") -> "Polynomial":
        return self + -other

    def __mul__(self, other: "Polynomial") -> "Polynomial":
        terms: dict[Monomial, Any] = {}
        for first, a in self.terms.items():
            for second, b in other.terms.items():
                monomial = tuple(sorted(first + second))
                terms[monomial] = terms[monomial] + a * b if monomial in terms else a * b
        return Polynomial(terms)

    @property
    def unknowns(self) -> set[int]:
        return {unknown for monomial in self.terms for unknown in monomial}

    @property
    def leading(self) -> Monomial:
        """The largest monomial in the degree reverse lexicographic order."""
        return max(self.terms, key=lambda m: (len(m), [-unknown for unknown in reversed(m)]))

    def given(self, field: Field, known: Mapping[int, Any]) -> "Polynomial":
        """With the known values put in, and without the terms that cancel."""
        terms: dict[Monomial, Any] = {}
        for monomial, weight in self.terms.items():
            for unknown in monomial:
                if unknown in known:
                    weight = weight * known[unknown]
            rest = tuple(unknown for unknown in monomial if unknown not in known)
            terms[rest] = terms[rest] + weight if rest in terms else weight
        return Polynomial({m: field.tidy(w) for m, w in terms.items() if not field.is_zero(w)})

    def over(self, field: Field) -> "Polynomial":
        """A polynomial with rational weights, in another field."""
        return Polynomial({m: field.number(weight) for m, weight in self.terms.items()})


def constant(field: Field, value: Any) -> Polynomial:
    return Polynomial({} if field.is_zero(value) else {(): value})


def remaining(
    field: Field, polynomials: Iterable[Polynomial], known: Mapping[int, Any]
) -> list[Polynomial]:
    """The polynomials that are not zero once the known values are put in."""
    return [rest for p in polynomials if (rest := p.given(field, known)).terms]


def unknowns_in(polynomials: Iterable[Polynomial]) -> set[int]:
    return {unknown for p in polynomials for monomial in p.terms for unknown in monomial}


def size_of(polynomials: Iterable[Polynomial]) -> int:
    return sum(len(p.terms) for p in polynomials)


def linked(polynomials: Iterable[Polynomial], unknowns: set[int]) -> list[Polynomial]:
    """The polynomials that share an unknown with `unknowns`, directly or through each other."""
    waiting, reached, found = [(p, p.unknowns) for p in polynomials], set(unknowns), []
    while touching := [(p, own) for p, own in waiting if own & reached]:
        waiting = [(p, own) for p, own in waiting if not own & reached]
        found += [p for p, _ in touching]
        reached.update(*(own for _, own in touching))
    return found


def sign_in_box(
    field: Field, polynomial: Polynomial, ranges: Mapping[int, tuple[float, float]]
) -> int:
    """Its sign everywhere inside the ranges, or 0 if Descartes' rule does not show one.

    Each range is mapped onto the positive numbers. A polynomial whose coefficients then all have
    one sign cannot vanish there.
    """
    unknowns, one, fractions = polynomial.unknowns, field.number(1), {}
    if len(unknowns) > _MOST_SIGNED:
        return 0
    for i in unknowns:
        low, high = ranges.get(i, (-math.inf, math.inf))
        if math.isfinite(low) and math.isfinite(high):
            top, bottom = {(): rational(low), (i,): rational(high)}, {(): one, (i,): one}
        elif math.isfinite(low):
            top, bottom = {(): rational(low), (i,): 1}, {(): one}
        elif math.isfinite(high):
            top, bottom = {(): rational(high), (i,): -1}, {(): one}
        else:
            return 0
        fractions[i] = Polynomial(top).over(field), Polynomial(bottom)
    degrees = {i: max(monomial.count(i) for monomial in polynomial.terms) for i in unknowns}
    total = Polynomial({})
    for monomial, weight in polynomial.terms.items():
        term = Polynomial({(): weight})
        for i, (numerator, denominator) in fractions.items():
            for power in range(degrees[i]):
                term *= numerator if power < monomial.count(i) else denominator
        total += term
    signs = {1 if weight > 0 else -1 for weight in total.given(field, {}).terms.values()}
    return signs.pop() if len(signs) == 1 else 0


def real_roots(field: Reals, weights: Sequence[Any]) -> tuple[list[flint.arb], int]:
    """The distinct real roots, and how many distinct roots are not real."""
    whole = flint.arb_poly(list(weights))
    common, rest = whole, whole.derivative()
    while rest.degree() >= 0:
        common = _monic(field, rest)
        rest = flint.arb_poly(trimmed(field, (whole % common).coeffs()))
        whole = common
    simple = _monic(field, flint.arb_poly(list(weights)) // common)
    scale = flint.arb(10) ** field.digits
    integers = [(w * scale).mid().floor().unique_fmpz() for w in simple.coeffs()]
    roots = [root for root, _ in flint.fmpz_poly(integers).complex_roots()]
    real = [root.real.mid() for root in roots if abs(root.imag.mid()) < 1e-40]
    return [field.number(0) if field.is_zero(x) else x for x in real], len(roots) - len(real)


def trimmed(field: Reals, weights: list[Any]) -> list[Any]:
    while weights and field.is_zero(weights[-1]):
        weights.pop()
    return [field.tidy(weight) for weight in weights]


def _monic(field: Reals, polynomial: flint.arb_poly) -> flint.arb_poly:
    weights = polynomial.coeffs()
    return flint.arb_poly([field.tidy(weight / weights[-1].mid()) for weight in weights])


@dataclass(frozen=True, eq=False)
class Quotient:
    """In lowest terms, with a monic denominator."""

    top: flint.fmpq_mpoly
    bottom: flint.fmpq_mpoly

    @classmethod
    def of(cls, top: flint.fmpq_mpoly, bottom: flint.fmpq_mpoly) -> "Quotient":
        if len(top) + len(bottom) > MOST_TERMS:
            raise NotApplicable(
                "a coefficient is too large to expand into a polynomial.",
                "fix some of its parameters, or rely on the search check.",
            )
        common = top.gcd(bottom) * bottom.leading_coefficient()
        return cls(top / common, bottom / common)

    def __add__(self, other: "Quotient") -> "Quotient":
        top = self.top * other.bottom + other.top * self.bottom
        return Quotient.of(top, self.bottom * other.bottom)

    def __mul__(self, other: "Quotient") -> "Quotient":
        return Quotient.of(self.top * other.top, self.bottom * other.bottom)

    def __call__(self, values: Sequence[flint.fmpq]) -> flint.fmpq:
        return self.top(*values) / self.bottom(*values)

    @property
    def key(self) -> tuple[str, str]:
        return str(self.top), str(self.bottom)

    @property
    def complexity(self) -> tuple[int, int]:
        degree = int(self.top.total_degree() + self.bottom.total_degree())
        return len(self.top) + len(self.bottom), degree


class Quotients:
    """Turns expressions in `symbols` and in the `held` parameters into quotients."""

    def __init__(self, symbols: Sequence[sp.Symbol], held: Mapping[sp.Symbol, sp.Rational]) -> None:
        self.ring = flint.fmpq_mpoly_ctx.get([f"x{i}" for i in range(len(symbols))], "degrevlex")
        self.one, self.held = self.ring.constant(1), held
        pairs = zip(symbols, self.ring.gens(), strict=True)
        self._done = {symbol: Quotient(unknown, self.one) for symbol, unknown in pairs}

    def __call__(self, node: sp.Expr) -> Quotient:
        if node not in self._done:
            self._done[node] = self._convert(self.held.get(node, node))
        return self._done[node]

    def _convert(self, node: sp.Expr) -> Quotient:
        if node.is_Number:
            value = flint.fmpq(node.p, node.q) if node.is_Rational else rational(float(node))
            return Quotient(self.ring.constant(value), self.one)
        if node.is_Pow:
            base, power = self(node.base), int(node.exp)
            factor = base if power > 0 else Quotient.of(base.bottom, base.top)
            return functools.reduce(Quotient.__mul__, [factor] * abs(power))
        combine = Quotient.__add__ if node.is_Add else Quotient.__mul__
        return functools.reduce(combine, map(self, node.args))


def sparse(polynomial: flint.fmpq_mpoly) -> Polynomial:
    return Polynomial(
        {
            tuple(i for i, power in enumerate(powers) for _ in range(power)): weight
            for powers, weight in polynomial.terms()
        }
    )


def factored(polynomial: flint.fmpq_mpoly, values: Sequence[sp.Expr]) -> sp.Expr:
    """The polynomial at these values, as a product of its irreducible factors."""
    constant, factors = polynomial.factor()
    parts = (expanded(factor, values) ** int(power) for factor, power in factors)
    return sp.Mul(sp.Rational(int(constant.p), int(constant.q)), *parts)


def expanded(polynomial: flint.fmpq_mpoly, values: Sequence[sp.Expr]) -> sp.Expr:
    return sp.Add(
        *(
            sp.Mul(sp.Rational(int(w.p), int(w.q)), *(values[i] for i in monomial))
            for monomial, w in sparse(polynomial).terms.items()
        )
    )


def combinations(
    quotients: Sequence[Quotient], rng: np.random.Generator
) -> list[dict[int, flint.fmpq]]:
    """Each quotient as a combination of the earliest independent ones, from random values."""
    size, count = quotients[0].top.context().nvars(), len(quotients)
    points = [[flint.fmpq(int(x)) for x in rng.integers(2, 2**31, size)] for _ in range(count + 2)]
    values = np.array([[q(point) for q in quotients] for point in points], dtype=object)
    # Over the rationals the whole table is slow, so a prime first shows which columns matter.
    field = Residues(2**61 - 1)
    rows, pivots = field.echelon(np.frompyfunc(field.number, 1, 1)(values))
    result = []
    for j in range(count):
        parts = [pivot for pivot, weight in zip(pivots, rows[:, j], strict=True) if weight != 0]
        top = values[: len(parts)]
        weights = Rationals().solve(top[:, parts], top[:, [j]])
        result.append(dict(zip(parts, weights.flat, strict=True)))
    return result
