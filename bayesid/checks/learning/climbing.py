"""Climbing a ladder of simulated samples, each of whose posteriors guides the next."""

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
    sample: Callable[[int, R | None, bool], R],
    needs_more: Callable[[list[R]], bool] = lambda _: False,
) -> Climb[R]:
    """Sample at each of `sizes`, and once more at ten times the last if that `needs_more`.

    `sample` takes the length, the rung below, and whether a verdict may rest on the draws.
    """
    rungs: list[R] = []
    stopped = below = None
    try:
        for periods in _with_bridges(sizes):
            below = sample(periods, below, periods in sizes[-2:])
            rungs += [below] * (periods in sizes)
        if not top_failure(rungs) and needs_more(rungs):
            higher = sample(10 * sizes[-1], below, True)
            stopped = top_failure([higher])
            rungs += [] if stopped else [higher]
    except Stopped:
        stopped = "the time limit passed"
    except NotApplicable as error:
        if not rungs:
            raise
        stopped = error.cause.rstrip(".")
    if len(rungs) < len(sizes):
        return Climb(rungs, failure=f"{stopped} before the samples reached {sizes[-1]:,} periods")
    return Climb(rungs, cut_short=stopped)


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


def _with_bridges(ladder: Sequence[int]) -> list[int]:
    """Add unreported rungs, so that no posterior is much narrower than the one that guides it."""
    steps = [] if ladder[0] <= 1000 else [100]
    for size in ladder:
        if steps:
            last, count = steps[-1], math.ceil(math.log10(size / steps[-1]) - 0.1)
            steps += [round(last * (size / last) ** (k / count)) for k in range(1, count)]
        steps.append(size)
    return steps
