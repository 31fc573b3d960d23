"""The integral of likelihood times prior, by bridge sampling."""

import numpy as np
from scipy import special

from bayesid.posterior.sample import Sample


def bridge_sampling(sample: Sample, rng: np.random.Generator) -> tuple[float, float]:
    """The integral's log by Meng and Wong's (1996) iteration, and its standard error.

    The bridge is to a normal `g` in the sampler's coordinates. It is fitted to each chain's first
    half and compared with the second, which keeps the estimate unbiased. With `p` the normalised
    posterior, the estimate makes `E_g[p / (p + g)] = E_p[g / (p + g)]`. Its squared error is the
    sum of those two means' relative variances (Frühwirth-Schnatter 2004). Both are NaN if the
    draws are too few to fit a normal.
    """
    from arviz_stats.base import array_stats

    if sample.parts:
        masses, errors = np.transpose([bridge_sampling(part, rng) for part in sample.parts])
        error = np.linalg.norm(special.softmax(masses) * errors)
        return float(special.logsumexp(masses)), float(error)
    chains, _, size = sample.draws.shape[0], *sample.points.shape
    halves = np.array_split(sample.points.reshape(chains, -1, size), 2, axis=1)
    fitted, own = (half.reshape(-1, size) for half in halves)
    if len(np.unique(fitted[:, 0])) < 2 * size + 10:
        return np.nan, np.nan
    centre, root = fitted.mean(axis=0), np.linalg.cholesky(np.atleast_2d(np.cov(fitted.T)))
    proposed = centre + rng.standard_normal(own.shape) @ root.T
    density = sample.target.log_posterior_in(sample.coordinates)

    def log_ratio(points: np.ndarray) -> np.ndarray:
        standard = np.linalg.solve(root, (points - centre).T)
        log_normal = -(standard**2).sum(axis=0) / 2 - size * np.log(2 * np.pi) / 2
        return density(points) - log_normal + np.log(np.diag(root)).sum()

    at_own, at_proposed = log_ratio(own), log_ratio(proposed)
    estimate = float(np.median(at_own))
    with np.errstate(all="ignore"):
        for _ in range(100):
            top, bottom = special.expit(at_proposed - estimate), special.expit(estimate - at_own)
            estimate += float(np.log(top.mean() / bottom.mean()))
        effective = array_stats.ess(bottom.reshape(chains, -1), method="mean")
        variance = top.var() / top.mean() ** 2 / len(top)
        variance += bottom.var() / bottom.mean() ** 2 / effective
    return estimate, float(np.sqrt(variance))
