"""Prior sensitivity: how much of a change in each prior passes into each estimate."""

from collections.abc import Sequence
from typing import NotRequired, TypedDict

from bayesid.checks.contract import Cell, Check, Cost, Entry, Figure
from bayesid.checks.prior_sensitivity.check import prior_sensitivity

__all__ = ["prior_sensitivity"]


class SensitivityEntry(TypedDict):
    #: For each prior, the derivative of this posterior mean by that prior's mean. None for the
    #: priors in the details' `left_out`.
    by_prior_mean: dict[str, float | None]
    #: Their Monte Carlo standard errors.
    by_prior_mean_error: dict[str, float | None]
    #: The same derivatives, in posterior sds for a step of the details' `prior_scales`.
    in_sds: dict[str, float | None]
    #: The derivative by its own prior's mean.
    pass_through: float | None
    #: ArviZ's sensitivity to a power of the whole `prior`, and of the `likelihood`.
    power_scaling: dict[str, float]
    #: Whether the posterior passed its convergence checks.
    reliable: bool
    #: Why it did not, or why there is no `pass_through`.
    reason: NotRequired[str]


def _cell(entry: Entry) -> Cell:
    if not entry["reliable"]:
        return Cell("inconclusive")
    share = entry["pass_through"]
    if share is None:
        return Cell("no prior mean")
    return Cell("", "<0.01" if abs(share) < 0.01 else f"{share:.2f}")


def _legend(entries: Sequence[Entry]) -> list[str]:
    return ["Pass-through: how far the estimate moves when its own prior's mean moves by 1."]


PRIOR_SENSITIVITY = Check(
    name="prior_sensitivity",
    run=prior_sensitivity,
    entry=SensitivityEntry,
    cost=Cost.SAMPLING,
    needs=["priors", "posterior"],
    in_studies=False,
    heading="prior's pass-through",
    brief_heading="pass-through",
    cell=_cell,
    legend=_legend,
    figures=[
        Figure("pass_through"),
        Figure("power_scaling_prior", lambda entry: entry.get("power_scaling", {}).get("prior")),
        Figure(
            "power_scaling_likelihood",
            lambda entry: entry.get("power_scaling", {}).get("likelihood"),
        ),
    ],
)
