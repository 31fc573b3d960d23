"""Climbing a ladder of sample sizes, whatever samples its rungs."""

import math
from collections.abc import Callable, Sequence
from typing import Any

from bayesid.checks.finding import Verdict
from bayesid.errors import InputError, NotApplicable, OutOfTime
from bayesid.posterior.gates import Draws

LADDER = (100, 1_000, 10_000, 100_000)
MOST_PERIODS = 10_000_000

#: Each quantity's entry in the JSON.
type Entries = dict[str, dict[str, Any]]


def climb_ladder[R: Draws](
    ladder: Sequence[int],
    next_rung: Callable[[int, R | None], R],
    judge: Callable[[list[R], str | None], Entries],
    goes_on: Callable[[R, Entries], bool],
) -> tuple[list[R], Entries]:
    """The reported rungs and the verdicts. `judge` is told why the climb stopped short, if so.

    Above the ladder the sample grows tenfold, for as long as `goes_on` says.
    """
    samples: list[R] = []
    bridges = set(with_bridges(ladder)) - set(ladder)

    def judged(failure: str | None = None) -> tuple[list[R], Entries]:
        rungs = [sample for sample in samples if sample.periods not in bridges]
        if len(rungs) < 2:
            raise NotApplicable(f"{failure}.", "raise --time-limit.")
        return rungs, judge(rungs, failure)

    try:
        for periods in with_bridges(ladder):
            samples.append(next_rung(periods, samples[-1] if samples else None))
        rungs, found = judged()
        while (top := rungs[-1]).periods < MOST_PERIODS and not top.health.failure:
            if not goes_on(top, found):
                break
            samples.append(next_rung(10 * top.periods, top))
            rungs, found = judged()
    except OutOfTime:
        return judged("the time limit passed before the ladder's top")
    return rungs, found


def is_undecided(found: Entries) -> bool:
    return any(entry["verdict"] == Verdict.INCONCLUSIVE for entry in found.values())


def checked_sizes(sizes: Sequence[int]) -> tuple[int, ...]:
    ladder = tuple(sorted({int(size) for size in sizes}))
    if len(ladder) < 2 or ladder[0] < 2 or ladder[-1] > MOST_PERIODS:
        raise InputError(
            f"a rate needs at least two different sample sizes, from 2 to {MOST_PERIODS:,}.",
            "pass, for example, --sizes 100,1000,10000,100000.",
        )
    return ladder


def with_bridges(ladder: Sequence[int]) -> list[int]:
    """Add unreported rungs, so that no posterior is much narrower than the one that guides it."""
    steps = [] if ladder[0] <= 1000 else [100]
    for size in ladder:
        if steps:
            last, count = steps[-1], math.ceil(math.log10(size / steps[-1]) - 0.1)
            steps += [round(last * (size / last) ** (k / count)) for k in range(1, count)]
        steps.append(size)
    return steps
