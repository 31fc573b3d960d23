"""The rank tests' singular values, over their rounding errors."""

from typing import Any

import numpy as np
from arviz_plots import PlotCollection
from matplotlib.ticker import MaxNLocator

from bayesid.errors import InputError
from bayesid.report import panels
from bayesid.report.cells import heading
from bayesid.report.panels import ALERT, GREY, MAIN, Subject

#: Where an exact zero is drawn.
_LEAST = 1e-18


def plot_singular_values(diagnosis: Subject, **pc_kwargs: Any) -> PlotCollection:
    """Draw each rank test's singular values. One that is down at its rounding error is zero.

    Parameters
    ----------
    diagnosis : Diagnosis or Finding
    **pc_kwargs
        For `arviz_plots.PlotCollection.wrap`.

    Returns
    -------
    arviz_plots.PlotCollection

    Examples
    --------
    >>> collection = bayesid.plot_singular_values(bayesid.iskrev(bayesid.load("an_schorfheide")))
    """
    table = panels.as_table(diagnosis)
    tests = {c: f.details for c, f in table.findings.items() if "rounding_errors" in f.details}
    if not tests:
        raise InputError("no rank test ran.", "name iskrev among the checks.")
    data = {check: (f"{check}_index", test["singular_values"]) for check, test in tests.items()}
    collection, grid = panels.grid(data, pc_kwargs, (3.0, 2.3))
    for check, axes in grid.items():
        test = tests[check]
        values, rank = np.maximum(test["singular_values"], _LEAST), test["rank"]
        index = np.arange(1, len(values) + 1)
        errors = np.maximum(test["rounding_errors"], _LEAST)
        axes.semilogy(index[:rank], values[:rank], "o", color=MAIN, markersize=4, label="not zero")
        if rank < len(values):
            label = "zero" if test["clear"] else "zero or unclear"
            axes.plot(index[rank:], values[rank:], "X", color=ALERT, markersize=8, label=label)
        axes.plot(index, errors, "_--", color=GREY, linewidth=1.1, label="rounding error")
        title = f"{heading(table.checks[check])}: rank {rank} of {test['required']}"
        axes.set_title(title, fontsize="medium", fontweight="normal")
        axes.set_ylim(_LEAST / 10, 100)
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
    return panels.finish(collection, y_label="singular value")
