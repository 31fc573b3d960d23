"""How fast the data teach each parameter: the expected information in one period."""

import math
from collections.abc import Sequence
from typing import NotRequired

from bayesid.checks.contract import Cell, Check, Entry, Figure
from bayesid.checks.strength.check import strength
from bayesid.checks.strength.explanations import Explanation
from bayesid.support.formats import count, finite

__all__ = ["strength"]


class StrengthEntry(Explanation):
    information: float | None
    periods_to_match_prior: float | None
    sensitivity: float | None
    collinearity: float | None
    faster_than_T: bool
    prior_share: float | None
    weak: bool | None
    standard_error: float | None
    reason: NotRequired[str]


def _cell(entry: Entry) -> Cell:
    if entry.get("faster_than_T"):
        return Cell(figure="fast")
    if entry["information"] == 0:
        return Cell(figure="never")
    periods = finite(entry.get("periods_to_match_prior"))
    return Cell(figure="" if periods is None else count(periods))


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
