"""Sampling a PyMC model on one data set."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm

from bayesid.any_pymc.flatness import profile_likelihood
from bayesid.any_pymc.space import Space
from bayesid.any_pymc.target import PymcTarget
from bayesid.checks.learning.rates import Movement
from bayesid.posterior.convergence import Draws, assess
from bayesid.posterior.effort import Effort
from bayesid.posterior.modes import find_modes, geometry_at, next_geometry
from bayesid.posterior.sample import Sample
from bayesid.posterior.sampling import Runner

_EXTRA_STARTS = 8


@dataclass(frozen=True)
class Rung(Draws):
    space: Space
    #: None where PyMC's own sampler made the draws.
    sample: Sample[PymcTarget] | None

    @classmethod
    def of(cls, sample: Sample[PymcTarget]) -> "Rung":
        drawn = sample.names, sample.periods, sample.draws, sample.statistics, sample.health
        return cls(*drawn, sample.target.space, sample, sampler=sample.sampler)

    @cached_property
    def movements(self) -> list[Movement]:
        """What each scalar does without changing the likelihood, as far as that is known."""
        space, found = self.space, [Movement.NONE] * len(self.names)
        unseen = [not space.reaches_data(x) for x in space.variables for _ in space.scalars(x)]
        if self.sample is not None:
            profile = profile_likelihood(self.sample)
            found = profile.movements(self.sample.target.values, self.pooled.std(axis=0))
        return [Movement.CLEAR if flag else x for flag, x in zip(unseen, found, strict=True)]


def along_ridges(
    target: PymcTarget, below: Rung | None, rng: np.random.Generator, effort: Effort, label: str
) -> Rung:
    """Within the highest mode that is found, or the one that the rung `below` was in."""
    effort.progress.status(f"{label}: compiling the model, and seeking the mode")
    density, guide = target.log_posterior, None
    if below is None or below.sample is None:
        start = (target.space.start - target.centre) / target.width
        geometry = geometry_at(
            density, find_modes(density, start[None], rng, effort, _EXTRA_STARTS)[0]
        )
    else:
        guide = below.sample.unbounded
        growth = target.periods / below.periods
        geometry = next_geometry(density, below.sample.geometry, guide, growth)
    return Rung.of(Runner(target, geometry, rng, effort, label).sample(guide))


def by_pymc(
    space: Space, periods: int, rng: np.random.Generator, effort: Effort, is_retry: bool = False
) -> Rung:
    """For discrete or very many variables. A retry takes more draws and shorter steps."""
    names = space.scalars()
    for multiple, target_accept in ((4, 0.95),) if is_retry else ((1, 0.8), (4, 0.95)):
        effort.require_time()
        options: dict[str, Any] = {}
        if space.model.continuous_value_vars:
            options["target_accept"] = target_accept
        if space.model.discrete_value_vars:  # elsewhere a callback would slow PyMC's sampler
            options["callback"] = lambda **_: effort.require_time()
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
                **options,
            )
        posterior = tree["posterior"].to_dataset()
        shape = posterior.sizes["chain"], posterior.sizes["draw"]
        parts = [posterior[name].values.reshape(*shape, -1) for name in space.variables]
        draws = np.concatenate(parts, axis=2).astype(float)
        statistics = tree["sample_stats"].to_dataset()
        if "diverging" not in statistics:
            statistics["diverging"] = (("chain", "draw"), np.zeros(shape, bool))
        health = assess(draws, statistics["diverging"].values, names)
        if health.failure is None or not effort.retries:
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
