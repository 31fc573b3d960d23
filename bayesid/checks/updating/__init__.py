"""Prior against posterior: which parameters look learned."""

from collections.abc import Sequence
from typing import Any, NotRequired, TypedDict

from bayesid.checks.contract import Cell, Check, Cost, Entry, Figure, SampledPosterior
from bayesid.checks.finding import Finding
from bayesid.checks.updating.comparison import prior_posterior
from bayesid.support.formats import finite

__all__ = ["prior_posterior"]


class UpdatingEntry(TypedDict):
    #: None if the posterior cannot be trusted, for `reason`.
    updated: bool | None
    reason: NotRequired[str]
    #: One less the ratio of the variances, which means little under a fat-tailed prior.
    contraction: float
    #: The posterior's central 90% over the prior's. None if the prior's has no width.
    relative_width: float | None
    conflict: bool | None
    overlap: float
    kl: float
    prior: dict[str, float]
    posterior: dict[str, float]
    #: The share of a shift of its prior that reaches its posterior mean, and of one of all priors.
    prior_share: NotRequired[float | None]
    share_with_others: NotRequired[float]
    #: The Monte Carlo error of the share's log, in a rough posterior.
    share_error: NotRequired[float]
    weak: NotRequired[bool | None]
    on_bound: NotRequired[bool]
    conditional_prior: NotRequired[dict[str, Any]]


def _cell(entry: Entry) -> Cell:
    word = {True: "updated", False: "not updated", None: "inconclusive"}[entry["updated"]]
    width = finite(entry.get("relative_width"))
    figure = "" if width is None else "×<0.01" if width < 0.01 else f"×{float(f'{width:.2g}'):g}"
    return Cell("conflict" if entry.get("conflict") else word, figure)


def _legend(entries: Sequence[Entry]) -> list[str]:
    widths = [x for entry in entries if (x := entry.get("relative_width")) is not None]
    lines = {
        "×0.5: the posterior's 90% interval is half as wide as the prior's.": widths,
        "It can be wider, if the data move it to where the prior is flatter.": any(
            width > 1.1 for width in widths
        ),
        "conflict: the data pull it further than the prior thought likely.": any(
            entry.get("conflict") for entry in entries
        ),
    }
    return [line for line, applies in lines.items() if applies]


def _posteriors(finding: Finding) -> list[SampledPosterior]:
    details = finding.details
    return [
        SampledPosterior(
            "prior_posterior", details.get("periods"), not details.get("data"), details
        )
    ]


PRIOR_POSTERIOR = Check(
    name="prior_posterior",
    run=prior_posterior,
    entry=UpdatingEntry,
    cost=Cost.SAMPLING,
    apart=True,
    needs=["priors"],
    heading="prior-posterior",
    brief_heading="posterior",
    cell=_cell,
    legend=_legend,
    figures=[
        Figure("updated", kind=bool),
        Figure("contraction", title="Share of the prior's variance that is gone, in each cell"),
        Figure("overlap"),
        Figure("kl"),
        Figure("relative_width"),
        Figure("conflict", kind=bool),
    ],
    posteriors=_posteriors,
)
