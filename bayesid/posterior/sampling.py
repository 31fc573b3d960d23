"""Sampling one posterior until it passes the gates."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from scipy import special
from threadpoolctl import threadpool_limits

from bayesid.errors import NotApplicable
from bayesid.likelihood.likelihood import Likelihood
from bayesid.posterior.coordinates import Straight, follow_ridge
from bayesid.posterior.gates import Health, assess
from bayesid.posterior.geometry import Geometry, geometry_at, next_geometry
from bayesid.posterior.modes import climb
from bayesid.posterior.nuts import run_chains
from bayesid.posterior.scale import Scale
from bayesid.posterior.search import find_modes
from bayesid.posterior.target import Coordinates, Target
from bayesid.program.program import Program
from bayesid.solution.prior_draws import priors_in_force

#: Called with what is being sampled, a chain's number, its finished draws and its total.
type Progress = Callable[[str, int, int, int], None]

#: Each attempt's multiple of the draws, target acceptance, and the bend from which a ridge is
#: followed. The third tries without, in case following is what failed.
_ATTEMPTS = ((1, 0.8, 10.0), (2, 0.9, 3.0), (2, 0.9, math.inf), (6, 0.95, 3.0))


def silent(label: str, chain: int, done: int, total: int) -> None:
    """Show no progress."""


@dataclass(frozen=True)
class Effort:
    draws: int = 1000
    chains: int = 4
    attempts: int = len(_ATTEMPTS)
    #: On the clock of `time.monotonic`.
    deadline: float = math.inf
    progress: Progress = silent


@dataclass(frozen=True)
class Sample:
    target: Target
    #: Chain, draw, parameter.
    draws: np.ndarray
    statistics: xr.Dataset
    health: Health
    geometry: Geometry

    @property
    def pooled(self) -> np.ndarray:
        return self.draws.reshape(-1, self.draws.shape[2])

    @property
    def periods(self) -> int:
        return len(self.target.likelihood.data)

    def summary(self) -> dict[str, Any]:
        """The sampler's health, for the JSON."""
        health = self.health
        return {
            "gates_passed": health.failure is None,
            **({"reason": health.failure} if health.failure else {}),
            "draws": len(self.pooled),
            "r_hat": float(health.r_hat.max()),
            "ess_bulk": float(health.ess_bulk.min()),
            "ess_variance": float(health.ess_variance.min()),
            "divergent_share": health.divergent_share,
            "wall_share": float(self.statistics["hit_wall"].mean()),
        }


def sample_posterior(
    likelihood: Likelihood,
    rng: np.random.Generator,
    effort: Effort,
    label: str,
    below: Sample | None = None,
    search: bool = False,
) -> Sample:
    """Sample, with more draws and other coordinates while a gate fails.

    `below` is the posterior on a shorter part of the same simulated sample. With `search`,
    the mode is sought from across the prior as well as from the model's point.
    """
    with threadpool_limits(1):
        if below is None:
            target, geometry, rivals = _from_scratch(likelihood, rng, 8 if search else 0)
            guide = None
        else:
            target, geometry = _from_below(likelihood, below)
            guide, rivals = target.scale.unbounded(below.pooled), []
        samples: list[Sample] = []
        for multiple, target_accept, bend in _ATTEMPTS[: effort.attempts]:
            coordinates = _coordinates(target, geometry, bend, guide, bool(samples), rng)
            density = target.log_posterior_in(coordinates)
            starts = _starts(density, effort.chains, rng)
            if isinstance(coordinates, Straight):
                for chain, rival in enumerate(rivals[: effort.chains // 2]):
                    starts[chain] = np.linalg.solve(coordinates.axes, rival - coordinates.centre)
            chains = run_chains(
                density,
                starts,
                rng,
                draws=multiple * effort.draws,
                tune=min(multiple, 3) * 300,
                target_accept=target_accept,
                deadline=effort.deadline,
                progress=partial(
                    effort.progress, label + f", try {len(samples) + 1}" * bool(samples)
                ),
            )
            draws = target.values(chains.points, coordinates)
            health = assess(draws, chains.statistics["diverging"].values, target.names)
            samples.append(Sample(target, draws, chains.statistics, health, geometry))
            if health.failure is None:
                return samples[-1]
            guide = target.scale.unbounded(_best(samples).pooled)
        return _best(samples)


def _best(samples: list[Sample]) -> Sample:
    return max(samples, key=lambda sample: sample.health.ess_bulk.min())


def _from_scratch(
    likelihood: Likelihood, rng: np.random.Generator, extra_starts: int
) -> tuple[Target, Geometry, list[np.ndarray]]:
    """The geometry at the highest mode, and the other modes."""
    curved = Target(likelihood, Scale.of_priors(priors_in_force(likelihood.model)))
    best, *others = find_modes(curved, rng, extra_starts)
    centre = curved.values(best.point)
    sd = np.linalg.norm(curved.values(best.point + 1e-3 * best.axes.T) - centre, axis=0) / 1e-3
    # Laplace's sd is rough in a short sample, so it must clear the bounds by twice as much.
    target = Target(likelihood, curved.scale.straightened(centre, 2 * sd))
    mode = climb(target.log_posterior, best.point, best.axes)
    rivals = [target.scale.unbounded(curved.values(other.point)) for other in others]
    return target, geometry_at(target.log_posterior, mode), rivals


def _from_below(likelihood: Likelihood, below: Sample) -> tuple[Target, Geometry]:
    """From the most central draw, or from the true point if that leads to a lesser mode."""
    scale = Scale.of_priors(below.target.scale.priors)
    target = Target(
        likelihood, scale.straightened(np.median(below.pooled, axis=0), below.pooled.std(axis=0))
    )
    draws, truth = target.scale.unbounded(below.pooled), target.model_point
    central = draws[np.argmin(np.linalg.norm(draws - np.median(draws, axis=0), axis=1))]
    growth = len(likelihood.data) / below.periods
    geometry = next_geometry(target.log_posterior, central, below.geometry, draws, growth)
    if target.log_likelihood(geometry.centre) < target.log_likelihood(truth) - 10 - len(truth):
        geometry = next_geometry(target.log_posterior, truth, below.geometry, draws, growth)
    return target, geometry


def _coordinates(
    target: Target,
    geometry: Geometry,
    bend: float,
    guide: np.ndarray | None,
    guide_is_own: bool,
    rng: np.random.Generator,
) -> Coordinates:
    bends = geometry.bends(target.log_posterior)
    # Each direction that is followed costs more than the last, so it must bend more.
    order = np.argsort(-bends)
    bent = np.sort(order[bends[order] > bend * np.arange(1, len(bends) + 1)])
    if bent.size and (ridge := follow_ridge(target.log_posterior, geometry, bent, guide, rng)):
        return ridge
    if guide is not None and guide_is_own and len(np.unique(guide[:, 0])) > 20 * guide.shape[1]:
        return Straight.from_draws(guide)
    return Straight(geometry.centre, geometry.axes)


def _starts(density: Program, chains: int, rng: np.random.Generator) -> np.ndarray:
    """Points further apart than the posterior is wide, in every coordinate."""
    spread = 1.4 * special.ndtri((np.arange(chains) + 0.5) / chains)
    starts = np.column_stack([rng.permutation(spread) for _ in range(density.inputs)])
    for _ in range(200):
        values = density(starts)
        floor = max(values.max(), density(np.zeros(density.inputs))) - 50 - 5 * density.inputs
        astray = ~(values > floor)
        if not astray.any():
            return starts
        starts[astray] = 0.8 * starts[astray] + 0.1 * rng.standard_normal(starts[astray].shape)
    raise NotApplicable(
        "no starting point near the posterior mode has a unique stable solution.",
        "tighten the priors' bounds, so that the mode is away from the edge of determinacy.",
    )
