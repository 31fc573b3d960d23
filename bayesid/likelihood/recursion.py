"""The likelihood by the Kalman recursion: any start, missing values, unit roots."""

import numpy as np

from bayesid.autodiff.equations import kalman
from bayesid.autodiff.graph import Matrix
from bayesid.observables.compiled import GraphStateSpace, Split
from bayesid.solution.first_order import Solution


def from_stationary(system: GraphStateSpace, data: np.ndarray) -> Matrix:
    """Start from the states' unconditional distribution."""
    return _log_likelihood(system, data, _predict(system, system.unconditional))


def from_wide(system: GraphStateSpace, reference: Solution, data: np.ndarray) -> Matrix:
    """Dynare's `lik_init=2`: the states and observed variables start uncorrelated and wide."""
    return _log_likelihood(system, data, _wide(system, reference))


def after_wide(
    system: GraphStateSpace, reference: Solution, first: np.ndarray
) -> tuple[Matrix, Matrix]:
    """The states' mean and covariance once the first period after that start has been seen."""
    n, joint = system.states, _wide(system, reference)
    gain = joint[:n, n:] @ joint[n:, n:].inverse(positive=True)[0]
    return gain @ (first - system.mean - system.slope), joint[:n, :n] - gain @ joint[n:, :n]


def _wide(system: GraphStateSpace, reference: Solution) -> Matrix:
    model = reference.model
    variables = model.equations.variables
    names = [variables[i] for i in model.equations.states] + list(model.observables)
    errors = system.loading[:, len(model.equations.shocks) :]
    noise = system.covariance[len(model.equations.shocks) :, len(model.equations.shocks) :]
    same = np.equal.outer(np.array(names, dtype=object), names)
    return model.estimation.wide_variance * same + errors @ noise @ errors.T


def from_diffuse(
    system: GraphStateSpace, split: Split, reference: Solution, data: np.ndarray
) -> Matrix:
    """The exact diffuse likelihood, with unit variance times infinity on the unit roots."""
    unit, rest = split.unit_basis, split.stationary_basis
    assert unit is not None
    # A finite variance on the diffuse states leaves the limit alone and keeps F invertible.
    spread = float(np.sum(reference.state_space.shock_loading**2)) or 1.0
    start = rest @ split.stationary.unconditional @ rest.T + spread * (unit @ unit.T)
    value = _log_likelihood(system, data, _predict(system, start), system.dynamics @ unit)
    return value + 0.5 * (unit.T @ unit).inverse(positive=True)[1]


def _predict(system: GraphStateSpace, covariance: Matrix) -> Matrix:
    return system.dynamics @ covariance @ system.dynamics.T + system.noise


def _log_likelihood(
    system: GraphStateSpace, data: np.ndarray, covariance: Matrix, diffuse: Matrix | None = None
) -> Matrix:
    """De Jong's (1991) augmented filter, which without `diffuse` is the plain one."""
    graph = covariance.graph
    first = graph.beside(covariance, np.zeros(covariance.rows), *[diffuse] if diffuse else [])
    line = graph.beside(system.mean, system.slope)
    gram, total = kalman(first, system.dynamics, system.noise, line, data)
    total += gram[0, 0] + np.isfinite(data).sum() * np.log(2 * np.pi)
    if diffuse:
        inverse, log_determinant = gram[1:, 1:].inverse(positive=True)
        total += log_determinant - gram[0, 1:] @ inverse @ gram[1:, 0]
    return -0.5 * total
