"""Prior against posterior: which parameters look learned."""

from typing import Any, NotRequired, TypedDict

from bayesid.checks.contract import Cell, Check, Cost, Entry, Figure, Picture, Posterior, deferred
from bayesid.checks.finding import Finding
from bayesid.checks.updating.comparison import prior_posterior
from bayesid.formats import finite, percent

__all__ = ["prior_posterior"]


class UpdatingEntry(TypedDict):
    #: None if the posterior cannot be trusted, for `reason`.
    updated: bool | None
    reason: NotRequired[str]
    contraction: float
    overlap: float
    kl: float
    prior: dict[str, float]
    posterior: dict[str, float]
    conditional_prior: NotRequired[dict[str, Any]]


def _cell(entry: Entry) -> Cell:
    word = {True: "updated", False: "not updated", None: "inconclusive"}[entry["updated"]]
    contraction = finite(entry.get("contraction"))
    return Cell(word, "" if contraction is None else percent(contraction))


def _posteriors(finding: Finding) -> list[Posterior]:
    details = finding.details
    return [Posterior("prior_posterior", details.get("periods"), not details.get("data"), details)]


PRIOR_POSTERIOR = Check(
    name="prior_posterior",
    run=prior_posterior,
    entry=UpdatingEntry,
    cost=Cost.SAMPLING,
    needs=["priors"],
    heading="prior-posterior",
    brief_heading="posterior",
    cell=_cell,
    legend=lambda entries: ["The percentage is how much of the prior's variance is gone."],
    figures=[
        Figure("updated", kind=bool),
        Figure("contraction", title="Share of the prior's variance that is gone, in each cell"),
        Figure("overlap"),
        Figure("kl"),
    ],
    pictures=[
        Picture(
            "prior_posterior",
            "Priors over posteriors",
            "A posterior that is narrower than its prior does not show that a parameter is "
            "identified.",
            deferred("bayesid.checks.updating.plot", "plot_prior_posterior"),
            by_parameter=True,
        )
    ],
    posteriors=_posteriors,
)
