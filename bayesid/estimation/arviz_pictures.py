"""ArviZ's own plots of the chains, laid out for the page."""

import math
import warnings
from collections.abc import Sequence
from typing import Any

import arviz_plots
import numpy as np
import xarray as xr
from arviz_base import rc_context
from matplotlib.ticker import MaxNLocator, NullLocator

_ACROSS = 5
#: Draws a chain beyond these add nothing to a small panel, and the test of the ranks is slow.
_MOST_TRACED, _MOST_RANKED = 500, 200


def _drawn(plot: Any, tree: xr.DataTree, names: Sequence[str], ticks: str, **options: Any) -> Any:
    """`ticks` names the axis that shows a parameter's values, if any. The others need no scale."""
    across, rows = min(_ACROSS, len(names)), math.ceil(len(names) / _ACROSS)
    width, height = max(2.0 * across, 4.0), 1.45 * rows + 0.4
    with rc_context({"plot.max_subplots": None}), warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # of ArviZ's use of xarray
        collection = plot(
            tree,
            var_names=list(names),
            backend="matplotlib",
            col_wrap=across,
            figure_kwargs={"figsize": (width, height), "layout": "none"},
            **options,
        )
    figure = collection.get_viz("figure")
    figure.subplots_adjust(0.5 / width, 0.3 / height, 0.99, 1 - 0.55 / height, 0.38, 0.62)
    for axes in figure.axes:
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(MaxNLocator(3) if axis.axis_name == ticks else NullLocator())
            axis.set_label_coords(0, 0)  # placing an empty label would measure every tick
        axes.tick_params(labelsize=8)
        axes.set_title(axes.get_title(), fontsize=9, y=1, parse_math=False)
        axes.set(xlabel="", ylabel="")
    return figure


def _thinned(tree: xr.DataTree, most: int) -> xr.DataTree:
    every = slice(None, None, -(-tree["posterior"].sizes["draw"] // most))
    groups = {
        name: tree[name].to_dataset().isel(draw=every) for name in ("posterior", "sample_stats")
    }
    return xr.DataTree.from_dict(groups)


def _trace(tree: xr.DataTree, names: Sequence[str]) -> Any:
    visuals = {"trace": {"linewidth": 0.3}}
    return _drawn(arviz_plots.plot_trace, _thinned(tree, _MOST_TRACED), names, "y", visuals=visuals)


def _rank(tree: xr.DataTree, names: Sequence[str]) -> Any:
    visuals = {"ecdf_lines": {"linewidth": 1.0}}
    return _drawn(arviz_plots.plot_rank, _thinned(tree, _MOST_RANKED), names, "", visuals=visuals)


def _prior_posterior(tree: xr.DataTree, names: Sequence[str]) -> Any:
    """The prior's last 1% is left out, since a fat tail would leave no room for the rest."""
    prior = tree["prior"].to_dataset()[list(names)]
    trimmed = prior.map(lambda x: x.where(x.values <= np.quantile(x.values, 0.99)))
    both = xr.DataTree.from_dict({"prior": trimmed, "posterior": tree["posterior"].to_dataset()})
    figure = _drawn(arviz_plots.plot_prior_posterior, both, names, "x")
    (legend,) = figure.legends
    labels = [text.get_text() for text in legend.get_texts()]
    legend.remove()  # it would cover a panel
    figure.legend(legend.legend_handles, labels, loc="upper center", ncols=2, frameon=False)
    return figure


PICTURES = {
    "prior_posterior": (
        "Priors and posteriors",
        "A posterior that is narrower than its prior does not show that a parameter is identified.",
        _prior_posterior,
    ),
    "trace": ("Traces", "The chains, thinned. They should overlap, with no drift.", _trace),
    "rank": (
        "Ranks",
        "How far each thinned chain's ranks among all draws are from uniform. A p below α says "
        "that the chains differ.",
        _rank,
    ),
}
