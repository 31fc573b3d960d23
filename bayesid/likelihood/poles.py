"""A basis of rational functions in which a slowly dying power series is short.

For poles `a` that repeat in a cycle, the Takenaka-Malmquist functions

    f_i(λ) = √(1 - a_i²) / (1 - a_i λ) · Π_{l<i} (λ - a_l) / (1 - a_l λ)

are orthonormal, so `Σ_j M^j G[j] = Σ_i f_i(M) Σ_j f_i[j] G[j]`, with `f_i[j]` their Taylor
coefficients. The inner sums depend on the data alone. With poles near the roots of `M`, tens of
terms do the work of thousands. The poles change the cost, never the value.
"""

import numpy as np

_LOG_PRECISION = np.log(1e-16)
_CANDIDATES = np.tanh(np.linspace(-6, 6, 121))
_MOST_POLES = 6
#: What an instruction costs besides its arithmetic, in multiplications.
_OVERHEAD = 300


def terms_needed(roots: np.ndarray, poles: np.ndarray) -> float:
    """The number of cycles after which the slowest of the roots has died out."""
    rate = _shrinking(roots, poles).prod(axis=1).max(initial=0)
    return float(1 + _LOG_PRECISION / np.log(np.clip(rate, 1e-16, 1 - 1e-12)))


def choose_poles(roots: np.ndarray, width: int, periods: int) -> np.ndarray:
    """The cheapest cycle for roots near these, or none if the plain series is cheaper still."""
    states = roots.shape[-1]
    slower = roots / np.maximum(np.abs(roots), 1e-300) * np.abs(roots) ** 0.6
    nearby = np.outer([1, 0.97, 0.9, 0.7, 0.4], slower).ravel()
    options = _shrinking(nearby, _CANDIDATES)

    def cost(poles: np.ndarray, cycles: float) -> float:
        term = states * width * (len(poles) * width + states) + 2 * _OVERHEAD
        return cycles * term + (len(poles) - 1) * (8 * states**3 + 10 * _OVERHEAD)

    best, poles = np.empty(0), np.zeros(1)
    least = cost(poles, min(periods, terms_needed(nearby, poles)))
    while len(poles) < _MOST_POLES and states:
        poles = np.append(poles, 0.0)
        for i in np.tile(np.arange(len(poles) - 1, 0, -1), 4):
            others = _shrinking(nearby, np.delete(poles, i)).prod(axis=1, keepdims=True)
            poles[i] = _CANDIDATES[np.argmin(((others * options) ** 16).sum(axis=0))]
        if (total := cost(poles, terms_needed(nearby, poles))) < least:
            best, least = poles.copy(), total
    return best


def expand(blocks: np.ndarray, poles: np.ndarray, cycles: int) -> np.ndarray:
    """`Σ_j f_i[j] blocks[j]`, with each cycle's blocks stacked into one."""
    from scipy.signal import lfilter

    flat, sums = blocks.reshape(len(blocks), -1), []
    product = np.full(len(blocks), 1e-100)  # not zero, which would decay into slow subnormals
    product[0] = 1.0
    basis = np.empty((len(poles), len(blocks)))
    for _ in range(cycles):
        for i, a in enumerate(poles):
            damped = lfilter([1.0], [1.0, -a], product)
            basis[i], product = np.sqrt(1 - a * a) * damped, -a * damped
            product[1:] += damped[:-1]
        sums.append(basis @ flat)
    return np.reshape(sums, (cycles, -1, blocks.shape[2]))


def _shrinking(roots: np.ndarray, poles: np.ndarray) -> np.ndarray:
    return np.abs((roots.reshape(-1, 1) - poles) / (1 - roots.reshape(-1, 1) * poles))
