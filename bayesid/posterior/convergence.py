"""Whether a set of chains can be believed, and how well they measure each variance."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from bayesid.support.formats import listed, percent

LARGEST_R_HAT = 1.01
LEAST_ESS = 400
#: Trajectories that hit a bound or the edge of determinacy are rejections, and do not count.
MOST_DIVERGENT = 0.02
#: Chains that agree this well give a posterior sd to about a quarter.
_ROUGH_R_HAT, _ROUGH_ESS = 1.15, 40
_MOST_OF_THE_WAY = 0.75
#: The `sampler` of the ladder's draws on expected samples, which are not the posterior's.
OPTIMISATION = "optimisation"


@dataclass(frozen=True)
class Health:
    r_hat: np.ndarray
    ess_bulk: np.ndarray
    ess_variance: np.ndarray
    #: See `log_variance_error`.
    variance_error: np.ndarray
    divergent_share: float
    #: Why the draws cannot be believed, or None if they pass every test.
    failure: str | None
    #: Whether longer chains would not mend that failure, so that the draws are not even rough.
    biased: bool = False

    def biased_by(self, failure: str | None) -> "Health":
        return replace(self, failure=failure, biased=True) if failure else self

    @property
    def is_usable(self) -> np.ndarray:
        """For each parameter, whether its draws give at least a rough picture."""
        return (self.r_hat < _ROUGH_R_HAT) & (self.ess_bulk >= _ROUGH_ESS) & (not self.biased)


@dataclass(frozen=True)
class Draws:
    """A posterior's draws on a sample of `periods`, and whether they can be believed."""

    names: Sequence[str]
    periods: int
    #: Chain, draw, parameter.
    draws: np.ndarray
    statistics: xr.Dataset
    health: Health
    _: KW_ONLY
    #: "nuts", "importance", "metropolis" for Dynare's own draws, or `OPTIMISATION`.
    sampler: str = "nuts"
    #: Each mode's share of the posterior, if modes were sampled apart.
    mode_weights: tuple[float, ...] = ()

    @property
    def simulated(self) -> bool:
        """Whether there is a sample of data, and not just its expected statistics."""
        return self.sampler != OPTIMISATION

    @property
    def pooled(self) -> np.ndarray:
        return self.draws.reshape(-1, self.draws.shape[2])

    def summary(self) -> dict[str, Any]:
        """The sampler's health, for the JSON."""
        health, walls = self.health, self.statistics.get("hit_wall")
        return {
            "gates_passed": health.failure is None,
            **({"reason": health.failure} if health.failure else {}),
            "sampler": self.sampler,
            "draws": len(self.pooled),
            "r_hat": float(health.r_hat.max()),
            "ess_bulk": float(health.ess_bulk.min()),
            "ess_variance": float(health.ess_variance.min()),
            "divergent_share": health.divergent_share,
            "wall_share": None if walls is None else float(walls.mean()),
            **({"mode_weights": list(self.mode_weights)} if self.mode_weights else {}),
        }


def describe_modes(weights: Sequence[float]) -> list[str]:
    """A sentence on modes that were sampled apart, if any were."""
    if not len(weights):
        return []
    shares = listed([percent(weight) for weight in weights])
    return [f"The posterior has {len(weights)} separate modes. Their shares are {shares}."]


def assess(draws: np.ndarray, diverging: np.ndarray, names: Sequence[str]) -> Health:
    """`draws` is chain by draw by parameter."""
    from arviz_stats.base import array_stats

    with np.errstate(all="ignore"):
        r_hat = np.nan_to_num(array_stats.rhat(draws, chain_axis=0, draw_axis=1), nan=np.inf)
    bulk, variance = _ess(draws, "bulk"), _ess(draws, "sd")
    least, divergent = np.minimum(bulk, variance), float(diverging.mean())
    failure = None
    if r_hat.max() > LARGEST_R_HAT:
        failure = (
            f"the chains disagree (R-hat {min(r_hat.max(), 99):.3f} for {names[r_hat.argmax()]})"
        )
    elif least.min() < LEAST_ESS:
        failure = f"too few effective draws ({least.min():.0f} for {names[least.argmin()]})"
    elif divergent > MOST_DIVERGENT:
        failure = f"{divergent:.0%} of the trajectories diverged"
    return Health(r_hat, bulk, variance, log_variance_error(draws), divergent, failure)


def assess_independent(draws: np.ndarray, failure: str | None) -> Health:
    """For one chain of independent draws, of which each counts in full."""
    squares, count = (draws[0] - draws[0].mean(axis=0)) ** 2, np.full(draws.shape[2], len(draws[0]))
    with np.errstate(all="ignore"):
        error = squares.std(axis=0) / squares.mean(axis=0) / np.sqrt(count)
    return Health(count * np.nan, count, count, error, 0.0, failure)


def reaches(draws: np.ndarray, point: np.ndarray) -> bool:
    """Whether some draw, a row, goes most of the way from their mean to `point`.

    The way is measured in the direction that best tells the point from the draws.
    """
    mean = draws.mean(axis=0)
    projections = np.linalg.pinv(draws - mean).T @ (point - mean)
    of_point = projections @ projections
    return bool(projections.max() >= _MOST_OF_THE_WAY * of_point)


def log_variance_error(draws: np.ndarray) -> np.ndarray:
    """The Monte Carlo standard error of the log of each parameter's variance."""
    squares = (draws - draws.mean(axis=(0, 1))) ** 2
    with np.errstate(all="ignore"):
        return squares.std(axis=(0, 1)) / squares.mean(axis=(0, 1)) / np.sqrt(_ess(draws, "sd"))


def _ess(draws: np.ndarray, method: str) -> np.ndarray:
    """Zero for a parameter that never moved, to which ArviZ would credit every draw."""
    from arviz_stats.base import array_stats

    spread = draws.std(axis=(0, 1))
    moved = (np.ptp(draws, axis=1) > 0).all(axis=0)
    with np.errstate(all="ignore"):
        standard = (draws - draws.mean(axis=(0, 1))) / np.where(moved, spread, 1)
        sizes = array_stats.ess(standard, chain_axis=0, draw_axis=1, method=method)
    return np.where(moved, np.nan_to_num(sizes), 0.0)
