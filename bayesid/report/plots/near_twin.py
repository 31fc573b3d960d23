"""The impulse responses of the most different near-twin, beside the point's."""

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bayesid.errors import InputError
from bayesid.report import panels
from bayesid.support.formats import percent, printable


def plot_near_twin(diagnosis: panels.Subject) -> Figure:
    """A row for each variable, and a column for each shock."""
    details = panels.finding_of(panels.as_table(diagnosis), "near_twins").details
    if not (economy := details["most_different"]):
        raise InputError("no near-twin was found.", "allow the check more time.")
    responses = economy["responses"]
    rows, columns = len(responses), len(next(iter(responses.values())))
    figure = Figure(figsize=(max(2.0 * columns, 6.5), 1.5 * rows + 1.0), layout="constrained")
    grid = figure.subplots(rows, columns, squeeze=False, sharex=True, sharey="row")
    for (variable, by_shock), row in zip(responses.items(), grid, strict=True):
        row[0].set_ylabel(printable(variable), parse_math=False)
        for (shock, paths), axes, top in zip(by_shock.items(), row, grid[0], strict=True):
            top.set_title(printable(shock), fontsize="medium", parse_math=False)
            axes.axhline(0, color=panels.GREY, linewidth=0.6)
            axes.plot(paths["point"], color=panels.MAIN, label="the point")
            axes.plot(paths["near_twin"], "--", color=panels.ALERT, label="the near-twin")
    grid[0, 0].xaxis.set_major_locator(MaxNLocator(4, integer=True))
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    figure.suptitle(
        f"The best test has a power of {percent(economy['power'])} in "
        f"{details['periods']:,} periods"
    )
    return figure
