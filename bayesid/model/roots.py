"""Solving a square system of nonlinear equations, from a start that may be poor."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from graphlib import TopologicalSorter

import numpy as np
from scipy import linalg, sparse
from scipy.sparse import csgraph

type Function = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Problem:
    residuals: Function
    jacobian: Function

    def linearised(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
        """The residuals, the Jacobian, and row weights that make the equations' units alike."""
        f, J = self.residuals(x), self.jacobian(x)
        if not (np.isfinite(f).all() and np.isfinite(J).all()):
            return None
        sizes = (np.abs(J) * _scale(x)).max(axis=1)
        return f, J, 1 / np.where(sizes > 1e-200, sizes, 1)

    def is_solved(self, x: np.ndarray) -> bool:
        """Whether `x` is a root, and not merely far along a slope where the residuals fade."""
        if (local := self.linearised(x)) is None:
            return False
        f, _, weights = local
        step = _newton_step(*local, x)
        return bool(np.abs(f * weights).max() < 1e-9 and np.abs(step / _scale(x)).max() < 1e-6)


def newton(problem: Problem, x: np.ndarray) -> np.ndarray:
    """Newton's method with step halving, down to rounding error."""
    for _ in range(100):
        if (local := problem.linearised(x)) is None:
            break
        f, _, weights = local
        step, size = _newton_step(*local, x), _norm(f * weights)
        if np.abs(step / _scale(x)).max() < 1e-14:
            return x - step
        for length in 0.5 ** np.arange(30 if size > 1e-13 else 1):
            if _norm(problem.residuals(x - length * step) * weights) < size:
                x = x - length * step
                break
        else:
            break
    return x


def levenberg_marquardt(problem: Problem, x: np.ndarray) -> np.ndarray:
    """Damped least squares, which gets past singular Jacobians, and then Newton's method."""
    damping = 1.0
    for _ in range(300):
        if (local := problem.linearised(x)) is None or _norm(local[0]) < 1e-10:
            break
        f, J, _ = local
        U, s, Vt = linalg.svd(J * _scale(x), lapack_driver="gesvd")
        while damping < 1e12:
            trial = x - _scale(x) * (Vt.T @ (s / (s**2 + damping * _norm(f)) * (U.T @ f)))
            if _norm(problem.residuals(trial)) < (1 - 1e-6) * _norm(f):
                x, damping = trial, damping / 5
                break
            damping *= 4
        else:
            break
    return newton(problem, x)


def _corrected(problem: Problem, x: np.ndarray) -> np.ndarray | None:
    """The root next to `x`, or None where Newton's full steps do not keep shrinking."""
    last = np.inf
    for _ in range(12):
        if (local := problem.linearised(x)) is None:
            break
        step = _newton_step(*local, x)
        size = np.abs(step / np.maximum(np.abs(x), 1e-4)).max()
        if size < 1e-6:
            return x if problem.is_solved(x := newton(problem, x - step)) else None
        if not (size := np.abs(step / _scale(x)).max()) < last:
            break
        x, last = x - step, size
    return None


def continuation(problem_at: Callable[[float], Problem], root: np.ndarray) -> np.ndarray | None:
    """Carry a root of the problem at 0 to the problem at 1, by predictor and corrector steps.

    A step is halved when it fails and grows when it succeeds. The prediction extends the last
    step, geometrically where a value keeps its sign, since a steady state can grow by many orders
    of magnitude. None where the root was lost, which does not show that there is none.
    """
    before, reached, step, last = root, 0.0, 1.0, 1.0
    for _ in range(150):
        step = min(step, 1 - reached)
        is_geometric = (root * before > 0) & (np.abs(np.log(np.abs(root))) > 1)
        ahead = step / last
        guess = np.where(
            is_geometric, root * (root / before) ** ahead, root + ahead * (root - before)
        )
        is_last = step == 1 - reached
        found = _corrected(problem_at(1.0 if is_last else reached + step), guess)
        if found is not None and is_last:
            return found
        if found is not None:
            before, root, reached, last, step = root, found, reached + step, step, 1.5 * step
        elif (step := step / 2) < 1e-6 * (1 - reached):
            break
    return None


def recursive_blocks(places: list[tuple[int, int]], size: int) -> Iterator[tuple[list, list]]:
    """Rows and columns of the blocks that can be solved one after another.

    `places` are the Jacobian's nonzero entries. Without a full matching there is one block.
    """
    rows, columns = np.array(places, dtype=int).reshape(-1, 2).T
    pattern = sparse.csr_matrix((np.ones(len(rows)), (rows, columns)), shape=(size, size))
    row_of = csgraph.maximum_bipartite_matching(pattern, perm_type="row")
    if (row_of < 0).any():
        yield list(range(size)), list(range(size))
        return
    needs = pattern[row_of]
    count, labels = csgraph.connected_components(needs, connection="strong")
    earlier: dict[int, set[int]] = {label: set() for label in range(count)}
    for i, j in zip(*needs.nonzero(), strict=True):
        earlier[labels[i]] |= {labels[j]} - {labels[i]}
    for label in TopologicalSorter(earlier).static_order():
        members = np.flatnonzero(labels == label)
        yield list(row_of[members]), list(members)


def _newton_step(f: np.ndarray, J: np.ndarray, weights: np.ndarray, x: np.ndarray) -> np.ndarray:
    # Least squares, since a unit root makes the Jacobian singular.
    scaled = weights[:, None] * J * _scale(x)
    return _scale(x) * linalg.lstsq(scaled, weights * f, cond=1e-13, lapack_driver="gelsy")[0]


def _scale(x: np.ndarray) -> np.ndarray:
    return np.maximum(np.abs(x), 1.0)


def _norm(f: np.ndarray) -> float:
    return float(np.hypot.reduce(np.abs(f)))
