"""Finding the direction in which chains were slowest, and fitting coordinates to it."""

import numpy as np
from scipy import linalg, optimize, special, stats

from bayesid.posterior.along_slowest import (
    LEAST_RISING,
    PENALTIES,
    AlongSlowest,
    bending_terms,
    rising_terms,
)
from bayesid.posterior.coordinates import Straight
from bayesid.posterior.modes import Density
from bayesid.posterior.score_matching import matched

#: The lag at which slowness is measured, and the most draws that are fitted.
_LAG, _MOST_DRAWS = 3, 2000


def even_out(density: Density, draws: np.ndarray) -> AlongSlowest | None:
    """`draws` is chain by draw by parameter. None where a direction has no slope to fit."""
    plane = _slowest_first(draws)
    pooled = draws.reshape(-1, draws.shape[2])
    pooled = pooled[:: -(-len(pooled) // _MOST_DRAWS)]
    points = plane.points_of(pooled)
    gradients = density.with_gradient(pooled)[1]
    slopes = gradients @ plane.axes[:, 1:]
    if not slopes.size or np.linalg.svd(slopes, compute_uv=False)[-1] < 0.1 * len(slopes) ** 0.5:
        return None
    try:
        basis, means, log_sds = _given(points[:, 0], points[:, 1:], slopes)
    except np.linalg.LinAlgError:
        return None
    plane = Straight(plane.centre, plane.axes @ linalg.block_diag(1.0, basis))
    rough = AlongSlowest(plane, _rising(points[:, 0]), means.T, log_sds.T)
    return matched(rough, pooled, gradients)


def _slowest_first(draws: np.ndarray) -> Straight:
    """Axes that whiten the draws, ordered by how little the chains move along them."""
    plain = Straight.from_draws(draws.reshape(-1, draws.shape[2]))
    moves = (draws[:, _LAG:] - draws[:, :-_LAG]).reshape(-1, draws.shape[2])
    moves = np.linalg.solve(plain.axes, moves.T)
    return Straight(plain.centre, plain.axes @ np.linalg.eigh(moves @ moves.T)[1])


def _rising(s: np.ndarray) -> np.ndarray:
    """An increasing map from the standard normal's quantiles to those of `s`."""
    x = special.ndtri((stats.rankdata(s) - 0.5) / len(s))
    return optimize.lsq_linear(rising_terms(x)[0], s, (LEAST_RISING, np.inf), method="bvls").x


def _given(s: np.ndarray, others: np.ndarray, slopes: np.ndarray) -> list[np.ndarray]:
    """A basis for the others, and in it their means' and log sds' weights.

    For a normal density a slope is minus the gap to the mean over the variance. Using that takes
    most of the sampling error out of the fit.
    """
    terms = bending_terms(s)[0]
    gaps, below = others - terms @ _regress(terms, others), s < np.median(s)
    first, second = (_covariance(gaps[side], slopes[side]) for side in (below, ~below))
    basis = np.linalg.inv(linalg.eigh(first, first + second)[1]).T
    others, slopes = np.linalg.solve(basis, others.T).T, slopes @ basis
    variances = np.full(others.shape, 0.5)
    for _ in range(3):
        means = _regress(terms, others + variances * slopes)
        ratios = (np.abs(others - terms @ means) + 1e-9) / (np.abs(slopes) + 1e-9)
        log_sds = _regress(terms[:, :-1], np.log(ratios) / 2)
        variances = np.exp(2 * terms[:, :-1] @ log_sds)
    return [basis, means, log_sds]


def _regress(terms: np.ndarray, values: np.ndarray) -> np.ndarray:
    penalty = PENALTIES[: terms.shape[1]] * len(terms)
    return np.linalg.solve(terms.T @ terms + np.diag(penalty), terms.T @ values)


def _covariance(gaps: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """The `S` with `S E[gg'] S = E[xx']`, for gaps `x` and slopes `g`."""
    root = np.linalg.cholesky(slopes.T @ slopes)
    values, vectors = np.linalg.eigh(root.T @ gaps.T @ gaps @ root)
    half = linalg.solve_triangular(root.T, vectors * np.abs(values) ** 0.25)
    return half @ half.T
