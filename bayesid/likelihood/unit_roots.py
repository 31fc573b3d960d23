"""Separating a system's unit roots from its stationary states."""

from dataclasses import dataclass, replace

import numpy as np

from bayesid.autodiff.equations import decay, riccati
from bayesid.autodiff.graph import Matrix
from bayesid.likelihood.system import GraphStateSpace
from bayesid.solution.state_space import UNIT_ROOT_BAND, StateSpace


@dataclass(frozen=True)
class Split:
    """`s = stationary_basis @ a + unit_basis @ δ`, where `a` is the state of `stationary`."""

    stationary: GraphStateSpace
    stationary_basis: np.ndarray
    #: Only the directions that the observables see, if any.
    unit_basis: Matrix | None


def split_unit_roots(system: GraphStateSpace, reference: StateSpace) -> Split:
    """Rejects a point that has more unit roots than the reference."""
    graph, n = system.dynamics.graph, system.states
    unit, rest = reference.split_unit_roots()
    basis = None
    if unit.size:
        A = system.dynamics[:n]
        A11, A12, A21 = rest.T @ A @ rest, rest.T @ A @ unit, unit.T @ A @ rest
        E, _ = (unit.T @ A @ unit).inverse()
        # The unit roots' invariant subspace is spanned by rest @ X + unit.
        X = riccati(A12 @ E, A11 - A12 @ E @ A21, -(E @ A21), E)
        kept, observables = rest.shape[1], system.mean.rows
        project = graph.assemble(
            (kept + observables, n + observables),
            {(0, 0): rest.T - X @ unit.T, (kept, n): np.eye(observables)},
        )
        system = replace(
            system, dynamics=project @ system.dynamics @ rest, loading=project @ system.loading
        )
        if reference.nonstationary().any():
            basis = (rest @ X + unit) @ _seen(reference, unit)
    else:
        rest = np.eye(n)
    transition = system.dynamics[: system.states].detached()
    graph.require_positive(decay(transition * (1 / (1 - UNIT_ROOT_BAND)), 1.0))
    return Split(system, rest, basis)


def _seen(reference: StateSpace, unit: np.ndarray) -> np.ndarray:
    """An orthonormal basis of the combinations of unit-root states that the observables see."""
    C = reference.observation[reference.nonstationary()]
    C = C / np.abs(C).max(axis=1, keepdims=True)
    A = unit.T @ reference.transition @ unit
    views = np.vstack([C @ unit @ np.linalg.matrix_power(A, j) for j in range(len(A))])
    _, sizes, right = np.linalg.svd(views, full_matrices=False)
    return right[sizes > 1e-9 * sizes[0]].T
