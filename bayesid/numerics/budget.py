"""Effort that is counted, so that a seed gives one answer on any machine."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from enum import StrEnum

from bayesid.errors import InputError
from bayesid.support import clock


class StoppedBy(StrEnum):
    """What cut a piece of work short. A later member outranks an earlier one."""

    EFFORT = "effort"
    MEMORY = "memory"
    TIME = "time"
    INTERRUPT = "interrupt"


class Stopped(Exception):
    """Work was cut short. That shows nothing about the model, and never reaches the user."""

    def __init__(self, by: StoppedBy) -> None:
        super().__init__(by)
        self.by = by


class Budget:
    """A number of steps that work may take, and the user's time limit, if there is one.

    Whoever makes a budget says what a step is: a start, an iteration or an evaluation. The clock
    is read only if there is a time limit.
    """

    def __init__(self, steps: float = math.inf, time_limit: float | None = None) -> None:
        if time_limit is not None and not time_limit > 0:
            raise InputError(f"the time limit cannot be {time_limit}.", "give a positive number.")
        self.steps, self.spent = steps, 0.0
        #: What has stopped this work or any part of it.
        self.stopped_by: StoppedBy | None = None
        self._deadline = None if time_limit is None else clock.now() + time_limit
        self._whole: Budget | None = None

    @property
    def left(self) -> float:
        """The steps that remain, of this budget and of any that it is a part of."""
        return min(self.steps - self.spent, self._whole.left if self._whole else math.inf)

    @property
    def seconds_left(self) -> float:
        """What remains of the user's time limit. It is infinite if there is none."""
        return math.inf if self._deadline is None else self._deadline - clock.now()

    def part(self, steps: float) -> "Budget":
        """A budget for one stage, whose steps count against this one too."""
        return Budget(steps).join(self)

    def join(self, whole: "Budget") -> "Budget":
        """Become a part of `whole`, with its time limit."""
        self._deadline, self._whole = whole._deadline, whole
        return self

    def spend(self, steps: float = 1) -> None:
        """Count steps that are about to be taken, or raise `Stopped` if they may not be.

        `spend(0)` tests the time limit alone.
        """
        if self.seconds_left < 0:
            raise self.stop(StoppedBy.TIME)
        if steps > self.left:
            raise self.stop(StoppedBy.EFFORT)
        for budget in self._with_wholes():
            budget.spent += steps

    def stop(self, by: StoppedBy) -> Stopped:
        """Record that the work was cut short, and give the exception that ends it."""
        for budget in self._with_wholes():
            budget.stopped_by = max(budget.stopped_by or by, by, key=list(StoppedBy).index)
        return Stopped(by)

    @contextmanager
    def until_stopped(self) -> Iterator[None]:
        """Leave the block where its work is stopped or runs out of memory, and record why."""
        try:
            yield
        except Stopped as stopped:
            self.stop(stopped.by)
        except MemoryError:
            self.stop(StoppedBy.MEMORY)

    def _with_wholes(self) -> Iterator["Budget"]:
        budget: Budget | None = self
        while budget:
            yield budget
            budget = budget._whole
