"""Draws from a posterior that is shown to be nearly normal, without gradients or tuning.

Proposals come from the normal at the mode, mixed with a wider Student's t. Each has the weight
`w = p / q`. Accepting the next with probability `min(1, w' / w)` turns them into Markov chains
(the independence sampler), so that they meet the same tests of convergence as NUTS's.

Weights cannot see what was never proposed, and that error points toward `identified`. So the
likelihood must also be seen to fall as a normal's does, far out along every axis. Where it is level
along a ridge, that is proposed with heavy tails. A bent one must have been followed to its ends.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import xarray as xr
from scipy import special

from bayesid.posterior.along_ridge import AlongRidge
from bayesid.posterior.convergence import assess
from bayesid.posterior.coordinates import Affine, Coordinates, to_unbounded
from bayesid.posterior.effort import Effort
from bayesid.posterior.modes import Counted, Geometry, climb, longest_first
from bayesid.posterior.sample import Sample
from bayesid.posterior.target import Posterior

#: The t's share of the proposals, its degrees of freedom, and its scale.
_HEAVY, _FREEDOM, _WIDER = 0.15, 4, 1.2
#: The least effective share of the proposals, and the largest Pareto shape of their weights.
_LEAST_EFFICIENCY, _LARGEST_K = 0.5, 0.5
#: Weights within this multiple of their mean have no tail whose shape could be estimated.
_NO_TAIL = 3.0
#: The least share of the posterior's curvature that the likelihood must supply, along each axis.
_OWN_SHARE = 0.6
#: Along a straight ridge it supplies less than this.
_LEVEL = 0.03
#: The proposals that show whether the rest are worth computing.
_TRIAL = 200

type Heights = Callable[[np.ndarray], np.ndarray]


def by_importance[T: Posterior](
    target: T, geometry: Geometry, rng: np.random.Generator, effort: Effort
) -> Sample[T] | None:
    """None unless the posterior is nearly normal, and the draws pass every test."""
    centre, axes, wide = geometry.centre, geometry.axes, geometry.wide
    near = _falls(target.log_likelihood, centre, axes.T, 3.0)
    if not (np.abs(near[:, :wide]) < _LEVEL).all():  # those are weak, and no straight ridge
        wide = 0
    near = near[:, wide:].mean(axis=0)
    if not ((near > _OWN_SHARE) & (near < 1 / _OWN_SHARE)).all():
        return None
    if geometry.wide:  # those directions were held while the centre was sought
        mode = climb(Counted(target.log_posterior, effort.budget), centre, axes, 20)
        if not mode.converged:
            return None
        centre, axes = mode.point, longest_first(mode.axes)
    if not _is_closed(target.log_likelihood, centre, axes.T[wide:]):
        return None
    return _weighted(target, geometry, Affine(centre, axes), wide, rng, effort)


def by_importance_along[T: Posterior](
    ridge: AlongRidge, target: T, geometry: Geometry, rng: np.random.Generator, effort: Effort
) -> Sample[T] | None:
    """None unless it is nearly normal across the ridge, and the draws pass every test."""
    wide, size = max(geometry.wide, ridge.dimension), len(geometry.centre)
    if not ridge.is_whole:
        return None

    def log_likelihood(points: np.ndarray) -> np.ndarray:
        return target.log_likelihood(to_unbounded(ridge, points))

    if not _is_closed(log_likelihood, np.zeros(size), np.eye(size)[wide:]):
        return None
    return _weighted(target, geometry, ridge, wide, rng, effort)


def _weighted[T: Posterior](
    target: T,
    geometry: Geometry,
    coordinates: Coordinates,
    wide: int,
    rng: np.random.Generator,
    effort: Effort,
) -> Sample[T] | None:
    """The first `wide` coordinates need not be near normal."""
    count, density = effort.chains * effort.draws, target.log_posterior_in(coordinates)
    points, log_proposal = _proposals(count, len(geometry.centre) - wide, rng)
    along = rng.standard_t(_FREEDOM, (count, wide))
    points = np.hstack([along, points])
    log_proposal -= (_FREEDOM + 1) / 2 * np.log1p(along**2 / _FREEDOM).sum(axis=1)
    log_weights = np.empty(count)
    for start in range(0, count, _TRIAL):
        effort.require_time()
        rows = slice(start, start + _TRIAL)
        log_weights[rows] = density(points[rows]) - log_proposal[rows]
        if _efficiency(log_weights[: rows.stop]) < _LEAST_EFFICIENCY:
            return None
    log_weights -= special.logsumexp(log_weights) - np.log(count)
    if log_weights.max() > np.log(_NO_TAIL) and not _pareto_k(log_weights) < _LARGEST_K:
        return None

    chosen = _chains(log_weights.reshape(effort.chains, -1), rng)
    columns = {
        "diverging": np.zeros(chosen.shape, bool),
        "hit_wall": np.isinf(log_weights).reshape(chosen.shape),
        "log_weight": log_weights[chosen],
    }
    statistics = xr.Dataset({name: (("chain", "draw"), x) for name, x in columns.items()})
    unbounded = to_unbounded(coordinates, points[chosen])
    values = target.values(unbounded)
    health = assess(values, columns["diverging"], target.names)
    if health.failure:
        return None
    made = target, geometry, coordinates, points[chosen.ravel()], np.concatenate(unbounded)
    sample = Sample(target.names, target.periods, values, statistics, health, *made)
    return replace(sample, sampler="importance")


def _is_closed(log_likelihood: Heights, centre: np.ndarray, axes: np.ndarray) -> bool:
    return all((_falls(log_likelihood, centre, axes, x) > _OWN_SHARE / 2).all() for x in (3.0, 8.0))


def _falls(
    log_likelihood: Heights, centre: np.ndarray, axes: np.ndarray, reach: float
) -> np.ndarray:
    """Along each row of `axes` and to each side, as a share of a normal's own fall."""
    values = log_likelihood(np.vstack([centre, centre + reach * axes, centre - reach * axes]))
    with np.errstate(invalid="ignore"):
        return (values[0] - values[1:]).reshape(2, -1) / (reach**2 / 2)


def _proposals(count: int, size: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Rows in the mode's own units, and their log density up to a constant."""
    stretch = _WIDER * np.sqrt(_FREEDOM / rng.chisquare(_FREEDOM, count))
    points = rng.standard_normal((count, size))
    points *= np.where(rng.random(count) < _HEAVY, stretch, 1.0)[:, None]
    squares, half = (points**2).sum(axis=1), (_FREEDOM + size) / 2
    heavy = special.gammaln(half) - special.gammaln(_FREEDOM / 2)
    heavy -= size / 2 * np.log(_FREEDOM * _WIDER**2 / 2)
    tails = heavy - half * np.log1p(squares / (_FREEDOM * _WIDER**2))
    return points, np.logaddexp(np.log(1 - _HEAVY) - squares / 2, np.log(_HEAVY) + tails)


def _efficiency(log_weights: np.ndarray) -> float:
    """The effective sample size `(Σ w)² / Σ w²`, as a share of the proposals."""
    if not np.isfinite(log_weights.max()):
        return 0.0
    weights = np.exp(log_weights - log_weights.max())
    return float(weights.mean() ** 2 / (weights**2).mean())


def _pareto_k(log_weights: np.ndarray) -> float:
    """The shape of the weights' tail. Below 0.5 they have a variance (Vehtari et al., 2024)."""
    from arviz_stats.base import array_stats

    weights = np.exp(log_weights)[None]
    return float(array_stats.pareto_khat(weights, r_eff=1.0, tail="right"))


def _chains(log_weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """For each chain and draw, the number of the proposal that it stands at."""
    chains, draws = log_weights.shape
    bars = log_weights + rng.standard_exponential(log_weights.shape)
    chosen = np.empty((chains, draws), int)
    for chain, (own, bar) in enumerate(zip(log_weights.tolist(), bars.tolist(), strict=True)):
        # Starting at a proposal drawn by its weight leaves nothing to burn in.
        at = int(np.argmax(log_weights[chain] + rng.gumbel(size=draws)))
        for draw in range(draws):
            at = draw if bar[draw] > own[at] else at
            chosen[chain, draw] = chain * draws + at
    return chosen
