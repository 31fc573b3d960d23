"""An indeterminate model as a determinate one, by Farmer, Khramov and Nicolò (2015)."""

from dataclasses import replace

import sympy as sp

from bayesid.errors import InputError, Location
from bayesid.model.calculus import substitute
from bayesid.model.model import Model
from bayesid.model.priors import prior_from_moments
from bayesid.model.symbols import stderr_name, steady, symbol, timed

#: The value that a sunspot's size and each of its loadings start from.
DEFAULT_VALUE = 0.1


def with_sunspots(model: Model, *variables: str) -> Model:
    """Make the forecast error of each variable a shock, one for each degree of indeterminacy.

    For a variable `x`, the new variable `expected_x` replaces `x(+1)`, and

        x = expected_x(-1) + sunspot_x_e1*e1 + ... + sunspot_x

    holds the loadings on the model's shocks and the new shock `sunspot_x`. The loadings and
    `stderr_sunspot_x` are estimated and start at 0.1. Where the model has priors they get some
    too: standard normal, and inverse gamma with mean 0.5 and sd 1. The form is exact at first
    order only.

    Parameters
    ----------
    model : Model
    *variables : str
        Variables that appear with a lead.

    Returns
    -------
    Model
        A model that is determinate where the original has that many stable roots to spare.

    References
    ----------
    Farmer, Khramov and Nicolò (2015), "Solving and estimating indeterminate DSGE models".

    Examples
    --------
    >>> import bayesid
    >>> passive = bayesid.load("an_schorfheide").set(psi1=0.75)
    >>> bayesid.with_sunspots(passive, "x").estimated[-2:]
    ('sunspot_x_e_m', 'stderr_sunspot_x')
    """
    fundamentals = [
        e
        for e in model.equations.shocks
        if stderr_name(e) in model.estimated or model.point[stderr_name(e)] != 0
    ]
    for variable in dict.fromkeys(variables):
        model = _with_sunspot(model, variable, fundamentals)
    return model


def _with_sunspot(model: Model, variable: str, fundamentals: list[str]) -> Model:
    equations = model.equations
    forward = [equations.variables[j] for j in equations.forward]
    if variable not in forward or variable not in equations.declared:
        choices = ", ".join(y for y in forward if y in equations.declared)
        raise InputError(
            f"{variable!r} cannot carry a sunspot, since the model has no {variable}(+1).",
            f"choose from: {choices}." if choices else "a model without leads needs no sunspot.",
        )
    expected, shock = f"expected_{variable}", f"sunspot_{variable}"
    size, loadings = stderr_name(shock), {f"{shock}_{e}": e for e in fundamentals}
    added = (*loadings, size)
    taken = {*equations.variables, *equations.shocks, *model.parameters}
    if clash := taken.intersection([expected, shock, *added]):
        raise InputError(
            f"a sunspot on {variable} needs the name {min(clash)}, which the model already uses.",
            "rename it in the file.",
            model.locate(min(clash)),
        )

    surprise = symbol(shock) + sp.Add(*(symbol(name) * symbol(e) for name, e in loadings.items()))
    residuals = substitute(equations.residuals, {timed(variable, 1): symbol(expected)})
    levels = equations.steady_state
    equations = replace(
        equations,
        auxiliary=(*equations.auxiliary, expected),
        shocks=(*equations.shocks, shock),
        residuals=(*residuals, symbol(variable) - timed(expected, -1) - surprise),
        locations=(*equations.locations, Location(model.source)),
        steady_state=None if levels is None else {**levels, expected: levels[variable]},
        definitions={**equations.definitions, expected: steady(variable)},
    )
    priors = dict.fromkeys(loadings, prior_from_moments("normal", 0.0, 1.0))
    priors[size] = prior_from_moments("inv_gamma1", 0.5, 1.0)
    return replace(
        model,
        equations=equations,
        parameters=(*model.parameters, *added),
        calibration={**model.calibration, **dict.fromkeys(added, DEFAULT_VALUE)},
        chosen=None if model.chosen is None else (*model.chosen, *added),
        priors={**model.priors, **priors} if model.priors else {},
    )
