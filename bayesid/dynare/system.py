"""Putting a file's equations and steady state together."""

import math

import sympy as sp

from bayesid.dynare.contents import Contents
from bayesid.dynare.declarations import DETERMINISTIC, SHOCK, VARIABLE
from bayesid.dynare.model_block import ModelBuilder
from bayesid.dynare.steady_block import SteadyBlock
from bayesid.dynare.timing import Timing
from bayesid.errors import InputError, Location
from bayesid.model.equations import Equations


def build_equations(contents: Contents) -> Equations:
    names = contents.names
    variables, shocks = names.of_kind(VARIABLE), names.of_kind(SHOCK)
    timing = Timing(variables, names.of_kind(SHOCK, DETERMINISTIC))
    builder = ModelBuilder(names, timing, {})
    rows = []
    for line in contents.model_lines:
        if line.is_local:
            builder.define(line)
        else:
            rows.append((builder.residual(line), line.span.locate(line.tree.children[1])))
    if len(rows) != len(variables) or not rows:
        raise InputError(
            f"the model has {len(rows)} equations for {len(variables)} variables.",
            "give one equation for each variable in `var`.",
            contents.model_at or Location(str(contents.path)),
        )
    rows = timing.shorten(rows)
    guess = {y: v.number for y, v in contents.workspace.levels.items() if math.isfinite(v.number)}
    closed, derived = None, {}
    if contents.steady_lines is not None:
        block = SteadyBlock(contents.steady_lines, names, {})
        closed = {y: block.level(y) for y in variables} | dict.fromkeys(timing.added, sp.S.Zero)
        derived = block.derived
    residuals, places = zip(*rows, strict=True)
    return Equations(
        variables, shocks, residuals, places, tuple(timing.added), closed, guess, derived
    )
