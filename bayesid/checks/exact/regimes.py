"""Which equations and how many states an equivalent point can involve, in any regime.

A regime is a choice of which roots are the stable ones, such as active monetary policy or active
fiscal policy. Within one, a rank can only fall at special values, so a random point has the most
states that any has. Other regimes are covered by bounds that hold for every choice of roots. Where
no bound applies, they are looked for among scattered points, and the result is no proof.

Theorem 1 of Kocięcki and Kolasa assumes that both of the points that it compares are minimal. That
is checked here, not assumed. The autocovariances need n states. No equivalent point has more states
than the typical solution of its regime. Where that number is n too, every equivalent point is
minimal.
"""

import contextlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from enum import StrEnum

import numpy as np
import sympy as sp
from scipy import sparse
from scipy.sparse import csgraph

from bayesid.equivalence.comparison import UNDEFINED, lags_that_suffice, scales, shown_moments
from bayesid.equivalence.draws import far_flung, scattered
from bayesid.equivalence.fields import Reals, floats
from bayesid.equivalence.precise import (
    PreciseSolution,
    Realization,
    solve_precisely,
)
from bayesid.errors import NotApplicable
from bayesid.model.calculus import substitute
from bayesid.model.model import Model
from bayesid.model.roots import recursive_blocks
from bayesid.model.steady_state import is_searched
from bayesid.model.symbols import Step, stderr_name, symbol
from bayesid.model.tape import MatrixTape, in_order
from bayesid.solution.first_order import solve_first_order
from bayesid.solution.state_space import UNIT_ROOT_BAND, observed_rows

DRAWS, MOST_REGIMES = 120, 4
#: With no more states than this, comparing autocovariances is quick, and needs no bound.
FEW_STATES = 2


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


class Form(StrEnum):
    #: Every variable follows the point's own transition matrix.
    MINIMAL = "minimal"
    #: The observables do, and the model has further states that they never see.
    HIDDEN_STATES = "hidden states"
    #: They do after any shock, and the model has further states that are unseen or unmoved.
    RESPONSES = "impulse responses"
    #: States cancel at the point, so the autocovariances are compared lag by lag.
    AUTOCOVARIANCES = "autocovariances"


def choose_form(
    solution: PreciseSolution, core: Core, typical: Sequence[PreciseSolution]
) -> Form | None:
    """None where states cancel at the point, and an unobserved unit root has no variance."""
    # The other forms compare whole spectra, which a sample with gaps does not show.
    needed = -1 if solution.model.missing else states_needed(solution)
    if all(len(responses(other, core).A) <= needed for other in typical):
        return Form.MINIMAL
    if all(len(other.observed().observable().A) <= needed for other in typical):
        return Form.HIDDEN_STATES
    if all(len(responses(other, core, is_observed=True).A) <= needed for other in typical):
        return Form.RESPONSES
    states = [solution.model.equations.states.index(y) for y in core.states]
    roots = np.linalg.eigvals(floats(solution.policy[list(core.states)][:, states]))
    return None if (np.abs(roots) > 1 - UNIT_ROOT_BAND).any() else Form.AUTOCOVARIANCES


def without_gaps(model: Model) -> list[int]:
    """The observables whose covariances with every observable, at every lag, the sample shows."""
    shown = shown_moments(model, model.missing, lags_that_suffice(1, model.missing))
    return np.flatnonzero(shown.all(axis=(0, 1)) & shown.all(axis=(0, 2))).tolist()


def covariance_system(solution: PreciseSolution) -> Realization:
    """The smallest system in which the observables' autocovariance at lag h is `C A^(h-1) B`.

    `B` has a column for each series that is `without_gaps`.
    """
    field, visible = solution.field, solution.observed().reachable().observable()
    cross = visible.moments()[1][:, without_gaps(solution.model)]
    return replace(visible, B=cross, covariance=field.eye(cross.shape[1])).reachable()


def states_needed(solution: PreciseSolution) -> int:
    return len(covariance_system(solution).A)


def responses(solution: PreciseSolution, core: Core, is_observed: bool = False) -> Realization:
    """The smallest system for the responses of the core's variables, or of the observables."""
    field = solution.field
    live = field.zeros(*solution.covariance.shape)
    live[list(core.shocks), list(core.shocks)] = field.number(1)
    system = solution.observed() if is_observed else solution.observing(list(core.variables))
    return replace(
        replace(system, covariance=live).reachable().observable(), covariance=solution.covariance
    )


@dataclass(frozen=True)
class Scope:
    core: Core
    form: Form | None
    #: Whether they were shown to hold every regime, and not only those that were sampled.
    is_complete: bool


def scope_of(solution: PreciseSolution, rng: np.random.Generator) -> Scope:
    typical = [_nearby(solution, rng)]

    def chosen() -> Scope:
        core = core_of([solution, *typical])
        form = choose_form(solution, core, typical)
        is_complete = _cut_is_safe(solution, typical[0], core)
        return Scope(
            core, form, is_complete and _form_is_safe(solution, typical[0], core, form, rng)
        )

    if (scope := chosen()).is_complete:
        return scope
    states = list(solution.model.equations.states)
    if (
        len(states) <= FEW_STATES
        and np.abs(np.linalg.eigvals(floats(solution.policy[states]))).max(initial=0) < 0.9999
    ):
        return Scope(core_of([solution], may_cut=False), Form.AUTOCOVARIANCES, is_complete=True)
    typical += _other_regimes(typical[0], rng)
    return chosen()


def _has_kinks(model: Model) -> bool:
    equations = model.equations
    nodes = in_order([*equations.dynamic, *(equations.steady_state or {}).values()])
    return any(isinstance(node, Step | sp.Abs) for node in nodes)


def _blocks(solution: PreciseSolution, values: dict | None = None) -> list[np.ndarray]:
    equations = solution.model.equations
    tapes = (equations.lead, equations.current, equations.lag, equations.impact)
    return [solution.field.matrix(tape, values or solution.values) for tape in tapes]


def _cut_is_safe(solution: PreciseSolution, nearby: PreciseSolution, core: Core) -> bool:
    """Whether the equations outside the core can never take part in choosing its solution.

    They do where the core has a stable root to spare, which takes a lead, and one of their blocks
    is short of one, which takes a lag and a root that can cross the unit circle.
    """
    model, equations = solution.model, solution.model.equations
    lead, current, lag = (
        pattern_of(model, x) for x in (equations.lead, equations.current, equations.lag)
    )
    if len(core.equations) == len(lag) or not lead[list(core.equations)].any():
        return True
    both = [[floats(block) for block in _blocks(own)[:3]] for own in (solution, nearby)]
    places = [(int(i), int(j)) for i, j in np.argwhere(lead | current | lag)]
    for rows, columns in recursive_blocks(places, len(lag)):
        own = np.ix_(rows, columns)
        if rows[0] in core.equations or not lag[own].any():
            continue
        if len(rows) == 1 and not lead[own].any():
            place = (rows[0], columns[0])
            root = equations.lag.entries[place] / equations.current.entries.get(place, sp.nan)
            root = -root if root.could_extract_minus_sign() else root
            is_parameter = root.is_Symbol and root.name in model.estimated
            if is_parameter and max(map(abs, model.support(root.name))) <= model.qz_criterium:
                continue
        shapes = [
            [np.linalg.det((a * z * z + b * z + c)[own]) for z in (0.3 + 0.8j, -0.9 + 0.2j)]
            for a, b, c in both
        ]
        ratios = [first / second for first, second in shapes]
        if _has_kinks(model) or not abs(ratios[0] / ratios[1] - 1) < 1e-12:
            return False
    return True


def _form_is_safe(
    solution: PreciseSolution,
    nearby: PreciseSolution,
    core: Core,
    form: Form | None,
    rng: np.random.Generator,
) -> bool:
    """Whether no regime has more states than the form allows for."""
    model, needed = solution.model, states_needed(solution)
    if form in (Form.AUTOCOVARIANCES, None) or needed >= len(core.states):
        return True
    if _has_kinks(model):
        return False
    has_one_regime = not pattern_of(model, model.equations.lead)[list(core.equations)].any()
    if has_one_regime and not is_searched(model.equations):
        return True
    if form is Form.MINIMAL:
        return _most_states(nearby, core, rng) <= needed
    if form is Form.RESPONSES and _most_states(nearby, core, rng) > len(responses(nearby, core).A):
        return False
    # Hidden roots that do not move with the parameters are among the stable ones in any regime.
    first, second = (_hidden_power_sums(own) for own in (nearby, _nearby(solution, rng)))
    return all(solution.field.is_zero(x) for x in first - second)


def _most_states(nearby: PreciseSolution, core: Core, rng: np.random.Generator) -> int:
    """A bound on the states of any solution, whichever roots it takes.

    A solution is a function of `Γ₋ y[t-1] + Γₑ e[t]`, with `y` in the subspace that the static
    identities leave. So it has no more states than the rank of `Γ₋` there, nor than that of
    `[Γ₋ Γₑ]` in the equations that determine the lagged variables.
    """
    field, model, values = nearby.field, nearby.model, dict(nearby.values)
    if is_searched(model.equations):  # the bound must hold at every steady state
        for name in model.equations.level_names:
            values[name] += (abs(values[name]) + 1e-3) * 1e-3 * rng.random()
    rows, columns = list(core.equations), list(core.variables)
    whole = _blocks(nearby, values)
    lead, current, lag = (block[np.ix_(rows, columns)] for block in whole[:3])
    shocks = whole[3][np.ix_(rows, list(core.shocks))]
    leads, currents, lags = (
        pattern_of(model, x)
        for x in (model.equations.lead, model.equations.current, model.equations.lag)
    )
    driven = leads.any(axis=1) | pattern_of(model, model.equations.impact)[
        :, list(core.shocks)
    ].any(axis=1)
    # A backward-looking process whose shock is switched off stays at rest.
    incidence = leads | currents | lags
    moving = [k for k, j in enumerate(columns) if driven[upstream(incidence, [j])[0]].any()]
    space = field.eye(len(columns))[:, moving]
    while True:
        dynamic = np.hstack([field.dot(lead, space), field.dot(lag, space), shocks])
        inside = field.kernel(field.dot(field.kernel(dynamic.T).T, current, space))
        if inside.shape[1] == space.shape[1]:
            break
        space = field.dot(space, inside)
    past = field.dot(lag, space)
    # Other equations reach these only through expectations, which are functions of the states.
    currents[np.ix_(leads.any(axis=1), core.states)] = True
    needed = upstream(currents, core.states)[0]
    setting = [k for k, i in enumerate(rows) if i in needed]
    return min(len(field.echelon(x)[1]) for x in (past, np.hstack([past, shocks])[setting]))


def _hidden_power_sums(solution: PreciseSolution) -> np.ndarray:
    """The sums of powers of the roots that the observables do not see, which fix those roots."""
    field, whole = solution.field, solution.observed()
    sums = field.zeros(len(whole.A))
    for sign, A in ((1, whole.A), (-1, whole.observable().A)):
        power = A
        for k in range(len(sums)):
            sums[k] += sign * np.trace(power)
            power = field.dot(power, A)
    return sums


def _other_regimes(nearby: PreciseSolution, rng: np.random.Generator) -> list[PreciseSolution]:
    """One solution for each regime seen in which further responses are nonzero."""
    model, field = nearby.model, nearby.field
    assert isinstance(field, Reals)
    found, patterns = [], [_responding(nearby)]
    rows = np.vstack([draw(model, scales(model), DRAWS, rng) for draw in (scattered, far_flung)])
    for row in rows:
        if len(patterns) == MOST_REGIMES:
            break
        values = dict(zip(model.estimated, row.tolist(), strict=True))
        with contextlib.suppress(*UNDEFINED), np.errstate(all="ignore"):
            rough = solve_first_order(model, values)
            sizes = np.abs(np.hstack([rough.policy, rough.impact]))
            if all((sizes[~pattern] > 1e-8 * sizes.max(initial=0)).any() for pattern in patterns):
                point = {name: field.number(x) for name, x in values.items()}
                held = {name: nearby.values[name] for name in model.point}
                far = _nearby(solve_precisely(field, model, held | point), rng)
                if all((_responding(far) & ~pattern).any() for pattern in patterns):
                    found.append(far)
                    patterns.append(_responding(far))
    return found


def _responding(solution: PreciseSolution) -> np.ndarray:
    shocks = len(solution.model.equations.shocks)
    return np.abs(floats(np.hstack([solution.policy, solution.impact[:, :shocks]]))) > 1e-100


def _nearby(solution: PreciseSolution, rng: np.random.Generator) -> PreciseSolution:
    model, field = solution.model, solution.field
    assert isinstance(field, Reals)
    for step in np.geomspace(1e-2, 1e-5, 30):
        point = {name: solution.values[name] for name in model.point}
        for name in model.estimated:
            size = abs(float(point[name])) or 1
            change = rng.choice([-1, 1]) * rng.uniform(0.5, 1) * size
            point[name] = field.tidy(point[name] + step * change)
        with contextlib.suppress(*UNDEFINED):
            return solve_precisely(field, model, point, solution.levels)
    raise NotApplicable(
        "the model cannot be solved at any point near this one.",
        "move the point off the edge of the determinacy region, or fix the parameters that a "
        "steady-state equation ties together.",
    )
