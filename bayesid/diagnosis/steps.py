"""Running one check, or any other step, so that its failure costs no other's work."""

import traceback
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from bayesid.checks import call_with_options, check_named
from bayesid.checks.finding import Finding, Verdict
from bayesid.diagnosis.verdicts import ASSUMES_COMPLETE_DATA
from bayesid.errors import BugWarning, InputError, NotApplicable
from bayesid.model.model import Model

#: The options that change the question, each with its usual value and its flag. A check that
#: ignored one would answer another question, and seem to disagree with those that did not.
_QUESTION = {
    "order": (1, "it works at first order only.", "--order"),
    "moments": ("all", "it takes all that the observables tell.", "--moments"),
    "restrictions": (None, "it cannot take restrictions as known.", "--restrict"),
}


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
    except Exception as error:
        frame = traceback.extract_tb(error.__traceback__)[-1]
        place = f"{Path(frame.filename).name}, line {frame.lineno}"
        bugs[step] = f"{type(error).__name__}: {error} ({place})"
        message = f"A bug in bayesid stopped {step}. Please report it. {bugs[step]}"
        warnings.warn(message, BugWarning, stacklevel=3)


def reason_for(error: InputError) -> str:
    return f"{error.cause} Fix: {error.fix}"


def _for_complete_data(finding: Finding, pattern: str) -> Finding:
    """Points that complete data cannot tell apart stay equivalent. The converse does not hold."""
    reason = f"it assumes complete data, but values are missing: {pattern}"

    def weakened(entry: Mapping[str, Any]) -> dict[str, Any]:
        entry = dict(entry)
        for prefix in ("", "generic_"):
            if entry.get(f"{prefix}verdict") == Verdict.IDENTIFIED:
                entry |= {f"{prefix}verdict": Verdict.INCONCLUSIVE, f"{prefix}reason": reason}
                entry.pop(f"{prefix}evidence", None)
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
