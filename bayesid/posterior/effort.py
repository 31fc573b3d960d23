"""How much sampling is allowed, and how its progress is told."""

import math
from dataclasses import dataclass


class Progress:
    """Hears how the sampling goes. This one shows nothing."""

    def __call__(self, label: str, chain: int, done: int, total: int) -> None:
        """What is being sampled, a chain's number, its finished draws and its total."""

    def expect(self, seconds: float) -> None:
        """How long the work that is about to start should take."""


silent = Progress()


@dataclass(frozen=True)
class Effort:
    draws: int = 1000
    chains: int = 4
    #: On the clock of `time.monotonic`.
    deadline: float = math.inf
    progress: Progress = silent
