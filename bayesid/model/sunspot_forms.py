"""Telling a sunspot form from the model that it was made of."""

from dataclasses import replace

from bayesid.model.calculus import substitute
from bayesid.model.model import Model
from bayesid.model.symbols import stderr_name, symbol, timed
from bayesid.model.tape import names_in


def sunspot_variables(model: Model) -> list[str]:
    """The variables whose forecast errors `with_sunspots` made shocks."""
    equations = model.equations
    names = [y.removeprefix("expected_") for y in equations.auxiliary if y.startswith("expected_")]
    return [name for name in names if f"sunspot_{name}" in equations.shocks]


def without_sunspots(model: Model) -> Model:
    """Undo `with_sunspots`. The point stays, so the result is indeterminate there."""
    for variable in sunspot_variables(model):
        equations, expected, shock = model.equations, f"expected_{variable}", f"sunspot_{variable}"
        used = [names_in([residual]) for residual in equations.residuals]
        row = next(i for i, names in enumerate(used) if timed(expected, -1).name in names)
        added = {stderr_name(shock), *used[row].intersection(model.parameters)}

        def kept[Value](table: dict[str, Value], dropped: set[str] = added) -> dict[str, Value]:
            return {name: value for name, value in table.items() if name not in dropped}

        others = [i for i in range(len(used)) if i != row]
        residuals = [equations.residuals[i] for i in others]
        levels = equations.steady_state
        equations = replace(
            equations,
            auxiliary=tuple(y for y in equations.auxiliary if y != expected),
            shocks=tuple(e for e in equations.shocks if e != shock),
            residuals=tuple(substitute(residuals, {symbol(expected): timed(variable, 1)})),
            locations=tuple(equations.locations[i] for i in others),
            steady_state=levels and kept(dict(levels), {expected}),
            definitions=kept(dict(equations.definitions), {expected}),
        )
        model = replace(
            model,
            equations=equations,
            parameters=tuple(p for p in model.parameters if p not in added),
            chosen=tuple(p for p in model.estimated if p not in added),
            calibration=kept(dict(model.calibration)),
            overrides=kept(dict(model.overrides)),
            posterior=kept(dict(model.posterior)),
            priors=kept(dict(model.priors)),
        )
    return model
