"""A model restated in the logs of its variables, for Dynare's `loglinear`."""

import math
from collections.abc import Mapping
from dataclasses import replace

import sympy as sp

from bayesid.errors import InputError
from bayesid.model.calculus import substitute
from bayesid.model.model import Model
from bayesid.model.steady_state import steady_state
from bayesid.model.symbols import steady, timed


def in_logs(model: Model) -> Model:
    """The model in which each variable keeps its name, and stands for its log."""
    equations = model.equations
    levels = dict(zip(equations.variables, steady_state(equations, model.point), strict=True))
    for name in equations.declared:
        if not levels[name] > 1e-12:
            raise InputError(
                f"loglinear needs a positive steady state, and that of {name} is "
                f"{round(levels[name], 12):.3g}.",
                "remove the option, or write the variable in levels.",
                model.locate(name),
            )
    logged = {name for name, level in levels.items() if level > 1e-12}
    symbols = [x for y in logged for x in (steady(y), timed(y, -1), timed(y, 0), timed(y, 1))]
    exponentials = {x: sp.exp(x) for x in symbols}

    def restated[Key](table: Mapping[Key, sp.Expr]) -> dict[Key, sp.Expr]:
        expressions = zip(table, substitute(table.values(), exponentials), strict=True)
        return {key: sp.log(x) if key in logged else x for key, x in expressions}

    changed = replace(
        equations,
        residuals=tuple(substitute(equations.residuals, exponentials)),
        steady_state=equations.steady_state and restated(equations.steady_state),
        guess={y: math.log(levels[y]) for y in equations.declared},
        derived=restated(equations.derived),
        static_only=restated(equations.static_only),
        definitions=restated(equations.definitions),
    )
    restrictions = model.restrictions.substituted(exponentials)
    options = model.estimation
    if given := options.given:
        given = replace(given, initial_state=restated(given.initial_state))
    options = replace(options, given=given)
    return replace(model, equations=changed, restrictions=restrictions, estimation=options)
