"""What one check's finding adds to another's, once all have run."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from bayesid.checks import call_with_options
from bayesid.checks.finding import Evidence, Finding, Verdict
from bayesid.diagnosis.steps import as_observed, reason_for, run_check
from bayesid.diagnosis.verdicts import Findings, combine, keys_of, strongest_first
from bayesid.errors import InputError, NotApplicable
from bayesid.model.functions import Functions, read_functions
from bayesid.model.model import Model
from bayesid.model.tape import names_in

#: A function whose value at a twin is this close, relative to its slope, is the same there.
_SAME = 1e-8
#: A global check that took longer than this many seconds is not run again beside a special point.
_REPEATABLE = 30.0


@dataclass(frozen=True)
class Context:
    """What is known once the checks have run."""

    model: Model
    table: Findings
    #: Those that the checks ran with.
    options: Mapping[str, Any]
    #: How long each check took.
    seconds: Mapping[str, float]

    @property
    def global_checks(self) -> list[str]:
        checks = self.table.checks.values()
        return [
            check.name for check in checks if check.scope == "global" and not check.other_regimes
        ]


def changes_at_equivalent_points(functions: Functions, table: Findings) -> np.ndarray:
    """For each function, its largest change in tolerances: above 1 it differs. NaN if undefined."""
    rows = [[point[name] for name in functions.free] for point in table.equivalent_points]
    points = np.array(rows).reshape(len(rows), len(functions.free))
    values = functions(points)
    slopes = np.nan_to_num(np.abs(functions.gradient), posinf=0)
    sizes = np.abs(points) @ slopes.T + np.abs(functions.values) + 1e-300
    with np.errstate(all="ignore"):
        changes = np.abs(values - functions.values) / (_SAME * sizes)
    differs = (changes > 1).any(axis=0)
    return np.where(differs, np.inf, changes.max(axis=0, initial=0))


def judge_functions(
    functions: Functions, nearby: Mapping[str, Verdict], check: str, table: Findings
) -> dict[str, dict[str, Any]]:
    """Each function's entry for a global check. `nearby` holds their local verdicts."""
    own = table.findings[check].parameters
    entries: dict[str, dict[str, Any]] = {}
    changes = changes_at_equivalent_points(functions, table)
    for name, change in zip(functions.names, changes, strict=True):
        used = [own[p] for p in sorted(names_in([functions.expressions[name]])) if p in own]
        verdicts = {entry["verdict"] for entry in used}
        unsure = [entry for entry in used if entry["verdict"] == Verdict.INCONCLUSIVE]
        settled = verdicts <= {Verdict.IDENTIFIED, Verdict.LOCALLY_IDENTIFIED}
        if verdicts <= {Verdict.IDENTIFIED}:
            kinds = (entry.get("evidence", table.checks[check].evidence) for entry in used)
            entries[name] = {
                "verdict": Verdict.IDENTIFIED,
                "evidence": max(kinds, key=strongest_first),
            }
        elif not (settled or nearby[name] == Verdict.IDENTIFIED):
            continue  # only a local check can tell whether it moves along a ridge
        elif change > 1:
            entries[name] = {"verdict": Verdict.LOCALLY_IDENTIFIED}
        elif np.isnan(change) or unsure:
            undefined = "it is undefined at an equivalent point"
            entries[name] = {
                "verdict": Verdict.INCONCLUSIVE,
                "reason": undefined if np.isnan(change) else "it has a parameter that is left open",
                "doubt": bool(np.isnan(change)) or any(entry.get("doubt") for entry in unsure),
            }
        else:
            # The same at every equivalent point that was found, which need not be all.
            entries[name] = {"verdict": Verdict.IDENTIFIED, "evidence": Evidence.SEARCHED}
    return entries


def _functions_at_twins(context: Context) -> dict[str, Finding]:
    """The local checks would call a function `identified` that differs at a distant twin."""
    table, texts = context.table, context.options.get("functions")
    if not (texts and context.global_checks):
        return {}
    local = {c: f for c, f in table.findings.items() if f.scope == "local"}
    if not local:
        local = {"iskrev": run_check("iskrev", context.model, context.options)}
    nearby = {name: replace(table, findings=local).verdict(name) for name in texts}
    functions, found = read_functions(context.model, texts), {}
    for check in context.global_checks:
        entries = judge_functions(functions, nearby, check, table)
        entries |= {f: {"verdict": x} for f, x in nearby.items() if x == Verdict.NOT_IDENTIFIED}
        finding = table.findings[check]
        found[check] = replace(finding, details={**finding.details, "functions": entries})
    return found


def _twins_beside_a_special_point(context: Context) -> dict[str, Finding]:
    """The global checks again, at the ordinary point nearby that a rank test used."""
    table, found = context.table, {}
    points = (finding.details.get("generic_point") for finding in table.findings.values())
    if not table.special_point or not (point := next(filter(None, points), None)):
        return {}
    for check in context.global_checks:
        if (seconds := context.seconds[check]) > _REPEATABLE:
            continue
        finding, limit = table.findings[check], max(10.0, 2 * seconds)
        options = {**context.options, "time_limit": context.options.get("time_limit", limit)}
        try:
            beside = run_check(check, context.model.set(**point), options)
        except NotApplicable as error:
            note = f"It did not run beside the special point: {reason_for(error)}"
            found[check] = replace(finding, notes=(*finding.notes, note))
            continue
        there = replace(table, findings={check: beside})
        entries = {
            name: {
                **entry,
                **keys_of(combine(there.claims(name)), "generic_"),
                **({"generic_doubt": True} if beside.parameters[name].get("doubt") else {}),
            }
            for name, entry in finding.parameters.items()
        }
        found[check] = replace(finding, parameters=entries)
    return found


def _rates_across_modes(context: Context) -> dict[str, Finding]:
    ladder, twins = context.table.findings.get("learning_rate"), context.table.twins
    if not (ladder and twins) or "mode_weights" in ladder.details:
        return {}
    from bayesid.checks.learning import across_modes

    model = as_observed(context.model, context.options)
    # No verdict rests on it, so it may not take much longer than the verdicts did.
    options = {"time_limit": max(_REPEATABLE, context.seconds[ladder.check]), **context.options}
    try:
        found = call_with_options(across_modes, model, ladder, twins, options=options)
    except NotApplicable as error:
        found = _with_note(ladder, f"There is no rate across the twins: {reason_for(error)}")
    return {ladder.check: found}


def _floors(context: Context) -> dict[str, Finding]:
    ladder = context.table.findings.get("learning_rate")
    if not (ladder and (names := context.table.having(Verdict.NOT_IDENTIFIED))):
        return {}
    try:
        floors = _floors_of(context.model, context.options["means"], context.options["random_seed"])
    except NotApplicable as error:
        return {ladder.check: _with_note(ladder, f"There are no floors: {reason_for(error)}")}
    entries = {
        name: {**entry, "floor": floors[name]} if name in floors and name in names else entry
        for name, entry in ladder.parameters.items()
    }
    return {ladder.check: replace(ladder, parameters=entries)}


def prepare_floors(context: Context) -> None:
    options = context.options
    if "learning_rate" in context.table.unfinished and context.table.having(Verdict.NOT_IDENTIFIED):
        with suppress(InputError):
            _floors_of(context.model, options["means"], options["random_seed"])


@lru_cache(maxsize=1)
def _floors_of(model: Model, means: bool, seed: int) -> Mapping[str, float]:
    from bayesid.checks.learning.ladder import as_sampled
    from bayesid.equivalence.floors import posterior_floors

    return posterior_floors(as_sampled(as_observed(model, {"means": means}))[0], random_seed=seed)


def _strength_at_the_posterior(context: Context) -> dict[str, Finding]:
    """Weakness depends on the point, and the data may be far from the calibration."""
    strength, sampled = context.table.findings.get("strength"), context.table.posterior
    if not (strength and sampled) or sampled[1] or sampled[0].attrs["gates"] != "passed":
        return {}
    draws = {name: sampled[0]["posterior"].dataset[name].values for name in context.table.values}
    try:
        centre = context.model.set(**{name: float(x.mean()) for name, x in draws.items()})
        there = run_check(strength.check, centre, {**context.options, "functions": None})
    except InputError as error:
        note = f"It was not judged at the posterior mean: {error.cause}"
        return {strength.check: _with_note(strength, note)}
    entries = {
        name: {
            "prior_share": there.parameters[name].get("prior_share"),
            "weak": there.parameters[name].get("weak"),
            "sds_from_posterior": float(abs(context.model.point[name] - x.mean()) / x.std()),
        }
        for name, x in draws.items()
    }
    details = {**strength.details, "at_posterior": entries}
    return {strength.check: replace(strength, details=details)}


def _with_note(finding: Finding, note: str) -> Finding:
    return replace(finding, notes=(*finding.notes, note))


#: It returns the findings that it has added to.
type FollowUp = Callable[[Context], Mapping[str, Finding]]

#: Those that read no sampling check's finding.
BEFORE_SAMPLING: dict[str, FollowUp] = {
    "the twins beside the special point": _twins_beside_a_special_point,
}
FOLLOW_UPS: dict[str, FollowUp] = {
    "the functions at the twins": _functions_at_twins,
    **BEFORE_SAMPLING,
    "the rates across the twins' modes": _rates_across_modes,
    "the floors": _floors,
    "the strength at the posterior mean": _strength_at_the_posterior,
}
