"""Which equations and how many states an equivalent point can involve, in any regime.

A regime is a choice of which roots are the stable ones, such as active monetary policy or active
fiscal policy. Within one, a rank can only fall at special values, so a random point has the most
states that any has. Other regimes are covered by bounds that hold for every choice of roots. Where
no bound applies, they are looked for among scattered points, and the result is no proof.
"""

import contextlib
from dataclasses import dataclass

import numpy as np
import sympy as sp

from bayesid.checks.exact.core import Core, core_of, pattern_of, upstream
from bayesid.checks.exact.forms import Form, choose_form, states_needed
from bayesid.equivalence.comparison import UNDEFINED, scales
from bayesid.equivalence.draws import far_flung, scattered
from bayesid.equivalence.fields import Reals, floats
from bayesid.equivalence.precise import PreciseSolution, solve_precisely
from bayesid.errors import NotApplicable
from bayesid.model.model import Model
from bayesid.model.roots import recursive_blocks
from bayesid.model.steady_state import is_searched
from bayesid.model.symbols import Step
from bayesid.model.tape import in_order
from bayesid.solution.first_order import solve_first_order

DRAWS, MOST_REGIMES = 120, 4
#: With no more states than this, comparing autocovariances is quick, and needs no bound.
FEW_STATES = 2


@dataclass(frozen=True)
class Scope:
    core: Core
    form: Form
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
    form: Form,
    rng: np.random.Generator,
) -> bool:
    """Whether no regime has more states than the form allows for."""
    model, needed = solution.model, states_needed(solution)
    if form is Form.AUTOCOVARIANCES or needed >= len(core.states):
        return True
    if _has_kinks(model):
        return False
    has_one_regime = not pattern_of(model, model.equations.lead)[list(core.equations)].any()
    if has_one_regime and not is_searched(model.equations):
        return True
    if form is Form.MINIMAL:
        return _most_states(nearby, core, rng) <= needed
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
    leads, *others = (
        pattern_of(model, x)
        for x in (model.equations.lead, model.equations.current, model.equations.lag)
    )
    driven = leads.any(axis=1) | pattern_of(model, model.equations.impact)[
        :, list(core.shocks)
    ].any(axis=1)
    # A backward-looking process whose shock is switched off stays at rest.
    incidence = leads | others[0] | others[1]
    moving = [k for k, j in enumerate(columns) if driven[upstream(incidence, [j])[0]].any()]
    space = field.eye(len(columns))[:, moving]
    while True:
        dynamic = np.hstack([field.dot(lead, space), field.dot(lag, space), shocks])
        inside = field.kernel(field.dot(field.kernel(dynamic.T).T, current, space))
        if inside.shape[1] == space.shape[1]:
            break
        space = field.dot(space, inside)
    past = field.dot(lag, space)
    setting = [rows.index(i) for i in upstream(incidence, core.states)[0]]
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
