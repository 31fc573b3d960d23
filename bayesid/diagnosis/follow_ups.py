"""What one check's finding adds to another's, once all have run."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from bayesid.checks import call_with_options
from bayesid.checks.finding import Finding, Verdict
from bayesid.checks.learning import across_modes
from bayesid.diagnosis.verdicts import Findings
from bayesid.errors import InputError
from bayesid.model.functions import read_functions
from bayesid.model.model import Model
from bayesid.report.progress import progress_bars

#: A function whose value at a twin is this close, relative to its slope, is the same there.
_SAME = 1e-9


def follow_up(
    model: Model, table: Findings, options: Mapping[str, Any], progressbar: bool
) -> dict[str, Finding]:
    """The findings, with floors, the rates across twins' modes, and functions at the twins."""
    findings = {
        check: _with_functions_at_twins(model, finding, options.get("functions"))
        for check, finding in table.findings.items()
    }
    steps = {
        "the rates across the twins' modes": (table.twins, _across_modes),
        "the floors": (table.having(Verdict.NOT_IDENTIFIED), _with_floors),
    }
    for title, (subjects, step) in steps.items():
        if subjects and (ladder := findings.get("learning_rate")):
            try:
                with progress_bars(progressbar, title) as progress, threadpool_limits(1):
                    ladder = step(model, ladder, subjects, {**options, "progress": progress})
            except Exception as error:
                note = f"Left out are {title}: {reason_for(error)}"
                ladder = replace(ladder, notes=(*ladder.notes, note))
            findings["learning_rate"] = ladder
    return findings


def reason_for(error: Exception) -> str:
    if isinstance(error, InputError):
        return f"{error.cause} Fix: {error.fix}"
    return f"its computation failed on this model ({type(error).__name__}: {error})."


def _across_modes(model: Model, ladder: Finding, twins: Any, options: Mapping[str, Any]) -> Finding:
    return call_with_options(across_modes, model, ladder, twins, options=options)


def _with_floors(model: Model, ladder: Finding, names: Any, options: Mapping[str, Any]) -> Finding:
    from bayesid.equivalence.floors import posterior_floors

    floors = posterior_floors(model, random_seed=options["random_seed"])
    entries = {
        name: {**entry, "floor": floors[name]} if name in floors and name in names else entry
        for name, entry in ladder.parameters.items()
    }
    return replace(ladder, parameters=entries)


def _with_functions_at_twins(
    model: Model, finding: Finding, texts: Mapping[str, str] | None
) -> Finding:
    """The local checks would call a function `identified` that differs at a distant twin."""
    twins = finding.details.get("equivalent_points")
    if not (texts and twins) or finding.details.get("dimension") or "functions" in finding.details:
        return finding
    functions = read_functions(model, texts)
    points = np.array([[twin[name] for name in model.estimated] for twin in twins])
    sizes = np.abs(functions.gradient) @ np.abs(points).max(axis=0) + np.abs(functions.values)
    differs = (np.abs(functions(points) - functions.values) > _SAME * sizes).any(axis=0)
    entries = {
        name: {"verdict": Verdict.LOCALLY_IDENTIFIED}
        for name, flag in zip(functions.names, differs, strict=True)
        if flag
    }
    return replace(finding, details={**finding.details, "functions": entries})
