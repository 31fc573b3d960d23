"""Where the search starts: near the point, far from it, and wherever the priors have mass."""

import numpy as np

from bayesid.checks.equivalence.spectral_gap import SpectralGap
from bayesid.model.model import Model

#: The most draws that are made for each start that is wanted.
PATIENCE = 50


def admissible_starts(
    model: Model, gap: SpectralGap, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Up to `count` rows of `model.estimated` that have a unique stable solution."""
    starts = np.empty((0, len(gap.point)))
    for _ in range(PATIENCE):
        draws = _draws(model, gap, count, rng)
        draws = draws[(draws != gap.point).any(axis=1)]
        starts = np.vstack([starts, draws[np.isfinite(gap(draws)[:, 0])]])
        if len(starts) >= count:
            break
    return starts[:count]


def _draws(model: Model, gap: SpectralGap, count: int, rng: np.random.Generator) -> np.ndarray:
    shape = (count, len(gap.point))
    spread = np.exp(rng.uniform(np.log(0.2), np.log(3), (count, 1)))
    draws, waiting = np.tile(gap.point, (count, 1)), np.ones(shape, dtype=bool)
    for _ in range(20):
        added = gap.point + spread * np.maximum(gap.scale, 0.3) * rng.normal(size=shape)
        scaled = rng.choice([1, 1, -1], shape) * gap.scale * np.exp(spread * rng.normal(size=shape))
        trials = np.where(rng.random(shape) < 0.5, added, scaled)
        draws = np.where(waiting, trials, draws)
        waiting = (draws <= gap.lower) | (draws >= gap.upper)
    from_priors = rng.random(count) < 0.4
    for j, name in enumerate(model.estimated):
        if name in model.priors:
            draws[from_priors, j] = model.priors[name].quantile(rng.random(from_priors.sum()))
    # A twin often differs in a few parameters only, so some starts leave the rest alone.
    moved = rng.random(shape) < rng.uniform(0.3, 1.5, (count, 1))
    return np.where(moved & (gap.lower < draws) & (draws < gap.upper), draws, gap.point)
