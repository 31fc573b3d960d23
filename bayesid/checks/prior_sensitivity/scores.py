"""The derivative of a prior's log density by its mean, with its sd and its bounds held.

Each is given up to a constant, which no covariance sees. So cutting a prior to its bounds or to
the region of determinacy, which changes only its normalisation, needs no term of its own.
"""

import math

import numpy as np
from scipy import special

from bayesid.errors import NotApplicable
from bayesid.model.priors import Prior


def score(prior: Prior, draws: np.ndarray, limits: tuple[float, float]) -> np.ndarray:
    """`∂ log p / ∂m` at the posterior's `draws`. `limits` are bounds that are not the prior's own.

    Raises `NotApplicable` if the prior has no mean.
    """
    if prior.family == "uniform":
        return _of_moving_ends(prior, draws, limits)
    return _of_standard_form(prior, (draws - prior.shift) / prior.width) / prior.width


def _of_standard_form(prior: Prior, x: np.ndarray) -> np.ndarray:
    """`da` and `db` are the derivatives of the law's two numbers by its mean."""
    a, b, psi = prior.a, prior.b, special.digamma
    if prior.family == "normal":
        return (x - a) / b**2
    if prior.family == "logistic":
        return np.tanh(x / 2)
    if prior.family == "t" and a > 1:
        return (a + 1) * x / (a + x**2)
    log_x = np.log(np.maximum(x, np.finfo(float).tiny))
    match prior.family:
        case "beta":
            mean, size = a / (a + b), a + b
            d_size = (1 - 2 * mean) * (size + 1) / (mean * (1 - mean))
            da, db = size + mean * d_size, (1 - mean) * d_size - size
            return da * log_x + db * np.log(np.maximum(1 - x, np.finfo(float).epsneg))
        case "gamma":
            return 2 * log_x / b - x / (a * b**2)
        case "inv_gamma2" if a > 1:
            # With an infinite sd, the shape stays and the law is stretched.
            mean = b / (a - 1)
            da = 2 * max(a - 2, 0) / mean
            return -da * log_x - (a - 1 + mean * da) / x
        case "inv_gamma1" if a > 0.5:
            ratio = special.poch(a - 0.5, 0.5)
            mean, slope, da = math.sqrt(b) / ratio, 2 * (psi(a) - psi(a - 0.5)), 0.0
            if a > 1:
                da = _of_shape(mean, math.log(ratio**2 / (a - 1)), slope - 1 / (a - 1))
            return -2 * da * log_x - b * (2 / mean + slope * da) / x**2
        case "lognormal":
            mean, gap = math.exp(a + b**2 / 2), log_x - a
            d_square = _of_shape(mean, b**2, 1.0)
            return (1 / mean - d_square / 2) * gap / b**2 + d_square * gap**2 / (2 * b**4)
        case "weibull":
            first, second = 1 + 1 / a, 1 + 2 / a
            mean = b * math.exp(math.lgamma(first))
            spread = math.lgamma(second) - 2 * math.lgamma(first)
            da = _of_shape(mean, spread, 2 * (psi(first) - psi(second)) / a**2)
            power, d_log_b = (x / b) ** a, 1 / mean + psi(first) * da / a**2
            return da * (log_x - power * (log_x - math.log(b))) + power * a * d_log_b
    raise NotApplicable("its prior has no mean.", "give it a prior with a thinner tail.")


def _of_shape(mean: float, spread: float, slope: float) -> float:
    """The shape's derivative, where `spread = log(1 + sd² / mean²)` has `slope` in the shape."""
    return 2 * math.expm1(-spread) / (mean * slope)


def _of_moving_ends(prior: Prior, draws: np.ndarray, limits: tuple[float, float]) -> np.ndarray:
    """A uniform prior that moves up gains at its upper end and loses at its lower one.

    So its score is a spike at each end that no other bound holds. The local linear boundary kernel
    `(4 - 6u) / h` (Jones 1993) stands in for the spike, over half a posterior sd. Its bias is about
    2% if the posterior falls exponentially from the end.
    """
    lower, upper, slack = prior.shift, prior.shift + prior.width, 1e-6 * prior.width
    reach = float(draws.std()) / 2 or slack

    def spike(distance: np.ndarray) -> np.ndarray:
        return np.where(distance < reach, (4 - 6 * distance / reach) / reach, 0.0)

    total = np.zeros(draws.shape)
    if prior.upper > upper - slack and limits[1] > upper:
        total += spike(upper - draws)
    if prior.lower < lower + slack and limits[0] < lower:
        total -= spike(draws - lower)
    return total
