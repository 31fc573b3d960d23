"""Optimal policy under commitment, for `ramsey_model`.

The planner maximises `E Σ βᵗ U(y[t])` subject to the model's equations `f[t] = 0`. From the
timeless perspective, the first-order condition for each variable `y` is

    Σₛ β⁻ˢ ∂(U + μ'f)[t-s] / ∂y[t] = 0,

over the leads and lags `s` at which it appears. These conditions join the equations, and the
multipliers `μ` join the variables, as in Dynare.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import sympy as sp

from bayesid.model.calculus import gradients
from bayesid.model.model import Model
from bayesid.model.symbols import decimal, symbol, timed
from bayesid.model.tape import MatrixTape
from bayesid.readers.dynare.timing import Timing

#: Dynare's name for the planner's `β`, which is a parameter of its own.
DISCOUNT = "optimal_policy_discount_factor"


def first_order_conditions(
    objective: sp.Expr, constraints: Sequence[sp.Expr], variables: Sequence[str], timing: Timing
) -> tuple[tuple[str, ...], list[sp.Expr]]:
    """The multipliers' names, and a condition for each variable."""
    multipliers = tuple(f"multiplier.{i}" for i in range(1, len(constraints) + 1))
    timing.moving.update(multipliers)
    terms: dict[str, list[sp.Expr]] = {name: [] for name in variables}
    weights = [sp.S.One, *map(symbol, multipliers)]
    for weight, part in zip(weights, [objective, *constraints], strict=True):
        dated = {timed(y, shift): (y, shift) for y, shift in timing.dated(part) if y in terms}
        for unknown, slope in gradients([part], dated)[0].items():
            name, shift = dated[unknown]
            terms[name].append(symbol(DISCOUNT) ** -shift * timing.shifted(weight * slope, -shift))
    return multipliers, [sp.Add(*parts) for parts in terms.values()]


def with_multipliers_guessed(model: Model, multipliers: tuple[str, ...]) -> Model:
    """The multipliers as auxiliary variables, which start where they fit the guess best.

    The static equations are linear in them. At zero, Newton's first step would be singular.
    """
    equations = model.equations
    declared = equations.declared[: -len(multipliers)]
    added = MatrixTape.column([equations.definitions.get(y, 0) for y in equations.auxiliary])

    def residuals(values: np.ndarray) -> np.ndarray:
        levels = [*(equations.guess.get(y, 0.0) for y in declared), *values]
        inputs = dict.fromkeys(equations.level_names, 0.0) | dict(model.point)
        inputs |= zip(equations.level_names, levels, strict=False)
        inputs |= zip(equations.level_names[len(levels) :], added(inputs)[:, 0], strict=True)
        return equations.static(inputs)[:, 0]

    start = residuals(np.zeros(len(multipliers)))
    slopes = np.column_stack([residuals(unit) - start for unit in np.eye(len(multipliers))])
    usable = np.isfinite(start) & np.isfinite(slopes).all(axis=1)
    guess = np.linalg.lstsq(slopes[usable], -start[usable])[0]
    # Rounded, so that a stored study's fingerprint does not depend on the machine.
    starts = {
        y: decimal(float(f"{x:.6g}") if abs(x) > 1e-9 else 0)
        for y, x in zip(multipliers, guess, strict=True)
    }
    moved = replace(
        equations,
        declared=declared,
        auxiliary=multipliers + equations.auxiliary,
        guess={y: x for y, x in equations.guess.items() if y in declared},
        definitions=starts | dict(equations.definitions),
    )
    return replace(model, equations=moved)
