"""The gap between other values' spectra and the point's, compiled, for many values at once.

Measured against the point's own spectrum, every frequency and every combination of observables
counts alike. That leaves far fewer false minima than the autocovariances of persistent series do.
"""

import math
from dataclasses import replace

import numpy as np

from bayesid.autodiff.equations import lyapunov
from bayesid.autodiff.graph import Graph, Matrix
from bayesid.autodiff.program import Program
from bayesid.equivalence.comparison import lags_that_suffice, scales, shown_moments
from bayesid.model.model import Model
from bayesid.model.rule import has_equations
from bayesid.model.steady_state import SolverFailure, is_searched
from bayesid.model.symbols import symbol
from bayesid.numerics.budget import Budget
from bayesid.numerics.differences import noise_of
from bayesid.numerics.least_squares import Residuals, nan_unless_finite
from bayesid.observables.compiled import GraphStateSpace
from bayesid.observables.seam import in_graph, solution_at
from bayesid.solution.first_order import Solution

#: Added to the spectrum's diagonal, as a share, so that a singular one can be inverted.
NOISE = 1e-4


class ModelResiduals(Residuals):
    """Residuals for rows of `model.estimated`, within their ranges."""

    def __init__(self, model: Model, budget: Budget | None = None) -> None:
        point = np.array([model.point[name] for name in model.estimated])
        lower, upper = np.array([model.support(name) for name in model.estimated]).T
        super().__init__(point, np.array(list(scales(model).values())), lower, upper, budget)

    def _allow_for_noise(self) -> None:
        """Loosen the tolerance for a model that is a function, which may hold a rough solver."""
        inward = np.where(self.point < self.upper, 1, -1) * self.sizes(self.point)

        def line(distance: float) -> np.ndarray | None:
            values = self(self.point + distance * inward)
            return None if np.isnan(values[0]) else values

        noise = noise_of(line, self(self.point), 10 * self.step).max()
        self.tolerance = max(self.tolerance, 30 * noise)
        self.step = max(self.step, math.sqrt(noise))


class SpectralGap(ModelResiduals):
    """Maps rows of `model.estimated` to rows of residuals, which vanish at equivalent points.

    A row is NaN where no unique stable solution was found. Where the steady state takes a search,
    a row may go on with the levels that it starts from, which are otherwise the point's.
    """

    def __init__(self, model: Model, budget: Budget | None = None) -> None:
        super().__init__(model, budget)
        names, reference = model.estimated, solution_at(model)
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
        features = _seen_moments if model.missing else _whitened_spectrum
        self._program = graph.finish(graph.stack(*features(system, self._reference)))
        self._target = self._program(self.with_levels(self.point))
        if not np.isfinite(self._target).all():
            cause = "the point's own spectrum cannot be computed in double precision."
            raise SolverFailure(cause, "rely on the other checks.")
        if not has_equations(model.equations):
            self._allow_for_noise()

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
        return nan_unless_finite(self._settle(self.with_levels(rows)))

    def continued(self, points: np.ndarray, origin: np.ndarray) -> np.ndarray:
        """The points with the steady state that the row `origin` leads to by continuation."""
        if not self.levels.size:
            return points
        self.budget.spend(len(points))
        if origin.tobytes() not in self._continuations:
            graph, (first, start) = Graph(len(self.point)), np.split(origin, [len(self.point)])
            last = graph.input.detached()
            levels = graph.continuation(
                start,
                lambda x, share: self._step(last + (share - 1.0) * (last - first[:, None]), x),
            )
            self._continuations[origin.tobytes()] = graph.finish(graph.stack(last, levels))
        return nan_unless_finite(self._continuations[origin.tobytes()](points))

    def _evaluate(self, rows: np.ndarray) -> np.ndarray:
        found = self._program(self.with_levels(rows))
        return found.reshape(len(rows), self._target.size) - self._target.ravel()

    def row(self, values: np.ndarray, levels: np.ndarray) -> np.ndarray:
        """The row for these values of the parameters, at this steady state."""
        return np.concatenate([values, levels[: len(self.levels)]])

    def parameters(self, rows: np.ndarray) -> np.ndarray:
        """The parameters' values in these rows."""
        return rows[..., : len(self.point)]


def _has_isolated_levels(reference: Solution) -> bool:
    """Whether the steady state takes a search, and no unit root leaves it open."""
    equations, roots = reference.model.equations, np.linalg.eigvals(reference.variables.transition)
    return is_searched(equations) and all(np.abs(roots - 1) > 1e-6)


def _with_given_levels(reference: Solution) -> tuple[Solution, list[str]]:
    """The solution of a model that reads its steady state from new parameters, and their names."""
    equations = reference.model.equations
    names = [f"{y} given" for y in equations.variables]
    given = dict(zip(equations.variables, map(symbol, names), strict=True))
    model = replace(reference.model, equations=replace(equations, steady_state=given))
    point = {**reference.point, **dict(zip(names, reference.steady_state, strict=True))}
    return replace(reference, model=model, point=point), names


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
