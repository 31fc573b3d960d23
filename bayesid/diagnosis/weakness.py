"""What the user's own sample can learn of each parameter, gathered from the checks' findings."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from bayesid.checks.finding import Finding
from bayesid.checks.prior_share import Level, decided, level_of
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
    #: Whether a bound of its prior holds the estimate, and the other priors that do.
    on_bound: bool = False
    leans_on: Sequence[str] = ()
    #: Whether the share was measured in a posterior, and is not the one expected at the point.
    measured: bool = False

    @property
    def level(self) -> Level | None:
        return None if self.weak is None or self.prior_share is None else level_of(self.prior_share)


def weakness_of(name: str, findings: Mapping[str, Finding]) -> Weakness:
    def entry(check: str) -> Mapping:
        return findings[check].parameters.get(name, {}) if check in findings else {}

    strength, sensitivity = entry("strength"), entry("prior_sensitivity")
    there = findings["strength"].details.get("at_posterior", {}).get(name, {}) if strength else {}
    mimics = [x["parameters"] for x in strength.get("mimics") or () if x["collinearity"] > 0.95]
    share, sampled = strength, entry("prior_posterior")
    details = findings["prior_posterior"].details if sampled else {}
    if sampled and periods_judged(findings) in (None, details.get("periods")):
        # One simulated sample is a worse guide than the expected one, unless that fails outright.
        shares = (finite(x.get("prior_share")) for x in (strength, sampled))
        levels = {level_of(x) for x in shares if x is not None}
        is_belied = "doubt" in strength or levels == {Level.TAUGHT, Level.WEAK}
        # A diagnosis of an earlier release measured no share, and keeps the one that it stored.
        is_own = details.get("data") is not None and "prior_share" in sampled
        is_lost = strength.get("information") == 0 and strength.get("prior_share") is None
        if (is_own or is_belied) and not is_lost:
            share = decided(sampled, there or strength)
    return Weakness(
        finite(share.get("prior_share")),
        share.get("weak"),
        finite(strength.get("periods_to_match_prior")),
        finite(strength.get("standard_error")),
        entry("prior_posterior").get("updated"),
        finite(sensitivity.get("pass_through")) if sensitivity.get("reliable") else None,
        there.get("weak"),
        finite(there.get("sds_from_posterior")),
        next(iter(mimics), []),
        bool(share.get("on_bound")),
        share.get("leans_on", ()),
        bool(share.get("measured")),
    )


def periods_judged(findings: Mapping[str, Finding]) -> int | None:
    """The sample length that weakness was judged for, if it was."""
    return findings["strength"].details.get("periods") if "strength" in findings else None
