"""Coordinates that make the marginal of the chains' slowest direction normal.

Chains that seldom cross between two modes, or into a long tail, are slow along one direction.
Making its marginal normal, and letting the others' means and spreads follow it, lowers the barrier.

A map that is fitted to draws alone has ripples, which slow the chains. So it is refined by score
matching, whose loss is half the mean of `|x + grad log p(x)|²` (Hyvärinen, 2005).
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize, special

from bayesid.autodiff.graph import Matrix
from bayesid.posterior.coordinates import Affine
from bayesid.posterior.modes import Density

#: Where the smooth steps of the first coordinate are, and how steep.
_KNOTS, _STEEPNESS = np.linspace(-2.5, 2.5, 16), 2.7
#: The least weights in `rising`. The least slope keeps the slow direction's tails in reach.
LEAST_RISING = np.r_[-np.inf, 0.25, np.zeros(len(_KNOTS))]
#: Where along the slow direction the others may bend.
_BENDS = np.array([-1.0, 0.0, 1.0])
#: A fit's penalty on the square of each weight in `means`, for each draw.
PENALTIES = np.r_[0.0, np.full(len(_BENDS), 0.002), 0.0]


@dataclass(frozen=True)
class AlongSlowest:
    """The slow direction `s` rises with `x[0]`. The others are independent normals given it."""

    plane: Affine
    #: The weights of `rising_terms` in `s`.
    rising: np.ndarray
    #: The weights of `bending_terms` in the others' means. Their log sds go without the last.
    means: np.ndarray
    log_sds: np.ndarray

    def __call__(self, x: Matrix) -> tuple[Matrix, Matrix]:
        steps = (_STEEPNESS * (x[0] - _KNOTS)).apply("tanh")
        s = self.rising[None] @ x.graph.stack(1.0, x[0], steps)
        slope = self.rising[1] + (_STEEPNESS * self.rising[None, 2:]) @ (1.0 - steps * steps)
        terms = x.graph.stack(1.0, (s - _BENDS).apply("tanh"), s)
        log_sds = self.log_sds @ terms[: terms.rows - 1]
        others = self.means @ terms + log_sds.apply("exp") * x[1:]
        u, volume = self.plane(x.graph.stack(s, others))
        return u, slope.apply("log") + log_sds.sum() + volume


def rising_terms(x: np.ndarray) -> np.ndarray:
    """1, `x` and its steps, a row a point, and then their first three derivatives."""
    steps, terms = np.tanh(_STEEPNESS * (x[:, None] - _KNOTS)), np.zeros((4, len(x), 2))
    terms[0, :, 0], terms[0, :, 1], terms[1, :, 1] = 1.0, x, 1.0
    slopes = _STEEPNESS * (1 - steps**2)
    second, third = -2 * _STEEPNESS * steps * slopes, _STEEPNESS**2 * (6 * steps**2 - 2) * slopes
    return np.concatenate([terms, [steps, slopes, second, third]], axis=2)


def bending_terms(s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """1, the bends and `s`, a row a point, and their derivatives."""
    bends, ones = np.tanh(s[:, None] - _BENDS), np.ones_like(s)
    return np.column_stack([ones, bends, s]), np.column_stack([0 * s, 1 - bends**2, ones])


#: The lag at which slowness is measured, and the most draws that are fitted.
_LAG, _MOST_DRAWS = 3, 2000


def fit_along_slowest(density: Density, draws: np.ndarray) -> AlongSlowest | None:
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
    plane = Affine(plane.centre, plane.axes @ linalg.block_diag(1.0, basis))
    rough = AlongSlowest(plane, _rising(points[:, 0]), means.T, log_sds.T)
    return matched(rough, pooled, gradients)


def _slowest_first(draws: np.ndarray) -> Affine:
    """Axes that whiten the draws, ordered by how little the chains move along them."""
    plain = Affine.from_draws(draws.reshape(-1, draws.shape[2]))
    moves = (draws[:, _LAG:] - draws[:, :-_LAG]).reshape(-1, draws.shape[2])
    moves = np.linalg.solve(plain.axes, moves.T)
    return Affine(plain.centre, plain.axes @ np.linalg.eigh(moves @ moves.T)[1])


def _rising(s: np.ndarray) -> np.ndarray:
    """An increasing map from the standard normal's quantiles to those of `s`."""
    from scipy.stats import rankdata  # slow to import

    x = special.ndtri((rankdata(s) - 0.5) / len(s))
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


#: Gradients hardly see how the mass is shared between modes, so the draws' likelihood along the
#: slow direction joins the loss with this weight.
_BY_DRAWS = 5.0
_ITERATIONS = 100
#: The map is inverted on this grid. It is straight beyond the steps.
_GRID = np.r_[-1e6, np.linspace(-8.0, 8.0, 321), 1e6]
_ON_GRID = rising_terms(_GRID)[0]


@dataclass(frozen=True)
class Mismatch:
    """The loss and its gradient, of `rising`, `means` and `log_sds` laid end to end."""

    #: The draws in the plane's units, as rows, and the log density's gradients in the same.
    points: np.ndarray
    slopes: np.ndarray

    def split(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        rising, rest = np.split(weights, [len(LEAST_RISING)])
        means, log_sds = np.split(rest.reshape(self.points.shape[1] - 1, -1), [len(PENALTIES)], 1)
        return rising, means, log_sds

    def __call__(self, weights: np.ndarray) -> tuple[float, np.ndarray]:
        rising, means, log_sds = self.split(weights)
        s, slopes, count = self.points[:, 0], self.slopes[:, 1:], len(self.points)
        terms, turns = bending_terms(s)
        gaps, sds = self.points[:, 1:] - terms @ means.T, np.exp(terms[:, :-1] @ log_sds.T)
        z, pull, widening = gaps / sds, slopes * sds, turns[:, :-1] @ log_sds.T
        # The gradient along `s` with the other coordinates held, their Jacobian included.
        spread = slopes * gaps + 1
        force = self.slopes[:, 0] + (slopes * (turns @ means.T) + spread * widening).sum(axis=1)
        loss, by_rising, by_force = _along(rising, s, force)
        misses, pushed = z + pull, by_force[:, None] * slopes
        by_means = pushed.T @ turns - (misses / sds + pushed * widening).T @ terms
        by_log_sds = (misses * (pull - z)).T @ terms + (by_force[:, None] * spread).T @ turns
        bending = np.hstack([means, log_sds])
        penalty = np.r_[PENALTIES, PENALTIES[:-1]] * bending
        by_bending = np.hstack([by_means, by_log_sds[:, :-1]]) / count + penalty
        loss = (loss + np.vdot(misses, misses) / 2) / count + np.vdot(penalty, bending) / 2
        return float(loss), np.r_[by_rising / count, by_bending.ravel()]


def _along(
    rising: np.ndarray, s: np.ndarray, force: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray]:
    """The first coordinate's summed loss, and its derivatives by `rising` and by `force`."""
    x = np.interp(s, _ON_GRID @ rising, _GRID)
    height, slope = rising_terms(x)[:2] @ rising
    x -= (height - s) / slope
    terms = rising_terms(x)
    slope, bend, twist = terms[1:] @ rising
    misses = x + force * slope + bend / slope
    loss = (misses**2 / 2 + _BY_DRAWS * (x**2 / 2 + np.log(slope))).sum()
    by_slope, by_bend = misses * (force - bend / slope**2) + _BY_DRAWS / slope, misses / slope
    by_x = misses + _BY_DRAWS * x + by_slope * bend + by_bend * twist
    return loss, by_slope @ terms[1] + by_bend @ terms[2] - by_x / slope @ terms[0], misses * slope


def matched(start: AlongSlowest, draws: np.ndarray, gradients: np.ndarray) -> AlongSlowest:
    """`gradients` are the log density's at the `draws`, which are rows."""
    plane = start.plane
    mismatch = Mismatch(plane.points_of(draws), gradients @ plane.axes)
    weights = np.r_[start.rising, np.hstack([start.means, start.log_sds]).ravel()]
    lower = np.r_[LEAST_RISING, np.full(len(weights) - len(LEAST_RISING), -np.inf)]
    with np.errstate(all="ignore"):
        found = optimize.minimize(
            mismatch,
            weights,
            jac=True,
            method="L-BFGS-B",
            bounds=optimize.Bounds(lower, np.inf),
            options={"maxiter": _ITERATIONS},
        )
        is_better = mismatch(found.x)[0] < mismatch(weights)[0]
    return AlongSlowest(plane, *mismatch.split(found.x)) if is_better else start
