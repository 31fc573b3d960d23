"""A nonlinear model as a linear one with simpler coefficients and the same observables.

With the steady state put in, most powers in the coefficients only set the units of a variable or of
an equation. Changing those units leaves coefficients that are rational in the parameters.
"""

from collections.abc import Mapping
from dataclasses import replace

import sympy as sp

from bayesid.checks.exact.powers import ONE, NoCanonicalForm, Powers, Sum
from bayesid.checks.exact.structure import Place
from bayesid.equivalence.comparison import TOLERANCE, Comparison
from bayesid.errors import InputError, NotApplicable
from bayesid.model.equations import Equations
from bayesid.model.model import Model
from bayesid.model.symbols import steady, symbol, timed

_IMPACT = 3


def simplest_form(comparison: Comparison) -> Model:
    """The rescaled model, or the model itself where its steady state has no canonical form."""
    model = comparison.model
    if model.equations.closed_form is None or model.equations.is_linear:
        return model
    try:
        rescaled = replace(model, equations=_rescaled(model))
        is_same = comparison.gap_to(rescaled) < TOLERANCE
    except (NoCanonicalForm, NotApplicable, InputError, ArithmeticError):
        return model
    return rescaled if is_same else model


def _rescaled(model: Model) -> Equations:
    equations, powers = model.equations, _powers(model)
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


def _powers(model: Model) -> Powers:
    equations = model.equations
    # A held whole number may be an exponent, whose base then need not be positive.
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
    return Powers(map(symbol, model.point), positive, whole | levels)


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
