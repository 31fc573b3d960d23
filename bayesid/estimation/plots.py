"""An estimate's pictures."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import pyplot
from matplotlib.figure import Figure

from bayesid.checks.finding import Verdict
from bayesid.errors import InputError
from bayesid.posterior.trees import open_tree
from bayesid.report.panels import GREY, Names
from bayesid.report.plots.paths import (
    add_legend,
    chosen,
    draw_responses,
    draw_smoothed,
    grid,
    set_title,
)
from bayesid.report.plots.prior_posterior import draw_stability
from bayesid.support.formats import listed

#: A profile is drawn down to this far below its top.
_DEPTH = 12.0
#: And at least this far, so that a flat one looks flat and its rounding error does not show.
_FLAT = 0.5


def plot_estimate(
    estimate: Any, kind: str, *, var_names: Names = None, shocks: Names = None
) -> Figure:
    """Draw one of the groups that `bayesid.estimate` adds to ArviZ's.

    Parameters
    ----------
    estimate : DataTree or path
        The result of `bayesid.estimate`, or the folder that `estimate --out` wrote.
    kind : str
        `impulse_responses`, `variance_decomposition`, `smoothed_shocks`, `smoothed_variables`,
        `profiles` or `stability`.
    var_names : str or list of str, optional
        The variables, or for `profiles` the parameters. By default the observables, and for
        `smoothed_variables` the others.
    shocks : str or list of str, optional
        By default all.

    Returns
    -------
    matplotlib.figure.Figure
        A band that the data do not identify is hatched, and lies within its robust band.

    Examples
    --------
    >>> bayesid.plot_estimate("results", "impulse_responses", shocks="e_m")  # doctest: +SKIP
    """
    if kind not in KINDS:
        raise InputError(f"there is no picture {kind!r}.", f"choose from {listed(KINDS)}.")
    group = open_tree(estimate, kind)[kind].to_dataset()
    if kind == "stability":
        return draw_stability(group)
    if var_names is None and "variable" in group.coords:
        var_names = usual_variables(group, kind)
    return KINDS[kind](chosen(group, variable=var_names, parameter=var_names, shock=shocks))


def usual_variables(group: xr.Dataset, kind: str) -> list[str]:
    observed = group.attrs["observables"].split()
    others = [name for name in group["variable"].values.tolist() if name not in observed]
    return (others or observed) if kind == "smoothed_variables" else observed


def _decomposition(group: xr.Dataset) -> Figure:
    """The posterior means of the shares, which add up."""
    figure, panels = grid(group.sizes["variable"], 4, (2.6, 1.9), legend=True)
    labels = [f"{h:g}" if math.isfinite(h) else "∞" for h in group["horizon"].values]
    edges, shocks = np.arange(len(labels) + 1) - 0.5, group["shock"].values
    colours = pyplot.rcParams["axes.prop_cycle"].by_key()["color"]
    if len(shocks) > len(colours):
        colours = pyplot.get_cmap("turbo")(np.linspace(0.05, 0.95, len(shocks)))
    for i, axes in enumerate(panels):
        shares = np.nan_to_num(group["mean"].values[i])
        tops = shares.cumsum(axis=0)
        steps = [
            axes.stairs(top, edges, baseline=top - share, fill=True, color=colour)
            for top, share, colour in zip(tops, shares, colours, strict=False)
        ]
        axes.vlines(edges, 0, 1, axes.get_facecolor(), linewidth=3)
        axes.set(xticks=range(len(labels)), xticklabels=labels, ylim=(0, 1))
        verdicts = group["verdict"].values[i].tolist()
        worst = [x for x in Verdict if x in verdicts and x != Verdict.IDENTIFIED]
        set_title(axes, group["variable"].values[i], [*worst, Verdict.IDENTIFIED][0])
    add_legend(figure, steps, shocks)
    return figure


def _profiles(group: xr.Dataset) -> Figure:
    figure, panels = grid(group.sizes["parameter"], 5, (2.0, 1.5), legend=True)
    middle = group.sizes["step"] // 2
    for i, axes in enumerate(panels):
        x, lines = group["value"].values[i], []
        for key, style in (("log_posterior", "-"), ("log_likelihood", "--")):
            y = group[key].values[i] - group[key].values[i, middle]
            lines += axes.plot(x, np.where(np.isfinite(y), y, np.nan), style, linewidth=1.2)
        low, high = axes.get_ylim()
        low, high = min(low, -_FLAT), max(high, _FLAT / 4)
        axes.set_ylim(max(low, -_DEPTH), min(high, _DEPTH / 2) if low > -_DEPTH else _DEPTH / 4)
        axes.axvline(x[middle], color=GREY, linewidth=0.6)
        failed = x[~np.isfinite(y)]
        lines += axes.plot(failed, np.full(len(failed), axes.get_ylim()[0]), "xk", clip_on=False)
        set_title(axes, group["parameter"].values[i], Verdict.IDENTIFIED)
    add_legend(figure, lines, ["log posterior", "log-likelihood", "no solution"])
    return figure


KINDS: dict[str, Callable[[xr.Dataset], Figure]] = {
    "impulse_responses": draw_responses,
    "variance_decomposition": _decomposition,
    "smoothed_shocks": draw_smoothed,
    "smoothed_variables": draw_smoothed,
    "profiles": _profiles,
    "stability": draw_stability,
}
