"""The mass of the mode that a set of chains explored, by bridge sampling."""

import numpy as np
from scipy import special, stats

from bayesid.posterior.sample import Sample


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
