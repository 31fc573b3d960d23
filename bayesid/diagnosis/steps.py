"""Running one check, or any other step, so that its failure costs no other's work."""

import math
import traceback
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bayesid.checks import CHECKS, call_with_options, check_named
from bayesid.checks.finding import Finding, Verdict
from bayesid.diagnosis.verdicts import ASSUMES_COMPLETE_DATA, Findings
from bayesid.equivalence.fields import PrecisionLost
from bayesid.equivalence.store import StoredPoint
from bayesid.errors import BugWarning, InputError, NotApplicable
from bayesid.model.model import Model
from bayesid.numerics.budget import Budget, Stopped, StoppedBy

if TYPE_CHECKING:
    from bayesid.equivalence.identified_sets import EquivalentSet
    from bayesid.equivalence.verifier import Verifier

#: The options that change the question, each with its usual value and its flag. A check that
#: ignored one would answer another question, and seem to disagree with those that did not.
_QUESTION = {
    "order": (1, "it works at first order only.", "--order"),
    "moments": ("all", "it takes all that the observables tell.", "--moments"),
    "restrictions": (None, "it cannot take restrictions as known.", "--restrict"),
    "band": (None, "it takes all frequencies, and so clears nothing here.", "--band"),
}
#: A check's unverified point moves a parameter that differs there by this share.
_APART = 1e-3
_STOPS = {
    StoppedBy.EFFORT: "it used up its effort before it found anything. Fix: --fix some parameters.",
    StoppedBy.MEMORY: "it ran out of memory. Fix: --fix some parameters, or free some memory.",
    StoppedBy.TIME: "the time limit passed before it found anything. Fix: raise --time-limit.",
    StoppedBy.INTERRUPT: "it was interrupted. Fix: run it again.",
}


@dataclass(frozen=True)
class Failure:
    """Why a step gave no result."""

    reason: str
    stopped_by: StoppedBy | None = None
    #: Whether it failed in a way that bayesid did not foresee.
    bug: bool = False

    @classmethod
    def stopped(cls, by: StoppedBy) -> "Failure":
        return cls(_STOPS[by], by)


@dataclass(frozen=True)
class Context:
    """What a step that follows the checks works from."""

    model: Model
    table: Findings
    #: Those that the checks ran with.
    options: Mapping[str, Any]
    #: What the steps of one diagnosis compute once and then share.
    shared: dict[str, Any] = field(default_factory=dict)

    @cached_property
    def budget(self) -> Budget:
        """The user's time limit for this step, and the record of what stopped any part of it."""
        return Budget(time_limit=self.options.get("time_limit"))

    @cached_property
    def equivalent_set(self) -> "EquivalentSet":
        """The point's equivalent set. All steps share it, with the store's first points."""
        from bayesid.equivalence.identified_sets import EquivalentSet

        if "equivalent set" not in self.shared:
            verifier = verifier_for(self.model, self.options, self.budget.part(math.inf))
            self.shared["equivalent set"] = EquivalentSet(verifier, self.table.store.points)
        found: EquivalentSet = self.shared["equivalent set"]
        found.verifier.budget.join(self.budget)
        return found

    @property
    def global_checks(self) -> list[str]:
        """Those that ran on this side of the determinacy boundary, the most decisive first."""
        checks = [c for c in self.table.checks.values() if c.scope == "global"]
        verdicts = {c.name: self.table.findings[c.name].verdicts for c in checks}
        names = [c.name for c in checks if not c.other_regimes]
        return sorted(names, key=lambda c: [*verdicts[c].values()].count(Verdict.INCONCLUSIVE))

    def run(self, check: str, model: Model, **changed: Any) -> Finding | Failure:
        """A check on another model or point, for its verdicts alone, in the time that is left."""
        options = {**self.options, "generic": False, "curves": False, "prior_draws": 0, **changed}
        if (seconds := self.budget.seconds_left) < math.inf:
            options["time_limit"] = seconds
        outcome: Finding | Failure = Failure.stopped(StoppedBy.TIME)
        if seconds > 0:
            outcome = attempt(partial(run_check, check, model, options))
        if outcome.stopped_by:
            self.budget.stop(outcome.stopped_by)
        return outcome


#: It gives the table with what it has added.
type Step = Callable[[Context], Findings]


def attempt[T](work: Callable[[], T]) -> T | Failure:
    """The work's result, or why it has none."""
    try:
        return work()
    except Stopped as stopped:
        return Failure.stopped(stopped.by)
    except MemoryError:
        return Failure.stopped(StoppedBy.MEMORY)
    except InputError as error:
        return Failure(reason_for(error))
    except PrecisionLost as error:
        return Failure(f"the many-digit arithmetic lost its precision: {error}.")
    except Exception as error:  # any other is a bug, which must not cost the other steps' results
        return Failure(_described(error), bug=True)


def with_outcome(
    table: Findings,
    title: str,
    outcome: Finding | Findings | Failure,
    model: Model,
    options: Mapping[str, Any],
) -> Findings:
    """The table after a check or a later step. A check's equivalent points go to the store."""
    if isinstance(outcome, Findings):
        return _ticked_off(outcome, title, outcome.stopped.get(title))
    if isinstance(outcome, Finding):
        table = replace(table, findings={**table.findings, title: outcome})
        table = _with_equivalents(table, outcome, model, options)
    elif outcome.bug or title not in CHECKS:
        table = _with_failure(table, title, outcome)
    else:
        stopped = {title: outcome.stopped_by} if outcome.stopped_by else {}
        skipped = {**table.skipped, title: outcome.reason}
        table = replace(table, skipped=skipped, stopped={**table.stopped, **stopped})
    return _ticked_off(table, title, outcome.stopped_by)


def verifier_for(
    model: Model, options: Mapping[str, Any], budget: Budget | None = None
) -> "Verifier":
    """The verifier for the question that the options ask."""
    from bayesid.equivalence.verifier import Verifier

    return call_with_options(Verifier, model, budget, options=options)


def run_check(name: str, model: Model, options: Mapping[str, Any]) -> Finding:
    """The check's finding, with no more claimed than holds for the question and the sample."""
    check = check_named(name)
    for option, (usual, cause, flag) in _QUESTION.items():
        if options.get(option, usual) != usual and not check.takes(option):
            raise NotApplicable(cause, f"run it without {flag}.")
    asked = model if check.takes("means") else as_observed(model, options)
    finding = call_with_options(check.run, asked, options=options)
    sees_data = check.takes("data") or "posterior" in check.needs
    if model.missing is None or sees_data or finding.details.get("missing_data"):
        return finding
    return _for_complete_data(finding, model.missing.description)


def as_observed(model: Model, options: Mapping[str, Any]) -> Model:
    """The model of demeaned data, if the means are left out."""
    if options.get("means", True):
        return model
    return replace(model, estimation=replace(model.estimation, prefilter=True))


@contextmanager
def reporting_bugs(step: str, bugs: dict[str, str]) -> Iterator[None]:
    """Note an exception that no one foresaw in `bugs`, warn of it, and go on."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # a bug, which must not cost the other steps' results
        bugs[step] = _described(error)
        _warn_of_bug(step, bugs[step])


def reason_for(error: InputError) -> str:
    return f"{error.cause} Fix: {error.fix}"


def _with_equivalents(
    table: Findings, finding: Finding, model: Model, options: Mapping[str, Any]
) -> Findings:
    """Verifying is slow, so a bare point is tried only if it moves a parameter that none has."""
    store = table.store.adding(x for x in finding.equivalents if isinstance(x, StoredPoint))
    verifier = cache(lambda: verifier_for(model, options, Context(model, table, options).budget))
    for values in (x for x in finding.equivalents if not isinstance(x, StoredPoint)):
        moved = (
            p for p, x in table.values.items() if not math.isclose(values[p], x, rel_tol=_APART)
        )
        if not all(map(store.moving, moved)):
            found = attempt(partial(lambda x: verifier().verify(x), values))
            if isinstance(found, Failure) and found.bug:
                table = _with_failure(table, f"the points that {finding.check} found", found)
            store = store.with_verified([found], finding.check)
    return replace(table, store=store)


def _with_failure(table: Findings, title: str, failure: Failure) -> Findings:
    if failure.bug:
        _warn_of_bug(title, failure.reason)
        return replace(table, bugs={**table.bugs, title: failure.reason})
    return replace(table, cautions=[*table.cautions, f"Left out are {title}: {failure.reason}"])


def _ticked_off(table: Findings, step: str, stopped_by: StoppedBy | None) -> Findings:
    """A step that used up its effort is finished, since running it again would give the same."""
    if stopped_by not in (None, StoppedBy.EFFORT):
        return replace(table, unfinished=list(dict.fromkeys([*table.unfinished, step])))
    return replace(table, unfinished=[other for other in table.unfinished if other != step])


def _described(error: Exception) -> str:
    frame = traceback.extract_tb(error.__traceback__)[-1]
    return f"{type(error).__name__}: {error} ({Path(frame.filename).name}, line {frame.lineno})"


def _warn_of_bug(step: str, error: str) -> None:
    message = f"A bug in bayesid stopped {step}. Please report it. {error}"
    warnings.warn(message, BugWarning, stacklevel=4)


def _for_complete_data(finding: Finding, pattern: str) -> Finding:
    """A twin or a ridge of complete data is one of any sample, but gaps can open another ridge."""
    reason = f"it assumes complete data, but values are missing: {pattern}"

    def weakened(entry: Mapping[str, Any]) -> dict[str, Any]:
        entry = dict(entry)
        for prefix in ("", "generic_"):
            verdict = entry.get(f"{prefix}verdict")
            if verdict in (Verdict.IDENTIFIED, Verdict.LOCALLY_IDENTIFIED):
                entry |= {f"{prefix}verdict": Verdict.INCONCLUSIVE, f"{prefix}reason": reason}
                entry.pop(f"{prefix}evidence", None)
            if verdict == Verdict.LOCALLY_IDENTIFIED:
                entry[f"{prefix}twin"] = True
        return entry

    details = {**finding.details, ASSUMES_COMPLETE_DATA: True}
    if "functions" in details:
        details["functions"] = {name: weakened(x) for name, x in details["functions"].items()}
    return replace(
        finding,
        parameters={name: weakened(entry) for name, entry in finding.parameters.items()},
        details=details,
        notes=(*finding.notes, "This assumes that no value is missing."),
    )
