"""One posterior's draws, with how they were made."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesid.posterior.convergence import Draws
from bayesid.posterior.coordinates import Coordinates, to_unbounded
from bayesid.posterior.modes import Geometry
from bayesid.posterior.target import Posterior

#: Beyond this share of trajectories that end at a wall, the posterior counts as truncated.
_TRUNCATED = 0.3


@dataclass(frozen=True)
class Sample[T: Posterior](Draws):
    """Draws, with what the next rung and the checks need to know of how they were made."""

    target: T
    geometry: Geometry
    coordinates: Coordinates
    #: The draws in those coordinates, as rows.
    points: np.ndarray
    #: Whether they reach every mode that the search found.
    has_every_mode: bool
    #: The samples that the draws were taken from, if modes were sampled apart.
    parts: tuple["Sample[T]", ...] = ()

    @property
    def is_truncated(self) -> bool:
        return float(self.statistics["hit_wall"].mean()) > _TRUNCATED

    @cached_property
    def unbounded(self) -> np.ndarray:
        return to_unbounded(self.coordinates, self.points)
