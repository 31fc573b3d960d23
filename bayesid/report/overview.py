"""One figure for a paper: each parameter's prior, its posterior, and the prior's share."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from bayesid.checks.finding import Verdict
from bayesid.diagnosis.verdicts import Findings
from bayesid.report import cells
from bayesid.support.formats import printable

#: The axis runs this many widths of the prior's central 90% beyond either end of it.
_BEYOND = 0.75


def plot_overview(table: Findings) -> Figure:
    """A row for each parameter, in the units of its prior."""
    names, priors = list(table.values), cells.priors(table)
    posteriors = cells.posteriors(table) if cells.own_posterior(table) else {}
    figure = Figure(figsize=(6.3, 0.7 + 0.19 * len(names)), layout="constrained")
    left, right = figure.subplots(1, 2, sharey=True, width_ratios=[2, 1])
    left.axvspan(0, 1, color="0.9", linewidth=0)
    for row, name in enumerate(names):
        colour = "C0" if table.verdict(name) == Verdict.IDENTIFIED else "C1"
        _, low, high = priors[name]
        if name in posteriors:
            ends = (np.array(posteriors[name][1:]) - low) / (high - low)
            left.plot(np.clip(ends, -_BEYOND, 1 + _BEYOND), [row] * 2, color=colour, linewidth=4)
            for end in ends[np.abs(ends - 0.5) > 0.5 + _BEYOND]:
                _mark(left, end, row, colour)
        _mark(left, (table.values[name] - low) / (high - low), row, "black")
        if (share := cells.prior_share(table, name)) is not None:
            right.barh(row, share, color=colour, height=0.6)
        if table.verdict(name) != Verdict.IDENTIFIED:
            right.annotate(table.verdict(name), (0.02, row), va="center", size=7)
    left.set_yticks(range(len(names)), map(printable, names), parse_math=False)
    left.set_xticks([0, 1], ["prior's 5%", "prior's 95%"])
    left.set(xlim=(-_BEYOND - 0.05, 1.05 + _BEYOND), ylim=(len(names) - 0.4, -0.6))
    right.axvline(0.9, color="0.55", linestyle="--", linewidth=0.8)
    right.set(xlim=(0, 1), xticks=[0, 0.5, 0.9])
    right.set_xlabel("prior's share", size=8)
    right.xaxis.set_major_formatter(PercentFormatter(1))
    for axes in (left, right):
        axes.tick_params(labelsize=8)
    return figure


def _mark(axes: Axes, place: float, row: int, colour: str) -> None:
    """A ring, or an arrowhead at the end of the axis."""
    shown = np.clip(place, -_BEYOND, 1 + _BEYOND)
    marker = "o" if shown == place else ">" if place > shown else "<"
    axes.plot(shown, row, marker, color=colour, mfc="white", markersize=4.5, mew=0.9)
