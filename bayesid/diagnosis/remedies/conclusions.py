"""The least that must be fixed or observed to identify one function.

That can be less than the model needs, since a ridge may stay along which the function is constant.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bayesid.checks.finding import Evidence, Verdict
from bayesid.conclusions.quantities import Conclusions
from bayesid.diagnosis.quantities import FAILURES, Comparisons
from bayesid.diagnosis.remedies.advice import judge_for
from bayesid.diagnosis.remedies.observing import is_singular
from bayesid.diagnosis.remedies.trials import RANK_TESTS, Judge, Trial
from bayesid.diagnosis.steps import Context, verifier_for, with_outcome
from bayesid.diagnosis.verdicts import Findings
from bayesid.equivalence.comparison import Rejection
from bayesid.equivalence.store import Store
from bayesid.errors import InputError

#: Of each kind, the changes that are tried for one function, and the cures after which it stops.
_MOST_TRIED, _ENOUGH = 12, 3


def with_cures(context: Context) -> Findings:
    """The table with the cures of each function that is not identified."""
    table = context.table
    if not table.functions:
        return table
    rows, judge, trials = dict(table.functions), judge_for(context), dict[Any, Trial]()
    for name in (name for name in rows if table.verdict(name) in FAILURES):
        search = _Cures(judge, trials, context.options["conclusions"].only([name]))
        rows[name] = {**rows[name], "cures": search.fixes() + search.observables()}
    return replace(table, functions=rows)


class _Cures:
    """The cures of one function. All functions share the `trials`, and the judge's effort."""

    def __init__(self, judge: Judge, trials: dict[Any, Trial], function: Conclusions) -> None:
        self.judge, self.trials, self.function = judge, trials, function
        self.model, self.table = judge.context.model, judge.context.table
        #: The equivalent points at which the function differs. A cure must rule out each.
        self.against = self.table.store.moving(function.names[0])

    def fixes(self) -> list[dict[str, Any]]:
        """Single parameters, or else a set from which none can be left out."""
        moving = [p for p in self.model.estimated if any(p in x.moved for x in self.against)]
        # A parameter that the function does not name is less likely to assume the answer.
        singles = sorted(moving, key=self.function.mentions)
        cures = self._first(("fix", [name]) for name in singles)
        if all(cure["assumes_it"] for cure in cures) and len(moving) > 1:
            cures += self._smallest(moving)
        distinct = {tuple(cure["fix"]): cure for cure in cures}
        return sorted(distinct.values(), key=lambda cure: (cure["assumes_it"], len(cure["fix"])))

    def observables(self) -> list[dict[str, Any]]:
        """One further series, those that the function names first."""
        seen = self.model.observables
        further = [y for y in self.model.equations.declared if y not in seen]
        further.sort(key=lambda y: not self.function.mentions(y))
        cures = self._first(("observe", [*seen, y]) for y in further)
        return sorted(cures, key=lambda cure: cure["singular"])

    def _first(self, changes: Iterator[tuple[str, list[str]]]) -> list[dict[str, Any]]:
        cures, tried = list[dict[str, Any]](), 0
        for kind, names in self.judge.affordable(changes):
            if tried == _MOST_TRIED or len(cures) == _ENOUGH:
                break
            if trial := self._trial(kind, names):
                tried += 1
                cures += [cure] if self._verdict(trial) and (cure := self._cure(trial)) else []
        return cures

    def _smallest(self, moving: Sequence[str]) -> list[dict[str, Any]]:
        """Start from the model's own cure or from all that move, and free one after another."""
        kept = next((x["fix"] for x in self.table.remedies if "fix" in x), moving)
        best = self._trial("fix", kept)
        for name in self.judge.affordable(sorted(kept, key=self.function.mentions, reverse=True)):
            trial = self._trial("fix", [p for p in kept if p != name])
            if trial and self._verdict(trial):
                best, kept = trial, trial.change["fix"]
        return [cure] if best and self._verdict(best) and (cure := self._cure(best)) else []

    def _trial(self, kind: str, names: Sequence[str]) -> Trial | None:
        """None if the change plainly leaves a point at which the function differs."""
        if kind == "fix":
            is_hit = all({*names} & {*point.moved} for point in self.against)
            if not (is_hit and 0 < len(names) < len(self.model.estimated)):
                return None
        if (key := (kind, frozenset(names))) not in self.trials:
            changed = self.model.fix(*names) if kind == "fix" else self.model.observe(*names)
            self.trials[key] = Trial({kind: list(names)}, changed)
        trial = self.trials[key]
        if kind == "observe" and self.table.twin_found_by(self.function.names[0]):
            try:  # no rank test sees a twin, and a global check is too slow to try on every series
                verifier = verifier_for(trial.model, self.judge.options)
                return (
                    trial
                    if isinstance(verifier.verify(self.against[0].values), Rejection)
                    else None
                )
            except InputError:
                return None
        return trial

    def _verdict(self, trial: Trial) -> Evidence | None:
        """The evidence that the function is identified after the change, if it is."""
        compared = self._compared(trial)
        return compared.verdicts()[0].evidence if compared else None

    def _compared(self, trial: Trial) -> Comparisons | None:
        is_new = RANK_TESTS[0] not in trial.findings
        if not (ranks := self.judge.run(trial, RANK_TESTS[0]).findings.get(RANK_TESTS[0])):
            return None
        if is_new and Verdict.NOT_IDENTIFIED in ranks.verdicts.values():
            table = replace(trial.table, store=Store())
            options = self.judge.options
            trial.store = with_outcome(table, ranks.check, ranks, trial.model, options).store
        function, free = self.function, np.isin(self.function.free, trial.model.estimated)

        def quantity(rows: np.ndarray) -> np.ndarray:
            whole = np.tile(function.point, (len(rows), 1))
            whole[:, free] = rows
            return function(whole)

        return Comparisons(trial.model, trial.table, quantity, np.zeros(1, int))

    def _cure(self, trial: Trial) -> dict[str, Any] | None:
        """Its JSON entry, unless a global check finds a twin where the function differs."""
        self.judge.run(trial, *self.judge.global_checks[:1])
        compared = self._compared(trial)
        if not (compared and (evidence := compared.verdicts()[0].evidence)):
            return None
        cure = {**trial.change, "evidence": evidence, "verified_by": list(trial.findings)}
        cure |= {"assumes_it": not compared.inputs[0], "leaves": trial.failing}
        return cure | ({"singular": is_singular(trial.model)} if "observe" in cure else {})
