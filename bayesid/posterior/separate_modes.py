"""A posterior whose modes lie beyond valleys that no chain crosses.

Each is sampled alone and weighed by bridge sampling. Every draw of the whole is then taken from
one of them, chosen by those weights.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np
import xarray as xr
from scipy import special
from scipy.sparse import csgraph

from bayesid.numerics.budget import Stopped, StoppedBy
from bayesid.posterior.bridge import bridge_sampling
from bayesid.posterior.convergence import LEAST_ESS, assess, reaches
from bayesid.posterior.coordinates import Affine
from bayesid.posterior.effort import Effort
from bayesid.posterior.modes import Density, Geometry, climb, geometry_at
from bayesid.posterior.sample import Sample
from bayesid.posterior.sampling import Runner
from bayesid.posterior.target import Posterior

#: How far the log density falls below the lesser of two modes, on the straight line between them.
_DEEP = 20.0


def sample_apart[T: Posterior](
    target: T,
    geometry: Geometry,
    other_modes: Sequence[np.ndarray],
    rng: np.random.Generator,
    effort: Effort,
    label: str,
) -> Sample[T] | None:
    """None if no valley is deep, or if chains find a way round one."""
    density, parts = target.log_posterior, list[Sample[T]]()
    groups = _groups(density, [geometry.centre, *other_modes])
    if len(groups) == 1:
        return None
    for number, (first, *rest) in enumerate(groups, 1):
        own = geometry_at(density, climb(density, first, geometry.axes)) if parts else geometry
        named = f"{label}, mode {number} of {len(groups)}"
        share = replace(effort, budget=effort.share(1 / (len(groups) - len(parts))))
        try:
            parts.append(Runner(target, own, rng, share, named, rest).sample())
        except Stopped:
            if not parts:
                raise
        if effort.budget.stopped_by not in (None, StoppedBy.EFFORT) or len(parts) < number:
            health = parts[0].health.biased_by("the sampling ended before it had every mode")
            return replace(parts[0], health=health)
        beyond = (mode for group in groups if group[0] is not first for mode in group)
        if any(reaches(parts[-1].unbounded, mode) for mode in beyond):
            return None
    return _mixed(parts, rng)


def _groups(density: Density, modes: Sequence[np.ndarray]) -> list[list[np.ndarray]]:
    """Modes that shallow valleys join, in the order given."""
    joined = np.zeros((len(modes), len(modes)), bool)
    for i, j in combinations(range(len(modes)), 2):
        heights = density(np.linspace(modes[i], modes[j], 41))
        joined[i, j] = heights.min() > min(heights[0], heights[-1]) - _DEEP
    count, labels = csgraph.connected_components(joined, directed=False)
    return [[modes[i] for i in np.flatnonzero(labels == k).tolist()] for k in range(count)]


def _mixed[T: Posterior](parts: Sequence[Sample[T]], rng: np.random.Generator) -> Sample[T]:
    masses, errors = np.transpose([bridge_sampling(part, rng) for part in parts])
    weights = special.softmax(np.nan_to_num(masses))
    first, length = parts[0], min(part.draws.shape[1] for part in parts)
    chosen = rng.choice(len(parts), (len(first.draws), length), p=weights)

    def mix(arrays: Sequence[np.ndarray]) -> np.ndarray:
        thinned = [x[:, np.arange(length) * x.shape[1] // length] for x in arrays]
        return np.array(thinned)[chosen, *np.indices(chosen.shape)]

    draws = mix([part.draws for part in parts])
    points = mix([part.unbounded.reshape(part.draws.shape) for part in parts])
    columns = {x: mix([part.statistics[x].values for part in parts]) for x in first.statistics}
    health = assess(draws, columns["diverging"], first.names)
    failures = [
        f"in mode {k} of {len(parts)}, {part.health.failure}"
        for k, part in enumerate(parts, 1)
        if part.health.failure
    ]
    # A share must be known as well as so many independent draws would show it.
    if not (weights * (1 - weights) * (errors @ errors) < 1 / LEAST_ESS).all():
        failures.append("the shares of the posterior's modes could not be measured")
    return replace(
        first,
        draws=draws,
        statistics=xr.Dataset({name: (("chain", "draw"), x) for name, x in columns.items()}),
        health=health.biased_by(next(iter(failures), None)),
        coordinates=Affine(np.zeros(len(first.names)), np.eye(len(first.names))),
        points=np.concatenate(points),
        unbounded=np.concatenate(points),
        parts=tuple(parts),
        mode_weights=tuple(weights.tolist()),
    )
