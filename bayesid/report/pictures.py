"""The two pictures of a diagnosis: precision against T, and priors over posteriors."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayesid.checks.table import CrossValidation

_BLUE, _ORANGE, _GREY = "#0072B2", "#D55E00", "#777777"


def learning_curves(diagnosis: CrossValidation) -> Figure:
    figure, panels = _panels(diagnosis, "Posterior precision against the sample size")
    for name, axes in panels.items():
        entry = diagnosis.entry("learning_rate", name)
        sizes, precision = np.array(entry["sizes"]), np.array(entry["precision"], dtype=float)
        band = np.exp(1.96 * np.array(entry["log_precision_error"], dtype=float))
        colour = _BLUE if entry["verdict"] == "identified" else _ORANGE
        axes.loglog(sizes, precision[0] * sizes / sizes[0], "--", color=_GREY, label="rate 1")
        axes.fill_between(sizes, precision / band, precision * band, color=colour, alpha=0.3)
        axes.loglog(sizes, precision, "o-", color=colour, label="precision, with 95% band")
        axes.set_title(f"{name}\n{entry['verdict']}", fontsize=10, parse_math=False)
        axes.minorticks_off()
    figure.supxlabel("periods")
    return _with_legend(figure)


def priors_over_posteriors(diagnosis: CrossValidation) -> Figure:
    from arviz_stats.base import array_stats

    tree = diagnosis.findings["prior_posterior"].posteriors["prior_posterior"]
    figure, panels = _panels(
        diagnosis, f"Prior and posterior after {tree.attrs['periods']} periods"
    )
    for name, axes in panels.items():
        prior, posterior = (tree[group][name].values.ravel() for group in ("prior", "posterior"))
        ends = np.quantile(prior, [0.01, 0.97]), np.quantile(posterior, [0.001, 0.99])
        low, high = np.min(ends), np.max(ends)
        for label, draws in (("posterior", posterior), ("prior", prior)):
            near = draws[np.abs(draws - (low + high) / 2) < high - low]
            if np.ptp(near) > 0:
                grid, density, _ = array_stats.kde(near)
                density = density * len(near) / len(draws)
                if label == "prior":
                    axes.plot(grid, density, "--", color="black", label=label)
                else:
                    axes.fill_between(grid, density, color=_BLUE, alpha=0.6, label=label)
        apparent = diagnosis.apparent_learning(name)
        status = "apparent learning" if apparent else diagnosis.verdict(name)
        colour = _ORANGE if apparent else "black"
        axes.set_title(f"{name}\n{status}", fontsize=10, color=colour, parse_math=False)
        axes.set(xlim=(low, high), ylim=(0, None), yticks=[])
    return _with_legend(figure)


#: The picture for each check that has one.
PICTURES = {"learning_rate": learning_curves, "prior_posterior": priors_over_posteriors}


def _panels(diagnosis: CrossValidation, title: str) -> tuple[Figure, dict[str, Axes]]:
    count = len(diagnosis.values)
    across = min(count, 5 if count <= 20 else 6)
    down = math.ceil(count / across)
    figure = Figure(figsize=(max(8, 2.4 * across), 2.1 * down + 0.9), layout="constrained")
    figure.suptitle(f"{diagnosis.model}: {title.lower()}", x=0.01, ha="left", parse_math=False)
    panels = {
        name: figure.add_subplot(down, across, i + 1) for i, name in enumerate(diagnosis.values)
    }
    for axes in panels.values():
        axes.spines[["top", "right"]].set_visible(False)
    return figure, panels


def _with_legend(figure: Figure) -> Figure:
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower right", ncols=len(labels), frameon=False)
    return figure
