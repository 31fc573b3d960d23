"""The adapter for a model that gives its decision rule as a function, and has no equations.

The rule's entries are differentiated numerically, unless it gives their slopes. All that follows
from them, from moments to the likelihood's gradient, is then computed as for any other model.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np

from bayesid.autodiff.callbacks import Callback
from bayesid.autodiff.equations import decay
from bayesid.autodiff.graph import Graph, Matrix
from bayesid.errors import InputError, NotApplicable
from bayesid.model.model import Estimation, Model
from bayesid.model.rule import DecisionRule, GivenRule
from bayesid.model.symbols import steady
from bayesid.numerics.differences import noise_of, slope_with_error
from bayesid.observables.compiled import require_finite
from bayesid.solution.derivatives import Derivatives, at_levels, of_parameters
from bayesid.solution.dual import Dual
from bayesid.solution.first_order import Solution, no_unique_solution, solution_from
from bayesid.solution.stationary_form import Differenced, differences_note, observed_filters

type Solve = Callable[[Model, Mapping[str, float] | None], Solution]

#: Steps as shares of a parameter's size. Extrapolation starts long, where noise matters least. A
#: single difference, on one side or on two, is best near the cube root of the rounding error.
_FIRST_STEP, _NOISE_STEP = 0.02, 1e-6
_STEPS = {1: 1e-6, 2: 6e-6}
#: The size that stands in for that of a parameter near zero.
_LEAST_SIZE = 0.01


def solve(model: Model, values: Mapping[str, float] | None, near: np.ndarray | None) -> Solution:
    point = {**model.point, **(values or {})}
    rule = _given(model).function(point)
    largest = np.abs(np.linalg.eigvals(rule.policy[list(model.equations.states)])).max(initial=0)
    if largest >= model.qz_criterium:
        raise no_unique_solution(
            model,
            "no stable solution",
            f"the model is explosive at this point: it has a root of modulus {largest:.6g}.",
            "move the point with `set`.",
        )
    return solution_from(model, point, *rule)


def differentiate(
    solution: Solution, jitters: Mapping[float, np.random.Generator | None]
) -> list[Derivatives]:
    model, count = solution.model, solution.policy.shape[1]
    exact = _given(model).exact
    entries: Callable[..., tuple[np.ndarray, ...]]
    if exact:
        entries = partial(exact, solution.point, model.estimated)
    else:
        entries = _by_differences(solution) if any(jitters.values()) else _roughly(solution)

    def version(stretch: float, jitter: np.random.Generator | None) -> Derivatives:
        table = Dual(*entries(jitter, stretch)).reshape(len(solution.policy), -1)
        levels, policy, impact = table[:, 0], table[:, 1 : 1 + count], table[:, 1 + count :]
        evaluate = at_levels(of_parameters(solution, jitter, stretch), model.equations, levels)
        return Derivatives(solution, evaluate, levels, policy, impact)

    return [version(*pair) for pair in jitters.items()]


def _by_differences(solution: Solution) -> Callable[..., tuple[np.ndarray, ...]]:
    """One table of differences serves each stretch, with its estimated errors added at random."""
    model = solution.model
    centre = _entries(DecisionRule(solution.steady_state, solution.policy, solution.impact))
    directions = np.diag(
        [_size(solution.point[p], model.support(p)[0] == 0) for p in model.estimated]
    )
    mixed = np.random.default_rng(0).uniform(0.5, 1, len(directions)) @ directions
    noise = noise_of(partial(_along, solution, mixed), centre, _NOISE_STEP)
    slopes, errors = np.zeros((2, len(directions), len(centre)))
    for i, name in enumerate(model.estimated):
        if name in model.equations.names:
            line = partial(_along, solution, directions[i])
            if (found := slope_with_error(line, centre, _FIRST_STEP, noise)) is None:
                raise NotApplicable(
                    f"the model has a kink in {name} at this point, or no values beside it.",
                    f"move the point with `set`, or fix {name}.",
                    model.locate(),
                )
            slopes[i], errors[i] = np.array(found) / directions[i, i]

    def entries(jitter: np.random.Generator | None, stretch: float) -> tuple[np.ndarray, ...]:
        added = [x * jitter.normal(size=x.shape) if jitter else 0.0 for x in (noise, errors)]
        return centre + added[0], (slopes + added[1]) * stretch

    return entries


def _roughly(solution: Solution) -> Callable[..., tuple[np.ndarray, ...]]:
    """Where no bound on the error is wanted, one central difference saves most of the calls."""
    model = solution.model
    centre = _entries(DecisionRule(solution.steady_state, solution.policy, solution.impact))

    at = np.array([solution.point[p] for p in model.estimated])
    entries = partial(_entries_of, model)
    _, slopes_at = with_differences(model, model.estimated, entries, len(centre), solution.point)
    slopes = slopes_at(at)
    return lambda _, stretch: (centre, slopes.reshape(len(at), len(centre)) * stretch)


def rule_in_graph(
    graph: Graph, reference: Solution, values: Mapping[str, Matrix | float]
) -> tuple[Matrix, Matrix]:
    """The steady state, and the responses to the states beside those to the shocks."""
    model, equations = reference.model, reference.model.equations
    free = [name for name, x in values.items() if isinstance(x, Matrix) and name in equations.names]
    centre = _entries(DecisionRule(reference.steady_state, reference.policy, reference.impact))

    value, slopes = with_differences(
        model, free, partial(_entries_of, model), len(centre), reference.point
    )

    def jacobian(x: np.ndarray) -> np.ndarray:
        if exact := _given(model).exact:
            try:
                return exact(
                    {**reference.point, **dict(zip(free, x.tolist(), strict=True))}, free, None, 1.0
                )[1]
            except InputError:
                return np.full((len(free), len(centre)), np.nan)
        return slopes(x, sides=1 if graph.only_guides else 2)

    entries = graph.constant(centre)
    if free:
        inputs = graph.stack(*(values[name] for name in free))
        entries = graph.call(Callback(value, jacobian), inputs, len(centre))
    table = entries.reshape(len(reference.policy), len(centre) // len(reference.policy))
    require_finite(table[0, 0])
    if count := len(equations.states):
        transition = table[:, 1 : 1 + count].detached().take(equations.states)
        radius = reference.variables.testable_radius(model.qz_criterium)
        graph.require_positive(decay(transition * (1 / radius), 1.0))
    return table[:, 0], table[:, 1:]


def differenced(model: Model) -> Differenced:
    """The model with a variable for each observable's differences, which its lags give."""
    solution, given = solve(model, None, None), _given(model)
    space = solution.state_space
    if not space.nonstationary().any():
        return Differenced(model, dict.fromkeys(model.observables, (1.0,)))
    filters, polynomials, movable = observed_filters(solution, partial(solve, model, near=None))
    unit = (space.observation @ space.split_unit_roots()[0])[space.nonstationary()]
    if not model.estimation.prefilter and np.linalg.matrix_rank(unit, rtol=1e-9) < len(unit):
        _require_fixed_means(solution)
    lags = [f"lag{k}.{y}" for y, weights in filters.items() for k in range(len(weights) - 1)]
    observed, slopes = ([f"{kind}.{y}" for y in filters] for kind in ("data", "growth"))
    errors = model.innovations[len(given.shocks) :]
    rule = replace(
        given,
        function=partial(_differenced_rule, model, filters),
        shocks=model.innovations,
        auxiliary=(*given.auxiliary, *lags, *observed, *slopes),
        state_names=(*given.state_names, *lags),
        inputs=given.inputs | {*model.trend.tape.inputs} - {*given.level_names},
    )
    trending = zip(model.observables, observed, slopes, strict=True)
    form = replace(
        model,
        equations=rule,
        observables=tuple(observed),
        noisy=tuple(y for y in model.noisy if y not in errors),
        chosen=model.estimated,
        trends={
            new: steady(x) for y, new, x in trending if y in model.trends and np.sum(filters[y])
        },
        estimation=Estimation(),
        missing=None,
    )
    return Differenced(form, filters, (differences_note(polynomials, False, movable),), movable)


def _differenced_rule(
    model: Model, filters: Mapping[str, tuple[float, ...]], point: Mapping[str, float]
) -> DecisionRule:
    """The rule with more rows: the observables' lags, their differences, and those's growth."""
    solution = solution_from(model, point, *_given(model).function(point))
    count, added = solution.policy.shape[1], sum(len(w) - 1 for w in filters.values())
    errors = len(model.innovations) - solution.impact.shape[1]
    blocks = solution.policy, np.zeros((len(solution.policy), added)), solution.impact
    rows = np.pad(np.hstack(blocks), ((0, 0), (0, errors)))
    identity, first = np.eye(rows.shape[1]), count
    lags, differences, means, slopes = [], [], [], []
    for (y, weights), slope in zip(filters.items(), solution.trend, strict=True):
        row = model.equations.variables.index(y)
        today = rows[row]
        if y in model.noisy:
            today = today + identity[count + added + model.innovations.index(y)]
        history = [today, *identity[first : first + len(weights) - 1]]
        first += len(weights) - 1
        level = 0.0 if model.estimation.prefilter else solution.steady_state[row]
        lags += history[:-1]
        differences.append(np.dot(weights, history))
        means.append(np.dot(weights, level - slope * np.arange(len(weights))))
        slopes.append(sum(weights) * slope)
    table = np.vstack([rows, *lags, *differences, np.zeros((len(slopes), rows.shape[1]))])
    levels = np.concatenate([solution.steady_state, np.zeros(added), means, slopes])
    return DecisionRule(levels, table[:, : count + added], table[:, count + added :])


def _require_fixed_means(solution: Solution) -> None:
    """Differences lose the means of cointegrating combinations, so no parameter may move those."""
    model, drifts = solution.model, solution.state_space.nonstationary()
    means = differentiate(solution, {1.0: None})[0]
    if (
        means.steady_state[means.observed][drifts].tangent.any()
        or solution.state_space.mean[drifts].any()
    ):
        raise NotApplicable(
            "observables that share a unit root have means, which their differences do not show.",
            "observe one of them, and the stationary combinations of the others.",
            model.locate(),
        )


def _given(model: Model) -> GivenRule:
    assert isinstance(model.equations, GivenRule)
    return model.equations


def _size(value: float, is_positive: bool) -> float:
    """A small standard deviation is on its own scale. Any other small value may be a zero."""
    return value if is_positive and 0 < value < _LEAST_SIZE else max(abs(value), _LEAST_SIZE)


def _entries(rule: DecisionRule) -> np.ndarray:
    return np.concatenate([rule.steady_state[:, None], rule.policy, rule.impact], axis=1).ravel()


def _entries_of(model: Model, point: Mapping[str, float]) -> np.ndarray:
    return _entries(_given(model).function(point))


def _entries_at(model: Model, point: Mapping[str, float]) -> np.ndarray | None:
    try:
        return _entries_of(model, point)
    except InputError:
        return None


def _along(solution: Solution, direction: np.ndarray, distance: float) -> np.ndarray | None:
    """The rule's entries on a line through the point. The function is never asked past a bound."""
    model, point = solution.model, dict(solution.point)
    for name, change in zip(model.estimated, (distance * direction).tolist(), strict=True):
        low, high = model.support(name)
        if low <= point[name] <= high and not low <= point[name] + change <= high:
            return None
        point[name] += change
    return _entries_at(model, point)


def with_differences(
    model: Model,
    names: Sequence[str],
    function: Callable[[dict], np.ndarray],
    length: int,
    point: Mapping[str, float],
) -> tuple[Callable[[np.ndarray], np.ndarray], Callable[..., np.ndarray]]:
    """A function of the point as one of the values of `names`, and its derivatives, a row for each.

    It is NaN where it has no value. Differences on one side take half the calls, and are good
    enough to guide a sampler, whose draws stay exact.
    """
    is_positive = [model.support(name)[0] == 0 for name in names]

    def value(x: np.ndarray) -> np.ndarray:
        try:
            return function({**point, **dict(zip(names, x.tolist(), strict=True))})
        except InputError:
            return np.full(length, np.nan)

    def slopes(x: np.ndarray, sides: int = 2) -> np.ndarray:
        centre, rows = cache(lambda: value(x)), []
        for step in np.diag([*map(_size, x.tolist(), is_positive)]) * _STEPS[sides]:
            above = value(x + step)
            below = value(x - step) if sides == 2 or np.isnan(above[0]) else above * np.nan
            ends = [centre() if np.isnan(end[0]) else end for end in (above, below)]
            width = step.sum() * (np.isfinite([above[0], below[0]]).sum() or np.nan)
            rows.append((ends[0] - ends[1]) / width)
        return np.array(rows)

    return value, slopes
