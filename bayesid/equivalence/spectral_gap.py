"""The gap between rivals' spectra and the point's, compiled, for many rivals at once.

Measured against the point's own spectrum, every frequency and every combination of observables
counts alike. That leaves far fewer false minima than the autocovariances of persistent series do.
"""

import math
import time
from collections.abc import Mapping, Sequence

import numpy as np

from bayesid.autodiff.graph import Graph, Matrix
from bayesid.errors import OutOfTime
from bayesid.likelihood.system import System, solve_in_graph
from bayesid.model.model import Model
from bayesid.solution.first_order import Solution, solve_first_order

#: Added to the spectrum's diagonal, as a share, so that a singular one can be inverted.
NOISE = 1e-4
#: The finite differences' step, as a share of each parameter's size.
STEP = 1e-7
#: Points between two looks at the clock.
_CHUNK = 256


class SpectralGap:
    """Maps rows of `model.estimated` to rows of residuals, which vanish at equivalent points.

    A row is NaN where the model has no unique stable solution.
    """

    def __init__(self, model: Model, scale: Mapping[str, float], deadline: float) -> None:
        names, self.deadline = model.estimated, deadline
        self.point = np.array([model.point[name] for name in names])
        self.scale = np.array([scale[name] for name in names])
        self.lower, self.upper = np.array([model.support(name) for name in names]).T
        reference, graph = solve_first_order(model), Graph(len(names))
        system = solve_in_graph(graph, reference, {n: graph.input[i] for i, n in enumerate(names)})
        self._program = graph.finish(graph.stack(*_features(system, reference)))
        self._target = self._program(self.point)
        if not np.isfinite(self._target).all():
            raise np.linalg.LinAlgError("the solution is on the edge of stability")

    def __call__(self, points: np.ndarray) -> np.ndarray:
        rows = points.reshape(-1, len(self.point))
        gaps = np.empty((len(rows), self._target.size))
        for start in range(0, len(rows), _CHUNK):
            if time.monotonic() > self.deadline:
                raise OutOfTime
            chunk = self._program(rows[start : start + _CHUNK])
            gaps[start : start + _CHUNK] = chunk.reshape(-1, self._target.size) - self._target
        gaps[np.isinf(gaps[:, 0])] = np.nan
        return gaps.reshape(*points.shape[:-1], self._target.size)

    def slopes(self, points: np.ndarray, gaps: np.ndarray, columns: Sequence[int]) -> np.ndarray:
        """The Jacobians' transposes, by point, parameter and residual. Zero where undefined."""
        steps = STEP * np.maximum(np.abs(points), self.scale)[:, columns, None]
        moves = steps * np.eye(len(self.point))[columns]
        changes = self(points[:, None] + moves) - gaps[:, None]
        rows, blocked = np.nonzero(np.isnan(changes[..., 0]))
        changes[rows, blocked] = gaps[rows] - self(points[rows] - moves[rows, blocked])
        changes[np.isnan(changes[..., 0])] = 0
        return changes / steps


def _features(system: System, reference: Solution) -> list[Matrix]:
    """The means, and at each frequency the logs and correlations of the whitened spectrum."""
    model, graph, n = reference.model, system.mean.graph, system.states
    r = len(model.observables)
    count = min(n + 6, 8 + math.ceil(6 * len(model.estimated) / r**2)) if n else 1
    # Closer together at low frequencies, where persistent roots differ.
    angles = np.pi * ((np.arange(count) + 0.7) / count) ** 2
    responses = np.array([reference.state_space.transfer(z) for z in np.exp(1j * angles)])
    sizes = np.linalg.norm(responses, axis=2)
    sizes[sizes <= 1e-14 * sizes.max()] = sizes.max() or 1
    sd = np.sqrt((sizes**2).mean(axis=0))[:, None]
    features = [system.slope * (1 / (sd + np.abs(model.trend(reference.point))))]
    if not model.estimation.prefilter:
        features.append(system.mean * (1 / (sd + np.abs(reference.state_space.mean[:, None]))))

    A, C, D = system.dynamics[:n], system.dynamics[n:], system.loading[n:]
    if n:
        B, shifted = system.loading[:n], A @ A + np.eye(n)
        both = graph.beside(B, A @ B)
    for angle, response, size in zip(angles, responses, sizes, strict=True):
        real, imaginary = D, D * 0.0
        if n:
            # (zI - A)⁻¹ = (z̄I - A) (I - 2 cos ω A + A²)⁻¹ needs no complex numbers.
            paths = C @ (shifted - A * (2 * math.cos(angle))).inverse()[0] @ both
            now, later = paths[:, : D.columns], paths[:, D.columns :]
            real, imaginary = D + now * math.cos(angle) - later, now * -math.sin(angle)
        scaled = response / size[:, None]
        values, vectors = np.linalg.eigh(scaled @ scaled.conj().T + NOISE * np.eye(r))
        white = vectors.conj().T / np.sqrt(values)[:, None] / size
        rotation = np.block([[white.real, -white.imag], [white.imag, white.real]])
        H = rotation @ graph.stack(real, imaginary)
        blocks = H @ system.covariance @ H.T
        # A Hermitian matrix's real and imaginary parts can be read back from their sum.
        spectrum = blocks[:r, :r] + blocks[r:, r:] + blocks[r:, :r] - blocks[:r, r:]
        variances = (spectrum * np.eye(r)) @ np.ones(r) + NOISE / values
        units = variances**-0.5
        table = spectrum * (units @ units.T) * (1 - np.eye(r)) + variances.apply("log") * np.eye(r)
        features += [table[:, j] for j in range(r)]
    return features
