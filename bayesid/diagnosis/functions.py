"""The verdicts on formulas of the parameters, beyond the point's neighbourhood.

The local checks tell whether a formula moves along the ridge through the point. Here it is
evaluated at every point of the store, and gets the evidence of the global checks.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from bayesid.checks.finding import Evidence, Verdict
from bayesid.diagnosis.steps import Context, run_check
from bayesid.diagnosis.verdicts import Findings, combine, strongest_first
from bayesid.model.functions import Functions, read_functions
from bayesid.model.tape import names_in


def with_functions(context: Context) -> Findings:
    """The table with the user's formulas tested against the store."""
    table, texts = context.table, context.options.get("functions")
    if not texts:
        return table
    local = {check: found for check, found in table.findings.items() if found.scope == "local"}
    if context.global_checks and not local:
        local = {
            "iskrev": run_check("iskrev", context.model, {**context.options, "generic": False})
        }
    nearby = {name: combine(replace(table, findings=local).claims(name)).verdict for name in texts}
    return judge_functions(context, read_functions(context.model, texts), nearby)


def judge_functions(
    context: Context, functions: Functions, nearby: Mapping[str, Verdict]
) -> Findings:
    """The table with each global check's entries for the functions, given their local verdicts."""
    changes = context.table.store.changes(functions, context.table.values)
    table = replace(context.table, store=context.table.store.noting(functions.names, changes))
    findings = dict(table.findings)
    for check in context.global_checks:
        entries = {
            name: _entry(table, check, name, functions, nearby[name], bool(np.isnan(column).any()))
            for name, column in zip(functions.names, changes.T, strict=True)
        }
        details = {**findings[check].details, "functions": {f: x for f, x in entries.items() if x}}
        findings[check] = replace(findings[check], details=details)
    return replace(table, findings=findings)


def _entry(
    table: Findings, check: str, name: str, functions: Functions, nearby: Verdict, undefined: bool
) -> dict[str, Any]:
    used = sorted(names_in([functions.expressions[name]]) & table.values.keys())
    own = {p: table.entry(check, p) for p in used}
    verdicts = {entry["verdict"] for entry in own.values()}
    if undefined and nearby != Verdict.NOT_IDENTIFIED and not table.store.moving(name):
        return _open("it is undefined at an equivalent point", doubt=True)
    if verdicts == {Verdict.IDENTIFIED}:
        kinds = (entry.get("evidence", table.checks[check].evidence) for entry in own.values())
        return {"verdict": Verdict.IDENTIFIED, "evidence": max(kinds, key=strongest_first)}
    if nearby == Verdict.NOT_IDENTIFIED:
        return {"verdict": Verdict.NOT_IDENTIFIED}
    if nearby != Verdict.IDENTIFIED and verdicts - {Verdict.IDENTIFIED, Verdict.LOCALLY_IDENTIFIED}:
        return {}  # only a local check can tell whether it moves along a ridge
    if any(point.found_by == check for point in table.store.moving(name)):
        return {"verdict": Verdict.LOCALLY_IDENTIFIED}
    if any(
        own[p]["verdict"] == Verdict.LOCALLY_IDENTIFIED and not table.store.moving(p) for p in used
    ):
        return _open("the twin at which its parameters differ was not verified again", doubt=True)
    if Verdict.INCONCLUSIVE in verdicts:
        doubt = any(entry.get("doubt") for entry in own.values())
        return _open("it has a parameter that is left open", doubt)
    # It is the same at every equivalent point that was found, and those need not be all.
    return {"verdict": Verdict.IDENTIFIED, "evidence": Evidence.SEARCHED}


def _open(reason: str, doubt: bool) -> dict[str, Any]:
    return {"verdict": Verdict.INCONCLUSIVE, "reason": reason, "doubt": doubt}
