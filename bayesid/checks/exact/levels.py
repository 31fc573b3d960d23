"""The conditions that tie the steady state to the parameters."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import sympy as sp

from bayesid.checks.exact.core import upstream
from bayesid.equivalence.precise import PreciseSolution
from bayesid.model.calculus import substitute
from bayesid.model.symbols import steady
from bayesid.model.tape import names_in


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
