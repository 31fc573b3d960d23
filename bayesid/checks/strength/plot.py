"""The prior's share of what is known, as the sample grows."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from bayesid.formats import count, percent, printable
from bayesid.report import panels
from bayesid.report.panels import ALERT, GREY, MAIN, Subject


def plot_prior_share(diagnosis: Subject) -> Figure:
    """A bar for each identified parameter, the weakest first, with the periods that it needs."""
    finding = panels.finding_of(panels.as_table(diagnosis), "strength")
    entries = {
        name: entry
        for name, entry in finding.parameters.items()
        if entry.get("prior_share") is not None and entry.get("periods_to_match_prior")
    }
    names = sorted(entries, key=lambda name: -entries[name]["periods_to_match_prior"])
    shares = np.array([entries[name]["prior_share"] for name in names])
    figure = Figure(figsize=(7, 1.1 + 0.22 * len(names)), layout="constrained")
    axes = figure.subplots()
    colours = [ALERT if entries[name]["weak"] else MAIN for name in names]
    axes.barh(range(len(names)), shares, color=colours, height=0.7)
    for row, (name, share) in enumerate(zip(names, shares, strict=True)):
        text = f"{percent(share)}; {count(entries[name]['periods_to_match_prior'])}"
        axes.annotate(text, (1.02, row), va="center", fontsize="small", annotation_clip=False)
    axes.axvline(0.9, color=GREY, linestyle="--", linewidth=1.1)
    axes.set_title("weak", x=0.95, fontsize="small", color=ALERT)
    axes.set_title(
        "share; periods to match the prior", x=1.02, ha="left", loc="right", size="small"
    )
    axes.set_yticks(range(len(names)), map(printable, names), parse_math=False)
    axes.set(xlim=(0, 1), ylim=(len(names) - 0.4, -0.6))
    axes.set_xlabel(
        f"the prior's share of what is known after {finding.details['periods']:,} periods"
    )
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    return figure
