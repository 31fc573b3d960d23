"""Near-twins: the finite-sample, global counterpart of `strength`."""

import math

from bayesid.checks.contract import Cell, Check, Cost, Entry, Figure
from bayesid.checks.near_twins.check import NearTwinsEntry, near_twins

__all__ = ["near_twins"]


def _cell(entry: Entry) -> Cell:
    def interval(low: float | None, high: float | None) -> str:
        if low is None or high is None:
            if low is None:
                return "any" if high is None else f"up to {high:.3g}"
            return f"from {low:.3g}"
        size = max(abs(low), abs(high))
        digits = (
            3 if high - low > 0.1 * size or high == low else 2 - math.log10((high - low) / size)
        )
        return f"{low:.{math.ceil(digits)}g} to {high:.{math.ceil(digits)}g}"

    text = ", ".join(interval(*ends) for ends in entry["intervals"])
    return Cell(figure=text if entry["settled"] else f"{text} or more")


NEAR_TWINS = Check(
    name="near_twins",
    run=near_twins,
    entry=NearTwinsEntry,
    cost=Cost.SEARCH,
    by_default=False,
    in_studies=False,
    heading="near-twins",
    cell=_cell,
    legend=lambda entries: [
        "Near-twins: values that your sample cannot tell from the point once the others adjust."
    ],
    figures=[
        Figure("near_twins_low", lambda entry: entry["low"]),
        Figure("near_twins_high", lambda entry: entry["high"]),
    ],
)
