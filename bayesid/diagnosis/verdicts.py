"""Combining the checks' findings by what each of them proves.

A verified twin or ridge is a fact, and stands against any check that merely did not find it. A
possible twin that nobody could settle leaves the verdict open. Checks disagree only when both
cannot be right, and then nobody is outvoted.
"""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

from bayesid.checks import CHECKS, check_named
from bayesid.checks.contract import Check, Entry
from bayesid.checks.finding import Evidence, Finding, Verdict
from bayesid.diagnosis.weakness import Weakness, periods_judged, weakness_of
from bayesid.errors import InputError
from bayesid.support.files import plain

if TYPE_CHECKING:
    from xarray import DataTree

FORMAT = 1
#: The JSON's lists of what to do, which `advice` holds.
ADVICE = (
    "remedies",
    "partial_remedies",
    "identified_combinations",
    "periods_needed",
    "remedies_for_weakness",
    "identified_ranges",
    "remedy_notes",
)
#: Set in a finding's details if it took the sample to be complete, though it has gaps.
ASSUMES_COMPLETE_DATA = "assumes_complete_data"


class Claim(NamedTuple):
    """What one check says of one parameter."""

    check: Check
    verdict: Verdict
    reason: str | None
    evidence: Evidence
    doubt: bool
    #: Whether the verdict rules out equivalent points nearby, and if `identified`, in its scope.
    proves: bool


class Conclusion(NamedTuple):
    verdict: Verdict
    #: For `identified`.
    evidence: Evidence | None = None
    #: For `inconclusive`.
    reason: str | None = None
    disagreement: bool = False


def combine(claims: Sequence[Claim]) -> Conclusion:
    """The verdict that the claims about one parameter amount to."""

    def saying(verdict: Verdict) -> list[Claim]:
        return [claim for claim in claims if claim.verdict == verdict]

    ridges, twins = saying(Verdict.NOT_IDENTIFIED), saying(Verdict.LOCALLY_IDENTIFIED)
    clean, unsure = saying(Verdict.IDENTIFIED), saying(Verdict.INCONCLUSIVE)
    proof = any(claim.proves and claim.check.scope == "global" for claim in clean)

    def refuted(claim: Claim) -> bool:
        return proof and not claim.check.other_regimes

    verified = any(claim.check.verifies for claim in ridges)
    against_ridge = [claim for claim in clean + twins if claim.proves or not verified]
    if (ridges and against_ridge) or any(map(refuted, twins)):
        said = ", ".join(f"{c.check.name} says {c.verdict}" for c in clean + twins + ridges)
        reason = f"the checks disagree, which is a bug to report: {said}"
        return Conclusion(Verdict.INCONCLUSIVE, reason=reason, disagreement=True)
    if ridges or twins:
        return Conclusion((ridges or twins)[0].verdict)
    doubts = [claim for claim in unsure if claim.doubt and not refuted(claim)]
    if clean and not doubts:
        return Conclusion(Verdict.IDENTIFIED, min((c.evidence for c in clean), key=strongest_first))
    checks_by_reason: dict[str | None, list[str]] = {}
    for claim in doubts if clean else unsure:
        checks_by_reason.setdefault(claim.reason, []).append(claim.check.name)
    reason = "; ".join(f"{why} ({', '.join(who)})" for why, who in checks_by_reason.items())
    if clean:
        reason += ". It is locally identified"
    return Conclusion(
        Verdict.INCONCLUSIVE, reason=reason or "no check that gives a verdict finished"
    )


def strongest_first(evidence: Evidence) -> int:
    """A key for sorting. A stored finding holds its evidence as text."""
    return Evidence(evidence).place


@dataclass(frozen=True, repr=False)
class Findings:
    """The checks' findings side by side, and the verdicts that they amount to."""

    model: str
    #: The checked parameters, at the point that was checked.
    values: Mapping[str, float]
    findings: Mapping[str, Finding]
    #: The reason for each check that did not run.
    skipped: Mapping[str, str]
    #: What is needed to run it again: the seed, the options and the versions.
    provenance: Mapping[str, Any] = field(default_factory=dict)
    long_names: Mapping[str, str] = field(default_factory=dict)
    tex_names: Mapping[str, str] = field(default_factory=dict)
    #: Functions of the parameters that were checked too, each with its `expression` and `value`.
    functions: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    #: The lists that `ADVICE` names.
    advice: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    _: KW_ONLY
    #: What the reader must know about the point or the sample, whatever the checks found.
    cautions: Sequence[str] = ()
    #: For each step that failed in a way that bayesid did not foresee, the error.
    bugs: Mapping[str, str] = field(default_factory=dict)
    #: The steps that an interruption or a time limit cut short.
    unfinished: Sequence[str] = ()

    @property
    def rows(self) -> dict[str, float]:
        """The parameters and then the functions, with their values."""
        return {**self.values, **{name: f["value"] for name, f in self.functions.items()}}

    @property
    def remedies(self) -> list[Mapping[str, Any]]:
        """The changes that were seen to identify the model, best first."""
        return list(self.advice.get("remedies", ()))

    @cached_property
    def checks(self) -> dict[str, Check]:
        """The declaration of each check that has a finding."""
        return {name: _declared(name, finding) for name, finding in self.findings.items()}

    def entry(self, check: str, name: str) -> Entry:
        """What a check says of a parameter or a function, which is nothing if it did not run."""
        if check not in self.findings:
            return {}
        finding = self.findings[check]
        return finding.parameters.get(name) or finding.details.get("functions", {}).get(name, {})

    def verdict(self, name: str) -> Verdict:
        """The verdict of all the checks together."""
        return self.conclusion(name).verdict

    def evidence(self, name: str) -> Evidence | None:
        """The strongest evidence that the parameter is `identified`, if it is."""
        return self.conclusion(name).evidence

    def reason(self, name: str) -> str | None:
        """Why the verdict is inconclusive, if it is."""
        return self.conclusion(name).reason

    def conclusion(self, name: str) -> Conclusion:
        return combine(self.claims(name))

    def generic(self, name: str) -> Conclusion | None:
        """For almost all points near this one. None if no check told whether this is special."""
        claims = self.claims(name, "generic_")
        if self.special_point:
            return combine(claims) if claims else None
        decided = any(claim.verdict != Verdict.INCONCLUSIVE for claim in claims)
        return self.conclusion(name) if decided else None

    def claims(self, name: str, prefix: str = "") -> list[Claim]:
        if name not in self.values and name not in self.functions:
            raise InputError(f"{name!r} was not checked.", f"choose from {', '.join(self.rows)}.")
        return [
            Claim(
                check,
                Verdict(entry[f"{prefix}verdict"]),
                entry.get(f"{prefix}reason") or entry.get("reason"),
                Evidence(entry.get(f"{prefix}evidence", check.evidence)),
                bool(entry.get(f"{prefix}doubt")),
                check.proves and not self.findings[key].details.get(ASSUMES_COMPLETE_DATA),
            )
            for key, check in self.checks.items()
            if (entry := self.entry(key, name)).get(f"{prefix}verdict")
        ]

    def scope(self, name: str) -> str:
        """`global` if a check that looks beyond the point's neighbourhood reached a verdict."""
        decided = (c for c in self.claims(name) if c.verdict != Verdict.INCONCLUSIVE)
        return "global" if any(claim.check.scope == "global" for claim in decided) else "local"

    def apparent_learning(self, name: str) -> bool:
        """Whether the posterior differs from the prior, though the parameter is not identified."""
        updated = self.entry("prior_posterior", name).get("updated")
        return bool(updated) and self.verdict(name) == Verdict.NOT_IDENTIFIED

    def weakness(self, name: str) -> Weakness:
        return weakness_of(name, self.findings)

    def only_looks_learned(self, name: str) -> bool:
        """Whether it is weak, and its posterior differs from its prior anyway."""
        weakness = self.weakness(name)
        return bool(weakness.updated and weakness.weak) and not self.apparent_learning(name)

    @property
    def periods(self) -> int | None:
        """The sample length that weakness was judged for, if it was."""
        return periods_judged(self.findings)

    def having(self, *verdicts: Verdict) -> list[str]:
        """The parameters with one of these verdicts."""
        return [name for name in self.values if self.verdict(name) in verdicts]

    @property
    def posterior(self) -> "tuple[DataTree, bool] | None":
        """The posterior at the user's sample length, and whether that sample was simulated."""
        finding = self.findings.get("prior_posterior")
        if finding is None or not finding.posteriors:
            return None
        return finding.posteriors[finding.check], finding.details.get("data", "given") is None

    @property
    def twins(self) -> list[Mapping[str, float]]:
        """The distant equivalent points, from the check that found the most."""
        return list(max(self._details("equivalent_points"), key=len, default=[]))

    @property
    def equivalent_points(self) -> list[Mapping[str, float]]:
        """All the points that were verified to be equivalent and lie away from this one."""
        found = self._details("equivalent_points") + self._details("distant_points")
        return [point for points in found for point in points]

    @property
    def special_point(self) -> list[str]:
        """The coincidences that make the point special, if it is."""
        return list(dict.fromkeys(x for found in self._details("special_point") for x in found))

    @property
    def disagreements(self) -> list[str]:
        return [name for name in self.rows if self.conclusion(name).disagreement]

    def to_dict(self) -> dict[str, Any]:
        """The diagnosis as its JSON. A number that is not finite becomes None."""
        checks = {
            check: {**finding.details, "scope": finding.scope, "notes": finding.notes}
            for check, finding in self.findings.items()
        }
        attachments = {
            check: {"posteriors": list(finding.posteriors), "files": list(finding.files)}
            for check, finding in self.findings.items()
            if finding.posteriors or finding.files
        }
        return plain(
            {
                "format": FORMAT,
                "model": self.model,
                "parameters": {p: {"value": x, **self._row(p)} for p, x in self.values.items()},
                "functions": {name: {**f, **self._row(name)} for name, f in self.functions.items()},
                "checks": checks,
                "skipped": self.skipped,
                "disagreements": self.disagreements,
                "special_point": self.special_point,
                "cautions": self.cautions,
                "bugs": self.bugs,
                "partial": bool(self.unfinished),
                "unfinished": self.unfinished,
                **{key: self.advice.get(key, []) for key in ADVICE},
                "attachments": attachments,
                "provenance": self.provenance,
            }
        )

    def _row(self, name: str) -> dict[str, Any]:
        return {
            **keys_of(self.conclusion(name)),
            **(keys_of(generic, "generic_") if (generic := self.generic(name)) else {}),
            "scope": self.scope(name),
            "apparent_learning": self.apparent_learning(name),
            "prior_share": self.weakness(name).prior_share,
            "weak": self.weakness(name).weak,
            "only_looks_learned": self.only_looks_learned(name),
            **({"long_name": self.long_names[name]} if name in self.long_names else {}),
            **({"tex_name": self.tex_names[name]} if name in self.tex_names else {}),
            "checks": {c: self.entry(c, name) for c in self.findings if self.entry(c, name)},
        }

    def _details(self, key: str) -> list[Any]:
        return [f.details[key] for f in self.findings.values() if f.details.get(key)]


def keys_of(conclusion: Conclusion, prefix: str = "") -> dict[str, Any]:
    """A conclusion's keys in the JSON."""
    keys = ("verdict", "evidence", "reason")
    return {f"{prefix}{key}": value for key in keys if (value := getattr(conclusion, key))}


def _declared(name: str, finding: Finding) -> Check:
    """A stored diagnosis may hold a check that is not installed here."""
    if name in CHECKS:
        return check_named(name)
    return Check(name=name, run=lambda model: finding, entry=None, scope=finding.scope)
