"""Sparse polynomials in numbered unknowns, small enough to sit in NumPy arrays."""

from collections.abc import Iterable, Mapping
from typing import Any

from bayesid.equivalence.fields import Field

#: The unknowns' numbers in order, each as often as its power.
Monomial = tuple[int, ...]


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


def linked(polynomials: Iterable[Polynomial], unknowns: set[int]) -> list[Polynomial]:
    """The polynomials that share an unknown with `unknowns`, directly or through each other."""
    waiting, reached, found = [(p, p.unknowns) for p in polynomials], set(unknowns), []
    while touching := [(p, own) for p, own in waiting if own & reached]:
        waiting = [(p, own) for p, own in waiting if not own & reached]
        found += [p for p, _ in touching]
        reached.update(*(own for _, own in touching))
    return found
