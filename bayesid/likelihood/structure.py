"""What holds for a model at almost every point: its unit roots, unit zeros and singularity."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayesid.errors import InputError, NotApplicable
from bayesid.model.model import Model
from bayesid.observables.seam import solution_at
from bayesid.solution.first_order import Solution
from bayesid.solution.state_space import StateSpace


def generic_solution(model: Model, free: Sequence[str]) -> Solution:
    """The solution at a point near the model's, where no coincidence among `free` holds."""
    rng = np.random.default_rng(0)
    point = np.array([model.point[name] for name in free])
    lower, upper = np.reshape([model.support(name) for name in free], (-1, 2)).T
    for size in np.repeat([1e-2, 1e-3, 1e-4], 8) if free else []:
        step = size * np.where(point == 0, 1, np.abs(point)) * rng.uniform(0.5, 1, len(free))
        step *= rng.choice([-1, 1], len(free))
        moved = np.where((lower < point + step) & (point + step < upper), step, -step) + point
        try:
            return solution_at(model, dict(zip(free, moved, strict=True)))
        except InputError:
            continue
    return solution_at(model)


def require_observables(model: Model) -> None:
    if not model.observables:
        raise NotApplicable(
            "the model has no observables.",
            "list them in `varobs`, or pass --observe x,y.",
            model.locate(),
        )


def require_nonsingular(solution: Solution, data: np.ndarray | None = None) -> None:
    """Refuse observables that an exact linear relation ties together, at any lags.

    With `data`, only those that are ever seen in the same period are tested together.
    """
    require_observables(solution.model)
    seen = np.ones((1, len(solution.model.observables)), bool)
    if data is not None and not (present := np.isfinite(data)).all(axis=1).any():
        seen = np.unique(present[present.any(axis=1)], axis=0)
    for rows in seen:
        _require_independent(solution, np.flatnonzero(rows))


def _require_independent(solution: Solution, rows: np.ndarray) -> None:
    model = solution.model
    names = [model.observables[i] for i in rows]
    frequencies = np.exp([0.9j, 2.3j])
    responses = np.array([solution.state_space.transfer(z)[rows] for z in frequencies])
    sizes = np.linalg.norm(responses, axis=(0, 2))
    largest = np.abs(solution.variables.transfer(frequencies[0])).max(initial=0)
    responses /= np.where(sizes > 1e-13 * largest, sizes, np.inf)[:, None]
    left, values, _ = np.linalg.svd(responses)
    ranks = (values > 1e-8).sum(axis=1)
    best = int(np.argmax(ranks))
    if ranks[best] == len(names):
        return
    involved = np.linalg.norm(left[best][:, ranks[best] :], axis=1) > 1e-6
    tied = [name for name, flag in zip(names, involved, strict=True) if flag]
    relation = (
        f"an exact linear relation ties {', '.join(tied)} together"
        if len(tied) > 1
        else f"no shock moves {tied[0]}"
    )
    raise NotApplicable(
        f"stochastic singularity: {relation}. The {len(names)} observables have only "
        f"{ranks[best]} independent sources of noise, so there is no likelihood.",
        f"observe fewer (--observe), add a shock, or give one a measurement error in `shocks`, "
        f"as in `var {tied[-1]}; stderr 0.1;`.",
        model.locate(),
    )


@dataclass(frozen=True)
class UnitZeros:
    """The combinations of the observables that are first differences of something stationary.

    With `H` the response to shocks at frequency zero, the last `count` rows of
    `rotation @ H @ shocks` vanish at the generic point, and its first block is invertible.
    """

    count: int
    rotation: np.ndarray
    shocks: np.ndarray
    tolerance: float


def find_unit_zeros(space: StateSpace, innovation_root: np.ndarray) -> UnitZeros:
    sizes = np.sqrt(np.diag(space.autocovariances(0)[0]))
    left, values, right = np.linalg.svd(space.stationary_part().transfer(1.0) / sizes[:, None])
    scale = max(1.0, values[0])
    count = int((values < 1e-11 * scale).sum())
    return UnitZeros(count, left.T / sizes, innovation_root @ right.T, 1e-10 * scale)
