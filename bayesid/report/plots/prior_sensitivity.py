"""The priors' effects on the estimates as a grid, with the power-scaling beside it."""

import numpy as np
from matplotlib import pyplot
from matplotlib.figure import Figure

from bayesid.checks.prior_sensitivity.check import stands_out
from bayesid.report import panels
from bayesid.report.panels import Names, Subject
from bayesid.support.formats import printable

#: The power-scaling sensitivity that ArviZ takes as a sign of influence.
_THRESHOLD = 0.05


def plot_prior_sensitivity(
    diagnosis: Subject, *, var_names: Names = None, filter_vars: str | None = None
) -> Figure:
    """Draw how far each prior moves each estimate. `var_names` chooses the estimates."""
    entries = panels.finding_of(panels.as_table(diagnosis), "prior_sensitivity").parameters
    names = panels.select(entries, var_names, filter_vars)
    priors = list(entries[names[0]]["in_sds"])
    effects = np.array(
        [
            [entries[p]["in_sds"][q] if stands_out(entries[p], q, 0.1) else np.nan for q in priors]
            for p in names
        ]
    )
    side = min(0.45, 9.5 / len(priors))
    width = max(side * len(priors), 2.0)
    figure, (grid, powers) = pyplot.subplots(
        ncols=2,
        sharey=True,
        width_ratios=(width, 2),
        figsize=(width + 3.4, side * len(names) + 1.9),
        layout="constrained",
    )
    grid.imshow(effects, cmap="RdBu_r", vmin=-3, vmax=3, aspect="auto")
    for i, j in np.argwhere(np.isfinite(effects)):
        colour = "white" if abs(effects[i, j]) > 1.8 else "black"
        place = {"ha": "center", "va": "center", "in_layout": False}
        grid.text(j, i, f"{effects[i, j]:.1f}", color=colour, fontsize=min(9, 25 * side), **place)
    text = {"fontsize": "small", "parse_math": False}
    grid.set_xticks(range(len(priors)), map(printable, priors), rotation=90, **text)
    grid.set_yticks(range(len(names)), map(printable, names), **text)
    grid.hlines(np.arange(len(names)) + 0.5, -0.5, len(priors) - 0.5, "0.85", linewidth=0.5)
    grid.set(xlabel="the prior whose mean moves", ylabel="the estimate")
    for group, marker in (("prior", "o"), ("likelihood", "x")):
        values = [entries[name]["power_scaling"][group] for name in names]
        powers.plot(values, range(len(names)), marker, label=group, clip_on=False)
    powers.axvline(_THRESHOLD, color=panels.GREY, linewidth=0.8)
    powers.set(xlabel="power-scaling sensitivity", xlim=(0, None), ylim=(len(names) - 0.5, -0.5))
    figure.legend(loc="outside upper right", ncols=2, frameon=False)
    return figure
