"""How far one marginal distribution is from another, measured on bins.

The bins come from the posterior's quantiles, so the figures do not depend on the parameter's
scale, and hold for a posterior that is far narrower than its prior.
"""

from collections.abc import Callable

import numpy as np
from scipy import special

_SHARES = np.concatenate([[0, 0.005, 0.015], np.linspace(0.04, 0.96, 19), [0.985, 0.995, 1]])


def overlap_and_divergence(
    posterior: np.ndarray,
    reference: np.ndarray,
    rough_cdf: Callable[[np.ndarray], np.ndarray] | None = None,
) -> tuple[float, float]:
    """`∫ min(p, q)` and the Kullback-Leibler divergence `∫ p log(p / q)`, from draws of each.

    `rough_cdf` stands in for the reference where its own draws are too few to count.
    """
    edges = np.unique([-np.inf, *np.quantile(posterior, _SHARES), np.inf])
    p = np.histogram(posterior, edges)[0] / len(posterior)
    counts = np.histogram(reference, edges)[0]
    if rough_cdf is None:
        q = counts + 0.5
    else:
        expected = len(reference) * np.maximum(np.diff(rough_cdf(edges)), 1e-300)
        q = expected * (counts + 5) / (expected + 5)
    q = q / q.sum()
    return float(np.minimum(p, q).sum()), float(special.rel_entr(p, q).sum())
