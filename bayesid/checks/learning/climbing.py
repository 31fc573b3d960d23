"""Climbing a ladder of sample sizes, whatever samples its rungs."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from bayesid.errors import InputError, NotApplicable
from bayesid.numerics.budget import Stopped
from bayesid.posterior.convergence import Draws

LADDER = (100, 1_000, 10_000, 100_000)
#: The longest path that is simulated.
MOST_PERIODS = 10_000_000


@dataclass(frozen=True)
class Climb[R: Draws]:
    #: Those that are reported. The verdicts rest on the last two.
    rungs: list[R]
    #: Why the ladder's given sizes were not all sampled, which leaves no verdict.
    failure: str | None = None
    #: Why it ends below where it was going, above those sizes.
    cut_short: str | None = None


def climb_ladder[R: Draws](
    sizes: Sequence[int],
    sample: Callable[[int, R | None], R],
    retry: Callable[[R], R],
    next_size: Callable[[list[R], bool], int | None],
    steps: Sequence[int],
) -> Climb[R]:
    """Sample at each of `sizes`, and then for as long as `next_size` names another.

    `sample` makes one attempt, from the rung below. Only the rungs that the verdicts will rest
    on are given to `retry`. `next_size` is told whether the top one has been. `steps` are
    the sizes, with any unreported rungs before and between them.
    """
    rungs: list[R] = []
    retried: set[int] = set()
    stopped = below = None
    try:
        for periods in steps:
            below = sample(periods, below)
            rungs += [below] * (periods in sizes)
        while True:
            if higher := next_size(rungs, rungs[-1].periods in retried):
                rungs.append(sample(higher, rungs[-1]))
            elif (i := _worth_retrying(rungs, retried, len(sizes) - 1)) is not None:
                retried.add(rungs[i].periods)
                rungs[i] = retry(rungs[i])
            else:
                break
    except Stopped:
        stopped = "the time limit passed"
    except NotApplicable as error:
        if not rungs:
            raise
        stopped = error.cause.rstrip(".")
    if len(rungs) < len(sizes):
        return Climb(rungs, failure=f"{stopped} before the samples reached {sizes[-1]:,} periods")
    # What two sound rungs have shown stands, though a higher one failed.
    for top in range(len(rungs), len(sizes) - 1, -1):
        if not any(rung.health.failure for rung in rungs[top - 2 : top]):
            return Climb(rungs[:top], cut_short=stopped or top_failure(rungs))
    return Climb(rungs, cut_short=stopped)


def _worth_retrying(rungs: Sequence[Draws], retried: set[int], lowest_top: int) -> int | None:
    """A failed rung of the highest pair that could still carry the verdicts.

    Below the top pair, one of the two must have converged already.
    """
    for top in range(len(rungs) - 1, lowest_top - 1, -1):
        failed = [i for i in (top, top - 1) if rungs[i].health.failure]
        if not failed:
            return None
        is_hopeful = top == len(rungs) - 1 or len(failed) == 1
        if is_hopeful and not any(rungs[i].periods in retried for i in failed):
            return failed[0]
    return None


def top_failure(rungs: Sequence[Draws]) -> str | None:
    """Why the two rungs that the rate is taken from cannot be believed."""
    failed = (rung for rung in rungs[:-3:-1] if rung.health.failure)
    return next((f"at {rung.periods:,} periods {rung.health.failure}" for rung in failed), None)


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
