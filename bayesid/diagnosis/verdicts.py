"""Combining the checks' findings by what each of them proves.

A verified twin or ridge is a fact, and stands against any check that merely did not find it. A
possible twin that nobody could settle leaves the verdict open. Checks disagree only when both
cannot be right, and then nobody is outvoted.

`locally identified` takes two findings, which may come from different checks: that a twin exists,
and that no ridge passes through the point.
"""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from bayesid.checks import CHECKS, check_named
from bayesid.checks.contract import Check, Entry
from bayesid.checks.finding import Evidence, Finding, Verdict
from bayesid.diagnosis.weakness import Weakness, periods_judged, weakness_of
from bayesid.equivalence.store import Store, StoredPoint
from bayesid.errors import InputError
from bayesid.numerics.budget import StoppedBy
from bayesid.support.files import plain

if TYPE_CHECKING:
    from xarray import DataTree

FORMAT = 1
#: The file that holds `Findings.paths`.
PATHS = "conclusions.nc"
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
    #: Whether it verified a twin at which the parameter differs, whatever it knows of a ridge.
    twin: bool

    @property
    def excludes_ridge(self) -> bool:
        return self.verdict in (Verdict.IDENTIFIED, Verdict.LOCALLY_IDENTIFIED)


class Conclusion(NamedTuple):
    verdict: Verdict
    #: For `identified`.
    evidence: Evidence | None = None
    #: For `inconclusive`.
    reason: str | None = None
    disagreement: bool = False
    #: For `inconclusive`: what the user can do to settle it.
    next_step: str | None = None


def combine(claims: Sequence[Claim], moving: Sequence[StoredPoint] = ()) -> Conclusion:
    """The verdict that the claims amount to, given the stored points at which it differs."""

    def saying(verdict: Verdict) -> list[Claim]:
        return [claim for claim in claims if claim.verdict == verdict]

    ridges, clean = saying(Verdict.NOT_IDENTIFIED), saying(Verdict.IDENTIFIED)
    no_ridge = [claim for claim in claims if claim.excludes_ridge]
    # For each check that found a twin, whether every one lies across the determinacy boundary.
    twins = {point.found_by: True for point in moving}
    twins |= {point.found_by: False for point in moving if not point.other_regime}
    twins |= {claim.check.name: claim.check.other_regimes for claim in claims if claim.twin}
    is_proved = any(
        claim.proves and claim.evidence in (Evidence.PROVED, Evidence.COMPUTED) for claim in clean
    )

    verified = any(claim.check.verifies for claim in ridges)
    if not (verified or all(twins.values())) and any(c.check.verifies for c in no_ridge):
        ridges = []  # a posterior does not shrink along a twin's own ridge either
    against_ridge = any(claim.proves or not verified for claim in no_ridge)
    if (ridges and against_ridge) or (is_proved and not all(twins.values())):
        said = dict.fromkeys(twins, "verified a point at which it differs")
        said |= {claim.check.name: f"says {claim.verdict}" for claim in no_ridge + ridges}
        words = ", ".join(f"{name} {saying}" for name, saying in said.items())
        reason = f"the checks disagree, which is a bug to report: {words}"
        return Conclusion(Verdict.INCONCLUSIVE, reason=reason, disagreement=True)
    if ridges:
        return Conclusion(Verdict.NOT_IDENTIFIED)
    if twins and any(claim.check.verifies for claim in no_ridge):
        return Conclusion(Verdict.LOCALLY_IDENTIFIED)

    unsure = saying(Verdict.INCONCLUSIVE)
    doubts = [c for c in unsure if c.doubt and (c.check.other_regimes or not is_proved)]
    if clean and not (doubts or twins):
        return Conclusion(Verdict.IDENTIFIED, min((c.evidence for c in clean), key=strongest_first))
    checks_by_reason: dict[str | None, list[str]] = {}
    for claim in doubts if clean else unsure:
        checks_by_reason.setdefault(claim.reason, []).append(claim.check.name)
    reason = "; ".join(f"{why} ({', '.join(who)})" for why, who in checks_by_reason.items())
    if twins:
        found = "it differs at an equivalent point, and no check could rule out a ridge"
        reason = f"{found}: {reason}" if reason else found
    elif clean:
        reason += ". It is locally identified"
    reason = reason or "no check that gives a verdict finished"
    return Conclusion(Verdict.INCONCLUSIVE, reason=reason)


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
    #: The functions that were checked too, each with its `expression`, its `value` and any further
    #: keys of its row in the JSON. One that no check judges holds its own `verdict`.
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
    #: What stopped a later step, or a check that then has no finding and is in `skipped` too.
    stopped: Mapping[str, StoppedBy] = field(default_factory=dict)
    #: The comparison with the results that Dynare itself saved: its `status`, and a `line` on it.
    witness: Mapping[str, Any] | None = None
    #: The verified points that are equivalent to the point.
    store: Store = field(default_factory=Store)
    #: The random point nearby at which the global checks gave their generic verdicts, and the
    #: points that are equivalent to it.
    generic_point: Mapping[str, float] | None = None
    generic_store: Store = field(default_factory=Store)
    #: The results for the responses and variance shares that are judged without being asked for.
    conclusions: Mapping[str, Any] = field(default_factory=dict)
    paths: "DataTree | None" = None
    #: By parameter or function, its least and greatest value over the equivalent points, and
    #: whether the search for each end was completed.
    identified_sets: Mapping[str, tuple[float, float, bool]] = field(default_factory=dict)

    @property
    def partial(self) -> bool:
        """Whether the clock, a lack of memory or an interruption cut any step short."""
        return bool(self.unfinished)

    def stopped_by(self, check: str) -> StoppedBy | None:
        """What cut a check short, whether or not it found anything."""
        return (
            self.findings[check].stopped_by if check in self.findings else self.stopped.get(check)
        )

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
        claims, own = self.claims(name), self.functions.get(name, {})
        if "verdict" in own:
            evidence = own.get("evidence") and Evidence(own["evidence"])
            found = Conclusion(Verdict(own["verdict"]), evidence, own.get("reason"))
        else:
            found = combine(claims, self.store.moving(name))
        if found.verdict != Verdict.INCONCLUSIVE:
            return found
        return found._replace(next_step=own.get("next_step") or self._next_step(found, claims))

    def generic(self, name: str) -> Conclusion | None:
        """For almost all points near this one. None if no check told whether this is special.

        Its evidence is `local` unless a global check ran at the generic point.
        """
        claims = self.claims(name, "generic_")
        is_known = any(claim.verdict != Verdict.INCONCLUSIVE for claim in claims)
        if not (is_known or (claims and self.special_point)):
            return None
        found = combine(claims, self.generic_store.moving(name))
        is_only_local = found.evidence == Evidence.LOCAL and not self.special_point
        if is_only_local and self.verdict(name) != Verdict.IDENTIFIED:
            reason = "it is not shown to be identified at the point, and no global check ran nearby"
            found = Conclusion(Verdict.INCONCLUSIVE, reason=reason)
        if found.verdict != Verdict.INCONCLUSIVE:
            return found
        return found._replace(
            next_step="Move the point a little with --set, and diagnose it there."
        )

    def claims(self, name: str, prefix: str = "") -> list[Claim]:
        if name not in self.values and name not in self.functions:
            raise InputError(f"{name!r} was not checked.", f"choose from {', '.join(self.rows)}.")
        return [
            Claim(
                check,
                Verdict(verdict),
                entry.get(f"{prefix}reason") or entry.get("reason"),
                Evidence(entry.get(f"{prefix}evidence", check.evidence)),
                bool(entry.get(f"{prefix}doubt")),
                check.proves and not self.findings[key].details.get(ASSUMES_COMPLETE_DATA),
                verdict == Verdict.LOCALLY_IDENTIFIED or bool(entry.get(f"{prefix}twin")),
            )
            for key, check in self.checks.items()
            if (verdict := (entry := self.entry(key, name)).get(f"{prefix}verdict"))
        ]

    def twin_found_by(self, name: str) -> list[str]:
        """The checks that verified a distant point at which it differs, unless it has a ridge."""
        if self.verdict(name) == Verdict.NOT_IDENTIFIED:
            return []
        finders = [claim.check.name for claim in self.claims(name) if claim.twin]
        return list(dict.fromkeys(finders + [point.found_by for point in self.store.moving(name)]))

    def ridge_excluded_by(self, name: str) -> list[str]:
        """The checks that found it the same at all equivalent points near the point."""
        return [claim.check.name for claim in self.claims(name) if claim.excludes_ridge]

    def identified_set(self, name: str) -> tuple[float, float] | None:
        """Its least and greatest value over the verified equivalent points, if they were sought."""
        if name not in self.identified_sets:
            return None
        stored = (point.values[name] for point in self.store.moving(name) if name in point.values)
        values = [*self.identified_sets[name][:2], *stored]
        return min(values), max(values)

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

    def draws(self, group: str = "posterior") -> np.ndarray | None:
        """The rows of `posterior` or `prior`, if there is a posterior on the user's own data."""
        if self.posterior is None or self.posterior[1] or group not in self.posterior[0].children:
            return None
        dataset = self.posterior[0][group].dataset
        return np.column_stack([dataset[name].values.ravel() for name in self.values])

    @property
    def twins(self) -> list[Mapping[str, float]]:
        """The distant equivalent points on the point's side of the determinacy boundary."""
        return [twin.values for twin in self.store.twins(self.having(Verdict.NOT_IDENTIFIED))]

    @property
    def equivalent_points(self) -> list[Mapping[str, float]]:
        """All the verified equivalent points on that side, ridges included."""
        return [point.values for point in self.store.points if not point.other_regime]

    @property
    def special_point(self) -> list[str]:
        """The coincidences that make the point special, if it is."""
        named = (finding.details.get("special_point") or () for finding in self.findings.values())
        return list(dict.fromkeys(phrase for phrases in named for phrase in phrases))

    @property
    def disagreements(self) -> list[str]:
        return [name for name in self.rows if self.conclusion(name).disagreement]

    def to_dict(self) -> dict[str, Any]:
        """The diagnosis as its JSON. A number that is not finite becomes None."""
        checks: dict[str, dict[str, Any]] = {
            check: {**finding.details, "scope": finding.scope, "notes": finding.notes}
            for check, finding in self.findings.items()
        } | {check: {"scope": None, "notes": []} for check in self.skipped if check in self.stopped}
        attachments = {
            check: {"posteriors": list(finding.posteriors), "files": list(finding.files)}
            for check, finding in self.findings.items()
            if finding.posteriors or finding.files
        } | ({} if self.paths is None else {"conclusions": {"files": [PATHS]}})
        functions = {name: dict(row) for name, row in self.functions.items()}
        return plain(
            {
                "format": FORMAT,
                "model": self.model,
                "parameters": {p: {"value": x, **self._row(p)} for p, x in self.values.items()},
                "functions": {name: f | self._row(name) | f for name, f in functions.items()},
                "conclusions": self.conclusions,
                "checks": {c: x | {"stopped_by": self.stopped_by(c)} for c, x in checks.items()},
                "equivalent_set": self.store.to_json(),
                "generic_point": self.generic_point,
                "generic_equivalent_set": self.generic_store.to_json(),
                "skipped": self.skipped,
                "disagreements": self.disagreements,
                "special_point": self.special_point,
                "cautions": self.cautions,
                "witness": self.witness,
                "bugs": self.bugs,
                "partial": self.partial,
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
            "twin_found_by": self.twin_found_by(name),
            "ridge_excluded_by": self.ridge_excluded_by(name),
            "identified_set": self.identified_set(name),
            "identified_set_complete": self.identified_sets.get(name, [None])[-1],
            "apparent_learning": self.apparent_learning(name),
            "prior_share": self.weakness(name).prior_share,
            "weak": self.weakness(name).weak,
            "only_looks_learned": self.only_looks_learned(name),
            **({"long_name": self.long_names[name]} if name in self.long_names else {}),
            **({"tex_name": self.tex_names[name]} if name in self.tex_names else {}),
            "checks": {c: self.entry(c, name) for c in self.findings if self.entry(c, name)},
        }

    def _next_step(self, found: Conclusion, claims: Sequence[Claim]) -> str:
        """The first thing to try of those that could settle an inconclusive verdict."""
        if found.disagreement:
            return "Report it with the model and the seed. The JSON has each check's own verdict."
        stops = {
            self.stopped_by(check) for check in (*self.stopped, *(c.check.name for c in claims))
        }
        if StoppedBy.INTERRUPT in stops:
            return "Run it again, and let it finish."
        if StoppedBy.TIME in stops:
            return "Raise --time-limit."
        if "model_fingerprint" not in self.provenance:  # a PyMC model has only the learning rate
            return "Take more draws, or longer samples with `sizes`."
        is_local = not any(claim.excludes_ridge for claim in claims)
        useful = ("iskrev", "exact", "search") if is_local else ("exact", "search")
        if untried := [c for c in useful if c not in {*self.findings, *self.skipped, *self.bugs}]:
            return f"Add {','.join(untried)} to --checks."
        if claims and all(
            self.findings[c.check.name].details.get(ASSUMES_COMPLETE_DATA) for c in claims
        ):
            return "Diagnose a stretch of the sample whose gaps are regular, or which has none."
        if self.special_point:
            return "Read its generic verdict, or move off the special point with --set."
        if any(claim.doubt for claim in claims):
            return "Try another --seed, or rule the possible twin out with narrower bounds."
        return "Try another point with --set or --at, or --fix some parameters to ease the checks."


def keys_of(conclusion: Conclusion, prefix: str = "") -> dict[str, Any]:
    """A conclusion's keys in the JSON."""
    keys = ("verdict", "evidence", "reason", "next_step")
    return {f"{prefix}{key}": value for key in keys if (value := getattr(conclusion, key))}


def _declared(name: str, finding: Finding) -> Check:
    """A stored diagnosis may hold a check that is not installed here."""
    if name in CHECKS:
        return check_named(name)
    return Check(name=name, run=lambda model: finding, entry=None, scope=finding.scope)
