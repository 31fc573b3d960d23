"""Each prior over its posterior."""

from typing import Any

import numpy as np
import xarray as xr
from arviz_plots import PlotCollection
from arviz_stats.base import array_stats
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bayesid.checks.finding import Verdict
from bayesid.errors import InputError
from bayesid.report import panels
from bayesid.report.cells import cell
from bayesid.report.draws import scalar_draws
from bayesid.report.panels import MAIN, Names, Subject
from bayesid.support.formats import printable


def plot_prior_posterior(
    diagnosis: Subject,
    *,
    var_names: Names = None,
    filter_vars: str | None = None,
    labeller: Any = None,
    **pc_kwargs: Any,
) -> PlotCollection:
    """Draw each prior over its posterior, and name the cases of apparent learning.

    Parameters
    ----------
    diagnosis : Diagnosis or Finding
    var_names, filter_vars, labeller, **pc_kwargs
        As in ArviZ's plots.

    Returns
    -------
    PlotCollection

    Examples
    --------
    >>> bayesid.plot_prior_posterior(diagnosis, var_names=["tau", "psi1"])  # doctest: +SKIP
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


def plot_stability(diagnosis: Subject) -> Figure:
    """Draw where the prior has no unique stable solution."""
    finding = panels.finding_of(panels.as_table(diagnosis), "prior_posterior")
    tree = finding.posteriors["prior_posterior"]
    return draw_stability(tree["stability"].to_dataset() if "stability" in tree else xr.Dataset())


def draw_stability(mapped: xr.Dataset) -> Figure:
    """`mapped` is from `map_stability`. A lone parameter's draws are spread out upward."""
    if "solves" not in mapped:
        raise InputError("no prior draws are known to fail.", "draw another picture.")
    figure, axes = pyplot.subplots(figsize=(6.5, 4.2))
    figure.subplots_adjust(0.11, 0.12, 0.98, 0.9)
    names, points = mapped["axis"].values.tolist(), mapped["shown"].values
    x, solves, centre = mapped["first"].values, mapped["solves"].values, mapped["centre"].values
    if len(names) == 2:
        y = mapped["second"].values
    else:
        y, solves, centre = np.array([0, 1]), np.column_stack([solves] * 2), np.append(centre, 0.5)
        points = np.column_stack([points, np.linspace(0, 1, len(points))])
        axes.set_yticks([])
    axes.contourf(x, y, 1.0 * solves.T, [-0.5, 0.5], colors=[panels.ALERT], alpha=0.15)
    if solves.any() and not solves.all():
        axes.contour(x, y, 1.0 * solves.T, [0.5], colors=[panels.ALERT], linewidths=1)
    fails = mapped["shown_fails"].values
    axes.plot(*points[~fails].T, ".", color=MAIN, markersize=3, alpha=0.5, label="solves")
    axes.plot(*points[fails].T, "x", color=panels.ALERT, markersize=4, label="does not")
    axes.plot(*centre, "*", color=panels.ink(), markersize=11, label="the posterior's centre")
    axes.set(xlim=x[[0, -1]], ylim=y[[0, -1]])
    axes.set_xlabel(printable(names[0]), parse_math=False)
    axes.set_ylabel(printable("".join(names[1:])), parse_math=False)
    figure.legend(loc="upper center", ncols=3, frameon=False)
    return figure
