"""Running the quick checks on a changed model."""

import contextlib
import math
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bayesid.checks import run_check
from bayesid.checks.finding import Finding, Verdict
from bayesid.diagnosis.remedies.periods import periods_for
from bayesid.errors import InputError
from bayesid.model.model import Model

RANK_TESTS = ("iskrev", "komunjer_ng", "qu_tkachenko")
FAILURES = (Verdict.NOT_IDENTIFIED, Verdict.LOCALLY_IDENTIFIED)


@dataclass(eq=False)
class Trial:
    """A change, such as `{"fix": ["psi2"]}`, and what the checks have said of it so far."""

    change: dict[str, Any]
    model: Model
    #: None for a check that could not run.
    findings: dict[str, Finding | None] = field(default_factory=dict)

    def saying(self, name: str, *verdicts: Verdict) -> list[Finding]:
        return [f for f in self.findings.values() if f and f.verdicts.get(name) in verdicts]

    @property
    def failing(self) -> list[str]:
        return [name for name in self.model.estimated if self.saying(name, *FAILURES)]

    @property
    def twins(self) -> list[Mapping[str, float]]:
        found = (f.details.get("equivalent_points", ()) for f in self.findings.values() if f)
        return [twin for twins in found for twin in twins]


@dataclass
class Judge:
    """Runs checks on trials until the time is up, and tells what they show."""

    #: Those that every check takes: the order, the means, the restrictions and the seed.
    options: Mapping[str, Any]
    deadline: float
    #: The parameters that some check found wanting, and those of them that have a twin.
    ailing: Sequence[str]
    twinned: Sequence[str]
    #: The check that looks for twins, if one is quick enough.
    global_check: str | None
    ran_out: bool = False

    def in_time[T](self, candidates: Iterable[T]) -> Iterator[T]:
        for candidate in candidates:
            if time.monotonic() >= self.deadline:
                self.ran_out = True
                return
            yield candidate

    def run(self, trial: Trial, *checks: str) -> Trial:
        for check in self.in_time(c for c in checks if c not in trial.findings):
            options = {**self.options, "time_limit": max(self.deadline - time.monotonic(), 1e-3)}
            options["order"] = trial.change.get("order", options["order"])
            trial.findings[check] = None
            # A change that a check cannot take is simply no remedy.
            with contextlib.suppress(InputError, ArithmeticError, np.linalg.LinAlgError):
                trial.findings[check] = run_check(check, trial.model, options)
        return trial

    def screen(self, trials: Iterable[Trial]) -> list[Trial]:
        """Give each the cheapest test, and the strength if it passes. The strongest come first."""
        screened = []
        for trial in self.in_time(trials):
            screened.append(self.run(trial, RANK_TESTS[0]))
            if self.cures_nearby(trial):
                self.run(trial, "strength")
        return sorted(screened, key=self.weakness)

    def confirm(self, trials: Sequence[Trial]) -> None:
        for trial in trials:
            self.run(trial, *RANK_TESTS)

    def look_for_twins(self, trials: Iterable[Trial]) -> None:
        for trial in trials:
            if self.global_check and self.cures_nearby(trial):
                self.run(trial, self.global_check)

    def cures_nearby(self, trial: Trial) -> bool:
        """Whether no ridge is left, and every ailing parameter was seen to be off one."""
        off_ridge = (Verdict.IDENTIFIED, Verdict.LOCALLY_IDENTIFIED)
        return not any(
            trial.saying(name, Verdict.NOT_IDENTIFIED) for name in trial.model.estimated
        ) and all(trial.saying(name, *off_ridge) for name in self._concerned(trial))

    def cures(self, trial: Trial) -> bool:
        return not trial.failing and self.identified(trial) == self._concerned(trial)

    def identified(self, trial: Trial) -> list[str]:
        """The concerned parameters that are now identified. Only a global check clears a twin."""
        return [
            name
            for name in self._concerned(trial)
            if name not in trial.failing
            and any(
                finding.scope == "global" or name not in self.twinned
                for finding in trial.saying(name, Verdict.IDENTIFIED)
            )
        ]

    def weakness(self, trial: Trial) -> float:
        return (self._weakest(trial) or {}).get("periods", math.inf)

    def describe(self, trial: Trial) -> dict[str, Any]:
        """The trial's entry in the JSON."""
        identified = self.identified(trial)
        witnesses = [
            finding
            for finding in trial.findings.values()
            if finding and all(finding.verdicts.get(p) == Verdict.IDENTIFIED for p in identified)
        ]
        return {
            **trial.change,
            "identifies": identified,
            "leaves": trial.failing or [p for p in self._concerned(trial) if p not in identified],
            "verified_by": [finding.check for finding in witnesses],
            "scope": "global" if any(f.scope == "global" for f in witnesses) else "local",
            "weakest": self._weakest(trial),
        }

    def _concerned(self, trial: Trial) -> list[str]:
        """The ailing parameters that are still estimated, or all if none of them is."""
        estimated = trial.model.estimated
        return [name for name in estimated if name in self.ailing] or list(estimated)

    def _weakest(self, trial: Trial) -> dict[str, Any] | None:
        if not (strength := trial.findings.get("strength")):
            return None
        needs = (
            periods_for(trial.model, p, strength.parameters[p]) for p in self._concerned(trial)
        )
        return max(filter(None, needs), key=lambda need: need["periods"], default=None)
