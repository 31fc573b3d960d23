"""The verdicts and identified sets of the user's functions.

The rank tests judge a formula of parameters along the ridge. Here it is evaluated at every point
of the store, and gets the evidence of the global checks. A conclusion that needs the solved model
is judged at the store's points alone.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from bayesid.checks.finding import Evidence, Verdict
from bayesid.conclusions.changes import Change
from bayesid.conclusions.quantities import Conclusions
from bayesid.diagnosis.identified_sets import FINDER
from bayesid.diagnosis.quantities import FAILURES, Comparisons, with_points_to_compare
from bayesid.diagnosis.steps import Context, Failure
from bayesid.diagnosis.verdicts import Conclusion, Findings, combine, keys_of, strongest_first
from bayesid.model.functions import Functions, read_functions
from bayesid.model.tape import names_in


def with_functions(context: Context) -> Findings:
    """The table with a verdict and an identified set for each of the user's functions."""
    functions: Conclusions | None = context.options.get("conclusions")
    if not functions:
        return context.table
    table, sets = with_points_to_compare(context), {}
    if table.having(Verdict.NOT_IDENTIFIED):
        found = context.equivalent_set.identified_sets(functions)
        ends = [point for x in found for point in (x.at_low, x.at_high)]
        table = replace(table, store=table.store.with_verified(ends, FINDER))
        sets = {f: (x.low, x.high, x.complete) for f, x in zip(functions.names, found, strict=True)}
    if functions.plain:
        table = _with_formulas(context, table, functions.plain)
    if solved := [name for name in functions.names if name not in functions.plain]:
        table = _with_conclusions(context, table, functions.only(solved))
    return replace(
        table, identified_sets={**table.identified_sets, **_sets(table, functions, sets)}
    )


def _with_formulas(context: Context, table: Findings, texts: Mapping[str, str]) -> Findings:
    local = {check: found for check, found in table.findings.items() if found.scope == "local"}
    if context.global_checks and not local:
        outcome = context.run("iskrev", context.model)
        local = {} if isinstance(outcome, Failure) else {"iskrev": outcome}
    nearby = {name: combine(replace(table, findings=local).claims(name)).verdict for name in texts}
    functions = read_functions(context.model, texts)
    return judge_functions(replace(context, table=table), functions, nearby)


def _with_conclusions(context: Context, table: Findings, functions: Conclusions) -> Findings:
    compared = Comparisons(functions.model, table, functions, np.arange(len(functions)))
    rows, options = dict(table.functions), context.options
    sees_all = options.get("moments", "all") == "all"
    for i, (name, said) in enumerate(zip(functions.names, compared.verdicts(), strict=True)):
        if functions.is_moment(name) and sees_all and context.model.missing is None:
            said = Conclusion(Verdict.IDENTIFIED, Evidence.PROVED)  # the data's own moments
        more: dict[str, Any] = {"compared_at": len(compared.points)}
        for row in compared.rows[compared.changes[:, i] == Change.UNDEFINED][:1]:
            error = functions.why_undefined(name, row)
            more["undefined"] = error.cause if error else "it has no value."
            if said.verdict == Verdict.INCONCLUSIVE:
                said = said._replace(reason=f"at an equivalent point {more['undefined']}")
        on_ladder = table.entry("learning_rate", name).get("verdict")
        if on_ladder == Verdict.NOT_IDENTIFIED and said.verdict == Verdict.IDENTIFIED:
            reason = "it is the same at every equivalent point, yet its learning rate levels off"
            said = Conclusion(Verdict.INCONCLUSIVE, None, reason, False, "Try longer --sizes.")
        is_global = said.evidence != Evidence.LOCAL and bool(context.global_checks or said.evidence)
        more["scope"] = "global" if is_global and not said.reason else "local"
        own = {key: rows[name][key] for key in ("expression", "value")}
        rows[name] = own | keys_of(said) | more
    changes = np.zeros((len(table.store.points), len(functions)))
    for point, row in zip(compared.points, compared.changes, strict=True):
        changes[table.store.points.index(point)] = row == Change.CLEAR
    return replace(table, functions=rows, store=table.store.noting(functions.names, changes))


def _sets(
    table: Findings, functions: Conclusions, walked: Mapping[str, tuple[float, float, bool]]
) -> dict[str, tuple[float, float, bool]]:
    """Each function's set: what the walks reached, and its values at the stored points."""
    sets, rows = {}, table.store.rows(functions.free, other_regimes=True)
    is_whole = all(complete for name, (*_, complete) in table.identified_sets.items())
    for name, own, column in zip(functions.names, functions.values, functions(rows).T, strict=True):
        said, points = table.conclusion(name), table.store.points
        values = [own, *(x for x, at in zip(column, points, strict=True) if name in at.changed)]
        *ends, complete = walked.get(name, (own, own, is_whole))
        if said.verdict in FAILURES:
            values += ends
        else:
            complete = said.evidence not in (None, Evidence.LOCAL)
        sets[name] = float(np.nanmin(values)), float(np.nanmax(values)), complete
    return sets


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
