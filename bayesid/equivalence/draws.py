"""Random rivals: near the point, far from it, and wherever the priors have mass."""

from collections.abc import Mapping

import numpy as np

from bayesid.model.model import Model


def scattered(
    model: Model, scale: Mapping[str, float], count: int, rng: np.random.Generator
) -> np.ndarray:
    """Up to `count` rows of `model.estimated`, each in range and other than the point."""
    names, shape = model.estimated, (count, len(model.estimated))
    point, sizes = np.array([[model.point[name], scale[name]] for name in names]).T
    lower, upper = np.array([model.support(name) for name in names]).T
    spread = np.exp(rng.uniform(np.log(0.2), np.log(5), (count, 1)))
    draws, waiting = np.tile(point, (count, 1)), np.ones(shape, dtype=bool)
    for _ in range(20):
        added = point + spread * np.maximum(sizes, 0.3) * rng.normal(size=shape)
        factors = rng.choice([1, 1, -1], shape) * np.exp(spread * rng.normal(size=shape))
        draws = np.where(waiting, np.where(rng.random(shape) < 0.5, added, sizes * factors), draws)
        waiting = (draws <= lower) | (draws >= upper)
    from_priors = rng.random(count) < 0.4
    for j, name in enumerate(names):
        if name in model.priors:
            draws[from_priors, j] = model.priors[name].quantile(rng.random(from_priors.sum()))
    # A twin often differs in a few parameters only, so some draws leave the rest alone.
    moved = rng.random(shape) < rng.uniform(0.3, 1.5, (count, 1))
    moved &= (lower < draws) & (draws < upper)
    return np.where(moved, draws, point)[moved.any(axis=1)]
