"""The gap between other values' spectra and the point's, compiled, for many values at once.

Measured against the point's own spectrum, every frequency and every combination of observables
counts alike. That leaves far fewer false minima than the autocovariances of persistent series do.
"""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from bayesid.autodiff.equations import lyapunov
from bayesid.autodiff.graph import Graph, Matrix
from bayesid.autodiff.program import Program
from bayesid.equivalence.comparison import Comparison, lags_that_suffice, shown_moments
from bayesid.errors import OutOfTime
from bayesid.model.steady_state import is_searched
from bayesid.model.symbols import symbol
from bayesid.observables.compiled import GraphStateSpace
from bayesid.observables.seam import in_graph, solution_at
from bayesid.solution.first_order import Solution

#: Added to the spectrum's diagonal, as a share, so that a singular one can be inverted.
NOISE = 1e-4
#: The finite differences' step, as a share of each parameter's size.
STEP = 1e-7
#: Points between two looks at the clock.
_CHUNK = 256


class SpectralGap:
    """Maps rows of `model.estimated` to rows of residuals, which vanish at equivalent points.

    A row is NaN where no unique stable solution was found. Where the steady state takes a search,
    a row may go on with the levels that it starts from, which are otherwise the point's.
    """

    def __init__(self, comparison: Comparison) -> None:
        model, scale, deadline = comparison.model, comparison.scale, comparison.deadline
        names, self.deadline = model.estimated, deadline
        self.point = np.array([model.point[name] for name in names])
        self.scale = np.array([scale[name] for name in names])
        self.lower, self.upper = np.array([model.support(name) for name in names]).T
        reference = solution_at(model)
        #: The point's steady state, or nothing where rows need no levels.
        self.levels = reference.steady_state if _has_isolated_levels(reference) else np.zeros(0)
        self._reference = reference
        self._continuations: dict[bytes, Program] = {}
        if self.levels.size:
            graph = Graph(len(names) + len(self.levels))
            self._settle = graph.finish(graph.stack(graph.input[: len(names)], self._newton(graph)))
        graph = Graph(len(names) + len(self.levels))
        free = {name: graph.input[i] for i, name in enumerate(names)}
        if self.levels.size:
            reference, given = _with_given_levels(reference)
            levels = self._newton(graph)
            free |= {name: levels[i] for i, name in enumerate(given)}
        system = in_graph(graph, reference, free)
        features = _seen_moments if comparison.missing else _whitened_spectrum
        self._program = graph.finish(graph.stack(*features(system, self._reference)))
        self._target = self._program(self.with_levels(self.point))
        if not np.isfinite(self._target).all():
            raise np.linalg.LinAlgError("its spectrum cannot be computed in double precision")

    def _step(self, parameters: Matrix, levels: Matrix) -> Matrix:
        """Newton's step for the steady state."""
        model, graph = self._reference.model, levels.graph
        values: dict[str, Matrix | float] = dict(model.point)
        values |= {name: parameters[i] for i, name in enumerate(model.estimated)}
        values |= {name: levels[i] for i, name in enumerate(model.equations.level_names)}
        inverse = graph.matrix(model.equations.static_jacobian, values).inverse()[0]
        return inverse @ graph.matrix(model.equations.static, values)

    def _newton(self, graph: Graph) -> Matrix:
        """The steady state next to the levels that follow the parameters in the graph's input."""
        row, count = graph.input.detached(), len(self.point)
        units = row[count:].apply("abs") + 1e-3

        def step(shift: Matrix) -> tuple[Matrix, Matrix]:
            change = self._step(row, row[count:] + units * (shift - 1.0)) * units**-1.0
            return change, change

        return row[count:] + units * (graph.newton(np.ones(units.rows), step) - 1.0)

    def with_levels(self, points: np.ndarray) -> np.ndarray:
        if points.shape[-1] == len(self.point) + len(self.levels):
            return points
        levels = np.broadcast_to(self.levels, (*points.shape[:-1], len(self.levels)))
        return np.concatenate([points, levels], axis=-1)

    def settled(self, rows: np.ndarray) -> np.ndarray:
        """The rows with the steady state next to their levels. NaN where none was found."""
        if not self.levels.size:
            return rows
        if time.monotonic() > self.deadline:
            raise OutOfTime
        return _nan_unless_finite(self._settle(self.with_levels(rows)))

    def continued(self, points: np.ndarray, origin: np.ndarray) -> np.ndarray:
        """The points with the steady state that the row `origin` leads to by continuation."""
        if not self.levels.size:
            return points
        if time.monotonic() > self.deadline:
            raise OutOfTime
        if origin.tobytes() not in self._continuations:
            graph, (first, start) = Graph(len(self.point)), np.split(origin, [len(self.point)])
            last = graph.input.detached()
            levels = graph.continuation(
                start,
                lambda x, share: self._step(last + (share - 1.0) * (last - first[:, None]), x),
            )
            self._continuations[origin.tobytes()] = graph.finish(graph.stack(last, levels))
        return _nan_unless_finite(self._continuations[origin.tobytes()](points))

    def __call__(self, points: np.ndarray) -> np.ndarray:
        rows = self.with_levels(points.reshape(-1, points.shape[-1]))
        gaps = np.empty((len(rows), self._target.size))
        for start in range(0, len(rows), _CHUNK):
            if time.monotonic() > self.deadline:
                raise OutOfTime
            chunk = self._program(rows[start : start + _CHUNK])
            gaps[start : start + _CHUNK] = chunk.reshape(-1, self._target.size) - self._target
        return _nan_unless_finite(gaps).reshape(*points.shape[:-1], self._target.size)

    def slopes(self, points: np.ndarray, gaps: np.ndarray, columns: Sequence[int]) -> np.ndarray:
        """The Jacobians' transposes, by point, parameter and residual. Zero where undefined."""
        steps = (
            STEP * np.maximum(np.abs(points[:, : len(self.point)]), self.scale)[:, columns, None]
        )
        moves = steps * np.eye(points.shape[1])[columns]
        changes = self(points[:, None] + moves) - gaps[:, None]
        rows, blocked = np.nonzero(np.isnan(changes[..., 0]))
        changes[rows, blocked] = gaps[rows] - self(points[rows] - moves[rows, blocked])
        changes[np.isnan(changes[..., 0])] = 0
        return changes / steps

    def project(
        self,
        rows: np.ndarray,
        targets: np.ndarray | float,
        free: Sequence[int],
        units: Callable[[np.ndarray], np.ndarray],
        rank: int,
        close: float,
        steps: int,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Where Newton's shortest steps in `free` lead, and whether the gap there is the target.

        `units` gives the size of each free parameter at some rows, and `rank` is the slopes'.
        """
        rows, arrived, going = rows.copy(), np.zeros(len(rows), bool), np.arange(len(rows))
        targets = np.broadcast_to(targets, (len(rows), self._target.size))
        for _ in range(steps):
            here = rows[going]
            residuals = (gaps := self(here)) - targets[going]
            sizes = np.abs(residuals).max(axis=1)
            inside = ((self.lower <= here) & (here <= self.upper)).all(axis=1)
            arrived[going] = (sizes <= close) & inside
            going, here, gaps, residuals = (
                x[sizes > close] for x in (going, here, gaps, residuals)
            )
            if not (going.size and rank):
                break
            slopes = self.slopes(here, gaps, free) * units(here)[..., None]
            left, values, right = np.linalg.svd(slopes, False)
            weights = (right[:, :rank] @ residuals[..., None]) / (values[:, :rank, None] + 1e-300)
            rows[going[:, None], free] -= (left[..., :rank] @ weights)[..., 0] * units(here)
        return rows, arrived


def _has_isolated_levels(reference: Solution) -> bool:
    """Whether the steady state takes a search, and no unit root leaves it open."""
    roots = np.linalg.eigvals(reference.variables.transition)
    return is_searched(reference.model.equations) and not (np.abs(roots - 1) < 1e-6).any()


def _with_given_levels(reference: Solution) -> tuple[Solution, list[str]]:
    """The solution of a model that reads its steady state from new parameters, and their names."""
    equations = reference.model.equations
    names = [f"{y} given" for y in equations.variables]
    given = dict(zip(equations.variables, map(symbol, names), strict=True))
    model = replace(reference.model, equations=replace(equations, steady_state=given))
    point = {**reference.point, **dict(zip(names, reference.steady_state, strict=True))}
    return replace(reference, model=model, point=point), names


def _nan_unless_finite(rows: np.ndarray) -> np.ndarray:
    rows[~np.isfinite(rows).all(axis=1)] = np.nan
    return rows


def _means(system: GraphStateSpace, reference: Solution, sd: np.ndarray) -> list[Matrix]:
    model = reference.model
    features = [system.slope * (1 / (sd + np.abs(reference.trend[:, None])))]
    if not model.estimation.prefilter:
        features.append(system.mean * (1 / (sd + np.abs(reference.state_space.mean[:, None]))))
    return features


def _seen_moments(system: GraphStateSpace, reference: Solution) -> list[Matrix]:
    """The means and autocovariances that a sample with gaps shows. It shows no whole spectrum."""
    model, n = reference.model, system.states
    lags = lags_that_suffice(n, model.missing)
    shown = shown_moments(model, model.missing, lags)
    sd = np.sqrt(np.diag(reference.state_space.autocovariances(0)[0]))[:, None]
    sd[sd < 1e-20] = 1
    features = [x * np.diag(shown[0])[:, None] for x in _means(system, reference, sd)]
    joint = system.noise
    if n:
        # A unit root that the observables do not see must not stop the sum.
        rest = reference.state_space.split_unit_roots()[1]
        seen = np.block(
            [[rest @ rest.T, np.zeros((n, len(sd)))], [np.zeros((len(sd), n)), np.eye(len(sd))]]
        )
        dynamics, noise = seen @ system.dynamics, seen @ system.noise @ seen
        joint = dynamics @ lyapunov(dynamics[:n], noise[:n, :n]) @ dynamics.T + noise
    column = joint[:, n:]
    for lag in range(lags + 1):
        if shown[lag].any():
            table = column[n:] * (shown[lag] / (sd * sd.T))
            features += [table[:, j] for j in range(len(sd))]
        if lag < lags and n:
            column = dynamics @ column[:n]
        elif not n:
            break
    return features


def _whitened_spectrum(system: GraphStateSpace, reference: Solution) -> list[Matrix]:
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
    features = _means(system, reference, sd)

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
