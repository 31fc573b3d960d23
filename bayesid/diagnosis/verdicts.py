"""Setting the checks' findings side by side. Where they disagree it says so, and does not vote."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from bayesid.checks.finding import Finding, Verdict
from bayesid.errors import InputError
from bayesid.files import plain

FORMAT = 1
#: The JSON's lists of what to do, which `advice` holds.
ADVICE = (
    "remedies",
    "partial_remedies",
    "identified_combinations",
    "periods_needed",
    "remedy_notes",
)


@dataclass(frozen=True, repr=False)
class Findings:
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

    @property
    def rows(self) -> dict[str, float]:
        """The parameters and then the functions, with their values."""
        return {**self.values, **{name: f["value"] for name, f in self.functions.items()}}

    @property
    def remedies(self) -> list[Mapping[str, Any]]:
        """The changes that were seen to identify the model, best first."""
        return list(self.advice.get("remedies", ()))

    def entry(self, check: str, name: str) -> Mapping[str, Any]:
        """What a check says of a parameter or a function, which is nothing if it did not run."""
        if check not in self.findings:
            return {}
        finding = self.findings[check]
        return finding.parameters.get(name) or finding.details.get("functions", {}).get(name, {})

    def verdict(self, name: str) -> Verdict:
        """The verdict that every check that reached one is consistent with."""
        if self._disagree(name):
            return Verdict.INCONCLUSIVE
        reached = {verdict for verdict, _ in self._reached(name)}
        order = (Verdict.NOT_IDENTIFIED, Verdict.LOCALLY_IDENTIFIED, Verdict.IDENTIFIED)
        return next((verdict for verdict in order if verdict in reached), Verdict.INCONCLUSIVE)

    def reason(self, name: str) -> str | None:
        """Why the verdict is inconclusive, if it is."""
        if self.verdict(name) != Verdict.INCONCLUSIVE:
            return None
        said = {check: self.entry(check, name) for check in self.findings}
        said = {check: entry for check, entry in said.items() if "verdict" in entry}
        if self._disagree(name):
            return "the checks disagree: " + ", ".join(
                f"{c} says {e['verdict']}" for c, e in said.items()
            )
        reasons = [f"{check}: {entry.get('reason')}" for check, entry in said.items()]
        return "; ".join(reasons) or "no check that gives a verdict ran"

    def scope(self, name: str) -> str:
        """`global` if a check that looks beyond the point's neighbourhood reached a verdict."""
        return "global" if any(scope == "global" for _, scope in self._reached(name)) else "local"

    def apparent_learning(self, name: str) -> bool:
        updated = self.entry("prior_posterior", name).get("updated")
        return bool(updated) and self.verdict(name) == Verdict.NOT_IDENTIFIED

    @property
    def twins(self) -> list[Mapping[str, float]]:
        """The distant equivalent points, from the check that found the most."""
        found = [f.details.get("equivalent_points", []) for f in self.findings.values()]
        return list(max(found, key=len, default=[]))

    def having(self, *verdicts: Verdict) -> list[str]:
        """The parameters with one of these verdicts."""
        return [name for name in self.values if self.verdict(name) in verdicts]

    @property
    def disagreements(self) -> list[str]:
        return [name for name in self.rows if self._disagree(name)]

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
                **{key: self.advice.get(key, []) for key in ADVICE},
                "attachments": attachments,
                "provenance": self.provenance,
            }
        )

    def _row(self, name: str) -> dict[str, Any]:
        return {
            "verdict": self.verdict(name),
            **({"reason": reason} if (reason := self.reason(name)) else {}),
            "scope": self.scope(name),
            "apparent_learning": self.apparent_learning(name),
            **({"long_name": self.long_names[name]} if name in self.long_names else {}),
            **({"tex_name": self.tex_names[name]} if name in self.tex_names else {}),
            "checks": {c: self.entry(c, name) for c in self.findings if self.entry(c, name)},
        }

    def _reached(self, name: str) -> list[tuple[Verdict, str | None]]:
        if name not in self.values and name not in self.functions:
            raise InputError(f"{name!r} was not checked.", f"choose from {', '.join(self.rows)}.")
        said = [(self.entry(c, name).get("verdict"), f.scope) for c, f in self.findings.items()]
        return [(Verdict(v), scope) for v, scope in said if v and v != Verdict.INCONCLUSIVE]

    def _disagree(self, name: str) -> bool:
        """A local check cannot see a distant twin, so missing one is no disagreement."""
        reached = self._reached(name)
        on_ridge = {verdict == Verdict.NOT_IDENTIFIED for verdict, _ in reached}
        far_off = {verdict for verdict, scope in reached if scope == "global"}
        return len(on_ridge) > 1 or len(far_off) > 1
