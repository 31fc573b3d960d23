"""Each prior over its posterior."""

from typing import Any

import numpy as np
from arviz_plots import PlotCollection
from arviz_stats.base import array_stats
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from bayesid.checks.finding import Verdict
from bayesid.report import panels
from bayesid.report.cells import cell
from bayesid.report.draws import scalar_draws
from bayesid.report.panels import MAIN, Names, Subject


def plot_prior_posterior(
    diagnosis: Subject,
    *,
    var_names: Names = None,
    filter_vars: str | None = None,
    labeller: Any = None,
    **pc_kwargs: Any,
) -> PlotCollection:
    """Draw each prior over its posterior, and name the cases of apparent learning.

    The arguments are those of `plot_learning_rate`.
    """
    table = panels.as_table(diagnosis)
    tree = panels.finding_of(table, "prior_posterior").posteriors["prior_posterior"]
    priors, posteriors = scalar_draws(tree, "prior"), scalar_draws(tree, "posterior")
    drawn = (name for name in table.rows if name in priors and name in posteriors)
    names = panels.select(drawn, var_names, filter_vars)
    collection, grid = panels.grid({p: ("draw_", posteriors[p]) for p in names}, pc_kwargs)
    for name, axes in grid.items():
        _draw(axes, priors[name], posteriors[name])
        judged = any("verdict" in table.entry(check, name) for check in table.findings)
        verdict = table.verdict(name) if judged else None
        status = cell(table, table.checks["prior_posterior"], name)[0]
        if table.apparent_learning(name):
            status = "apparent learning"
        elif verdict not in (None, Verdict.IDENTIFIED):
            status = str(verdict)
        if status != "conflict" and table.entry("prior_posterior", name).get("conflict"):
            status += ", conflict"
        panels.set_title(axes, name, labeller, status, verdict)
    return panels.finish(collection)


def _draw(axes: Axes, prior: np.ndarray, posterior: np.ndarray) -> None:
    prior, posterior = prior[np.isfinite(prior)], posterior[np.isfinite(posterior)]
    axes.set_yticks([])
    axes.spines["left"].set_visible(False)
    if not (prior.size and posterior.size):
        return
    ends = np.quantile(prior, [0.01, 0.95]), np.quantile(posterior, [0.001, 0.99])
    low, high = np.min(ends), np.max(ends)
    for label, draws in (("posterior", posterior), ("prior", prior)):
        # A heavy tail would stretch the estimate's grid until nothing is left of the middle.
        near = draws[np.abs(draws - (low + high) / 2) <= high - low]
        if len(np.unique(near)) < 10:
            axes.axvline(np.median(draws), color=MAIN if label == "posterior" else panels.ink())
            continue
        grid, density, _ = array_stats.kde(near)
        density = density * len(near) / len(draws)
        if label == "prior":
            axes.plot(grid, density, "--", color=panels.ink(), linewidth=1.1, label=label)
        else:
            axes.fill_between(grid, density, color=MAIN, alpha=0.65, label=label)
    margin = 0.04 * (high - low) or 1
    axes.set(xlim=(low - margin, high + margin), ylim=(0, None))
    axes.xaxis.set_major_locator(MaxNLocator(4))
