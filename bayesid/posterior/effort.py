"""How much sampling is allowed, and how its progress is told."""

import os
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from bayesid.errors import InputError
from bayesid.numerics.budget import Budget
from bayesid.support import clock
from bayesid.support.processes import cores


class Progress:
    """Hears how the sampling goes. This one shows nothing."""

    def __call__(self, label: str, chain: int, done: int, total: int) -> None:
        """What is being sampled, a chain's number, its finished draws and its total."""

    def status(self, text: str) -> None:
        """What is being done between the chains, such as compiling or seeking a mode."""

    def expect(self, seconds: float) -> None:
        """How long the work that is about to start should take."""


silent = Progress()


@dataclass(frozen=True)
class Effort:
    draws: int = 1000
    chains: int = 4
    #: Its steps are gradients. It holds the user's time limit, and records what stopped the work.
    budget: Budget = field(default_factory=Budget)
    progress: Progress = silent
    #: Whether chains that do not converge are run again, for longer and in other coordinates.
    retries: bool = True
    #: Whether Ctrl-C ends the sampling as the time limit does, and leaves the draws so far.
    outlasts_interrupt: bool = False
    #: Whether a nearly normal posterior may be drawn from by importance sampling.
    importance: bool = False
    #: Modules that will be needed afterwards, to import while the chains run.
    preload: tuple[str, ...] = ()

    def require_time(self) -> None:
        self.budget.spend(0)

    def share(self, share: float) -> Budget:
        """A budget for one stage, with that share of the steps that are left."""
        return self.budget.part(share * self.budget.left)

    def expect(self, gradients: float, density: Any, starts: np.ndarray) -> None:
        """Tell how long chains of so many gradients should take, from the time of a few."""
        if self.progress is not silent:
            began = clock.now()
            density.with_gradient(starts)
            at_once = min(cores(), len(starts))
            self.progress.expect((clock.now() - began) * gradients / at_once)

    def size(self, parameters: int) -> int:
        """The bytes that one posterior's draws take, with their copies and their statistics."""
        return self.chains * self.draws * (300 + 80 * parameters)

    def require_room(self, parameters: int) -> None:
        what = f"{self.chains} chains of {self.draws:,} draws"
        require_memory(self.size(parameters), what, "ask for fewer --draws.")


def require_memory(size: float, what: str, fix: str) -> None:
    """Refuse work whose arrays, of `size` bytes, cannot fit in this machine's memory."""
    if size > (limit := memory()):
        raise InputError(
            f"{what} need about {size / 1e9:,.1f} GB, and there are {limit / 1e9:,.1f} GB of "
            "memory.",
            fix,
        )


def memory() -> float:
    """The machine's bytes, or its container's. Where neither can be read, a large machine's."""
    limits = [2.0**40]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(ValueError, OSError):
            limits.append(int(Path("/sys/fs/cgroup", name).read_text()))
    return min(limit for limit in limits if limit > 0)
