"""Setting the checks' findings side by side. Where they disagree it says so, and does not vote."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bayesid.checks.finding import Finding, Verdict

FORMAT = 1


@dataclass(frozen=True, repr=False)
class CrossValidation:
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

    def entry(self, check: str, name: str) -> Mapping[str, Any]:
        """What a check says of a parameter, which is nothing if it did not run."""
        return self.findings[check].parameters.get(name, {}) if check in self.findings else {}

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
    def disagreements(self) -> list[str]:
        return [name for name in self.values if self._disagree(name)]

    def to_dict(self) -> dict[str, Any]:
        """The diagnosis as its JSON. A number that is not finite becomes None."""
        parameters = {
            name: {
                "value": value,
                "verdict": self.verdict(name),
                **({"reason": reason} if (reason := self.reason(name)) else {}),
                "scope": self.scope(name),
                "apparent_learning": self.apparent_learning(name),
                **({"long_name": self.long_names[name]} if name in self.long_names else {}),
                **({"tex_name": self.tex_names[name]} if name in self.tex_names else {}),
                "checks": {c: self.entry(c, name) for c in self.findings if self.entry(c, name)},
            }
            for name, value in self.values.items()
        }
        checks = {
            check: {**finding.details, "scope": finding.scope, "notes": finding.notes}
            for check, finding in self.findings.items()
        }
        return plain(
            {
                "format": FORMAT,
                "model": self.model,
                "parameters": parameters,
                "checks": checks,
                "skipped": self.skipped,
                "disagreements": self.disagreements,
                "remedies": [],
                "provenance": self.provenance,
            }
        )

    def _reached(self, name: str) -> list[tuple[Verdict, str | None]]:
        said = [
            (f.parameters.get(name, {}).get("verdict"), f.scope) for f in self.findings.values()
        ]
        return [(Verdict(v), scope) for v, scope in said if v and v != Verdict.INCONCLUSIVE]

    def _disagree(self, name: str) -> bool:
        """A local check cannot see a distant twin, so missing one is no disagreement."""
        reached = self._reached(name)
        on_ridge = {verdict == Verdict.NOT_IDENTIFIED for verdict, _ in reached}
        far_off = {verdict for verdict, scope in reached if scope == "global"}
        return len(on_ridge) > 1 or len(far_off) > 1


def plain(value: Any) -> Any:
    """The same data in the types that strict JSON has."""
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [plain(item) for item in value]
    if isinstance(value, np.generic):
        return plain(value.item())
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return str(value) if isinstance(value, str) else value
