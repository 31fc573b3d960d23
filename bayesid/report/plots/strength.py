"""The prior's share of what is known, and what the calibration does to the estimates."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from bayesid.report import cells, panels
from bayesid.report.panels import ALERT, GREY, MAIN, Subject
from bayesid.support.formats import count, printable


def plot_prior_share(diagnosis: Subject) -> Figure:
    """A bar for each identified parameter, the weakest first, with the periods that it needs."""
    table = panels.as_table(diagnosis)
    panels.finding_of(table, "strength")
    shares = {p: x for p in table.rows if (x := cells.prior_share(table, p)) is not None}
    names = sorted(shares, key=lambda name: -shares[name])
    figure = Figure(figsize=(7, 1.2 + 0.22 * len(names)), layout="constrained")
    axes = figure.subplots()
    colours = [MAIN if cells.learning(table, p) in ("taught", "partly") else ALERT for p in names]
    axes.barh(range(len(names)), [shares[name] for name in names], color=colours, height=0.7)
    labels = {-1.1: "share" if cells.own_posterior(table) else "share; periods\nto match the prior"}
    for row, name in enumerate(names):
        # The periods are from the large-sample formula, which a posterior on the data outranks.
        needed = None if cells.own_posterior(table) else table.weakness(name).periods_needed
        labels[row] = cells.share_words(table, name) + (f"; {count(needed)}" if needed else "")
    for place, text in labels.items():
        axes.annotate(text, (1.02, place), va="center", fontsize="small", annotation_clip=False)
    axes.axvline(0.9, color=GREY, linestyle="--", linewidth=1.1)
    axes.set_title("weak", x=0.95, fontsize="small", color=ALERT)
    axes.set_yticks(range(len(names)), map(printable, names), parse_math=False)
    axes.set(xlim=(0, 1), ylim=(len(names) - 0.4, -0.6))
    axes.set_xlabel(f"the prior's share of what is known after {cells.sample_words(table)}")
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    return figure


def plot_calibration_sensitivity(diagnosis: Subject) -> Figure:
    """A row for each estimate, and a column for each calibrated value."""
    finding = panels.finding_of(panels.as_table(diagnosis), "calibration_sensitivity")
    rows = {p: x["per_step"] for p, x in finding.parameters.items() if x.get("per_step")}
    columns = list(finding.details["calibrated"])
    moves = np.array([[row[name] for name in columns] for row in rows.values()])
    size = (min(2.2 + 0.5 * len(columns), 14), 1.4 + 0.26 * len(rows))
    figure = Figure(figsize=size, layout="constrained")
    axes = figure.subplots()
    shown = np.ma.masked_inside(moves, -0.05, 0.05)
    axes.imshow(shown, cmap="RdBu_r", vmin=-1.5, vmax=1.5, aspect="auto")
    for (row, column), move in np.ma.ndenumerate(shown):
        text, colour = f"{move:.{2 if abs(move) < 10 else 0}f}", "k" if abs(move) < 0.9 else "w"
        axes.annotate(text, (column, row), ha="center", va="center", color=colour, size="x-small")
    axes.set_xticks(range(len(columns)), map(printable, columns), rotation=90, parse_math=False)
    axes.set_yticks(range(len(rows)), map(printable, rows), parse_math=False)
    axes.set(xlabel="the value that rises by 10%", ylabel="the estimate")
    return figure
