"""A study's pictures: a row for each parameter, and a panel for each scenario."""

import math
import textwrap
from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from bayesid.study.summary import VERDICTS, scenarios
from bayesid.study.tables import OVERALL, drawn_figures

_COLOURS = dict(zip(VERDICTS, ("#0072B2", "#F0C000", "#D55E00", "#999999"), strict=True))
_MOST_PANELS, _ACROSS = 24, 4


def titles() -> dict[str, str]:
    """What can be drawn, with its title."""
    declared = {name: str(figure.title) for name, figure in drawn_figures().items()}
    return {"verdict": "Share of the cells with each verdict", **declared}


def available(table: pd.DataFrame) -> list[str]:
    return [name for name in titles() if table[name][table["parameter"].notna()].notna().any()]


def draw(table: pd.DataFrame, column: str) -> Figure:
    figure = Figure(layout="constrained")
    # A cell's rows for a parameter end with its overall verdict.
    overall = table["verdict"].where(table["check"] == OVERALL).bfill()
    rows = table.assign(scenario=scenarios(table), overall=overall).dropna(subset="parameter")
    for axes, part in _panels(figure, rows, titles()[column]):
        if column == "verdict":
            _bars(axes, part[part["check"] == OVERALL])
        else:
            _dots(axes, part.dropna(subset=column), column)
    handles = [Patch(color=colour, label=verdict) for verdict, colour in _COLOURS.items()]
    figure.legend(handles=handles, loc="outside lower right", ncols=len(handles), frameon=False)
    return figure


def _panels(figure: Figure, rows: pd.DataFrame, title: str) -> Iterator[tuple[Axes, pd.DataFrame]]:
    """Each panel, and its rows with the `height` of their parameter."""
    groups = list(rows.groupby("scenario", sort=False))
    if len(groups) > _MOST_PANELS:
        title += f" (the first {_MOST_PANELS} of {len(groups)} scenarios)"
    groups = groups[:_MOST_PANELS]
    across, down = min(len(groups), _ACROSS), math.ceil(len(groups) / _ACROSS)
    tallest = max(part["parameter"].nunique() for _, part in groups)
    figure.set_size_inches(max(7, 3.2 * across), down * (0.24 * tallest + 0.9) + 0.8)
    figure.suptitle(title, x=0.01, ha="left")
    for i, (scenario, part) in enumerate(groups):
        axes = figure.add_subplot(down, across, i + 1, sharex=figure.axes[0] if i else None)
        heights, names = pd.factorize(part["parameter"])
        axes.set_title(textwrap.fill(str(scenario), 32), fontsize=10, parse_math=False)
        axes.set_yticks(range(len(names)), names, parse_math=False)
        axes.set_ylim(len(names) - 0.4, -0.6)
        axes.spines[["top", "right"]].set_visible(False)
        yield axes, part.assign(height=heights)


def _bars(axes: Axes, rows: pd.DataFrame) -> None:
    shares = pd.crosstab(rows["height"], rows["verdict"], normalize="index")
    left = np.zeros(len(shares))
    for verdict in [verdict for verdict in VERDICTS if verdict in shares]:
        axes.barh(shares.index, shares[verdict], left=left, color=_COLOURS[verdict])
        left = left + shares[verdict].to_numpy()
    axes.set_xlim(0, 1)


def _dots(axes: Axes, rows: pd.DataFrame, column: str) -> None:
    heights = rows["height"] + np.random.default_rng(0).uniform(-0.2, 0.2, len(rows))
    colours = [_COLOURS[verdict] for verdict in rows["overall"]]
    axes.scatter(rows[column], heights, s=16, c=colours, alpha=0.7, linewidths=0)
    if drawn_figures()[column].scale == "log":
        axes.set_xscale("log")
    else:
        for level in (0, 1):
            axes.axvline(level, color="#CCCCCC", linewidth=0.8, zorder=0)
