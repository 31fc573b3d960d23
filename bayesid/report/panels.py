"""What the plots share: choosing variables as ArviZ does, a grid of panels, titles and a legend."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import matplotlib as mpl
import xarray as xr
from arviz_base.labels import BaseLabeller
from arviz_plots import PlotCollection
from arviz_plots.plots.utils import process_group_variables_coords
from matplotlib.axes import Axes

from bayesid.checks.finding import Finding, Verdict
from bayesid.diagnosis.verdicts import Findings
from bayesid.errors import InputError
from bayesid.support.formats import printable

type Subject = Findings | Finding
type Names = str | Sequence[str] | None

#: The style's first two colours, and a grey that shows on a light and on a dark ground.
MAIN, ALERT, GREY = "C0", "C1", "0.55"


def as_table(subject: Subject) -> Findings:
    if isinstance(subject, Finding):
        values = dict.fromkeys(subject.parameters, math.nan)
        return Findings("", values, {subject.check: subject}, {})
    if not isinstance(subject, Findings):
        raise InputError(
            f"a {type(subject).__name__} cannot be drawn here.",
            "pass a diagnosis, or the finding of one check.",
        )
    return subject


def finding_of(table: Findings, check: str) -> Finding:
    if check in table.skipped:
        raise InputError(f"{check} was skipped: {table.skipped[check]}", "draw another picture.")
    if check not in table.findings:
        raise InputError(f"{check} did not run.", "name it among the checks.")
    return table.findings[check]


def select(names: Iterable[str], var_names: Names, filter_vars: str | None) -> list[str]:
    keys = {_key(name): name for name in names}
    tree = xr.DataTree.from_dict({"posterior": xr.Dataset(dict.fromkeys(keys, 0))})
    try:
        chosen = process_group_variables_coords(tree, "posterior", var_names, filter_vars, None)
    except KeyError:
        chosen = xr.Dataset()
    if not chosen.data_vars:
        raise InputError(
            f"var_names={var_names!r} is not among what this plot can show.",
            f"choose from {', '.join(keys.values())}.",
        )
    return [keys[key] for key in chosen.data_vars]


def grid(
    data: Mapping[str, Any], options: Mapping[str, Any], size: tuple[float, float] = (2.1, 1.75)
) -> tuple[PlotCollection, dict[str, Axes]]:
    """A panel of about `size` inches for each item of `data`, which the collection keeps."""
    options = dict(options)
    if options.pop("backend", None) not in (None, "matplotlib"):
        raise InputError("these plots are drawn by Matplotlib only.", "leave `backend` out.")
    across = min(options.setdefault("col_wrap", _across(len(data))), len(data))
    zoom = mpl.rcParams["font.size"] / 10
    width, height = max(across * size[0], 6.5), math.ceil(len(data) / across) * size[1] + 0.7
    figure = {"figsize": (zoom * width, zoom * height), "layout": "constrained"}
    options["figure_kwargs"] = figure | options.get("figure_kwargs", {})
    dataset = xr.Dataset({_key(name): values for name, values in data.items()})
    collection = PlotCollection.wrap(dataset, ["__variable__"], backend="matplotlib", **options)
    panels = {name: collection.get_target(_key(name), {}) for name in data}
    for axes in panels.values():
        axes.tick_params(labelsize="small")
    return collection, panels


def label(name: str, labeller: Any) -> dict[str, Any]:
    """A text's arguments. Only a label that the caller's labeller made is read as TeX."""
    text = (labeller or BaseLabeller()).make_label_flat(name, {}, {})
    return {"label": printable(text), "parse_math": text != name}


def set_title(axes: Axes, name: str, labeller: Any, status: str, verdict: str | None) -> None:
    """The verdict is in the words. Its colour and weight only repeat it."""
    title = label(name, labeller)
    if status:
        title["label"] += f"\n{status}"
    plain = verdict in (None, Verdict.IDENTIFIED)
    title |= {"fontweight": "normal"} if plain else {"color": ALERT, "fontweight": "bold"}
    axes.set_title(**title, fontsize="medium")


def finish(collection: PlotCollection, x_label: str = "", y_label: str = "") -> PlotCollection:
    """Add one legend for all the panels, and their shared labels."""
    figure = collection.get_viz("figure")
    entries = {
        text: handle
        for axes in figure.axes
        for handle, text in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    across = max(2, int(figure.get_figwidth() / (0.2 * mpl.rcParams["font.size"])))
    figure.legend(
        entries.values(),
        entries,
        loc="outside upper center",
        ncols=min(across, len(entries)),
        frameon=False,
        fontsize="medium",
    )
    if x_label:
        figure.supxlabel(x_label, fontsize="medium")
    if y_label:
        figure.supylabel(y_label, fontsize="medium")
    return collection


def ink() -> str:
    return mpl.rcParams["text.color"]


def _across(count: int) -> int:
    return 6 if count > 20 else math.ceil(count / math.ceil(count / 5))


def _key(name: str) -> str:
    return name.replace("/", "∕")  # a data tree reads a slash as a path
