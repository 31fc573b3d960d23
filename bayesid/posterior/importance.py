"""Draws from a posterior that is shown to be nearly normal, without gradients or tuning.

Proposals come from the normal at the mode, mixed with a wider Student's t. Each has the weight
`w = p / q`. Accepting the next with probability `min(1, w' / w)` turns them into Markov chains
(the independence sampler), so that they meet the same tests of convergence as NUTS's.

Weights cannot see what was never proposed, and that error points toward `identified`. So the
likelihood must also be seen to fall as a normal's does, far out along every axis.
"""

from dataclasses import replace

import numpy as np
import xarray as xr
from scipy import special

from bayesid.posterior.convergence import assess
from bayesid.posterior.coordinates import Affine
from bayesid.posterior.effort import Effort
from bayesid.posterior.modes import Geometry, Timed, climb, longest_first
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
#: The proposals that show whether the rest are worth computing.
_TRIAL = 200


def by_importance[T: Posterior](
    target: T, geometry: Geometry, rng: np.random.Generator, effort: Effort
) -> Sample[T] | None:
    """None unless the posterior is nearly normal, and the draws pass every test."""
    if (normal := _normal_at_mode(target, geometry, effort)) is None:
        return None
    count, size = effort.chains * effort.draws, len(geometry.centre)
    points, log_proposal = _proposals(count, size, rng)
    unbounded = normal.centre + points @ normal.axes.T
    log_weights = np.empty(count)
    for start in range(0, count, _TRIAL):
        effort.require_time()
        rows = slice(start, start + _TRIAL)
        log_weights[rows] = target.log_posterior(unbounded[rows]) - log_proposal[rows]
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
    values = target.values(unbounded[chosen])
    health = assess(values, columns["diverging"], target.names)
    if health.failure:
        return None
    made = target, geometry, normal, points[chosen.ravel()], True
    sample = Sample(target.names, target.periods, values, statistics, health, *made)
    return replace(sample, sampler="importance")


def _normal_at_mode(target: Posterior, geometry: Geometry, effort: Effort) -> Affine | None:
    """None unless the likelihood, and not the prior, closes the posterior in on every side."""

    def falls(normal: Affine, reach: float) -> np.ndarray:
        """Along each axis and to each side, as a share of the normal's own fall."""
        moves = reach * np.vstack([normal.axes.T, -normal.axes.T])
        values = target.log_likelihood(np.vstack([normal.centre, normal.centre + moves]))
        with np.errstate(invalid="ignore"):
            return (values[0] - values[1:]).reshape(2, -1) / (reach**2 / 2)

    normal = Affine(geometry.centre, geometry.axes)
    near = falls(normal, 3.0).mean(axis=0)
    if not ((near > _OWN_SHARE) & (near < 1 / _OWN_SHARE)).all():
        return None
    if geometry.wide:  # those directions were held while the centre was sought
        mode = climb(Timed(target.log_posterior, effort), geometry.centre, geometry.axes, 20)
        if not mode.converged:
            return None
        normal = Affine(mode.point, longest_first(mode.axes))
    is_closed = all((falls(normal, reach) > _OWN_SHARE / 2).all() for reach in (3.0, 8.0))
    return normal if is_closed else None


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
