"""What the user's own sample can learn of each parameter, gathered from the checks' findings."""

from collections.abc import Mapping
from dataclasses import dataclass

from bayesid.checks.finding import Finding
from bayesid.support.formats import finite


@dataclass(frozen=True)
class Weakness:
    """Each field is None where it is not known."""

    #: The prior's share of what is known after the user's number of periods.
    prior_share: float | None
    weak: bool | None
    #: The sample that would teach as much as the prior does.
    periods_needed: float | None
    standard_error: float | None
    #: Whether the posterior differs from the prior.
    updated: bool | None
    #: The share of a change in its prior's mean that passes into its posterior mean.
    pass_through: float | None
    #: Whether it is weak at the posterior mean, and how many posterior sds the point is from that.
    weak_at_posterior: bool | None
    sds_from_posterior: float | None
    #: The fewest other parameters that can nearly undo its changes.
    mimics: list[str]


def weakness_of(name: str, findings: Mapping[str, Finding]) -> Weakness:
    def entry(check: str) -> Mapping:
        return findings[check].parameters.get(name, {}) if check in findings else {}

    strength, sensitivity = entry("strength"), entry("prior_sensitivity")
    there = findings["strength"].details.get("at_posterior", {}).get(name, {}) if strength else {}
    mimics = [x["parameters"] for x in strength.get("mimics") or () if x["collinearity"] > 0.95]
    return Weakness(
        finite(strength.get("prior_share")),
        strength.get("weak"),
        finite(strength.get("periods_to_match_prior")),
        finite(strength.get("standard_error")),
        entry("prior_posterior").get("updated"),
        finite(sensitivity.get("pass_through")) if sensitivity.get("reliable") else None,
        there.get("weak"),
        finite(there.get("sds_from_posterior")),
        next(iter(mimics), []),
    )


def periods_judged(findings: Mapping[str, Finding]) -> int | None:
    """The sample length that weakness was judged for, if it was."""
    return findings["strength"].details.get("periods") if "strength" in findings else None
