"""Which other observables identify the model."""

import math
from collections.abc import Iterable, Sequence
from itertools import combinations

from bayesid.checks.finding import Verdict
from bayesid.diagnosis.remedies.trials import RANK_TESTS, Judge, Trial
from bayesid.errors import InputError, NotApplicable
from bayesid.likelihood.structure import require_nonsingular
from bayesid.model.model import Model
from bayesid.observables.seam import solution_at, stationary_form

#: The most sets that get every check, which is as many as a reader would choose from.
_MOST_CONFIRMED = 10


def require_possible_size(model: Model, size: int | None) -> None:
    if size is not None and not 1 <= size <= (count := len(model.equations.declared)):
        raise InputError(
            f"there is no set of {size} observables: the model has {count} variables.",
            f"give --observable-sets a number from 1 to {count}.",
        )


def ways_to_observe(model: Model, judge: Judge, size: int | None) -> tuple[list[Trial], list[str]]:
    """Try further observables, and every set of `size`. Returns the best trials, and notes."""
    trials, notes, candidates = [], [], observable(model)
    further = [y for y in candidates if y not in model.observables]
    if judge.failing and further:
        # A trial that could not be judged fails no parameter, so nothing is then said of it.
        everything = judge.run(_trial(model, [*model.observables, *further]), RANK_TESTS[0])
        hopeless = [p for p in judge.failing if p in everything.failing]
        if hopeless:
            notes.append(f"Observing every variable would not identify {', '.join(hopeless)}.")
        if len(hopeless) < len(judge.failing):
            trials += _additions(model, further, judge, len(hopeless))
    if size:
        sets = judge.screen(_trial(model, names) for names in combinations(candidates, size))
        count, passed = math.comb(len(candidates), size), sum(map(judge.cures_nearby, sets))
        tried = f"{count:,}" if len(sets) == count else f"the first {len(sets):,} of {count:,}"
        notes.append(f"Of {tried} sets of {size} observables, {passed} pass the rank test.")
        trials += sets
    distinct = {frozenset(trial.model.observables): trial for trial in trials}.values()
    ranked = sorted(
        distinct, key=lambda t: (len(t.failing), t.change["singular"], judge.weakness(t))
    )
    judge.confirm(best := ranked[:_MOST_CONFIRMED])
    judge.look_for_twins(best)
    return best, notes


def _additions(model: Model, further: Sequence[str], judge: Judge, hopeless: int) -> list[Trial]:
    """Add each variable in turn. While that is not enough, keep the best and add another."""
    kept, trials, least = model.observables, list[Trial](), math.inf
    while left := [y for y in further if y not in kept]:
        latest = judge.screen(_trial(model, [*kept, y]) for y in left)
        best = min(latest, key=_shortfall, default=None)
        if best is None or _shortfall(best) >= least:
            break
        kept, trials, least = best.model.observables, latest, _shortfall(best)
        if len(best.failing) <= hopeless:
            break
    # With more observables than shocks there is no likelihood, so try them in another's place.
    cures = [trial for trial in trials if judge.cures_nearby(trial)]
    if all(trial.change["singular"] for trial in cures):
        swaps = (
            [y for y in trial.model.observables if y != dropped]
            for trial in cures
            for dropped in model.observables
        )
        trials += judge.screen(_trial(model, names) for names in swaps)
    return trials


def _shortfall(trial: Trial) -> float:
    finding = trial.findings.get(RANK_TESTS[0])
    if not finding or Verdict.INCONCLUSIVE in finding.verdicts.values():
        return math.inf
    return finding.details["required"] - finding.details["rank"]


def _trial(model: Model, names: Iterable[str]) -> Trial:
    changed = model.observe(*names)
    change = {
        "observe": list(changed.observables),
        "added": [y for y in changed.observables if y not in model.observables],
        "dropped": [y for y in model.observables if y not in changed.observables],
        "singular": is_singular(changed),
    }
    return Trial(change, changed)


def is_singular(model: Model) -> bool:
    """Whether the observables outnumber what moves them, so that they have no likelihood."""
    try:
        require_nonsingular(solution_at(stationary_form(model, near_point=True)))
    except NotApplicable:
        return True
    return False


def observable(model: Model) -> tuple[str, ...]:
    """The variables that could be observed. The checks difference those that have a unit root."""
    return model.equations.declared
