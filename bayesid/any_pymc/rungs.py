"""Sampling a PyMC model on one data set."""

import copy
import logging
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from bayesid.any_pymc.compiling import Compiler
from bayesid.any_pymc.flatness import profile_likelihood
from bayesid.any_pymc.space import Space
from bayesid.any_pymc.target import PointByPoint, PymcTarget
from bayesid.checks.learning.rates import Movement
from bayesid.posterior.convergence import Draws, Health, assess
from bayesid.posterior.effort import Effort
from bayesid.posterior.modes import (
    Geometry,
    find_modes,
    geometry_at,
    maximise,
    most_central,
    next_geometry,
)
from bayesid.posterior.sample import Sample
from bayesid.posterior.sampling import Runner

_EXTRA_STARTS = 8
#: Prior draws that give the scales of a model with latent variables, each of which is large.
_FEW_DRAWS = 50
#: A slice's thickness, in sds along the ridge.
_SLICE = 0.02


@dataclass(frozen=True)
class Rung(Draws):
    """Draws of the reported scalars. Its health leaves out the deterministics that are constant."""

    space: Space
    #: From each scalar's posterior sd to what it does along the level ridges that are found.
    find_ridges: Callable[[np.ndarray], list[Movement]]
    #: None where PyMC's own sampler made the draws.
    sample: Sample[PymcTarget] | None = None
    has_mode: bool = False
    #: Draws at one place along the ridges, where chains could not travel them.
    across: "Rung | None" = None

    @classmethod
    def of(cls, sample: Sample[PymcTarget], has_mode: bool = True) -> "Rung":
        target = sample.target
        space, draws = target.space, target.space.values(sample.draws)

        def find_ridges(sds: np.ndarray) -> list[Movement]:
            profile = profile_likelihood(target, sample.geometry, sample.unbounded)
            return profile.movements(target.reported, sds)

        health = _assessed(space, draws, sample.statistics)
        health = health.biased_by(sample.health.failure if sample.health.biased else None)
        drawn = space.scalars(), sample.periods, draws, sample.statistics, health
        how: dict[str, Any] = {"sampler": sample.sampler, "mode_weights": sample.mode_weights}
        return cls(*drawn, space, find_ridges, sample, has_mode, **how)

    @cached_property
    def movements(self) -> list[Movement]:
        """What each scalar does without changing the likelihood, as far as that is known."""
        space, found = self.space, self.find_ridges(self.pooled.std(axis=0))
        unseen = [not space.reaches_data(x) for x in space.variables for _ in space.scalars(x)]
        return [Movement.CLEAR if flag else x for flag, x in zip(unseen, found, strict=True)]

    def alone(self, i: int) -> Draws:
        """One scalar's draws, whose convergence is judged on its own."""
        if self.across and self.movements[i] != Movement.CLEAR:
            return self.across.alone(i)
        draws, name = self.draws[:, :, [i]], self.names[i]
        health = assess(draws, self.statistics["diverging"].values, [name])
        if is_settled(self.space, self.draws)[i]:
            health = replace(health, failure=self.health.failure)
        health = health.biased_by(self.health.failure if self.health.biased else None)
        return Draws([name], self.periods, draws, self.statistics, health, sampler=self.sampler)

    @property
    def needs_retry(self) -> bool:
        """What moves along a level ridge is not identified, however badly its chains mix."""
        return bool(self.health.failure) and any(
            self.alone(i).health.failure and self.movements[i] != Movement.CLEAR
            for i in np.flatnonzero(~is_settled(self.space, self.draws)).tolist()
        )


def is_settled(space: Space, draws: np.ndarray) -> np.ndarray:
    """For each scalar, whether it is a deterministic's with one value in all draws."""
    model = space.model
    derived = [model[x] not in model.free_RVs for x in space.variables for _ in space.scalars(x)]
    return (np.ptp(draws, axis=(0, 1)) == 0) & derived


def _assessed(space: Space, draws: np.ndarray, statistics: xr.Dataset) -> Health:
    moving = np.flatnonzero(~is_settled(space, draws))
    moving = moving if moving.size else np.arange(draws.shape[2])
    names = [space.scalars()[i] for i in moving]
    return assess(draws[:, :, moving], statistics["diverging"].values, names)


def along_ridges(
    target: PymcTarget, below: Rung | None, rng: np.random.Generator, effort: Effort, label: str
) -> Rung:
    """Within the highest mode that is found, or the one that the rung `below` was in."""
    effort.progress.status(f"{label}: seeking the mode")
    density = target.log_posterior
    guide = below.sample.unbounded if below and below.sample else None
    if below and below.sample and below.has_mode:
        growth = target.periods / below.periods
        geometry = next_geometry(density, below.sample.geometry, below.sample.unbounded, growth)
    else:
        start = target.start if guide is None else most_central(guide)
        mode = find_modes(density, start[None], rng, effort, _EXTRA_STARTS * (guide is None))[0]
        if not mode.converged:
            spread = np.ones(len(start)) if guide is None else guide.std(axis=0)
            runner = Runner(target, Geometry(start, np.diag(spread), 0), rng, effort, label)
            return Rung.of(runner.sample_without_mode(), has_mode=False)
        geometry = geometry_at(density, mode)
    return Rung.of(Runner(target, geometry, rng, effort, label).sample(guide))


def across_ridges(rung: Rung, rng: np.random.Generator, effort: Effort, label: str) -> Rung:
    """The rung with draws from a slice across its level ridges, if it has any.

    Chains go round a closed ridge too slowly to mix, as for a rotation. What does not move along
    it has much the same posterior on any slice.
    """
    if not (rung.sample and rung.sample.geometry.wide and Movement.CLEAR in rung.movements):
        return rung
    geometry, target = rung.sample.geometry, copy.copy(rung.sample.target)
    whole, labels = target.log_posterior, geometry.labels[: geometry.wide] / _SLICE

    def sliced(u: np.ndarray) -> tuple[float, np.ndarray]:
        (value, slope), gaps = whole.function(u), labels @ (u - geometry.centre)
        return value - gaps @ gaps / 2, slope - gaps @ labels

    target.log_posterior = PointByPoint(sliced)
    mode = maximise(target.log_posterior, geometry.centre)
    if not mode.converged:
        return rung
    runner = Runner(target, Geometry(mode.point, mode.axes, 0), rng, effort, label)
    return replace(rung, across=Rung.of(runner.sample()))


def _ridges_given_latents(
    space: Space,
    steady: list[str],
    periods: int,
    rng: np.random.Generator,
    effort: Effort,
    sds: np.ndarray,
) -> list[Movement]:
    """Hold all but the `steady` variables at a draw of their own, as if they were data.

    A ridge that is level whatever they are is level in the marginal likelihood too. One along
    which they would have to move is not seen, so a search that fails shows nothing.
    """
    draws, unmoved = space.prior_draws(_FEW_DRAWS, rng), [Movement.NONE] * len(sds)
    if not steady:
        return unmoved
    parts = space.split(most_central(draws) if len(draws) else space.start)
    given = Space(space.model, space.variables, {x: y for x, y in parts.items() if x not in steady})
    own = np.concatenate([np.full(x.size, name in steady) for name, x in parts.items()])
    target = PymcTarget(given, periods, draws[:, own], effort, Compiler())
    start = np.concatenate([parts[name].ravel() for name in parts if name in steady])
    mode = maximise(target.log_posterior, (start - target.centre) / target.width)
    if not mode.converged:
        return unmoved
    profile = profile_likelihood(target, geometry_at(target.log_posterior, mode), mode.point[None])
    found = profile.movements(target.reported, sds)
    return [Movement.NONE if x == Movement.UNKNOWN else x for x in found]


def by_pymc(
    space: Space, steady: list[str], periods: int, rng: np.random.Generator, effort: Effort
) -> Rung:
    """For discrete, growing or very many variables. A retry takes more draws and shorter steps.

    `steady` names the continuous free variables among which ridges are sought.
    """
    effort.require_time()
    options: dict[str, Any] = {}
    if space.model.continuous_value_vars:
        options["target_accept"] = 0.95 if effort.retries else 0.8
    if space.model.discrete_value_vars:  # elsewhere a callback would slow PyMC's sampler
        options["callback"] = lambda **_: effort.require_time()
    with _quiet():
        tree = pm.sample(
            effort.draws * (4 if effort.retries else 1),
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
    diverging = tree["sample_stats"].dataset.get("diverging", np.zeros(shape, bool))
    statistics = xr.Dataset({"diverging": (("chain", "draw"), np.asarray(diverging))})
    find_ridges = partial(_ridges_given_latents, space, steady, periods, rng, effort)
    health = _assessed(space, draws, statistics)
    return Rung(space.scalars(), periods, draws, statistics, health, space, find_ridges)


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
