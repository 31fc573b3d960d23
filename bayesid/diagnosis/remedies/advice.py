"""From a diagnosis to the lists of what to do about it."""

import time
from collections.abc import Mapping, Sequence
from typing import Any

from bayesid.checks import call_with_options
from bayesid.checks.finding import Finding, Verdict
from bayesid.diagnosis.remedies.fixing import ways_to_fix
from bayesid.diagnosis.remedies.observing import ways_to_observe
from bayesid.diagnosis.remedies.periods import weak_parameters
from bayesid.diagnosis.remedies.trials import FAILURES, RANK_TESTS, Judge, Trial
from bayesid.diagnosis.verdicts import Findings
from bayesid.model.model import Model

#: Seconds, where the user sets no limit.
TIME_LIMIT = 30.0
_MOST_PARTIAL = 3


def advise(
    model: Model, table: Findings, options: Mapping[str, Any], seconds: Mapping[str, float]
) -> dict[str, list[Any]]:
    """`options` are those that the checks ran with, and `seconds` is how long each one took."""
    limit = options.get("time_limit", TIME_LIMIT)
    judge = _judge(model, table, options, seconds, limit)
    ranks = _ranks(model, table, judge) if judge.ailing else None
    trials: list[Trial] = []
    combinations = []
    if ranks:
        trials += ways_to_fix(model, ranks.details, judge)
    if ranks and ranks.details["groups"]:
        from bayesid.checks.rank import identified_combinations

        for _ in judge.in_time([model]):
            combinations = call_with_options(identified_combinations, model, options=judge.options)
    second = _second_order(model, ranks, judge) if ranks else []
    observed, notes = ways_to_observe(model, judge, options.get("observable_sets"))
    trials += observed + second

    # An empty set to fix is the model as it is, tried only to find its twins.
    trials = [trial for trial in trials if trial.change.get("fix") != []]
    cures = [trial for trial in trials if judge.cures(trial)]
    if judge.twinned and not judge.global_check:
        notes.append(
            "No remedy for the twins was tried, since the global checks are too slow for the "
            f"time limit of {limit:g} s. Raise --time-limit."
        )
    elif judge.ran_out:
        notes.append(f"Not every remedy was tried within {limit:g} s. Raise --time-limit.")
    elif judge.ailing and not cures:
        notes.append("No change that was tried identifies every parameter.")
    return {
        "remedies": [judge.describe(trial) for trial in cures],
        "partial_remedies": [judge.describe(trial) for trial in _partial(trials, cures, judge)],
        "identified_combinations": combinations,
        "periods_needed": weak_parameters(model, table, options.get("data")),
        "remedy_notes": notes,
    }


def _judge(
    model: Model,
    table: Findings,
    options: Mapping[str, Any],
    seconds: Mapping[str, float],
    limit: float,
) -> Judge:
    found = Trial({}, model, dict(table.findings))
    twinned = [p for p in model.estimated if found.saying(p, Verdict.LOCALLY_IDENTIFIED)]
    quick = [
        finding
        for check, finding in table.findings.items()
        if finding.scope == "global" and seconds[check] < limit / 2
    ]
    decisive = min(
        quick, key=lambda f: [*f.verdicts.values()].count(Verdict.INCONCLUSIVE), default=None
    )
    shared = ("order", "means", "restrictions", "random_seed")
    return Judge(
        {key: options[key] for key in shared if key in options},
        time.monotonic() + limit,
        [p for p in model.estimated if found.saying(p, *FAILURES)],
        twinned,
        decisive.check if decisive else None,
    )


def _ranks(model: Model, table: Findings, judge: Judge) -> Finding | None:
    """The rank test that saw the most of the ridge."""
    found = [table.findings[check] for check in RANK_TESTS if check in table.findings]
    if not found:
        return judge.run(Trial({}, model), RANK_TESTS[0]).findings.get(RANK_TESTS[0])
    return max(found, key=lambda f: [*f.verdicts.values()].count(Verdict.NOT_IDENTIFIED))


def _second_order(model: Model, ranks: Finding, judge: Judge) -> list[Trial]:
    groups = [group["parameters"] for group in ranks.details["groups"]]
    if judge.options["order"] == 2 or model.equations.is_linear or not groups:
        return []
    trial = judge.run(Trial({"order": 2}, model), *RANK_TESTS)
    identified = set(judge.identified(trial))
    trial.change["separates"] = [g for g in groups if len(g) > 1 and identified.issuperset(g)]
    return [trial]


def _partial(trials: Sequence[Trial], cures: Sequence[Trial], judge: Judge) -> list[Trial]:
    """Of each kind that holds no cure, the changes that identify some of the ailing parameters."""
    best = []
    for kind in ("fix", "observe", "order"):
        if not any(kind in trial.change for trial in cures):
            helpful = [
                t for t in trials if kind in t.change and {*judge.identified(t)} & {*judge.ailing}
            ]
            best += sorted(helpful, key=lambda t: -len(judge.identified(t)))[:_MOST_PARTIAL]
    return best
