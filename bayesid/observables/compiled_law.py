"""A sample's law as steps of a graph, and its likelihood by the Kalman recursion.

That takes any start, missing values, unit roots, regressors and breaks.
"""

from dataclasses import dataclass

import numpy as np

from bayesid.autodiff.equations import kalman
from bayesid.autodiff.graph import Matrix
from bayesid.autodiff.matrices import Matrices
from bayesid.observables.compiled import GraphStateSpace, Split, split_unit_roots
from bayesid.solution.first_order import Solution
from bayesid.solution.sample_law import SampleLaw, diffuse_directions, given_start, schedule


@dataclass(frozen=True)
class Recursion:
    """`solution.sample_law.SampleLaw` as steps of a graph."""

    system: GraphStateSpace
    reference: Solution
    #: The regimes' covariances, one above the other.
    covariances: Matrix
    initial: Matrix
    start: Matrix
    unit: Matrix | None
    first: Matrix

    @classmethod
    def of(cls, system: GraphStateSpace, split: Split, reference: Solution) -> "Recursion":
        """The start is the given one, Dynare's wide one, or else stationary but for unit roots."""
        model, graph, n = reference.model, system.dynamics.graph, system.states
        covariances, initial, unit = (
            system.covariance,
            graph.constant(np.zeros(n)),
            split.unit_basis,
        )
        if model.estimation.given:
            assert system.values is not None
            covariances = graph.matrix(model.regime_covariances, system.values)
            initial = graph.matrix(model.initial_deviation, system.values)
        if model.estimation.lik_init == 2:
            start, first = graph.constant(np.zeros((n, n))), _wide(system, reference)
            return cls(system, reference, covariances, initial, start, None, first)
        start = split.stationary.unconditional
        if split.stationary is not system:
            start = split.stationary_basis @ start @ split.stationary_basis.T
        if given := model.estimation.given:
            (usual, covariance), diffuse = given_start(model), diffuse_directions(reference)
            start = usual @ start @ usual + covariance
            if given.diffuse and given.diffuse_variance < np.inf:
                start, unit = start + given.diffuse_variance * diffuse @ diffuse.T, None
            elif given.diffuse or not diffuse.size:
                unit = graph.constant(diffuse) if diffuse.size else None
        if unit:  # a finite variance on the diffuse states leaves the limit alone, and F invertible
            start += (float(np.sum(reference.state_space.shock_loading**2)) or 1.0) * (
                unit @ unit.T
            )
        noise = _noises(system, covariances)[schedule(model, 1)[0][0]]
        first = system.dynamics @ start @ system.dynamics.T + noise
        return cls(system, reference, covariances, initial, start, unit, first)

    def log_likelihood(self, data: np.ndarray) -> Matrix:
        """De Jong's (1991) augmented filter, which without a diffuse start is the plain one.

        The diffuse likelihood is the limit of a start with unit variance times infinity.
        """
        system, unit, graph = self.system, self.unit, self.first.graph
        Z, line, table = system.dynamics, graph.beside(system.mean, system.slope), data
        noises = _noises(system, self.covariances)
        if self.reference.model.estimation.given:
            regimes, known = schedule(self.reference.model, len(data))
            used = np.flatnonzero(known.any(axis=0)).tolist()
            effects = {(0, 2): system.loading.T.take(used).T} if used else {}
            line = graph.assemble((Z.rows, 2 + len(used)), {(Z.columns, 0): line, **effects})
            table = np.column_stack([data, known[:, used], np.roll(regimes, -1)])
        first = graph.beside(self.first, Z @ self.initial, *[Z @ unit] if unit else [])
        gram, total = kalman(first, Z, graph.stack(*noises), line, table)
        total += gram[0, 0] + np.isfinite(data).sum() * np.log(2 * np.pi)
        if unit:
            inverse, log_determinant = gram[1:, 1:].inverse(positive=True)
            total += log_determinant - gram[0, 1:] @ inverse @ gram[1:, 0]
            total -= (unit.T @ unit).inverse(positive=True)[1]
        return -0.5 * total

    def after_first(self, observed: np.ndarray) -> tuple[Matrix, Matrix]:
        """The states' mean and covariance once a first period without gaps has been seen."""
        system, n, joint = self.system, self.system.states, self.first
        gain = joint[:n, n:] @ joint[n:, n:].inverse(positive=True)[0]
        return gain @ (observed - system.mean - system.slope), joint[:n, :n] - gain @ joint[n:, :n]


class CompiledLaw:
    """The law of `periods` at rows of a graph's input. A point without a solution gives NaN."""

    def __init__(self, system: GraphStateSpace, reference: Solution, periods: int) -> None:
        options, time = reference.model.estimation, np.arange(periods, dtype=float)
        self._time = time - time.mean() if options.prefilter else time + options.first_obs
        self._schedule = schedule(reference.model, periods)
        law = Recursion.of(system, split_unit_roots(system, reference.state_space), reference)
        self._matrices = Matrices.of(
            system.dynamics.graph,
            *(system.dynamics, system.loading, law.covariances, law.initial),
            *(law.start, law.unit or np.zeros((system.states, 0)), law.first),
            *(system.mean * float(not options.prefilter), system.slope),
        )
        #: The entries of `x`, and the numbers that the law holds at one point.
        self.size, self.numbers = system.dynamics.rows, self._matrices.program.shape[0]

    def __call__(self, rows: np.ndarray) -> tuple[SampleLaw, np.ndarray]:
        """The law, and the observables' means by point, period and observable, as a column."""
        Z, L, stacked, initial, start, unit, first, mean, slope = self._matrices(rows)
        covariances = stacked.reshape(len(rows), -1, L.shape[2], L.shape[2])
        law = SampleLaw(Z, L, covariances, initial, start, unit, first, *self._schedule)
        means = mean[:, None] + self._time[:, None, None] * slope[:, None]
        if initial.any() or law.known.any():
            means += law.mean_path()[:, :, Z.shape[2] :]
        return law, means


def _noises(system: GraphStateSpace, covariances: Matrix) -> list[Matrix]:
    if covariances is system.covariance:
        return [system.noise]
    k, L = covariances.columns, system.loading
    return [L @ covariances[top : top + k] @ L.T for top in range(0, covariances.rows, k)]


def _wide(system: GraphStateSpace, reference: Solution) -> Matrix:
    """Dynare's `lik_init=2`: the states and observed variables start uncorrelated and wide."""
    model = reference.model
    variables = model.equations.variables
    names = [variables[i] for i in model.equations.states] + list(model.observables)
    errors = system.loading[:, len(model.equations.shocks) :]
    noise = system.covariance[len(model.equations.shocks) :, len(model.equations.shocks) :]
    same = np.equal.outer(np.array(names, dtype=object), names)
    return model.estimation.wide_variance * same + errors @ noise @ errors.T
