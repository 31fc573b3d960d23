"""Responses and smoothed series, with whatever bands, sets and twins their dataset holds."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from bayesid.checks.finding import Verdict
from bayesid.errors import InputError
from bayesid.report.panels import ALERT, GREY, MAIN, Names, Subject, as_table
from bayesid.support.formats import listed, printable

#: Inches left of, right of, below and above each panel.
_MARGINS = (0.7, 0.1, 0.3, 0.42)
#: A set without end would flatten the line, so the axis stops at this multiple of its reach.
_WIDEST = 5


def plot_responses(diagnosis: Subject, var_names: Names = None) -> Figure:
    return draw_responses(chosen(_group(diagnosis, "impulse_responses"), variable=var_names))


def plot_smoothed_shocks(diagnosis: Subject, var_names: Names = None) -> Figure:
    return draw_smoothed(chosen(_group(diagnosis, "smoothed_shocks"), shock=var_names))


def plot_smoothed_variables(diagnosis: Subject, var_names: Names = None) -> Figure:
    return draw_smoothed(chosen(_group(diagnosis, "smoothed_variables"), variable=var_names))


def chosen(group: xr.Dataset, **names: Names) -> xr.Dataset:
    """The part with these labels on each axis that the group has. None stands for all."""
    for dim in names.keys() & group.coords.keys():
        known, given = group[dim].values.tolist(), names[dim]
        wanted = known if given is None else [given] if isinstance(given, str) else list(given)
        for name in wanted or [""]:
            if name not in known:
                raise InputError(f"{name!r} is not a {dim} here.", f"choose from {listed(known)}.")
        group = group.sel({dim: wanted})
    return group


def draw_responses(group: xr.Dataset) -> Figure:
    variables, shocks = group["variable"].values, group["shock"].values
    figure, panels = grid(len(variables) * len(shocks), min(len(shocks), 8), (2.0, 1.55), True)
    for (i, j), axes in zip(np.ndindex(len(variables), len(shocks)), panels, strict=True):
        axes.axhline(0, color=GREY, linewidth=0.6)
        path = group.isel(variable=i, shock=j)
        _draw(axes, group["horizon"].values, path, f"{variables[i]} to {shocks[j]}")
    return _with_legend(figure)


def draw_smoothed(group: xr.Dataset) -> Figure:
    dim, periods = "shock" if "shock" in group.coords else "variable", group["period"].values
    figure, panels = grid(group.sizes[dim], 3, (3.4, 1.6), True)
    are_numbers = periods.dtype.kind in "iuf"
    for i, axes in enumerate(panels):
        x = periods if are_numbers else np.arange(len(periods))
        _draw(axes, x, group.isel({dim: i}), group[dim].values[i])
        if not are_numbers:
            places = np.linspace(0, len(periods) - 1, 7).astype(int)[1::2]
            axes.set_xticks(places, [printable(x)[:10] for x in periods[places]], parse_math=False)
    return _with_legend(figure)


def _group(diagnosis: Subject, name: str) -> xr.Dataset:
    paths = as_table(diagnosis).paths
    if paths is None or name not in paths.children:
        fix = "run more than the rank tests, with data for a smoothed series."
        raise InputError(f"this diagnosis has no {name.replace('_', ' ')}.", fix)
    return paths[name].to_dataset()


def _draw(axes: Axes, x: np.ndarray, path: xr.Dataset, title: str) -> None:
    verdict, is_sampled = path["verdict"].item(), "mean" in path
    line = path["mean" if is_sampled else "point"].values
    fails = verdict in (Verdict.NOT_IDENTIFIED, Verdict.LOCALLY_IDENTIFIED)
    reach = np.abs([path["5%"], path["95%"]] if is_sampled else line).max()
    outer = ("robust_low", "robust_high") if is_sampled else ("low", "high")
    if fails and outer[0] in path and (is_sampled or verdict == Verdict.NOT_IDENTIFIED):
        ends = np.clip([path[key].values for key in outer], -1e300, 1e300)
        label = "robust 90% band" if is_sampled else "identified set"
        axes.fill_between(x, *ends, color=ALERT, alpha=0.25, linewidth=0, label=label)
    if is_sampled:
        style: dict[str, Any] = {"alpha": 0.3, "linewidth": 0, "hatch": "///" if fails else None}
        axes.fill_between(x, path["5%"], path["95%"], color=MAIN, label="90% band", **style)
    for twin in path["twins"].values if fails and "twins" in path else ():
        axes.plot(x, twin, "--", color=ALERT, linewidth=1.0, label="a twin")
        reach = max(reach, np.abs(twin).max())
    axes.plot(x, line, color=MAIN, linewidth=1.1, label="mean" if is_sampled else "at the point")
    low, high = axes.get_ylim()
    if reach < 1e-12 and not fails:  # rounding, which would fill the panel
        axes.set_ylim(-1, 1)
    elif reach > 0:
        axes.set_ylim(max(low, -_WIDEST * reach), min(high, _WIDEST * reach))
    is_weak = "weak" in path and path["weak"].item() and not fails
    set_title(axes, title, "left to the prior" if is_weak else verdict)


def _with_legend(figure: Figure) -> Figure:
    pairs = (zip(*axes.get_legend_handles_labels(), strict=True) for axes in figure.axes)
    handles = {label: handle for panel in pairs for handle, label in panel}
    add_legend(figure, list(handles.values()), handles)
    return figure


def grid(
    count: int, across: int, size: tuple[float, float], legend: bool = False
) -> tuple[Figure, list[Axes]]:
    """Panels of `size` inches. Fixed margins take a third of the time that fitted ones do."""
    rows = math.ceil(count / across)
    across = min(across, count)
    panel = max(size[0], 6.0 / across), size[1]
    width, height = across * panel[0], rows * panel[1] + 0.45 * legend
    figure, (left, right, below, above) = pyplot.figure(figsize=(width, height)), _MARGINS
    inner = (panel[0] - left - right) / width, (panel[1] - below - above) / height
    panels = []
    for i in range(count):
        row, column = divmod(i, across)
        corner = (column * panel[0] + left) / width, ((rows - 1 - row) * panel[1] + below) / height
        axes = figure.add_axes((*corner, *inner))
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(MaxNLocator(3))
            axis.set_major_formatter(FuncFormatter(lambda x, _: f"{x:.5g}"))
            axis.set_label_coords(0, 0)  # placing an empty label would measure every tick
        axes.tick_params(labelsize=8)
        panels.append(axes)
    return figure, panels


def set_title(axes: Axes, name: str, verdict: str) -> None:
    title: dict[str, Any] = {"label": printable(name), "fontsize": 9, "parse_math": False, "y": 1}
    if verdict != Verdict.IDENTIFIED:
        title |= {"label": f"{title['label']}\n{verdict}", "color": ALERT, "fontweight": "bold"}
    axes.set_title(**title)


def add_legend(figure: Figure, handles: Sequence[Any], labels: Any) -> None:
    options: dict[str, Any] = {"loc": "upper center", "ncols": 8, "frameon": False, "fontsize": 9}
    legend = figure.legend(handles, [f" {printable(label)}" for label in labels], **options)
    for text in legend.get_texts():
        text.set_parse_math(False)
