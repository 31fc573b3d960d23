"""Coordinates that even out one slow direction.

Chains that seldom cross between two modes, or into a long tail, are slow along one direction.
Making its marginal normal, and letting the others' means and spreads follow it, lowers the barrier.
"""

from dataclasses import dataclass

import numpy as np

from bayesid.autodiff.graph import Matrix
from bayesid.posterior.coordinates import Straight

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

    plane: Straight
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
