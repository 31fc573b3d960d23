"""Bounded nonlinear least squares by Levenberg and Marquardt's method, from many starts at once.

The step for residuals `r` is `-(J'J + λ |r| I)⁻¹ J' r`, with the Jacobian `J` in units that shrink
near a bound, as in Coleman and Li (1996). SciPy's solver takes one start at a time, and most of
its time on a small model would go on calls.
"""

from collections.abc import Sequence

import numpy as np

from bayesid.numerics.budget import Budget
from bayesid.numerics.rank import ZERO, numerical_rank

#: The most steps of a descent. Those that arrive mostly do so in a quarter of them.
MOST_STEPS = 80
#: The multiples of the last damping that each step tries.
_DAMPINGS = np.array([0.01, 0.2, 4.0])
#: The rows that are evaluated together, between two tests of the budget.
_CHUNK = 256

type Columns = Sequence[int] | np.ndarray


class Residuals:
    """A function from rows of parameters to rows of residuals, which are NaN where it is undefined.

    A subclass defines `_evaluate`. A row may go on with further columns for its use, such as a
    solver's starting values. Each row that is evaluated is one step of the budget.
    """

    #: A residual below this is zero.
    tolerance = 1e-9
    #: The finite differences' step as a share of each parameter's size, and so the slopes' error.
    step = 1e-7

    def __init__(
        self,
        point: np.ndarray,
        scale: np.ndarray,
        lower: np.ndarray,
        upper: np.ndarray,
        budget: Budget | None = None,
    ) -> None:
        """`point` is a typical row, and `scale` the least size that each parameter is given."""
        self.point, self.scale, self.lower, self.upper = point, scale, lower, upper
        self.budget = budget or Budget()

    def _evaluate(self, rows: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def __call__(self, points: np.ndarray) -> np.ndarray:
        rows, parts = points.reshape(-1, points.shape[-1]), []
        for start in range(0, max(len(rows), 1), _CHUNK):
            self.budget.spend(len(chunk := rows[start : start + _CHUNK]))
            parts.append(self._evaluate(chunk))
        found = nan_unless_finite(np.concatenate(parts))
        return found.reshape(*points.shape[:-1], found.shape[1])

    def sizes(self, rows: np.ndarray) -> np.ndarray:
        """The unit of each parameter's changes at each row."""
        return np.maximum(np.abs(rows[..., : len(self.point)]), self.scale)

    def is_far(self, rows: np.ndarray, multiple: float = 1e6) -> np.ndarray:
        """For each parameter, whether it has left for infinity on a side that has no bound."""
        values = rows[..., : len(self.point)]
        is_open = np.isinf(np.where(values > 0, self.upper, self.lower))
        return is_open & (np.abs(values) > multiple * np.maximum(self.scale, 1))

    def slopes(self, rows: np.ndarray, values: np.ndarray, columns: Columns) -> np.ndarray:
        """The Jacobians' transposes, by row, parameter and residual. Zero where undefined.

        `values` are the residuals at the rows.
        """
        return self._differences(rows, values, columns, self.step)

    def _differences(
        self, rows: np.ndarray, values: np.ndarray, columns: Columns, step: float
    ) -> np.ndarray:
        steps = step * self.sizes(rows)[:, columns, None]
        moves = steps * np.eye(rows.shape[1])[columns]
        changes = self(rows[:, None] + moves) - values[:, None]
        row, blocked = np.nonzero(np.isnan(changes[..., 0]))
        if row.size:
            changes[row, blocked] = values[row] - self(rows[row] - moves[row, blocked])
            changes[np.isnan(changes[..., 0])] = 0
        return changes / steps

    def nullity(self, rows: np.ndarray, columns: Columns) -> np.ndarray:
        """At each row, the number of directions among the `columns` in which there is no slope."""
        values, found = self(rows), []
        # Central differences are best with a longer step. Three of them show their own error.
        for step in np.array([0.2, 0.3, 0.5]) * self.step ** (2 / 3):
            found.append(sum(self._differences(rows, values, columns, h) for h in (step, -step)))
        ranks = [numerical_rank(list(versions)) for versions in np.stack(found, axis=1).mT]
        return np.array([(x.singular_values <= ZERO * x.errors).sum() for x in ranks], dtype=int)

    def settled(self, rows: np.ndarray) -> np.ndarray:
        """The rows with their further columns brought up to date, after a step."""
        return rows


def least_squares(
    residuals: Residuals,
    starts: np.ndarray,
    targets: np.ndarray | float = 0.0,
    held: np.ndarray | None = None,
    *,
    steps: int = MOST_STEPS,
    patience: int = 6,
    progress: float = 0.05,
    corrections: int = 1,
) -> tuple[np.ndarray, np.ndarray]:
    """Where the descent from each start ends, and what is left there of `residuals - targets`.

    `targets` may have a row for each start, and so may `held`, which marks parameters that stay.
    A descent ends at zero, or once its cost has fallen by less than the share `progress` in
    `patience` steps. Each step is bent along the valley by `corrections` with the same Jacobian.
    """
    rows, gaps = starts.copy(), residuals(starts) - targets
    targets = np.broadcast_to(targets, gaps.shape)
    free = ~np.broadcast_to(False if held is None else held, (len(rows), len(residuals.point)))
    costs, damping = [cost(gaps)], np.ones(len(rows))
    going = np.flatnonzero(np.isfinite(costs[0]) & free.any(axis=1))
    for _ in range(steps):
        going = going[largest(gaps[going]) > residuals.tolerance / 10]
        if not going.size:
            break
        dampings = damping[going, None] * _DAMPINGS
        trials, trial_gaps = _trials(
            residuals, rows[going], gaps[going], targets[going], free[going], dampings, corrections
        )
        best = np.arange(len(going)), cost(trial_gaps).argmin(axis=1)
        better = cost(trial_gaps[best]) < costs[-1][going]
        rows[going[better]] = residuals.settled(trials[best][better])
        gaps[going[better]] = trial_gaps[best][better]
        chosen = np.tile(dampings, 1 + corrections)[best]
        damping[going] = np.where(better, np.maximum(chosen, 1e-6), 1000 * damping[going])
        costs.append(cost(gaps))
        if len(costs) > patience:
            going = going[costs[-1][going] < (1 - progress) * costs[-1 - patience][going]]
    return rows, gaps


def _trials(
    residuals: Residuals,
    rows: np.ndarray,
    gaps: np.ndarray,
    targets: np.ndarray,
    free: np.ndarray,
    dampings: np.ndarray,
    corrections: int,
) -> tuple[np.ndarray, np.ndarray]:
    """For each damping the step and then each of its corrections, with their residuals."""
    count, lower, upper = len(residuals.point), residuals.lower, residuals.upper
    columns = np.flatnonzero(free.any(axis=0))
    slopes = np.zeros((len(rows), count, gaps.shape[1]))
    slopes[:, columns] = residuals.slopes(rows, gaps + targets, columns)
    here, further = np.split(rows[:, None], [count], axis=2)
    further = np.repeat(further, dampings.shape[1], axis=1)
    # A parameter slows down as it is pushed toward a bound.
    room = np.where((slopes @ gaps[..., None]).mT > 0, here - lower, upper - here)
    sizes = residuals.sizes(here)
    units = np.sqrt(sizes * np.clip(room, 0, sizes)) * free[:, None]
    scaled = np.nan_to_num(slopes * units.mT, posinf=0, neginf=0)
    values, axes = principal_axes(scaled)
    floor = (residuals.step * values[:, :1]) ** 2 + 1e-300  # smaller curvatures are error
    shifts = dampings * np.linalg.norm(gaps, axis=1)[:, None] + floor
    weights = 1 / (values[:, None] ** 2 + shifts[..., None])

    ahead, unforeseen, trials, trial_gaps = here, gaps[:, None], [], []
    for _ in range(1 + corrections):
        step = -((unforeseen @ scaled.mT @ axes) * weights) @ axes.mT * units
        ahead = np.clip(ahead + step, here + 0.95 * (lower - here), here + 0.95 * (upper - here))
        trials.append(np.concatenate([ahead, further], axis=2))
        trial_gaps.append(residuals(trials[-1]) - targets[:, None])
        if len(trials) == 1:
            foreseen = gaps[:, None] + (ahead - here) @ slopes
        unforeseen = np.nan_to_num(trial_gaps[-1] - foreseen)
    return np.hstack(trials), np.hstack(trial_gaps)


def principal_axes(slopes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each Jacobian's singular values, falling, and its right singular vectors as columns."""
    _, values, axes = np.linalg.svd(np.linalg.qr(slopes.mT, mode="r"))
    return np.pad(values, ((0, 0), (0, slopes.shape[1] - values.shape[1]))), axes.mT


def cost(gaps: np.ndarray) -> np.ndarray:
    """Each row's sum of squares. It is infinite where the row is undefined."""
    return np.nan_to_num(np.einsum("...i,...i", gaps, gaps), nan=np.inf, posinf=np.inf)


def largest(gaps: np.ndarray) -> np.ndarray:
    """Each row's largest residual. It is infinite where the row is undefined."""
    return np.nan_to_num(np.abs(gaps).max(axis=-1, initial=0), nan=np.inf, posinf=np.inf)


def nan_unless_finite(rows: np.ndarray) -> np.ndarray:
    rows[~np.isfinite(rows).all(axis=1)] = np.nan
    return rows
