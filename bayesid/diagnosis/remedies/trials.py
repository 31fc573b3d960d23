"""Running the quick checks on a changed model."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from bayesid.checks import check_named
from bayesid.checks.finding import Evidence, Finding, Verdict
from bayesid.diagnosis.remedies.periods import periods_for
from bayesid.diagnosis.steps import Context, Failure, with_outcome
from bayesid.diagnosis.verdicts import Findings, strongest_first
from bayesid.equivalence.store import Store
from bayesid.model.model import Model
from bayesid.numerics.budget import StoppedBy

RANK_TESTS = ("iskrev", "komunjer_ng", "qu_tkachenko")
FAILURES = (Verdict.NOT_IDENTIFIED, Verdict.LOCALLY_IDENTIFIED)
#: A global check's effort before its first counted step.
_SETTING_UP = 200


def effort_of(model: Model, outcome: Finding | Failure | None = None) -> float:
    """The steps of a check. A global one counts its own, and another's go by the model's size."""
    quick = 20 + len(model.estimated) * len(model.equations.variables) / 2
    if isinstance(outcome, Finding) and outcome.scope == "global":
        return quick + _SETTING_UP + outcome.details.get("effort", 0)
    is_deficient = isinstance(outcome, Finding) and outcome.details.get("groups")
    return 3 * quick if is_deficient else quick  # a ridge is confirmed by steps along it


@dataclass(eq=False)
class Trial:
    """A change, such as `{"fix": ["psi2"]}`, and what the checks have said of it so far."""

    change: dict[str, Any]
    model: Model
    findings: dict[str, Finding] = field(default_factory=dict)
    #: The checks that could not run on it, which shows nothing.
    refused: set[str] = field(default_factory=set)
    #: The points that are equivalent to the point after the change.
    store: Store = field(default_factory=Store)

    @property
    def table(self) -> Findings:
        values = {name: self.model.point[name] for name in self.model.estimated}
        return Findings(self.model.name, values, dict(self.findings), {}, store=self.store)

    @property
    def failing(self) -> list[str]:
        return self.table.having(*FAILURES)


@dataclass
class Judge:
    """Runs checks on trials while its effort lasts, and tells what they show."""

    #: The diagnosis of the unchanged model.
    context: Context
    #: The steps that it may still spend. A step is about a millisecond.
    effort: float
    #: The parameters that are not identified or have a twin.
    failing: Sequence[str]
    #: Those of them that have a twin, which only a global check can clear.
    twinned: Sequence[str]
    #: The checks that it can afford to look for twins with, the most decisive first.
    global_checks: list[str]
    ran_out: bool = False

    @property
    def options(self) -> Mapping[str, Any]:
        """Those that the checks take for a trial."""
        brief = {"functions": None, "checked": False, "curves": False, "prior_draws": 0}
        return {**self.context.options, **brief}

    def affordable[T](self, candidates: Iterable[T]) -> Iterator[T]:
        """The candidates, until the effort or the user's time limit is used up."""
        for candidate in candidates:
            if self.context.budget.seconds_left <= 0:
                self.context.budget.stop(StoppedBy.TIME)
                self.effort = 0
            if self.effort <= 0:
                self.ran_out = True
                return
            yield candidate

    def run(self, trial: Trial, *checks: str) -> Trial:
        order = {key: x for key, x in trial.change.items() if key in ("order", "moments")}
        options = {**self.options, **order}
        for check in self.affordable(
            c for c in checks if c not in {*trial.findings, *trial.refused}
        ):
            is_global = check_named(check).scope == "global"
            outcome = self.context.run(check, trial.model, **options)
            self.effort -= effort_of(trial.model, outcome)
            if isinstance(outcome, Failure):
                if outcome.bug:
                    raise RuntimeError(f"{check} failed on {trial.change}: {outcome.reason}")
                trial.refused.add(check)
            elif is_global:
                table = with_outcome(trial.table, check, outcome, trial.model, options)
                trial.findings[check], trial.store = outcome, table.store
            else:  # a ridge fails the trial, so its points need not be kept
                trial.findings[check] = outcome
        return trial

    def screen(self, trials: Iterable[Trial]) -> list[Trial]:
        """Give each the cheapest test, and the strength if it passes. The strongest come first."""
        screened = []
        for trial in self.affordable(trials):
            screened.append(self.run(trial, RANK_TESTS[0]))
            if self.cures_nearby(trial):
                self.run(trial, "strength")
        return sorted(screened, key=self.weakness)

    def confirm(self, trials: Sequence[Trial]) -> None:
        for trial in trials:
            self.run(trial, *RANK_TESTS)

    def look_for_twins(self, trials: Iterable[Trial]) -> None:
        """A check that leaves a trial open would do so on the next, so another takes over."""
        beyond = {x.found_by for x in self.context.table.store.points if x.other_regime}
        for trial in filter(self.cures_nearby, trials):
            for check in list(self.global_checks):
                found = self.run(trial, check).findings.get(check)
                is_open = not found or Verdict.INCONCLUSIVE in found.verdicts.values()
                if not is_open or len(self.global_checks) == 1:
                    break
                self.global_checks.remove(check)
            if not trial.failing:
                self.run(trial, *sorted(beyond))

    def cures_nearby(self, trial: Trial) -> bool:
        """Whether no ridge is left, and every failing parameter was seen to be off one."""
        table = trial.table
        off_ridge = table.having(Verdict.IDENTIFIED, Verdict.LOCALLY_IDENTIFIED)
        return not table.having(Verdict.NOT_IDENTIFIED) and {*self._concerned(trial)} <= {
            *off_ridge
        }

    def cures(self, trial: Trial) -> bool:
        return not trial.failing and self.identified(trial) == self._concerned(trial)

    def is_open(self, trial: Trial) -> bool:
        """Whether it was neither seen to cure nor seen to fail."""
        return not (trial.failing or self.cures(trial))

    def identified(self, trial: Trial) -> list[str]:
        """The concerned parameters that are now identified. Only a global check clears a twin."""
        table = trial.table
        return [
            name
            for name in self._concerned(trial)
            if (evidence := table.evidence(name))
            and (evidence != Evidence.LOCAL or name not in self.twinned)
        ]

    def weakness(self, trial: Trial) -> float:
        return (self._weakest(trial) or {}).get("periods", math.inf)

    def describe(self, trial: Trial) -> dict[str, Any]:
        """The trial's entry in the JSON."""
        identified, table = self.identified(trial), trial.table
        witnesses = [
            finding
            for finding in trial.findings.values()
            if all(finding.verdicts.get(name) == Verdict.IDENTIFIED for name in identified)
        ]
        claimed = table.having(Verdict.IDENTIFIED) if self.cures(trial) else identified
        evidence = max(filter(None, map(table.evidence, claimed)), key=strongest_first)
        return {
            **trial.change,
            "identifies": identified,
            "leaves": trial.failing or [p for p in self._concerned(trial) if p not in identified],
            "inconclusive": table.having(Verdict.INCONCLUSIVE),
            "verified_by": [finding.check for finding in witnesses],
            "scope": "local" if evidence == Evidence.LOCAL else "global",
            "evidence": evidence,
            "weakest": self._weakest(trial),
        }

    def _concerned(self, trial: Trial) -> list[str]:
        """The failing parameters that are still estimated, or all if none of them is."""
        estimated = trial.model.estimated
        return [name for name in estimated if name in self.failing] or list(estimated)

    def _weakest(self, trial: Trial) -> dict[str, Any] | None:
        if not (strength := trial.findings.get("strength")):
            return None
        needs = (
            periods_for(trial.model, p, strength.parameters[p]) for p in self._concerned(trial)
        )
        return max(filter(None, needs), key=lambda need: need["periods"], default=None)
