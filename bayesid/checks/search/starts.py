"""Where the search starts: near the point, far from it, and wherever the priors have mass."""

from collections.abc import Iterator, Mapping

import numpy as np

from bayesid.checks.equivalence.admissible import rejection
from bayesid.model.model import Model

#: After this many inadmissible draws in a row there are no more starts.
PATIENCE = 200


def admissible_starts(
    model: Model, scale: Mapping[str, float], rng: np.random.Generator
) -> Iterator[dict[str, float]]:
    misses = 0
    while misses < PATIENCE:
        # A twin often differs in a few parameters only, so some starts leave the rest alone.
        share, spread = rng.uniform(0.3, 1.5), np.exp(rng.uniform(np.log(0.2), np.log(3)))
        from_priors = rng.uniform() < 0.4
        start = {
            name: _draw(model, name, scale[name], spread, from_priors, rng)
            if rng.uniform() < share
            else model.point[name]
            for name in model.estimated
        }
        if all(start[name] == model.point[name] for name in start) or rejection(model, start):
            misses += 1
        else:
            misses = 0
            yield start


def _draw(
    model: Model, name: str, scale: float, spread: float, from_priors: bool, rng: np.random.Generator
) -> float:
    if from_priors and name in model.priors:
        return float(model.priors[name].quantile(rng.uniform(size=1))[0])
    (low, high), value = model.support(name), model.point[name]
    for _ in range(20):
        if rng.uniform() < 0.5:
            draw = value + spread * max(scale, 0.3) * rng.normal()
        else:
            draw = rng.choice([1, 1, -1]) * scale * np.exp(spread * rng.normal())
        if low < draw < high:
            return float(draw)
    return float(rng.uniform(low, high)) if np.isfinite(high - low) else value
