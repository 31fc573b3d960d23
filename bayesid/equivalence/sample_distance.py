"""The distance in a sample of T periods, for many values at once and as a sum of squares.

Let `L L*` be a rival's spectrum where the point's is the identity, and `M = L⁻¹`. The term
`tr(h⁻¹f) - log det(h⁻¹f) - n` of that frequency is then the sum of `|M_ij|²` below the diagonal and
of `M_ii² - 1 - log M_ii²` on it. Least squares on those residuals guides a search, and a Kalman
filter gives the exact distance where it ends.
"""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import special

from bayesid.autodiff.graph import Graph
from bayesid.equivalence.divergence import SIZE, Process, excess
from bayesid.equivalence.spectral_gap import ModelResiduals
from bayesid.model.model import Model
from bayesid.model.rule import has_equations
from bayesid.numerics.budget import Budget
from bayesid.numerics.least_squares import Columns
from bayesid.observables.seam import in_graph, solution_at
from bayesid.solution.state_space import StateSpace

#: The distance in a sample at which the best test has a power of about one half. Nearby it is
#: 1.645 standard errors.
EVEN_ODDS = float(special.ndtri(SIZE) ** 2 / 2)
#: In a longer sample the sum of squares is taken as exact.
_LONGEST_FILTERED = 2000
#: A rival's root stays this far inside the unit circle, unless the point's does not.
_MARGIN = 1e-5


class SampleDistance(ModelResiduals):
    """Maps rows of `form.estimated` to residuals whose squares add up to the distance.

    A row is NaN where no unique, stationary solution was found.
    """

    def __init__(
        self, target: Process, form: Model, periods: int, budget: Budget | None = None
    ) -> None:
        super().__init__(form, budget)
        self.target, self.form, self.periods = target, form, periods
        names, reference = form.estimated, solution_at(form)
        graph = Graph(len(names))
        system = in_graph(graph, reference, {n: graph.input[i] for i, n in enumerate(names)})
        mean = system.mean * (0.0 if form.estimation.prefilter else 1.0)
        parts = [system.dynamics, system.loading, system.covariance, mean, system.slope]
        self._shapes = [part.shape for part in parts]
        columns = [part[:, j] for part in parts for j in range(part.columns)]
        self._program = graph.finish(graph.stack(*columns))

        self._hidden_roots = reference.state_space.split_unit_roots()[0].shape[1]
        slowest = np.abs(np.linalg.eigvals(target.space.transition)).max(initial=0)
        self._radius = max(1 - _MARGIN, (1 + slowest) / 2)
        detail = 2 * len(target.space.transition) + 2 * system.states
        self._frequencies, self._counts = _frequencies(periods, detail // len(target.slope))
        responses = target.transfer(self._frequencies) / target.sd[:, None]
        axes, sizes, _ = np.linalg.svd(responses, full_matrices=False)
        self._whiten = axes.conj().mT / sizes[..., None] / target.sd
        self._below = np.tril_indices(len(target.slope), -1)
        self._width = len(self._counts) * len(target.slope) ** 2 + 2 * len(target.slope)
        if not has_equations(form.equations):
            self._allow_for_noise()

    def _evaluate(self, rows: np.ndarray) -> np.ndarray:
        residuals = np.full((len(rows), self._width), np.nan)
        size = max(1, 2**19 // (len(self._counts) * math.prod(self._shapes[0]) + self._width))
        for start in range(0, len(rows), size):
            solved, *system = self._solve(rows[start : start + size])
            if solved.size:
                residuals[start + solved] = self._residuals(*system)
        return residuals

    def solves(self, rows: np.ndarray) -> np.ndarray:
        self.budget.spend(len(rows))
        return np.isin(np.arange(len(rows)), self._solve(rows)[0])

    def values(self, row: np.ndarray) -> dict[str, float]:
        return dict(zip(self.form.estimated, row.tolist(), strict=False))

    def exact(self, rows: np.ndarray) -> np.ndarray:
        """The expected log-likelihood ratio of the whole sample. Infinite without a solution."""
        if self.periods > _LONGEST_FILTERED:
            return np.nan_to_num((self(rows) ** 2).sum(axis=1), nan=np.inf)
        solved, *system = self._solve(rows)
        rivals = {}
        for place, (*matrices, slope) in zip(solved, zip(*system, strict=True), strict=True):
            space = StateSpace(*matrices)
            if not space.nonstationary().any():
                rivals[place] = Process(space.stationary_part(), slope)
        distances = np.full(len(rows), np.inf)
        if rivals:
            found = expected_deviance(self.target, list(rivals.values()), self.periods)
            distances[list(rivals)] = np.nan_to_num((found - self._own_deviance) / 2, nan=np.inf)
        return np.maximum(distances, 0)

    @cached_property
    def _own_deviance(self) -> float:
        return float(expected_deviance(self.target, [self.target], self.periods)[0])

    def _solve(self, rows: np.ndarray) -> tuple[np.ndarray, ...]:
        """The places of the rows that solve, and their `A`, `B`, `C`, `D`, means and slopes."""
        flat = self._program(rows)
        solved = np.flatnonzero((np.abs(flat) < 1e50).all(axis=1))
        pieces = np.split(flat[solved], np.cumsum([math.prod(x) for x in self._shapes])[:-1], 1)
        dynamics, loading, covariance, mean, slope = (
            piece.reshape(len(solved), *shape[::-1]).mT
            for piece, shape in zip(pieces, self._shapes, strict=True)
        )
        # The root of the correlations, since the sizes may be many orders of magnitude apart.
        sizes = np.sqrt(np.maximum(np.diagonal(covariance, 0, 1, 2), 1e-200))[..., None]
        values, axes = np.linalg.eigh(covariance / sizes / sizes.mT)
        loading = loading @ (sizes * axes * np.sqrt(np.maximum(values, 0))[:, None])
        n = dynamics.shape[2]
        slow = np.abs(np.linalg.eigvals(dynamics[:, :n])) > self._radius
        parts = dynamics[:, :n], loading[:, :n], dynamics[:, n:], loading[:, n:]
        kept = slow.sum(axis=1) <= self._hidden_roots
        return tuple(x[kept] for x in (solved, *parts, mean[..., 0], slope[..., 0]))

    def _residuals(self, *system: np.ndarray) -> np.ndarray:
        (A, B, C, D), (mean, slope) = (x[:, None] for x in system[:4]), system[4:]
        z, target = np.exp(1j * self._frequencies)[:, None, None], self.target
        responses = D + C @ np.linalg.solve(z * np.eye(A.shape[-1]) - A, B)
        white = self._whiten @ responses
        M = np.linalg.inv(_root(white @ white.conj().mT))
        diagonal, below = np.diagonal(M, 0, 2, 3).real, M[..., *self._below]
        on_it = np.sign(diagonal - 1) * np.sqrt(excess(diagonal**2))
        spectral = np.concatenate([on_it, below.real, below.imag], 2) * self._counts[:, None] ** 0.5

        # The lowest frequency that the sample resolves stands for zero, where `h` may vanish.
        lowest = responses[:, 0] / target.sd[:, None]
        T, growth = self.periods, target.slope - slope
        middle = target.space.mean - mean + growth * (T + 1) / 2
        gaps = np.stack([middle, growth * math.sqrt((T * T - 1) / 12)], 2) / target.sd[:, None]
        means = np.linalg.solve(_root((lowest @ lowest.conj().mT).real), gaps) * math.sqrt(T / 2)
        return np.hstack([spectral.reshape(len(A), -1), means.reshape(len(A), -1)])


class AlongBoundary(SampleDistance):
    """The same, with each row moved in one parameter to the last value that has a solution.

    A descent that meets the edge of the determinacy region stops. With this it slides along.
    """

    def __init__(self, distance: SampleDistance, outward: np.ndarray) -> None:
        """`outward` changes one parameter, far enough that the edge is within it either way."""
        vars(self).update(vars(distance))
        self._outward, self._index = outward, int(np.abs(outward).argmax())

    @classmethod
    def next_to(cls, distance: SampleDistance, row: np.ndarray) -> "AlongBoundary | None":
        """None unless the row is next to an edge that is no parameter's own bound."""
        units = np.diag(np.maximum(np.abs(row), distance.scale))
        steps = np.vstack([units, -units])
        for share in np.geomspace(1e-7, 0.03, 12):
            probes = row + share * steps
            in_range = ((distance.lower < probes) & (probes < distance.upper)).all(axis=1)
            if (is_beyond := in_range & ~distance.solves(probes)).any():
                return cls(distance, 0.3 * steps[is_beyond.argmax()])
        return None

    def _evaluate(self, rows: np.ndarray) -> np.ndarray:
        return super()._evaluate(self.settled(rows))

    def slopes(self, rows: np.ndarray, values: np.ndarray, columns: Columns) -> np.ndarray:
        return super().slopes(rows, values, columns) * (np.array(columns) != self._index)[:, None]

    def settled(self, rows: np.ndarray) -> np.ndarray:
        """By bisection. NaN where the edge is out of range."""
        found = rows.reshape(-1, len(self.point)) - self._outward
        for halvings in range(40):
            step = self._outward * 0.5**halvings
            found = found + step * self.solves(found + step)[:, None]
        in_range = (self.lower <= found) & (found <= self.upper)
        return np.where(in_range, found, np.nan).reshape(rows.shape)


def expected_deviance(model: Process, rivals: Sequence[Process], periods: int) -> np.ndarray:
    """`Σ E [v' F⁻¹ v + log det F]` under the model, for each rival's Kalman filter.

    The model's state and the filter's estimate of its own form one linear system, whose mean and
    covariance give those of the filter's forecast errors `v`.
    """
    own, count = model.space, len(rivals)
    m, n = len(own.transition), max(len(rival.space.transition) for rival in rivals)
    r, k = len(model.slope), rivals[0].space.feedthrough.shape[1]
    # The rows of each system are the next state and then the observables.
    dynamics, loading = np.zeros((count, n + r, n)), np.zeros((count, n + r, k))
    P = np.zeros((count, n, n))
    for i, space in enumerate(rival.space for rival in rivals):
        size = len(space.transition)
        dynamics[i, :size, :size], dynamics[i, n:, :size] = space.transition, space.observation
        loading[i, :size], loading[i, n:] = space.shock_loading, space.feedthrough
        P[i, :size, :size] = space.state_covariance()
    noise = loading @ loading.mT
    gap = (own.mean - [rival.space.mean for rival in rivals])[..., None]
    growth = (model.slope - [rival.slope for rival in rivals])[..., None]
    # The columns of the joint system are the two states and then the model's shocks.
    width = m + n + own.feedthrough.shape[1]
    errors, step = np.zeros((count, r, width)), np.zeros((count, m + n, width))
    errors[..., :m], errors[..., m + n :] = own.observation, own.feedthrough
    step[:, :m, :m], step[:, :m, m + n :] = own.transition, own.shock_loading
    errors[..., m : m + n], step[:, m:, m : m + n] = -dynamics[:, n:], dynamics[:, :n]
    V, estimate = np.zeros((count, width, width)), np.zeros((count, n, 1))
    V[:, :m, :m], V[:, m + n :, m + n :] = own.state_covariance(), np.eye(width - m - n)
    total = np.zeros(count)
    for t in range(1, periods + 1):
        joint = dynamics @ P @ dynamics.mT + noise
        F = joint[:, n:, n:] * (1 + 1e-14 * np.eye(r)) + 1e-150 * np.eye(r)
        inverse = np.linalg.inv(F)
        gain = joint[:, :n, n:] @ inverse
        bias = gap + growth * t - dynamics[:, n:] @ estimate
        squares = errors @ V @ errors.mT + bias @ bias.mT
        sign, volume = np.linalg.slogdet(F)
        total += (inverse * squares).sum(axis=(1, 2)) + np.where(sign > 0, volume, np.nan)
        P = joint[:, :n, :n] - gain @ joint[:, n:, :n]
        P, moved = (P + P.mT) / 2, step.copy()
        moved[:, m:] += gain @ errors
        V[:, : m + n, : m + n] = moved @ V @ moved.mT
        estimate = dynamics[:, :n] @ estimate + gain @ bias
    return total


def _root(matrices: np.ndarray) -> np.ndarray:
    """Cholesky's factor, with enough on the diagonal that rounding cannot make it fail."""
    identity = np.eye(matrices.shape[-1])
    return np.linalg.cholesky(matrices * (1 + 1e-13 * identity) + 1e-100 * identity)


def _frequencies(periods: int, fewest: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes, and how many of the sample's frequencies `(2j - 1) π / T` each stands for.

    The lowest are kept as they are, and Gauss-Legendre panels of growing width replace the rest.
    """
    own = np.pi * (2 * np.arange(min(4, (periods + 1) // 2)) + 1) / periods
    if periods <= 8:
        return own, np.where(np.isclose(own, np.pi), 0.5, 1)
    start = 8 * np.pi / periods
    edges = np.geomspace(start, np.pi, 1 + math.ceil(math.log(np.pi / start, 2.5)))
    each = max(4 if periods <= _LONGEST_FILTERED else 8, math.ceil(fewest / (len(edges) - 1)))
    nodes, weights = np.polynomial.legendre.leggauss(each)
    widths = np.diff(edges)[:, None]
    counts = widths * weights * periods / (4 * np.pi)
    return np.append(own, edges[:-1, None] + widths * (nodes + 1) / 2), np.append([1] * 4, counts)
