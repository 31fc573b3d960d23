"""One posterior's draws, with how they were made, and the mass of the mode that they cover."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special, stats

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

    @property
    def simulated(self) -> bool:
        return self.target.has_data

    @property
    def is_truncated(self) -> bool:
        return float(self.statistics["hit_wall"].mean()) > _TRUNCATED

    @cached_property
    def unbounded(self) -> np.ndarray:
        return to_unbounded(self.coordinates, self.points)


def log_mass(sample: Sample, rng: np.random.Generator) -> float:
    """The log of the integral of likelihood times prior, by Meng and Wong's (1996) iteration.

    The bridge is to a normal in the sampler's coordinates. It is fitted to other draws than those
    that it is compared with, which keeps the estimate unbiased.
    """
    fitted, own = np.array_split(sample.points, 2)
    normal = stats.multivariate_normal(fitted.mean(axis=0), np.cov(fitted.T))
    proposed = normal.rvs(len(own), rng).reshape(own.shape)
    density = sample.target.log_posterior_in(sample.coordinates)
    at_own, at_proposed = (density(points) - normal.logpdf(points) for points in (own, proposed))
    estimate = float(np.median(at_own))
    for _ in range(100):
        top = special.expit(at_proposed - estimate).mean()
        estimate += np.log(top / special.expit(estimate - at_own).mean())
    return estimate
