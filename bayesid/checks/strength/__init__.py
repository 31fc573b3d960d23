"""How much a sample from the point teaches about each parameter."""

import math
from collections.abc import Sequence
from typing import NotRequired

from bayesid.checks.contract import Cell, Check, Entry, Figure
from bayesid.checks.strength.check import function_share, strength
from bayesid.checks.strength.explanations import Explanation
from bayesid.support.formats import count, finite

__all__ = ["function_share", "strength"]


class StrengthEntry(Explanation):
    information: float | None
    periods_to_match_prior: float | None
    sensitivity: float | None
    collinearity: float | None
    faster_than_T: bool
    prior_share: float | None
    weak: bool | None
    #: Whether the expected likelihood bears the large-sample formula out. None if not checked.
    formula_holds: NotRequired[bool | None]
    #: Whether an end of the prior holds the posterior, and the other priors that do.
    on_bound: NotRequired[bool]
    leans_on: NotRequired[list[str]]
    #: Why the share settles nothing. `weak` is then None.
    doubt: NotRequired[str]
    standard_error: float | None
    reason: NotRequired[str]


def _cell(entry: Entry) -> Cell:
    if entry.get("faster_than_T"):
        return Cell(figure="fast")
    if entry["information"] == 0:
        return Cell(figure="never")
    periods = finite(entry.get("periods_to_match_prior"))
    return Cell(
        figure=count(periods) if periods and entry.get("formula_holds") is not False else ""
    )


def _legend(entries: Sequence[Entry]) -> list[str]:
    lines = ["Periods: the sample that would teach as much as the prior does."]
    if any(entry["faster_than_T"] for entry in entries):
        lines.append("Fast: precision outgrows the sample.")
    return lines


def _information(entry: Entry) -> float | None:
    return math.inf if entry.get("faster_than_T") else entry.get("information")


STRENGTH = Check(
    name="strength",
    run=strength,
    entry=StrengthEntry,
    heading="periods",
    cell=_cell,
    legend=_legend,
    figures=[
        Figure("information", _information),
        Figure(
            "periods_to_match_prior",
            title="Periods until the data's precision matches the prior's",
            scale="log",
        ),
        Figure("prior_share"),
        Figure("weak", kind=bool),
        Figure("standard_error"),
    ],
)
