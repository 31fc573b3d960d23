"""An estimate's pictures."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from bayesid.checks.finding import Verdict
from bayesid.errors import InputError
from bayesid.posterior.trees import open_tree
from bayesid.report.panels import ALERT, GREY, MAIN, Names
from bayesid.report.plots.prior_posterior import draw_stability
from bayesid.support.formats import listed, printable

#: A profile is drawn down to this far below its top.
_DEPTH = 12.0
#: Inches left of, right of, below and above each panel.
_MARGINS = (0.55, 0.12, 0.3, 0.42)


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
        A band that the data do not identify is hatched, and its title says so.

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
    given = {"variable": var_names, "parameter": var_names, "shock": shocks}
    chosen = {dim: _among(group, dim, x) for dim, x in given.items() if dim in group.coords}
    return KINDS[kind](group.sel(chosen))


def usual_variables(group: xr.Dataset, kind: str) -> list[str]:
    observed = group.attrs["observables"].split()
    others = [name for name in group["variable"].values.tolist() if name not in observed]
    return (others or observed) if kind == "smoothed_variables" else observed


def _among(group: xr.Dataset, dim: str, names: Names) -> list[str]:
    known = group[dim].values.tolist()
    chosen = known if names is None else [names] if isinstance(names, str) else list(names)
    for name in chosen or [""]:
        if name not in known:
            raise InputError(f"{name!r} is not a {dim} here.", f"choose from {listed(known)}.")
    return chosen


def _responses(group: xr.Dataset) -> Figure:
    variables, shocks = group["variable"].values, group["shock"].values
    figure, panels = _grid(len(variables) * len(shocks), min(len(shocks), 8), (2.0, 1.55))
    for (i, j), axes in zip(np.ndindex(len(variables), len(shocks)), panels, strict=True):
        axes.axhline(0, color=GREY, linewidth=0.6)
        path = group.isel(variable=i, shock=j)
        _band(axes, group["horizon"].values, path, f"{variables[i]} to {shocks[j]}")
    return figure


def _smoothed(group: xr.Dataset) -> Figure:
    dim, periods = "shock" if "shock" in group.coords else "variable", group["period"].values
    figure, panels = _grid(group.sizes[dim], 3, (3.4, 1.6))
    for i, axes in enumerate(panels):
        if periods.dtype.kind in "iuf":
            _band(axes, periods, group.isel({dim: i}), group[dim].values[i])
            continue
        _band(axes, np.arange(len(periods)), group.isel({dim: i}), group[dim].values[i])
        places = np.linspace(0, len(periods) - 1, 7).astype(int)[1::2]
        axes.set_xticks(places, [printable(x)[:10] for x in periods[places]], parse_math=False)
    return figure


def _band(axes: Axes, x: np.ndarray, path: xr.Dataset, title: str) -> None:
    verdict = path["verdict"].item()
    colour = MAIN if verdict == Verdict.IDENTIFIED else ALERT
    hatch = "///" if verdict == Verdict.NOT_IDENTIFIED else None
    low, high = path["5%"].values, path["95%"].values
    axes.fill_between(x, low, high, color=colour, alpha=0.25, linewidth=0, hatch=hatch)
    axes.plot(x, path["mean"].values, color=colour, linewidth=1.1)
    if max(np.abs(low).max(), np.abs(high).max()) < 1e-12:  # rounding, which would fill the panel
        axes.set_ylim(-1, 1)
    _title(axes, title, verdict)


def _decomposition(group: xr.Dataset) -> Figure:
    """The posterior means of the shares, which add up."""
    figure, panels = _grid(group.sizes["variable"], 4, (2.6, 1.9), legend=True)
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
        worst = [x for x in (Verdict.NOT_IDENTIFIED, Verdict.INCONCLUSIVE) if x in verdicts]
        _title(axes, group["variable"].values[i], [*worst, Verdict.IDENTIFIED][0])
    _legend(figure, steps, shocks)
    return figure


def _profiles(group: xr.Dataset) -> Figure:
    figure, panels = _grid(group.sizes["parameter"], 5, (2.0, 1.5), legend=True)
    middle = group.sizes["step"] // 2
    for i, axes in enumerate(panels):
        x, lines = group["value"].values[i], []
        for key, style in (("log_posterior", "-"), ("log_likelihood", "--")):
            y = group[key].values[i] - group[key].values[i, middle]
            lines += axes.plot(x, np.where(np.isfinite(y), y, np.nan), style, linewidth=1.2)
        low, high = axes.get_ylim()
        axes.set_ylim(max(low, -_DEPTH), min(high, _DEPTH / 2) if low > -_DEPTH else _DEPTH / 4)
        axes.axvline(x[middle], color=GREY, linewidth=0.6)
        failed = x[~np.isfinite(y)]
        lines += axes.plot(failed, np.full(len(failed), axes.get_ylim()[0]), "xk", clip_on=False)
        _title(axes, group["parameter"].values[i], Verdict.IDENTIFIED)
    _legend(figure, lines, ["log posterior", "log-likelihood", "no solution"])
    return figure


def _grid(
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


def _title(axes: Axes, name: str, verdict: str) -> None:
    title: dict[str, Any] = {"label": printable(name), "fontsize": 9, "parse_math": False, "y": 1}
    if verdict != Verdict.IDENTIFIED:
        title |= {"label": f"{title['label']}\n{verdict}", "color": ALERT, "fontweight": "bold"}
    axes.set_title(**title)


def _legend(figure: Figure, handles: Sequence[Any], labels: Any) -> None:
    options: dict[str, Any] = {"loc": "upper center", "ncols": 8, "frameon": False, "fontsize": 9}
    legend = figure.legend(handles, [f" {printable(label)}" for label in labels], **options)
    for text in legend.get_texts():
        text.set_parse_math(False)


KINDS: dict[str, Callable[[xr.Dataset], Figure]] = {
    "impulse_responses": _responses,
    "variance_decomposition": _decomposition,
    "smoothed_shocks": _smoothed,
    "smoothed_variables": _smoothed,
    "profiles": _profiles,
    "stability": draw_stability,
}
