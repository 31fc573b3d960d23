"""From coefficients back to parameters, where powers or logarithms stand between them.

The Gröbner basis treats `exp(a)` as an unknown of its own, so it can fix a coefficient and leave
`a` open. Here a few open unknowns at a time are solved for over their whole ranges, from the real
functions, and each root is then refined to all the digits of the algebra.
"""

import itertools
import math
from collections.abc import Collection, Sequence
from typing import Any

import flint
import numpy as np
import sympy as sp

from bayesid.checks.exact.coefficients import symbol_of
from bayesid.checks.exact.intervals import IntervalSystem
from bayesid.checks.exact.kociecki_kolasa import EquivalenceSystem, Known
from bayesid.checks.exact.polynomials import Polynomial
from bayesid.equivalence.admissible import out_of_range
from bayesid.equivalence.fields import PrecisionLost, Reals
from bayesid.equivalence.precise import refine
from bayesid.model.symbols import symbol
from bayesid.model.tape import names_in
from bayesid.numerics.budget import Budget

#: The most unknowns that are solved for together, and the most such groups that are tried.
MOST_UNKNOWNS, MOST_GROUPS = 5, 4
#: Longer polynomials would enclose too loosely to help.
MOST_TERMS = 12
#: A parameter is not sought beyond this size, nor within its inverse of a pole or an excluded
#: bound.
FAR = 1e12


def isolate(
    system: EquivalenceSystem,
    polynomials: Sequence[Polynomial],
    known: Known,
    moving: Collection[str],
    may_be_empty: bool,
    budget: Budget,
) -> list[dict[int, Any]] | None:
    """All the values of some group of open unknowns, or None.

    A group with one of the `moving` parameters, or with too few equations, can only turn out to
    have no values. That is tried where `may_be_empty`.
    """
    structure, names = system.structure, system.structure.model.estimated
    conditions, poles, constants = _conditions(system, polynomials, known)
    candidates = [*range(len(names)), *structure.levels.values()]
    open_ones = {symbol_of(i).name: i for i in candidates if i not in known}
    # A power's sign that is still open has no formula, so its conditions are left out.
    conditions = [e for e in conditions if {*names_in([e])} <= {*open_ones, *constants}]
    involved = [
        frozenset(open_ones[x] for x in names_in([e]) if x in open_ones) for e in conditions
    ]
    excluded = set() if may_be_empty else {names.index(name) for name in moving}
    groups = smallest = {own for own in involved if own and not own & excluded}
    for _ in range(3):
        unions = (a | b for a, b in itertools.product(groups, smallest) if a & b)
        groups = {own for own in unions if len(own) <= MOST_UNKNOWNS}
    tried, rounded = 0, {name: float(value) for name, value in constants.items()}
    for group in sorted(map(sorted, groups), key=lambda group: (len(group), group))[:60]:
        own = [
            e
            for e, inside in zip(conditions, involved, strict=True)
            if inside and inside <= {*group}
        ]
        equations = IntervalSystem(own, [symbol_of(i) for i in group], rounded)
        point = np.array([float(system.point[i]) for i in group])
        if not (may_be_empty or _is_determined(equations, point)):
            continue
        near = [e for e in poles if {*names_in([e])} <= {*equations.names, *constants}]
        relative = IntervalSystem([sp.S.One, *near], [symbol_of(i) for i in group], rounded)
        roots = _roots(system, equations, relative, group, budget)
        if roots is not None:
            try:
                return [_refined(system, own, equations, constants, group, root) for root in roots]
            except PrecisionLost:
                pass
        if (tried := tried + 1) == MOST_GROUPS * (1 + may_be_empty):
            break
    return None


def _conditions(
    system: EquivalenceSystem, polynomials: Sequence[Polynomial], known: Known
) -> tuple[list[sp.Expr], list[sp.Expr], dict[str, Any]]:
    """Expressions that vanish in this case, some that cannot, and the constants in them."""
    structure, constants = system.structure, dict[str, Any]()

    def constant(value: Any) -> sp.Expr:
        if system.field.is_zero(value - (whole := round(float(value)))):
            return sp.Integer(whole)
        constants[name := f"c{len(constants)}"] = value
        return symbol(name)

    given = {i: constant(value) for i, value in known.items() if i < len(structure)}
    tops, bottoms, conditions = structure.formulas(given)
    values = [
        given.get(i, top / bottom)
        for i, (top, bottom) in enumerate(zip(tops, bottoms, strict=True))
    ]
    # With and without its denominator, an equation is tight on different boxes.
    conditions += [tops[i] - value * bottoms[i] for i, value in given.items()]
    conditions += [tops[i] / bottoms[i] - value for i, value in given.items()]
    conditions += [
        sp.Add(*(sp.Mul(constant(w), *(values[i] for i in m)) for m, w in p.terms.items()))
        for p in polynomials
        if len(p.terms) <= MOST_TERMS and max(p.unknowns, default=0) < len(structure)
    ]
    poles = [bottoms[i] * constant(system.point[i]) for i in structure.poles]  # 1 at the point
    return list(dict.fromkeys(conditions)), poles, constants


def _is_determined(equations: IntervalSystem, point: np.ndarray) -> bool:
    """Whether the equations can have isolated roots, judged beside the point."""
    beside = point + 1e-3 * (np.abs(point) + 1e-3) * np.cos(np.arange(len(point)) + 1)
    slopes = np.nan_to_num(equations.jacobian(beside) * (np.abs(point) + 1e-3), posinf=0, neginf=0)
    at = np.nan_to_num(equations.jacobian(point) * (np.abs(point) + 1e-3), posinf=0, neginf=0)
    return all(np.linalg.matrix_rank(x, 1e-11) == len(point) for x in (slopes, at))


def _roots(
    system: EquivalenceSystem,
    equations: IntervalSystem,
    poles: IntervalSystem,
    group: Sequence[int],
    budget: Budget,
) -> list[np.ndarray] | None:
    model, count = system.structure.model, len(group)
    box = np.array([[-math.inf] * count, [math.inf] * count])
    #: The part of each range in which a box must be settled.
    inner = box.copy()
    for j, unknown in enumerate(group):
        if unknown < len(model.estimated):
            name = model.estimated[unknown]
            for side, (end, inward) in enumerate(zip(model.support(name), (1, -1), strict=True)):
                power = 2 if name in system.structure.squared else 1
                # A bound's float may lie just inside the number that was written.
                box[side, j] = inner[side, j] = end**power - inward * 1e-15 * abs(end**power)
                if math.isinf(end):
                    inner[side, j] = -inward * FAR**power
                elif out_of_range(model, {name: end}):
                    inner[side, j] = (end + inward * max(abs(end), 1) / FAR) ** power

    def is_ignored(low: np.ndarray, high: np.ndarray) -> np.ndarray:
        is_at_pole = (poles.largest(low, high) < 1 / FAR).any(axis=1)
        return is_at_pole | ((high < inner[0]) | (low > inner[1])).any(axis=1)

    return equations.roots(box, is_ignored, budget)


def _refined(
    system: EquivalenceSystem,
    conditions: Sequence[sp.Expr],
    equations: IntervalSystem,
    constants: dict[str, Any],
    group: Sequence[int],
    root: np.ndarray,
) -> dict[int, Any]:
    field, slopes = system.field, equations.jacobian(root)
    assert isinstance(field, Reals)
    if np.allclose(root, [float(system.point[i]) for i in group], 1e-9, 1e-13):
        own = constants | {symbol_of(i).name: system.point[i] for i in group}
        if all(map(field.is_zero, field.evaluate(conditions, own))):
            return {i: system.point[i] for i in group}
    if not np.isfinite(slopes).all():
        raise PrecisionLost("a slope is infinite at a root")
    inverse = np.linalg.pinv(slopes)

    def residuals(values: flint.arb_mat) -> flint.arb_mat:
        inputs = constants | dict(zip(equations.names, values.entries(), strict=True))
        return flint.arb_mat([[x] for x in field.evaluate(conditions, inputs)])

    values = refine(field, root[:, None], residuals, lambda x: inverse @ x, field.trusted + 20)
    return dict(zip(group, values[:, 0], strict=True))
