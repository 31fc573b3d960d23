"""The equations split into branches, for when one Gröbner basis of them all takes too long.

With `A` diagonal, an exogenous process's equation reads `x (λ - ρ) = 0` at each root λ: either the
process does not load on that root, or its persistence is that root. One basis must describe all
such alternatives at once, which is what makes it huge. Here each product `x g = 0` is split into
`x = 0`, and `g = 0` with `x ≠ 0`, as in the factorising Gröbner algorithm. Each branch's basis is
small, and most are empty.
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

from bayesid.checks.exact.kociecki_kolasa import Known
from bayesid.checks.exact.polynomials import Polynomial, remaining, size_of
from bayesid.checks.exact.real_solutions import Case, Splitter


def branches(
    splitter: Splitter,
    moving: Collection[str],
    polynomials: Sequence[Polynomial],
    known: Known,
    nonzero: frozenset[int] = frozenset(),
) -> Iterator[Case]:
    """Cases that together hold every real solution at which the unknowns `nonzero` are so.

    A case is left as it is once only the parameters that are `moving` along the ridge are open.
    """
    field = splitter.field
    splitter.singular.budget.spend(size_of(polynomials) / 200)
    polynomials = remaining(field, polynomials, known)
    if any(not p.unknowns for p in polynomials) or any(
        field.is_zero(known[i]) for i in nonzero & known.keys()
    ):
        return
    if (case := splitter.case(polynomials, known)).rejection:
        yield case
        return
    # What divides all terms but a constant cannot be zero.
    for p in polynomials:
        if () in p.terms:
            nonzero |= _common([m for m in p.terms if m])
    polynomials = [_divided(p, nonzero) for p in polynomials]
    if any(not p.unknowns for p in polynomials):
        return
    if solved := splitter.solved(polynomials):
        yield from branches(splitter, moving, polynomials, {**known, **solved}, nonzero)
        return
    for unknown, values in splitter.alternatives(polynomials, known):
        for value in values:
            yield from branches(splitter, moving, polynomials, {**known, unknown: value}, nonzero)
        return
    if products := [p for p in polynomials if _common(list(p.terms))]:
        unknown = max(_common(list(min(products, key=lambda p: len(p.terms)).terms)))
        yield from branches(
            splitter, moving, polynomials, {**known, unknown: field.number(0)}, nonzero
        )
        yield from branches(splitter, moving, polynomials, known, nonzero | {unknown})
        return
    # The ties to the parameters have the highest degrees, and most branches are empty without them.
    count = len(splitter.structure)
    ties = [p for p in polynomials if max(p.unknowns) < count]
    basis = splitter.singular.basis(field, [p for p in polynomials if p not in ties], "one branch")
    if any(not p.unknowns for p in basis):
        return
    if solved := splitter.solved(basis):
        yield from branches(splitter, moving, basis + ties, {**known, **solved}, nonzero)
        return
    conditions = splitter.singular.eliminate(field, basis, range(count), "its coefficients")
    if {*moving} >= {*splitter.model.estimated} - {*case.values}:
        yield replace(splitter.case(conditions + ties, known), is_unreduced=True)
        return
    basis = splitter.singular.basis(field, conditions + ties, "its parameters")
    if all(p.unknowns for p in basis):
        yield from splitter.split(basis, known, is_basis=True)


def _common(monomials: Sequence[tuple[int, ...]]) -> frozenset[int]:
    return frozenset.intersection(*map(frozenset, monomials))


def _divided(polynomial: Polynomial, nonzero: frozenset[int]) -> Polynomial:
    while factors := _common(list(polynomial.terms)) & nonzero:
        x = min(factors)
        polynomial = Polynomial(
            {m[: m.index(x)] + m[m.index(x) + 1 :]: w for m, w in polynomial.terms.items()}
        )
    return polynomial
