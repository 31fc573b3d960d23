"""Conditions from the observables' spectrum, for equations that have no expectations.

With `z` for the lag operator, such an equation reads `(Γ̄₀ + Γ̄₋ z) x + Γ̄ₑ e = 0`. Eliminating the
hidden variables leaves `p(z) y = q(z) e`. So at an equivalent point

    p(z) Φ(z) p(1/z)' = q(z) Σ̄ q(1/z)',

where `Φ` is the point's spectrum. Both sides are rational in `z`, so they agree off the unit circle
too, and are compared at rational numbers. No state is an unknown, and unit roots do no harm.

Once `Γ̄₊`, `Γ̄₀` and `Γ̄₋` are known to be the point's, so is the policy matrix. It replaces the
expectations, and then every equation is of this kind. A lagged shock's coefficients may stay
unknown: they move no root, and the policy's column for it is `-(Γ̄₀ + Γ̄₊ P)⁻¹ Γ̄₋`, linear in them.
"""

import itertools
from collections import Counter
from collections.abc import Sequence
from typing import Any

import flint
import numpy as np

from bayesid.checks.exact.kociecki_kolasa import EquivalenceSystem, Known, product
from bayesid.checks.exact.polynomials import Polynomial, constant, remaining, size_of, unknowns_in
from bayesid.checks.exact.regimes import without_gaps
from bayesid.numerics.budget import Budget


def dynamics_are_known(system: EquivalenceSystem, known: Known) -> bool:
    """Whether `Γ̄₊`, `Γ̄₀` and `Γ̄₋` are the point's, apart from moving-average coefficients."""
    copies = _copies_of_shocks(system)
    return all(
        known.keys() >= form.unknowns or (block == 2 and column in copies)
        for (block, _, column), form in system.structure.coefficients.items()
        if block < 3
    )


def _copies_of_shocks(system: EquivalenceSystem) -> set[int]:
    """The states that have an equation with nothing else in it but shocks."""
    places = [place for place in system.structure.coefficients if place[0] < 3]
    counts = Counter(row for _, row, _ in places)
    return {j for block, row, j in places if block == 1 and counts[row] == 1} & {
        *system.core.states
    }


def _policy(system: EquivalenceSystem, blocks: Sequence[np.ndarray]) -> np.ndarray:
    """The other point's policy matrix, given its `Γ̄₊`, `Γ̄₀` and `Γ̄₋`, whose dynamics are known."""
    field, core, solution = system.field, system.core, system.solution
    columns = [solution.model.equations.states.index(y) for y in core.states]
    states = [core.variables.index(y) for y in core.states]
    policy = solution.policy[list(core.variables)][:, columns]
    values = np.frompyfunc(lambda p: p.terms.get((), field.number(0)), 1, 1)
    response = values(blocks[1])
    response[:, states] += field.dot(values(blocks[0]), policy)
    result = system.constants(policy)
    if open_ones := [k for k, j in enumerate(states) if unknowns_in(blocks[2][:, j])]:
        inverse = system.constants(-field.solve(response, field.eye(len(response))))
        result[:, open_ones] = product(inverse, blocks[2][:, states][:, open_ones])
    return result


def spectral_conditions(
    system: EquivalenceSystem, known: Known, budget: Budget
) -> tuple[list[Polynomial], bool]:
    """The polynomials, and whether they say all that equal spectra do."""
    field, core, solution = system.field, system.core, system.solution
    lead, current, lag = (
        np.array([system.row(block, i, core.variables, known) for i in core.equations])
        for block in range(3)
    )
    shocks = np.array(
        [system.row(3, i, range(system.noise.shape[1]), known) for i in core.equations]
    )
    if dynamics_are_known(system, known):
        policy = _policy(system, (lead, current, lag))
        current[:, [core.variables.index(y) for y in core.states]] += product(lead, policy)
    else:
        kept = [i for i, row in enumerate(lead) if not size_of(row)]
        current, lag, shocks = current[kept], lag[kept], shocks[kept]
    seen, covariance = solution.observed(), system.covariance(known)
    series = without_gaps(solution.model)
    observed = [system.observed[i] for i in series]

    def side(z: Any) -> tuple[np.ndarray, np.ndarray, bool]:
        """`p(z)` times the point's transfer function, `q(z)`, and whether nothing was lost."""
        rows = np.hstack([current + lag * constant(field, z), -shocks])
        rows, is_exact = _without_hidden(system, rows, observed, budget)
        p, q = rows[:, observed], rows[:, len(core.variables) :]
        states = field.solve(field.eye(len(seen.A)) - seen.A * z, seen.B * z)
        transfer = system.constants((seen.D + field.dot(seen.C, states))[series])
        return product(p, transfer), q + product(p, system.noise[series]), is_exact

    # If one more value of `z` adds nothing to the polynomials' span, no other would.
    basis: list[Polynomial] = []
    for k in itertools.count():
        z = field.number(flint.fmpq(1009, 1511 + 397 * k))
        (pH, q, is_exact), (pH_back, q_back, _) = side(z), side(field.tidy(1 / z))
        budget.spend((size_of(pH.flat) * size_of(pH_back.flat) + size_of(q.flat) ** 2) / 3000)
        gap = product(product(pH, system.constants(seen.covariance)), pH_back.T)
        gap -= product(product(q, covariance), q_back.T)
        larger = _echelon(system, [*basis, *remaining(field, gap.flat, {})], budget)
        if len(larger) == len(basis):
            break
        basis = larger
    return basis, is_exact and len(q) == len(series) == len(system.observed)


def _without_hidden(
    system: EquivalenceSystem, matrix: np.ndarray, observed: Sequence[int], budget: Budget
) -> tuple[np.ndarray, bool]:
    """Gaussian elimination of the hidden variables' columns, and whether all pivots were numbers.

    A pivot with unknowns multiplies the other equations, which adds the solutions where it is zero.
    """
    field, is_exact = system.field, True
    rows = [
        {j: entry for j, x in enumerate(row) if x.terms and (entry := x.given(field, {})).terms}
        for row in matrix
    ]
    hidden = {*range(len(system.core.variables))} - {*observed}
    while pivots := [
        (size_of([row[j]]) * bool(row[j].unknowns), len(row), i, j)
        for i, row in enumerate(rows)
        for j in hidden & row.keys()
    ]:
        has_unknowns, _, i, j = min(pivots)
        chosen, pivot = rows.pop(i), None
        if has_unknowns:
            pivot = chosen[j]
        else:
            inverse = constant(field, field.tidy(1 / chosen[j].terms[()]))
            chosen = {k: entry * inverse for k, entry in chosen.items()}
        for row in (row for row in rows if j in row):
            factor = row[j]
            budget.spend(size_of([*row.values(), *chosen.values()]) * size_of([factor]) / 100)
            is_exact &= pivot is None
            for k in sorted({*row, *chosen} if pivot else chosen):
                own = row.pop(k, Polynomial({}))
                entry = (own * pivot if pivot else own) - factor * chosen.get(k, Polynomial({}))
                if k != j and (entry := entry.given(field, {})).terms:
                    row[k] = entry
    result = np.full((len(rows), matrix.shape[1]), Polynomial({}))
    for i, row in enumerate(rows):
        result[i, list(row)] = list(row.values())
    return result, is_exact


def _echelon(
    system: EquivalenceSystem, polynomials: Sequence[Polynomial], budget: Budget
) -> list[Polynomial]:
    """Independent polynomials with the same linear span."""
    field, count = system.field, len(polynomials)
    monomials = sorted({m for p in polynomials for m in p.terms}, key=lambda m: (-len(m), m))
    if not monomials:
        return []
    budget.spend(count * len(monomials) * min(count, len(monomials)) / 1500)
    table = [[p.terms.get(m, field.number(0)) for m in monomials] for p in polynomials]
    rows = field.echelon(np.array(table, dtype=object))[0]
    return remaining(field, (Polynomial(dict(zip(monomials, x, strict=True))) for x in rows), {})
