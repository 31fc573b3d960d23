"""Posterior precision against the sample size."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from arviz_plots import PlotCollection
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullLocator

from bayesid.report import panels
from bayesid.report.cells import cell
from bayesid.report.panels import ALERT, GREY, MAIN, Names, Subject


def plot_learning_rate(
    diagnosis: Subject,
    *,
    var_names: Names = None,
    filter_vars: str | None = None,
    labeller: Any = None,
    **pc_kwargs: Any,
) -> PlotCollection:
    """Draw each parameter's posterior precision against the sample size, on log axes.

    An identified parameter's curve ends parallel to the line of slope 1. An unidentified one's
    levels off, at the precision that the floor of its sd allows.

    Parameters
    ----------
    diagnosis : Diagnosis or Finding
    var_names : str or list of str, optional
        The parameters and functions to draw. A leading `~` leaves one out.
    filter_vars : {None, "like", "regex"}
        How to read `var_names`, as in ArviZ.
    labeller : ArviZ labeller, optional
    **pc_kwargs
        For `arviz_plots.PlotCollection.wrap`, such as `col_wrap` and `figure_kwargs`.

    Returns
    -------
    PlotCollection
        A panel for each parameter. A hollow mark is an expected sample, not a simulated one.

    Examples
    --------
    >>> import bayesid
    >>> model = bayesid.from_equations(
    ...     ["y = rho*y(-1) + e"], shocks={"e": 1.0}, parameters={"rho": 0.5}, observables=["y"]
    ... )
    >>> finding = bayesid.learning_rate(model, random_seed=1)
    >>> type(bayesid.plot_learning_rate(finding, var_names="rho")).__name__
    'PlotCollection'
    """
    table = panels.as_table(diagnosis)
    rungs = panels.finding_of(table, "learning_rate").details.get("rungs", ())
    failed = [rung["size"] for rung in rungs if not rung.get("gates_passed", True)]
    expected = [rung["size"] for rung in rungs if not rung.get("simulated", True)]
    entries = {name: table.entry("learning_rate", name) for name in table.rows}
    drawn = (name for name, entry in entries.items() if entry.get("precision"))
    curves = {
        name: xr.DataArray(
            np.array(entries[name]["precision"], float), {"periods_": entries[name]["sizes"]}
        )
        for name in panels.select(drawn, var_names, filter_vars)
    }
    collection, grid = panels.grid(curves, pc_kwargs)
    for name, axes in grid.items():
        _draw(axes, entries[name], failed, expected)
        verdict, rate = cell(table, table.checks["learning_rate"], name)
        panels.set_title(axes, name, labeller, f"{verdict}, {rate}".strip(", "), verdict)
    return panels.finish(collection, "periods", "posterior precision")


def _draw(
    axes: Axes, entry: Mapping[str, Any], failed: Sequence[int], expected: Sequence[int]
) -> None:
    sizes, precision = np.array(entry["sizes"]), _positive(entry["precision"])
    errors = np.array(entry.get("log_precision_error", 0), float)
    band = np.exp(1.96 * np.where(errors < 3, errors, 3))
    axes.set(xscale="log", yscale="log", xlim=(sizes[0] / 1.5, sizes[-1] * 1.5))
    if np.isnan(precision).all():
        axes.set_ylim(1, 10)
        return
    first = np.flatnonzero(~np.isnan(precision))[0]
    for slope, style in ((1, "--"), (0, ":")):
        line = precision[first] * (sizes / sizes[first]) ** slope
        axes.plot(sizes, line, style, color=GREY, linewidth=1.1, label=f"slope {slope}")
    if floor := entry.get("floor"):
        axes.axhline(
            floor**-2,
            color=ALERT,
            linestyle="-.",
            linewidth=1.1,
            label="ceiling that no sample passes",
        )
    axes.errorbar(
        sizes,
        precision,
        [precision - precision / band, precision * band - precision],
        fmt="o-",
        color=MAIN,
        markersize=3,
        capsize=3,
        label="precision, 95% interval",
    )
    if (hollow := np.isin(sizes, expected)).any():
        look: dict[str, Any] = {"mec": MAIN, "mfc": axes.get_facecolor(), "ms": 5, "zorder": 3}
        axes.plot(sizes[hollow], precision[hollow], "o", label="expected sample", **look)
    if across := entry.get("precision_across_modes"):
        periods, name = entry["sizes_across_modes"], "across twins' modes"
        axes.plot(periods, _positive(across), "s-", color=ALERT, markersize=4, label=name)
        axes.set_xlim(right=1.5 * max(sizes[-1], periods[-1]))
    if (bad := np.isin(sizes, failed)).any():
        axes.plot(
            sizes[bad], precision[bad], "x", color=panels.ink(), ms=9, label="did not converge"
        )
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(LogLocator(numticks=5))
        axis.set_minor_locator(NullLocator())


def _positive(values: Sequence[float | None]) -> np.ndarray:
    array = np.array(values, float)
    return np.where(np.isfinite(array) & (array > 0), array, np.nan)
