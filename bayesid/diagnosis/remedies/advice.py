"""From a diagnosis to the lists of what to do about it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from bayesid.checks import call_with_options
from bayesid.checks.finding import Evidence, Finding, Verdict
from bayesid.diagnosis.functions import judge_functions
from bayesid.diagnosis.remedies.fixing import ways_to_fix
from bayesid.diagnosis.remedies.observing import ways_to_observe
from bayesid.diagnosis.remedies.periods import weak_parameters
from bayesid.diagnosis.remedies.reporting import ranges_to_report
from bayesid.diagnosis.remedies.trials import FAILURES, RANK_TESTS, Judge, Trial, effort_of
from bayesid.diagnosis.remedies.weakness import ways_to_strengthen
from bayesid.diagnosis.steps import Context, Failure
from bayesid.diagnosis.verdicts import Findings
from bayesid.errors import NotApplicable
from bayesid.model.functions import read_functions
from bayesid.model.model import Model
from bayesid.model.rule import is_costly
from bayesid.model.size import is_very_large
from bayesid.solution.pruned import pruned_size

#: The remedies' steps, which come to about 12 s. Unless the model is very large, they are never
#: too few for one round of fixes.
_EFFORT, _FEWEST_TESTS = 12_000, 16
#: A time limit above this many seconds asks for more effort, in proportion.
_USUAL_SECONDS = 60
#: The remedies for weakness change no verdict, so they get this share of that effort.
_SHARE_FOR_WEAKNESS = 0.25
#: More partial remedies of one kind than this are not read.
_MOST_PARTIAL = 3
#: A larger pruned system takes too long to try, so only the second order's means are.
_MOST_PRUNED_STATES = 60


def with_remedies(context: Context) -> Findings:
    """The table with the changes that identify the model. They need no posterior."""
    judge = judge_for(context)
    ranks = _ranks(context.model, context.table, judge) if judge.failing else None
    return replace(
        context.table, advice={**context.table.advice, **_changes(context, judge, ranks)}
    )


def with_advice_on_the_sample(context: Context) -> Findings:
    """The table with the remedies for weakness, and what can be reported without any change."""
    table, (lifts, notes) = context.table, _against_weakness(context)
    advice = {
        "periods_needed": weak_parameters(context.model, table, context.options["periods"]),
        "remedies_for_weakness": lifts,
    }
    try:
        advice["identified_ranges"] = ranges_to_report(context)
    except NotApplicable as error:
        notes.append(f"No ranges are given, since {error.cause}")
    notes = [*table.advice.get("remedy_notes", ()), *notes]
    return replace(table, advice={**table.advice, **advice, "remedy_notes": notes})


def judge_for(context: Context, share: float = 1.0) -> Judge:
    """A judge with this share of the usual effort."""
    model, table = context.model, context.table
    share *= max(1, context.options.get("time_limit", 0) / _USUAL_SECONDS)
    effort = share * max(_EFFORT, 0 if is_very_large(model) else _FEWEST_TESTS * effort_of(model))
    affordable = [
        check
        for check in context.global_checks
        if not table.stopped_by(check) and effort_of(model, table.findings[check]) < effort
    ]
    if _is_costly(model) and not table.having(Verdict.LOCALLY_IDENTIFIED):
        affordable = []  # a search for each cure would take longer than all the checks
    # If only a coincidence is to blame, moving off it is the remedy, and the answer says so.
    generic = [table.generic(name) for name in table.values]
    sound_nearby = all(x and x.verdict == Verdict.IDENTIFIED for x in generic)
    return Judge(
        context,
        effort,
        [] if sound_nearby else table.having(*FAILURES),
        table.having(Verdict.LOCALLY_IDENTIFIED),
        affordable,
    )


def _is_costly(model: Model) -> bool:
    """A sample with regressors or breaks is filtered at each point, which costs as much."""
    return is_costly(model.equations) or bool(model.estimation.conditions)


def _changes(context: Context, judge: Judge, ranks: Finding | None) -> dict[str, list[Any]]:
    model, options = context.model, context.options
    trials: list[Trial] = []
    combinations = []
    if ranks:
        trials += ways_to_fix(model, ranks.details, judge)
    if ranks and ranks.details["groups"] and not _is_costly(model):
        for _ in judge.affordable([model]):
            combinations = _combinations(context, judge)
    second = _second_order(model, ranks, judge) if ranks else []
    observed, notes = ways_to_observe(model, judge, options.get("observable_sets"))
    trials += observed + second
    # An empty set to fix is the model as it is, tried only to find its twins.
    trials = [trial for trial in trials if trial.change.get("fix") != []]
    cures = [trial for trial in trials if judge.cures(trial)]

    if judge.twinned and not judge.global_checks:
        notes.append(
            "No remedy for the twins was tried, since the global checks are too slow on this "
            "model. A long --time-limit allows them."
        )
    elif judge.ran_out:
        notes.append("Not every remedy was tried. A long --time-limit allows more.")
    elif judge.failing and not cures:
        notes.append("No change that was tried was seen to identify every parameter.")
    if not cures and (unsettled := sum(map(judge.is_open, trials))):
        notes.append(f"The checks could not judge {unsettled} of the changes, which may yet help.")
    remedies = [judge.describe(trial) | _price(trial, judge) for trial in cures]
    remedies.sort(key=lambda remedy: remedy["scope"] == "local")
    return {
        "remedies": remedies,
        "partial_remedies": [judge.describe(trial) for trial in _partial(trials, cures, judge)],
        "identified_combinations": combinations,
        "remedy_notes": notes,
    }


def _price(trial: Trial, judge: Judge) -> dict[str, Any]:
    """Fixing is an assumption: how far the estimates move with each value that is assumed."""
    if not (fixed := trial.change.get("fix")):
        return {}
    asked = {**judge.options, "by": fixed}
    finding = judge.context.run("calibration_sensitivity", trial.model, **asked)
    if isinstance(finding, Failure):
        return {"price": None, "no_price": finding.reason.partition(" Fix: ")[0]}
    slopes = {p: entry.get("by_value") or {} for p, entry in finding.parameters.items()}
    errors = {p: entry.get("standard_error") or math.inf for p, entry in finding.parameters.items()}

    def largest_first(name: str) -> dict[str, float]:
        own = {p: x[name] for p, x in slopes.items() if x.get(name) is not None}
        return dict(sorted(own.items(), key=lambda item: -abs(item[1]) / errors[item[0]]))

    return {"price": {name: largest_first(name) for name in fixed}}


def _against_weakness(context: Context) -> tuple[list[dict[str, Any]], list[str]]:
    table = context.table
    pinned = table.having(Verdict.IDENTIFIED, Verdict.LOCALLY_IDENTIFIED)
    if not (weak := [name for name in pinned if table.weakness(name).weak]):
        return [], []
    if is_very_large(context.model) and context.options.get("time_limit", 0) <= _USUAL_SECONDS:
        return [], ["No remedy for weakness was tried. A long --time-limit allows them."]
    judge = judge_for(context, _SHARE_FOR_WEAKNESS)
    lifts, notes = ways_to_strengthen(context.model, table, weak, judge)
    fixes = {tuple(lift["fix"]) for lift in lifts if "fix" in lift}
    prices = {x: _price(Trial({"fix": x}, context.model.fix(*x)), judge) for x in fixes}
    return [lift | prices.get(tuple(lift.get("fix", ())), {}) for lift in lifts], notes


def _combinations(context: Context, judge: Judge) -> list[dict[str, Any]]:
    """The formulas that are constant along the ridge, each tested at the distant points too."""
    from bayesid.checks.rank import identified_combinations

    groups = call_with_options(identified_combinations, context.model, options=judge.options)
    return [
        {**group, "combinations": [x | _globally(context, x) for x in group["combinations"]]}
        for group in groups
    ]


def _globally(context: Context, combination: Mapping[str, Any]) -> dict[str, Any]:
    """The verdict on a formula that is constant along the ridge through the point."""
    text = combination["expression"]
    functions = read_functions(context.model, {"_itself": text, "_square": f"({text})^2"})
    nearby = dict.fromkeys(functions.names, Verdict.IDENTIFIED)
    table = judge_functions(context, functions, nearby)
    table = replace(table, functions={name: {} for name in nearby})

    def conclusion(name: str) -> dict[str, Any]:
        if table.store.moving(name):
            return {"verdict": Verdict.LOCALLY_IDENTIFIED}
        return {"verdict": Verdict.IDENTIFIED, "evidence": table.evidence(name) or Evidence.LOCAL}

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
    is_curved = not (model.equations.is_linear or model.estimation.conditions)
    if judge.options["order"] > 1 or not (is_curved and groups):
        return []
    change: dict[str, Any] = {"order": 2}
    if pruned_size(model, 2)[0] > _MOST_PRUNED_STATES:
        if judge.options.get("moments", "all") != "all":
            return []
        change["moments"] = "mean_only"
    trial = judge.run(Trial(change, model), *RANK_TESTS, "strength")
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
