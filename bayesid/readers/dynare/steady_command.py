"""Dynare's `steady` in a file that has no code for the steady state.

Each `steady` solves the static equations from the last solution, so the commands above an analysis
choose among several steady states, and later lines may use the result. The equations are solved
only when one of these needs it.
"""

import contextlib
import copy
import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from bayesid.errors import InputError
from bayesid.model.equations import Equations
from bayesid.model.model import Model
from bayesid.model.steady_state import is_searched, start_from, steady_state, with_levels
from bayesid.readers.dynare.contents import Contents
from bayesid.readers.dynare.declarations import VARIABLE
from bayesid.readers.dynare.system import ModelEquations
from bayesid.readers.dynare.workspace import SteadyCall, Value, skipped

#: Two steady states that are this close, relative to their size, are the same one.
_SAME = 1e-7


class SteadySolver:
    """Solves a `SteadyCall` from the levels before it, while the file is still being read."""

    def __init__(self, contents: Contents) -> None:
        self.contents = contents

    @cached_property
    def equations(self) -> Equations:
        so_far = copy.copy(self.contents)
        so_far.settled, so_far.notes = self.contents.calibration.settled(), []
        return ModelEquations(so_far, None, exogenous_as_symbols=True).equations

    def __call__(self, call: SteadyCall, levels: Mapping[str, Value]) -> dict[str, Value]:
        variables = self.contents.names.of_kind(VARIABLE)
        if self.contents.planner:
            what = "a value uses the planner's steady state, which this line solves for"
            return dict.fromkeys(variables, skipped(call.where, what))
        equations = self.equations
        used = {name: value for name, value in call.point.items() if name in equations.names}
        if lost := next((value for value in used.values() if value.problem), None):
            return dict.fromkeys(variables, lost)
        try:
            found = _solved(equations, {name: x.number for name, x in used.items()}, levels)
        except InputError:
            what = "a value uses the steady state of this line, and none is found there"
            return dict.fromkeys(variables, skipped(call.where, what))
        inputs = frozenset[str]().union(*(value.inputs for value in used.values()))
        return {y: Value(float(x), inputs) for y, x in zip(variables, found, strict=False)}


def _solved(
    equations: Equations, point: Mapping[str, float], levels: Mapping[str, Value]
) -> np.ndarray:
    guess = {name: x.number for name, x in levels.items() if math.isfinite(x.number)}
    start = start_from(equations, point, guess)
    if not equations.static(with_levels(equations, point, start)).any():
        return start  # with a unit root it is one of many, and Dynare keeps it
    try:
        return steady_state(equations, point, start)
    except InputError:
        return steady_state(equations, point)


def from_last_solution(model: Model, contents: Contents) -> Model:
    """The model with the last result of `steady` as its guess, if `initval` leads elsewhere."""
    workspace, equations = contents.settled.workspace, model.equations
    if not workspace.steady_has_moved(equations.names) or not is_searched(equations):
        return model
    levels = {y: workspace.levels.get(y, Value(0.0)) for y in equations.declared}
    for problem in [x.problem for x in levels.values() if x.problem][:1]:
        contents.notes.append(
            f"{problem.where}: the result of `steady` is not known, so the steady state is solved "
            "from initval. If the model has several, it may not be Dynare's."
        )
        return model
    with contextlib.suppress(InputError):  # initval need not lead anywhere
        point = {**model.point, **model.calibration}
        own, last = steady_state(equations, point), _solved(equations, point, levels)
        if np.allclose(own, last, _SAME, _SAME):
            return model
    # Rounded, so that a stored study's fingerprint does not depend on the machine.
    guess = {y: float(f"{x.number:.9g}") for y, x in levels.items()}
    return replace(model, equations=replace(equations, guess=guess))
