"""Two equivalent points side by side: what a failure of identification costs."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayesid.errors import InputError
from bayesid.model.model import Model
from bayesid.observables.seam import solution_at
from bayesid.solution.first_order import Solution
from bayesid.solution.shock_history import shock_contributions
from bayesid.solution.state_space import StateSpace

_POINTS = (("the point", "black", "-"), ("the equivalent point", "tab:red", "--"))
_SHOWN_PERIODS = 40
#: Unobserved variables that are added by default.
_EXTRA_VARIABLES = 2


def plot_equivalent_points(
    model: Model,
    other: Mapping[str, float],
    data: pd.DataFrame | None = None,
    *,
    variables: Sequence[str] | None = None,
    horizon: int = 20,
    random_seed: int | None = None,
) -> Figure:
    """Draw impulse responses, shock decompositions and forecasts at two points.

    Equivalent points forecast the observables alike. They can differ in which shocks explain the
    past, and in everything about the variables that are not observed.

    Parameters
    ----------
    model : Model
    other : mapping
        The parameter values at the second point, such as a check's `equivalent_point`.
    data : DataFrame, optional
        A column for each observable. By default a sample is simulated at the model's point.
    variables : sequence of str, optional
        One for each row. By default the observables, and the two others that differ most.
    horizon : int
        The length of the responses and the forecasts.
    random_seed : int, optional
        For the simulated sample.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> model = bayesid.load("an_schorfheide")
    >>> other = bayesid.iskrev(model).details["equivalent_point"]
    >>> figure = bayesid.plot_equivalent_points(model, other, variables=["R"], horizon=8)
    """
    if horizon < 1:
        raise InputError(f"the horizon cannot be {horizon}.", "give at least one period.")
    solutions = [solution_at(model), solution_at(model.set(**other))]
    deviations = _deviations(solutions[0], data, np.random.default_rng(random_seed))
    responses = [_responses(solution, horizon) for solution in solutions]
    parts = [shock_contributions(solution, deviations, horizon) for solution in solutions]
    names = model.observe(*variables).observables if variables else _telling(model, responses)

    shocks, past = model.equations.shocks, len(deviations)
    periods = np.arange(max(past - _SHOWN_PERIODS, 0), past + horizon)
    widths = [1.0] * len(shocks) + [1.8] * 3
    figure = Figure(figsize=(1.9 * sum(widths), 1.7 * len(names) + 1.2), layout="constrained")
    grid = figure.subplots(len(names), len(widths), squeeze=False, width_ratios=widths)
    for name, (*impulses, first, second, forecast) in zip(names, grid, strict=True):
        i = model.equations.variables.index(name)
        for axes in impulses[1:]:
            axes.sharey(impulses[0])
        second.sharey(first)
        for response, part, bars, (label, colour, style) in zip(
            responses, parts, (first, second), _POINTS, strict=True
        ):
            for j, axes in enumerate(impulses):
                axes.plot(response[:, i, j], style, color=colour)
            history = periods[:-horizon]
            _stack(bars, history, part[history, i], [*shocks, "initial state"])
            forecast.plot(periods, part[periods, i].sum(axis=1), style, color=colour, label=label)
        forecast.axvspan(past - 0.5, periods[-1], color="0.93", zorder=0)
        [*impulses, first][0].set_ylabel(name)
    titles = [f"response to {e}" for e in shocks] + [f"shocks at {p[0]}" for p in _POINTS]
    for axes, title in zip(grid[0], [*titles, "history and forecast"], strict=True):
        axes.set_title(title, fontsize="medium")
    handles = [h for axes in grid[0, :-3:-1] for h in axes.get_legend_handles_labels()[0]]
    figure.legend(handles=handles, loc="outside lower center", ncols=min(len(handles), 8))
    figure.suptitle(_changes(model, other), wrap=True)
    return figure


def _deviations(
    solution: Solution, data: pd.DataFrame | None, rng: np.random.Generator
) -> np.ndarray:
    model, space = solution.model, solution.state_space
    if not model.observables or space.nonstationary().any():
        raise InputError(
            "a shock decomposition needs stationary observables.",
            "choose them with --observe, in differences where they trend.",
        )
    if data is None:
        return _simulate(space, rng)
    if data.empty or (set(model.observables) - set(data.columns)):
        raise InputError(
            "the data do not hold every observable.",
            f"give a column for each of {', '.join(model.observables)}.",
        )
    periods = model.estimation.first_obs + np.arange(len(data))
    values = data[list(model.observables)].to_numpy(float)
    values = values - np.outer(periods, solution.trend)
    return values - (np.nanmean(values, axis=0) if model.estimation.prefilter else space.mean)


def _simulate(space: StateSpace, rng: np.random.Generator) -> np.ndarray:
    state, sample = np.zeros(len(space.transition)), []
    for shock in rng.standard_normal((3 * _SHOWN_PERIODS, space.feedthrough.shape[1])):
        sample.append(space.observation @ state + space.feedthrough @ shock)
        state = space.transition @ state + space.shock_loading @ shock
    return np.array(sample)


def _responses(solution: Solution, horizon: int) -> np.ndarray:
    """By period, variable and shock, each shock one standard deviation."""
    return solution.variables.responses(horizon + 1)[:, :, : solution.impact.shape[1]]


def _telling(model: Model, responses: list[np.ndarray]) -> tuple[str, ...]:
    sizes = np.abs(responses).max(axis=(0, 1, 3), initial=1e-12)
    gaps = np.abs(responses[0] - responses[1]).max(axis=(0, 2), initial=0) / sizes
    gap = dict(zip(model.equations.variables, gaps, strict=True))
    hidden = [y for y in model.equations.declared if y not in model.observables and gap[y] > 1e-3]
    return (*model.observables, *sorted(hidden, key=lambda y: -gap[y])[:_EXTRA_VARIABLES])


def _stack(axes: Axes, periods: np.ndarray, parts: np.ndarray, labels: list[str]) -> None:
    """Positive parts stacked above zero and negative ones below, under their sum."""
    edges = np.append(periods, periods[-1] + 1) - 0.5
    for sign in (1, -1):
        tops = sign * np.cumsum(np.maximum(sign * parts, 0), axis=1)
        for j in range(len(labels)):
            colour = f"C{j}" if j < len(labels) - 1 else "0.7"
            label = labels[j] if sign > 0 else None
            axes.stairs(tops[:, j], edges, fill=True, color=colour, label=label, zorder=-j)
    axes.plot(periods, parts.sum(axis=1), color="black", linewidth=0.8)


def _changes(model: Model, other: Mapping[str, float]) -> str:
    changes = [
        f"{name} {model.point[name]:.4g} → {value:.4g}"
        for name, value in other.items()
        if name in model.point and not np.isclose(value, model.point[name], rtol=1e-6, atol=1e-12)
    ]
    return ", ".join(changes) or "The two points are the same."
