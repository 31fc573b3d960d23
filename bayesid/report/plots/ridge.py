"""The ridge or the twins, drawn over the posterior's draws."""

from collections.abc import Mapping
from itertools import combinations
from typing import Any

import numpy as np
from arviz_plots import PlotCollection
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from bayesid.diagnosis.verdicts import Findings
from bayesid.errors import InputError
from bayesid.report import panels
from bayesid.report.draws import curves, simulated_draws, telling_pairs
from bayesid.report.panels import ALERT, MAIN, Names, Subject

_MOST_DRAWS = 1000


def plot_ridge(
    diagnosis: Subject,
    *,
    var_names: Names = None,
    filter_vars: str | None = None,
    labeller: Any = None,
    **pc_kwargs: Any,
) -> PlotCollection:
    """Draw the curves of equivalent values and the twins, over short and long samples' draws.

    A panel shows two parameters: by default some of those that move, and with `var_names` every
    pair of those named.

    Parameters
    ----------
    diagnosis : Diagnosis or Finding
    var_names, filter_vars, labeller, **pc_kwargs
        As for `plot_learning_rate`.

    Returns
    -------
    arviz_plots.PlotCollection

    Examples
    --------
    >>> finding = bayesid.iskrev(bayesid.load("an_schorfheide"), curves=True)
    >>> collection = bayesid.plot_ridge(finding, var_names=["psi1", "psi2"])
    """
    table = panels.as_table(diagnosis)
    pairs = telling_pairs(table)
    if var_names is not None:
        pairs = list(combinations(panels.select(table.values, var_names, filter_vars), 2))
    if not pairs:
        raise InputError(
            "there is no pair of parameters on a ridge or with a twin.",
            "name at least two in var_names.",
        )
    points = {f"{y} against {x}": ("axis_", [table.values[x], table.values[y]]) for x, y in pairs}
    options = {"col_wrap": 3 if len(pairs) in (3, 5, 6, 9) else 4} | pc_kwargs
    collection, grid = panels.grid(points, options, (2.9, 2.4))
    samples = simulated_draws(table)
    for (x, y), axes in zip(pairs, grid.values(), strict=True):
        _draw(axes, table, samples, x, y)
        for name, axis in ((x, axes.xaxis), (y, axes.yaxis)):
            text = panels.label(name, labeller)
            axis.set_label_text(**text, fontsize="medium")
            axis.set_major_locator(MaxNLocator(4))
    return panels.finish(collection)


def _draw(
    axes: Axes,
    table: Findings,
    samples: Mapping[int, Mapping[str, np.ndarray]],
    x: str,
    y: str,
) -> None:
    colours = ("0.72", MAIN)[-len(samples) :]
    for (periods, draws), colour in zip(samples.items(), colours, strict=False):
        kept = slice(None, None, -(-len(draws[x]) // _MOST_DRAWS))
        style: dict[str, Any] = {"color": colour, "markersize": 7 if colour == MAIN else 4}
        label = f"draws, T = {periods:,}"
        axes.plot(draws[x][kept], draws[y][kept], ".", mew=0, label=label, **style)
    point: dict[str, Any] = {"color": panels.ink(), "markersize": 8, "zorder": 4, "mew": 1.5}
    axes.plot(table.values[x], table.values[y], "o", mfc="none", label="the point", **point)
    for twin in table.twins:
        axes.plot(twin[x], twin[y], "*", color=ALERT, markersize=12, zorder=3, label="a twin")
    if samples:
        # The curve may run on far beyond the draws, which are what is worth seeing.
        axes.set(xlim=axes.get_xlim(), ylim=axes.get_ylim())
    for curve in curves(table):
        if x in curve and y in curve:
            axes.plot(curve[x], curve[y], color=ALERT, linewidth=1.3, label="equivalent values")
