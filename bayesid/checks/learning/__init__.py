"""The learning rate: how fast each parameter's posterior precision grows with the sample."""

from collections.abc import Sequence

from bayesid.checks.contract import Cell, Check, Cost, Entry, Figure, SampledPosterior
from bayesid.checks.finding import Finding
from bayesid.checks.learning.climbing import checked_sizes
from bayesid.checks.learning.ladder import learning_rate
from bayesid.checks.learning.rates import RateEntry
from bayesid.checks.learning.twins import across_modes
from bayesid.support.formats import finite

__all__ = ["across_modes", "checked_sizes", "learning_rate"]


def _cell(entry: Entry) -> Cell:
    rates = (finite(entry.get(key)) for key in ("rate", "rate_across_modes"))
    figure = "/".join(f"{round(rate, 2) + 0.0:.2f}" for rate in rates if rate is not None)
    return Cell(str(entry["verdict"]), figure)


def _legend(entries: Sequence[Entry]) -> list[str]:
    lines = ["The learning rate is near 1 for an identified parameter, else near 0."]
    if any("rate_across_modes" in entry for entry in entries):
        lines.append("The second rate is across the twins' modes.")
    return lines


def _posteriors(finding: Finding) -> list[SampledPosterior]:
    return [
        SampledPosterior(f"learning_rate_{rung['size']}", rung["size"], True, rung)
        for rung in finding.details.get("rungs", ())
    ]


LEARNING_RATE = Check(
    name="learning_rate",
    run=learning_rate,
    entry=RateEntry,
    cost=Cost.SAMPLING,
    apart=True,
    scope="local",
    heading="learning rate",
    brief_heading="rate",
    cell=_cell,
    legend=_legend,
    figures=[
        Figure("rate", title="Learning rate in each cell"),
        Figure("rate_low", lambda entry: entry.get("rate_interval", [None])[0]),
        Figure("rate_high", lambda entry: entry.get("rate_interval", [None])[-1]),
        Figure("rate_across_modes"),
        Figure("floor"),
    ],
    by_size="precision",
    posteriors=_posteriors,
)
