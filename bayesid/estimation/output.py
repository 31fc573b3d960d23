"""An estimate on the terminal, and as a folder with its page."""

import json
import os
import shutil
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import xarray as xr
from rich.text import Text

from bayesid.estimation import summary
from bayesid.report.html import render
from bayesid.report.pictures import STABILITY_CAPTION, as_png
from bayesid.report.terminal import plain_console, print_figures
from bayesid.support.files import MANIFEST, new_results, write_json, write_netcdf
from bayesid.support.formats import printable
from bayesid.support.processes import uninterrupted

#: Each picture's title, caption and pages, by its name.
type Drawn = dict[str, tuple[str, str, list[bytes]]]

#: What saving imports, in steps that are short beside a chain.
SLOW_IMPORTS = (
    "matplotlib",
    "matplotlib.figure",
    "matplotlib.pyplot",
    "matplotlib.backends.backend_agg",
    "PIL.PngImagePlugin",
    "arviz_plots",
    "arviz_plots.backend.matplotlib",
    "h5netcdf",
    "bayesid.estimation.plots",
)
FILES = ("estimate.json", "posterior.nc", "estimate.html")
#: More panels than this do not fit a printed page.
_PANELS_A_PAGE = 36
_DOTS_AN_INCH = 100
_BANDS = "The line is the posterior mean, and the band holds 90%."
_OURS = {
    "profiles": (
        "Profiles through the mode",
        "Each parameter moves alone, and both curves are set to 0 at the mode. A flat likelihood "
        "leaves the parameter to the prior. A curved one does not show that it is identified: it "
        "may be flat when several move together.",
    ),
    "impulse_responses": (
        "Impulse responses",
        f"To a shock of one sd, in period 1. {_BANDS} Where it is hatched, values that no sample "
        "can tell apart give different responses, so it rests on the prior. Report the robust band "
        "there, which holds 90% whatever the prior says among those values.",
    ),
    "variance_decomposition": (
        "Variance decomposition",
        "Each shock's share of the variance of the forecast error, by horizon, as posterior means. "
        "The table below gives the bands.",
    ),
    "smoothed_shocks": ("Smoothed shocks", f"Given all the data. {_BANDS}"),
    "smoothed_variables": ("Smoothed variables", f"Those that are not observed. {_BANDS}"),
    "stability": ("Where the prior has no solution", STABILITY_CAPTION),
}


def print_estimate(tree: xr.DataTree, content: dict[str, Any]) -> None:
    """`content` is `summary.as_dict(tree)`."""
    console = plain_console()
    for caution in content["warnings"]:
        console.print(Text(f"Warning. {printable(caution)}", "bold"))
    title = (
        f"{content['model']}: {content['periods']} periods; convergence gates: {content['gates']}"
    )
    for line in (title, *summary.headlines(tree)):
        console.print(printable(line))
    long_names = {name: row.get("long_name", "") for name, row in content["parameters"].items()}
    print_figures(console, "parameter", summary.table(content), long_names, digits=4)
    for line in summary.notes(tree):
        console.print(printable(line))
    console.print(Text(summary.KEY, "dim"))


def save_estimate(
    tree: xr.DataTree, content: dict[str, Any], folder: Path, of_chains: Callable[[], Drawn] | None
) -> str:
    """Save the draws, which no interrupt stops, and then the page. Returns a line that says where.

    `of_chains` gives what `draw_chains` does. Without it there is no page.
    """
    with uninterrupted():
        unfinished = to_resume(folder)
        folder = unfinished if "stopped_by" in content else folder
        with new_results(folder, "estimate") as stage:
            write_json(stage / FILES[0], content)
            write_netcdf(stage / FILES[1], tree)
        if unfinished != folder and unfinished.is_dir():
            with new_results(unfinished, "estimate"):
                pass  # the draws that this run went on from are now part of it
            if os.listdir(unfinished) == [MANIFEST]:
                shutil.rmtree(unfinished)
    if not of_chains:
        return f"Saved in {folder}."
    of_results = _draw_results(tree)
    text = _page(tree, content, of_chains() | of_results)
    with new_results(folder, "estimate") as stage:
        for name in FILES[:2]:
            shutil.copyfile(folder / name, stage / name)
        (stage / FILES[2]).write_text(text, encoding="utf-8")
    return f"Saved in {folder}. Open {folder / FILES[2]}."


def to_resume(folder: Path) -> Path:
    """Where an estimate that was stopped is kept. It never replaces a finished one."""
    try:
        is_finished = "stopped_by" not in json.loads((folder / FILES[0]).read_bytes())
    except (OSError, ValueError, TypeError):
        return folder
    return folder / "unfinished" if is_finished else folder


def _page(tree: xr.DataTree, content: dict[str, Any], pictures: Drawn) -> str:
    return render(
        "estimate.html",
        content=content,
        headlines=summary.headlines(tree),
        rows=summary.table(content),
        notes=summary.notes(tree),
        key=summary.KEY,
        pictures={name: picture for name, picture in pictures.items() if picture[2]},
        shares=_shares(tree),
    )


def draw_chains(tree: xr.DataTree) -> Drawn:
    """ArviZ's pictures, which need only the draws."""
    from bayesid.estimation.arviz_pictures import PICTURES

    parts = _pages([str(name) for name in tree["posterior"].data_vars])
    return {
        name: (
            title,
            caption,
            as_png(name, *(partial(draw, tree, x) for x in parts), dots=_DOTS_AN_INCH),
        )
        for name, (title, caption, draw) in PICTURES.items()
    }


def _draw_results(tree: xr.DataTree) -> Drawn:
    from bayesid.estimation.plots import plot_estimate, usual_variables

    names, drawn = [str(name) for name in tree["posterior"].data_vars], {}
    for kind, (title, caption) in _OURS.items():
        group = tree[kind].to_dataset() if kind in tree.children else xr.Dataset()
        if not group.data_vars:
            continue
        draw = partial(plot_estimate, tree, kind)
        if "variable" in group.coords:
            each = group.sizes["shock"] if kind == "impulse_responses" else 1
            parts = _pages(usual_variables(group, kind), each)
        else:
            parts = _pages(names) if kind == "profiles" else [[]]
        pages = (partial(draw, var_names=part) for part in parts)
        drawn[kind] = title, caption, as_png(kind, *pages, dots=_DOTS_AN_INCH)
    return drawn


def _pages(names: list[str], panels_each: int = 1) -> list[list[str]]:
    size = max(1, _PANELS_A_PAGE // panels_each)
    return [names[start : start + size] for start in range(0, len(names), size)]


def _shares(tree: xr.DataTree) -> dict[str, dict[str, str]]:
    """Each observable's variance by shock: unconditional, or at the last horizon if it has none."""
    if "variance_decomposition" not in tree.children:
        return {}
    group, rows = tree["variance_decomposition"].to_dataset(), {}
    for name in group.attrs["observables"].split():
        known = group.sel(variable=name).dropna("horizon", subset=["mean"])
        if known.sizes["horizon"]:
            last = known.isel(horizon=-1).to_dataframe()
            rows[name] = {"horizon": f"{last['horizon'].iloc[0]:g}".replace("inf", "∞")} | {
                f" {shock}": f"{x['mean']:.0%} [{x['5%']:.0%}, {x['95%']:.0%}]"
                + ("" if x["verdict"] == "identified" else f", {x['verdict']}")
                for shock, x in last.iterrows()
            }
    return rows
