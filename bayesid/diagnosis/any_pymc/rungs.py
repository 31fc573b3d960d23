"""Sampling a PyMC model on one data set."""

import logging
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
import pymc as pm

from bayesid.checks.learning.flatness import level_ridge
from bayesid.diagnosis.any_pymc.space import Space
from bayesid.diagnosis.any_pymc.target import PymcTarget
from bayesid.errors import OutOfTime
from bayesid.posterior.effort import Effort
from bayesid.posterior.gates import Draws, assess
from bayesid.posterior.geometry import geometry_at, next_geometry
from bayesid.posterior.sample import Sample
from bayesid.posterior.sampling import sample_around
from bayesid.posterior.search import find_modes

_EXTRA_STARTS = 8


@dataclass(frozen=True)
class Rung(Draws):
    space: Space
    #: None where PyMC's own sampler made the draws.
    sample: Sample[PymcTarget] | None

    def moves(self) -> np.ndarray:
        """For each scalar, whether it is known to move without changing the likelihood."""
        space = self.space
        unseen = [not space.reaches_data(x) for x in space.variables for _ in space.scalars(x)]
        if self.sample is None:
            return np.array(unseen)
        return level_ridge(self.sample).moves(self.sample.target.values) | unseen


def along_ridges(
    target: PymcTarget, below: Rung | None, rng: np.random.Generator, effort: Effort, label: str
) -> Rung:
    """Within the highest mode that is found, or the one that the rung `below` was in."""
    density, guide = target.log_posterior, None
    if below is None or below.sample is None:
        start = (target.space.start - target.centre) / target.width
        geometry = geometry_at(density, find_modes(density, start, rng, _EXTRA_STARTS)[0])
    else:
        guide = below.sample.unbounded
        growth = target.periods / below.periods
        geometry = next_geometry(density, below.sample.geometry, guide, growth)
    sample = sample_around(target, geometry, rng, effort, label, guide)
    drawn = sample.names, sample.periods, sample.draws, sample.statistics, sample.health
    return Rung(*drawn, target.space, sample)


def by_pymc(space: Space, periods: int, rng: np.random.Generator, effort: Effort) -> Rung:
    """For discrete or very many variables. A failed gate is tried again with more draws."""
    names = space.scalars()
    for multiple, target_accept in ((1, 0.8), (4, 0.95)):
        if time.monotonic() > effort.deadline:
            raise OutOfTime
        smooth = {"target_accept": target_accept} if space.model.continuous_value_vars else {}
        with _quiet():
            tree = pm.sample(
                multiple * effort.draws,
                chains=effort.chains,
                cores=1,
                model=space.model,
                var_names=space.variables,
                random_seed=rng,
                progressbar=False,
                compute_convergence_checks=False,
                **smooth,
            )
        posterior = tree["posterior"].to_dataset()
        shape = posterior.sizes["chain"], posterior.sizes["draw"]
        parts = [posterior[name].values.reshape(*shape, -1) for name in space.variables]
        draws = np.concatenate(parts, axis=2).astype(float)
        statistics = tree["sample_stats"].to_dataset()
        if "diverging" not in statistics:
            statistics["diverging"] = (("chain", "draw"), np.zeros(shape, bool))
        health = assess(draws, statistics["diverging"].values, names)
        if health.failure is None:
            break
    return Rung(names, periods, draws, statistics[["diverging"]], health, space, None)


@contextmanager
def _quiet() -> Iterator[None]:
    logger = logging.getLogger("pymc")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logger.setLevel(level)
