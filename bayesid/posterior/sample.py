"""One posterior's draws, with how they were made."""

from dataclasses import dataclass

import numpy as np

from bayesid.posterior.convergence import Draws
from bayesid.posterior.coordinates import Coordinates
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
    #: The draws that were made in those coordinates, as rows, one chain after another.
    points: np.ndarray
    #: Every draw's `u`, likewise.
    unbounded: np.ndarray
    #: The samples that the draws were taken from, if modes were sampled apart.
    parts: tuple["Sample[T]", ...] = ()

    @property
    def is_truncated(self) -> bool:
        return float(self.statistics["hit_wall"].mean()) > _TRUNCATED
