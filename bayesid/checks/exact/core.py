"""The equations that the observables depend on."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import sympy as sp
from scipy import sparse
from scipy.sparse import csgraph

from bayesid.equivalence.precise import PreciseSolution, observed_rows
from bayesid.model.calculus import substitute
from bayesid.model.model import Model
from bayesid.model.symbols import stderr_name, symbol
from bayesid.model.tape import MatrixTape


@dataclass(frozen=True)
class Core:
    """A self-contained part of the model, by positions in the whole."""

    equations: tuple[int, ...]
    variables: tuple[int, ...]
    #: Its variables that appear with a lag.
    states: tuple[int, ...]
    #: The shocks that enter it and can have a positive variance.
    shocks: tuple[int, ...]


def core_of(solutions: Sequence[PreciseSolution], may_cut: bool = True) -> Core:
    """Cut away the variables that only follow the observables, such as a price level.

    Nothing is cut where they feed back through the choice of the stable solution in any of the
    `solutions`, as debt does under the fiscal theory of the price level.
    """
    model, field = solutions[0].model, solutions[0].field
    equations = model.equations
    lead, current, lag, impact = (
        pattern_of(model, block)
        for block in (equations.lead, equations.current, equations.lag, equations.impact)
    )
    live = [
        stderr_name(e) in model.estimated or model.point[stderr_name(e)] != 0
        for e in equations.shocks
    ]

    def part(rows: Sequence[int], columns: Sequence[int]) -> Core:
        states = np.flatnonzero(lag[list(rows)].any(axis=0))
        shocks = np.flatnonzero(impact[list(rows)].any(axis=0) & np.array(live, dtype=bool))
        return Core(tuple(rows), tuple(columns), tuple(states.tolist()), tuple(shocks.tolist()))

    core = part(*upstream(lead | current | lag, observed_rows(model)))
    cut_states = [j for j, y in enumerate(equations.states) if y not in core.states]
    cut_shocks = [j for j, is_live in enumerate(live) if is_live and j not in core.shocks]
    outside = np.hstack(
        [np.hstack([s.policy[:, cut_states], s.impact[:, cut_shocks]]) for s in solutions]
    )
    if may_cut and all(field.is_zero(x) for x in outside[list(core.variables)].flat):
        return core
    return part(range(len(lag)), range(len(lag)))


def upstream(incidence: np.ndarray, wanted: Iterable[int]) -> tuple[list[int], list[int]]:
    """The fewest equations, and their variables, that determine the `wanted` variables."""
    equation_of = csgraph.maximum_bipartite_matching(sparse.csr_array(incidence), "row")
    if (equation_of < 0).any():
        return list(range(incidence.shape[0])), list(range(incidence.shape[1]))
    reached, waiting = set[int](), list(wanted)
    while waiting:
        if (variable := waiting.pop()) not in reached:
            reached.add(variable)
            waiting += np.flatnonzero(incidence[equation_of[variable]]).tolist()
    return sorted(equation_of[list(reached)].tolist()), sorted(reached)


def pattern_of(model: Model, block: MatrixTape) -> np.ndarray:
    """Where the block can be nonzero, given the parameters that are held at 0 or 1."""
    switches = {
        symbol(name): sp.Integer(int(value))
        for name, value in model.point.items()
        if value in (0, 1) and name not in model.estimated
    }
    pattern = np.zeros(block.shape, dtype=bool)
    entries = substitute(block.entries.values(), switches)
    for place, entry in zip(block.entries, entries, strict=True):
        pattern[place] = entry != 0
    return pattern
