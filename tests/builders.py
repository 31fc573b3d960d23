"""Small models for tests, built without the Dynare reader."""

import re

import sympy as sp

from bayesid.errors import Location
from bayesid.model.equations import Equations
from bayesid.model.model import Model
from bayesid.model.symbols import symbol, timed


def quick_model(variables, shocks, equations, values, observables, **fields):
    variables, shocks = tuple(variables.split()), tuple(shocks.split())
    names = {name: symbol(name) for name in (*variables, *shocks, *values)}
    for y in variables:
        names |= {f"{y}__m": timed(y, -1), f"{y}__p": timed(y, 1)}
    residuals = []
    for text in equations:
        text = re.sub(r"\(\+1\)", "__p", re.sub(r"\(-1\)", "__m", text))
        left, right = text.split("=")
        residuals.append(sp.sympify(f"{left} - ({right})", names, rational=True))
    places = tuple(Location("test") for _ in residuals)
    system = Equations(variables, shocks, tuple(residuals), places)
    return Model(
        "test", "test", system, tuple(values), values, tuple(observables.split()), **fields
    )
