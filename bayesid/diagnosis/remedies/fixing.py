"""The smallest sets of parameters to fix."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import chain, combinations, islice, product
from typing import Any

from bayesid.diagnosis.remedies.trials import Judge, Trial
from bayesid.equivalence.store import Store
from bayesid.model.model import Model

#: The most sets that are tried at one size, which is more than a reader would choose from, and the
#: most that are looked through to find them, which takes a tenth of a second.
_MOST_TRIED, _MOST_SEEN = 16, 20_000


def ways_to_fix(model: Model, ranks: Mapping[str, Any], judge: Judge) -> list[Trial]:
    """Fix just enough to leave no ridge and then, where twins remain, enough to leave none.

    `ranks` holds a rank test's details for the unchanged model.
    """
    choices = [_choices(group, ranks["sets"]) for group in ranks["groups"]]
    trials = _try(model, list(islice(_varied(choices), _MOST_TRIED)), judge)
    if any(map(judge.cures, trials)):
        return trials
    extended = [
        [*trial.change["fix"], *more]
        for trial in trials
        for more in _against_twins(trial.model, trial.store)
    ]
    fewest = min(map(len, extended), default=0)
    return trials + _try(model, [names for names in extended if len(names) == fewest], judge)


def _try(model: Model, sets: Sequence[Collection[str]], judge: Judge) -> list[Trial]:
    distinct = dict.fromkeys(tuple(p for p in model.estimated if p in names) for names in sets)
    store = judge.context.table.store
    trials = judge.screen(
        Trial({"fix": list(names)}, model.fix(*names), store=store.holding(names))
        for names in islice(distinct, _MOST_TRIED)
        if len(names) < len(model.estimated)
    )
    judge.confirm([trial for trial in trials if judge.cures_nearby(trial)])
    judge.look_for_twins(trials)
    return trials


def _choices(group: Mapping[str, Any], sets: Sequence[Sequence[str]]) -> list[frozenset[str]]:
    """The ways to take a member out of each of the group's smallest confounded sets."""
    members, pivots = group["parameters"], frozenset(group["fix"])
    own = [set(names) for names in sets if set(names) <= set(members)]
    # The listed sets may not be all, so single exchanges, which they do settle, come first.
    exchanges = (pivots - {old} | {new} for old in sorted(pivots) for new in members)
    others = map(frozenset, islice(combinations(members, len(pivots)), _MOST_SEEN))
    found = (
        names
        for names in chain([pivots], exchanges, others)
        if len(names) == len(pivots) and all(names & confounded for confounded in own)
    )
    return list(dict.fromkeys(found)) or [pivots]


def _varied(choices: Sequence[Sequence[frozenset[str]]]) -> Iterator[frozenset[str]]:
    """One choice from each group. If there are too many, each choice at least appears once."""
    if math.prod(map(len, choices)) <= _MOST_TRIED:
        return (frozenset().union(*picked) for picked in product(*choices))
    turns = range(max(map(len, choices)))
    return (frozenset().union(*(group[i % len(group)] for group in choices)) for i in turns)


def _against_twins(model: Model, store: Store) -> list[tuple[str, ...]]:
    """The smallest sets that hold a parameter that differs at each equivalent point."""
    changes = {frozenset(point.moved) for point in store.points}
    moving = [p for p in model.estimated if any(p in changed for changed in changes)]
    for size in range(1, len(changes) + 1):
        sets = islice(combinations(moving, size), _MOST_SEEN)
        if found := [names for names in sets if all(c.intersection(names) for c in changes)]:
            return found
    return []
