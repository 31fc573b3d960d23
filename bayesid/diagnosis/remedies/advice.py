"""From a diagnosis to the lists of what to do about it."""

import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from bayesid.checks import call_with_options
from bayesid.checks.finding import Evidence, Finding, Verdict
from bayesid.diagnosis.follow_ups import Context, judge_functions
from bayesid.diagnosis.remedies.fixing import ways_to_fix
from bayesid.diagnosis.remedies.observing import ways_to_observe
from bayesid.diagnosis.remedies.periods import weak_parameters
from bayesid.diagnosis.remedies.reporting import ranges_to_report
from bayesid.diagnosis.remedies.trials import FAILURES, RANK_TESTS, Judge, Trial
from bayesid.diagnosis.remedies.weakness import ways_to_strengthen
from bayesid.diagnosis.steps import run_check
from bayesid.diagnosis.verdicts import Findings, strongest_first
from bayesid.errors import InputError, NotApplicable
from bayesid.model.functions import read_functions
from bayesid.model.model import Model
from bayesid.solution.pruned import pruned_size

#: Seconds, where the user sets no limit.
TIME_LIMIT = 30.0
#: The remedies for weakness, and the ranges, get this share of the checks' time, or these seconds.
_SHARE_OF_TIME, _LEAST_SECONDS = 0.08, 3.0
_MOST_PARTIAL = 3
#: A larger pruned system takes too long to try, so only the second order's means are.
_MOST_PRUNED_STATES = 60


def advise(context: Context) -> dict[str, list[Any]]:
    """The changes to make. They rest on the verdicts and the algebra, and on no posterior."""
    model, table, options = context.model, context.table, context.options
    limit = options.get("time_limit", TIME_LIMIT)
    judge = _judge(context, limit)
    ranks = _ranks(model, table, judge) if judge.failing else None
    trials: list[Trial] = []
    combinations = []
    if ranks:
        trials += ways_to_fix(model, ranks.details, judge)
    if ranks and ranks.details["groups"]:
        for _ in judge.in_time([model]):
            combinations = _combinations(context, judge)
    second = _second_order(model, ranks, judge) if ranks else []
    observed, notes = ways_to_observe(model, judge, options.get("observable_sets"))
    trials += observed + second
    # An empty set to fix is the model as it is, tried only to find its twins.
    trials = [trial for trial in trials if trial.change.get("fix") != []]
    cures = [trial for trial in trials if judge.cures(trial)]

    if judge.twinned and not judge.global_checks:
        notes.append(
            "No remedy for the twins was tried, since the global checks are too slow for the "
            f"time limit of {limit:g} s. Raise --time-limit."
        )
    elif judge.ran_out:
        notes.append(f"Not every remedy was tried within {limit:g} s. Raise --time-limit.")
    elif judge.failing and not cures:
        notes.append("No change that was tried was seen to identify every parameter.")
    if not cures and (unsettled := sum(map(judge.is_open, trials))):
        notes.append(f"The checks could not judge {unsettled} of the changes, which may yet help.")
    remedies = [judge.describe(trial) | _price(trial, judge) for trial in cures]
    remedies.sort(key=lambda remedy: remedy["scope"] == "local")
    lifts, more_notes = _against_weakness(context, judge)
    return {
        "remedies": remedies,
        "partial_remedies": [judge.describe(trial) for trial in _partial(trials, cures, judge)],
        "identified_combinations": combinations,
        "periods_needed": weak_parameters(model, table, options["periods"]),
        "remedies_for_weakness": lifts,
        "remedy_notes": notes + more_notes,
    }


def with_ranges(context: Context, advice: Mapping[str, Sequence[Any]]) -> dict[str, Sequence[Any]]:
    """The advice, and the values that fit as well as the posterior's draws do."""
    judge = _judge(context, context.options.get("time_limit", TIME_LIMIT))
    ranks = _ranks(context.model, context.table, judge) if judge.failing else None
    try:
        groups = ranks.details["groups"] if ranks else []
        ranges = ranges_to_report(context, groups, _spare_seconds(context))
    except NotApplicable as error:
        notes = [*advice["remedy_notes"], f"No ranges are given, since {error.cause}"]
        return {**advice, "remedy_notes": notes}
    return {**advice, "identified_ranges": ranges}


def _judge(context: Context, limit: float) -> Judge:
    table = context.table
    quick = [table.findings[c] for c in context.global_checks if context.seconds[c] < limit / 2]
    quick.sort(key=lambda f: [*f.verdicts.values()].count(Verdict.INCONCLUSIVE))
    # If only a coincidence is to blame, moving off it is the remedy, and the answer says so.
    generic = [table.generic(name) for name in table.values]
    sound_nearby = all(x and x.verdict == Verdict.IDENTIFIED for x in generic)
    shared = ("order", "moments", "means", "restrictions", "random_seed", "periods")
    return Judge(
        {key: context.options[key] for key in shared if key in context.options},
        time.monotonic() + limit,
        [] if sound_nearby else table.having(*FAILURES),
        table.having(Verdict.LOCALLY_IDENTIFIED),
        {f.check: max(_LEAST_SECONDS, 3 * context.seconds[f.check]) for f in quick},
    )


def _price(trial: Trial, judge: Judge) -> dict[str, Any]:
    """Fixing is an assumption: how far the estimates move with each value that is assumed."""
    if not (fixed := trial.change.get("fix")):
        return {}
    try:
        finding = run_check("calibration_sensitivity", trial.model, {**judge.options, "by": fixed})
    except InputError as error:
        return {"price": None, "no_price": error.cause}
    slopes = {p: entry.get("by_value") or {} for p, entry in finding.parameters.items()}
    errors = {p: entry.get("standard_error") or math.inf for p, entry in finding.parameters.items()}

    def largest_first(name: str) -> dict[str, float]:
        own = {p: x[name] for p, x in slopes.items() if x.get(name) is not None}
        return dict(sorted(own.items(), key=lambda item: -abs(item[1]) / errors[item[0]]))

    return {"price": {name: largest_first(name) for name in fixed}}


def _against_weakness(context: Context, judge: Judge) -> tuple[list[dict[str, Any]], list[str]]:
    table = context.table
    pinned = table.having(Verdict.IDENTIFIED, Verdict.LOCALLY_IDENTIFIED)
    if not (weak := [name for name in pinned if table.weakness(name).weak]):
        return [], []
    judge = replace(judge, deadline=time.monotonic() + _spare_seconds(context), ran_out=False)
    lifts, notes = ways_to_strengthen(context.model, table, weak, judge)
    fixes = {tuple(lift["fix"]) for lift in lifts if "fix" in lift}
    prices = {x: _price(Trial({"fix": x}, context.model.fix(*x)), judge) for x in fixes}
    return [lift | prices.get(tuple(lift.get("fix", ())), {}) for lift in lifts], notes


def _spare_seconds(context: Context) -> float:
    usual = max(_LEAST_SECONDS, _SHARE_OF_TIME * sum(context.seconds.values()))
    return context.options.get("time_limit", usual)


def _combinations(context: Context, judge: Judge) -> list[dict[str, Any]]:
    """The formulas that are constant along the ridge, each tested at the distant points too."""
    from bayesid.checks.rank import identified_combinations

    groups = call_with_options(identified_combinations, context.model, options=judge.options)
    return [
        {**group, "combinations": [x | _globally(context, x) for x in group["combinations"]]}
        for group in groups
    ]


def _globally(context: Context, combination: Mapping[str, Any]) -> dict[str, Any]:
    text = combination["expression"]
    functions = read_functions(context.model, {"_itself": text, "_square": f"({text})^2"})
    nearby = dict.fromkeys(functions.names, Verdict.IDENTIFIED)
    said = [judge_functions(functions, nearby, c, context.table) for c in context.global_checks]

    def conclusion(name: str) -> dict[str, Any]:
        entries = [entry[name] for entry in said]
        if any(entry["verdict"] == Verdict.LOCALLY_IDENTIFIED for entry in entries):
            return {"verdict": Verdict.LOCALLY_IDENTIFIED}
        doubted = any(entry.get("doubt") for entry in entries)
        kinds = [entry["evidence"] for entry in entries if "evidence" in entry and not doubted]
        evidence = min(kinds, key=strongest_first, default=Evidence.LOCAL)
        return {"verdict": Verdict.IDENTIFIED, "evidence": evidence}

    itself, square = map(conclusion, functions.names)
    if "evidence" not in itself and square.get("evidence", Evidence.LOCAL) != Evidence.LOCAL:
        return itself | {"up_to_sign": True}
    return itself


def _ranks(model: Model, table: Findings, judge: Judge) -> Finding | None:
    """The rank test that saw the most of the ridge."""
    found = [table.findings[check] for check in RANK_TESTS if check in table.findings]
    if not found:
        return judge.run(Trial({}, model), RANK_TESTS[0]).findings.get(RANK_TESTS[0])
    return max(found, key=lambda f: [*f.verdicts.values()].count(Verdict.NOT_IDENTIFIED))


def _second_order(model: Model, ranks: Finding, judge: Judge) -> list[Trial]:
    groups = [group["parameters"] for group in ranks.details["groups"]]
    if judge.options["order"] > 1 or model.equations.is_linear or not groups:
        return []
    change: dict[str, Any] = {"order": 2}
    if pruned_size(model, 2)[0] > _MOST_PRUNED_STATES:
        if judge.options.get("moments", "all") != "all":
            return []
        change["moments"] = "mean_only"
    trial = judge.run(Trial(change, model), *RANK_TESTS)
    identified = set(judge.identified(trial))
    trial.change["separates"] = [g for g in groups if len(g) > 1 and identified.issuperset(g)]
    return [trial]


def _partial(trials: Sequence[Trial], cures: Sequence[Trial], judge: Judge) -> list[Trial]:
    """Of each kind that holds no cure, the changes that identify some of the failing parameters."""
    best = []
    for kind in ("fix", "observe", "order"):
        if not any(kind in trial.change for trial in cures):
            helpful = [
                t for t in trials if kind in t.change and {*judge.identified(t)} & {*judge.failing}
            ]
            best += sorted(helpful, key=lambda t: -len(judge.identified(t)))[:_MOST_PARTIAL]
    return best
