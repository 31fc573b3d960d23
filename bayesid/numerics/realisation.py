"""A small state space for impulse responses that vary with parameters.

The responses `M[1], M[2], ...` that a shock leaves for later periods are a vector `b`. The expected
future then follows `x[t] = S x[t-1] + b e[t]`, where `S` shifts it by a period, and the next
observation is its first block. That state is long, but it stays in the column space of the
responses' Hankel matrix. With `U` an orthonormal basis of that space,

    A = U' S U,   B = U' b,   C = the first block of U.

This is balanced truncation (Kung 1978), and `A` is stable since `S` is. One basis is taken for the
responses at many points together, so that only `B` depends on the point, and does so linearly.
"""

from collections.abc import Sequence

import numpy as np
import scipy

#: The likelihood's cost grows with the cube of this.
_MOST_STATES = 64


class Realisation:
    """The state space that reproduces each of some responses to its own relative accuracy."""

    def __init__(self, examples: Sequence[tuple[np.ndarray, float]]) -> None:
        """Each example has the axes horizon, observable and shock. The first sets the units."""
        sizes = np.linalg.norm(examples[0][0], axis=(0, 2))
        self._units = np.where(sizes > 0, sizes, 1.0)[:, None]
        count, rng = len(sizes), np.random.default_rng(0)
        sketch = np.hstack([self._sketch(x, rng) / accuracy for x, accuracy in examples])
        left, values, _ = np.linalg.svd(sketch, full_matrices=False)
        self._basis = basis = left[:, : min(int((values > 1).sum()), _MOST_STATES)]
        self.transition = basis[:-count].T @ basis[count:]
        self.observation = basis[:count] * self._units
        rows = [basis[:count]]
        for _ in range(len(basis) // count - 1):
            rows.append(rows[-1] @ self.transition)
        self._observability = np.vstack(rows)

    def shock_loading(self, responses: np.ndarray) -> tuple[np.ndarray, float]:
        """`B`, and the largest error that it leaves, as a share of each shock's responses."""
        future = (responses[1:] / self._units).reshape(-1, responses.shape[2])
        loading = self._basis.T @ future
        errors = np.abs(self._observability @ loading - future) / self._shock_sizes(responses)
        return loading, float(errors.max())

    def _shock_sizes(self, responses: np.ndarray) -> np.ndarray:
        sizes = np.linalg.norm(responses / self._units, axis=(0, 1))
        return np.where(sizes > 0, sizes, 1.0)

    def _sketch(self, responses: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Random combinations of the Hankel matrix's columns, each of which is a convolution."""
        future = responses[1:] / self._units / self._shock_sizes(responses)
        length, _, shocks = future.shape
        weights = rng.normal(size=(length, 1, shocks, _MOST_STATES)) / np.sqrt(_MOST_STATES)
        sums = scipy.signal.fftconvolve(future[..., None], weights, axes=0)[length - 1 :].sum(
            axis=2
        )
        return sums.reshape(-1, _MOST_STATES)
