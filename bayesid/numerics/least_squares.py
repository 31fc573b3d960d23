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
#: A Jacobian still holds where no parameter has moved by more than this share of its size.
_NEAR = 0.2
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
    return descend(residuals, starts, targets, held, steps, patience, progress, corrections)[:2]


def descend(
    residuals: Residuals,
    starts: np.ndarray,
    targets: np.ndarray | float = 0.0,
    held: np.ndarray | None = None,
    steps: int = MOST_STEPS,
    patience: int = 6,
    progress: float = 0.05,
    corrections: int = 1,
    enough: float = 0.0,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """`least_squares`, with whether each descent has arrived at a minimum that need not be zero.

    It has, and ends, once an undamped step could lower its cost by less than `enough`.
    """
    rows, gaps = starts.copy(), residuals(starts) - targets
    targets = np.broadcast_to(targets, gaps.shape)
    free = ~np.broadcast_to(False if held is None else held, (len(rows), len(residuals.point)))
    costs, damping, arrived = [cost(gaps)], np.ones(len(rows)), np.zeros(len(rows), bool)
    going = np.flatnonzero(np.isfinite(costs[0]) & free.any(axis=1))
    for _ in range(steps):
        going = going[(largest(gaps[going]) > residuals.tolerance / 10) & ~arrived[going]]
        if not going.size:
            break
        linear = _Linearised(residuals, rows[going], gaps[going], targets[going], free[going])
        dampings = damping[going, None] * _DAMPINGS
        trials, trial_gaps = linear.trials(dampings, corrections, enough)
        best = np.arange(len(going)), cost(trial_gaps).argmin(axis=1)
        better = cost(trial_gaps[best]) < costs[-1][going]
        rows[going[better]] = residuals.settled(trials[best][better])
        gaps[going[better]] = trial_gaps[best][better]
        damping[going] = np.where(better, np.maximum(dampings[best], 1e-6), 1000 * damping[going])
        costs.append(cost(gaps))
        if enough:
            arrived[going] = linear.gain(rows[going], gaps[going]) < enough
        if len(costs) > patience:
            going = going[costs[-1][going] < (1 - progress) * costs[-1 - patience][going]]
    return rows, gaps, arrived


class _Linearised:
    """The residuals' Jacobians at some rows, and the steps that follow from them."""

    def __init__(
        self,
        residuals: Residuals,
        rows: np.ndarray,
        gaps: np.ndarray,
        targets: np.ndarray,
        free: np.ndarray,
    ) -> None:
        self.residuals, self.rows, self.gaps, self.targets = residuals, rows, gaps, targets
        count, columns = len(residuals.point), np.flatnonzero(free.any(axis=0))
        self.slopes = slopes = np.zeros((len(rows), count, gaps.shape[1]))
        slopes[:, columns] = residuals.slopes(rows, gaps + targets, columns)
        self.here = here = rows[:, None, :count]
        # A parameter slows down as it is pushed toward a bound.
        is_falling = (slopes @ gaps[..., None]).mT > 0
        room = np.where(is_falling, here - residuals.lower, residuals.upper - here)
        sizes = residuals.sizes(here)
        self.units = np.sqrt(sizes * np.clip(room, 0, sizes)) * free[:, None]
        self.scaled = np.nan_to_num(slopes * self.units.mT, posinf=0, neginf=0)
        values, self.axes = principal_axes(self.scaled)
        floor = (residuals.step * values[:, :1]) ** 2 + 1e-300  # smaller curvatures are error
        self.curvatures = (values**2 + floor)[:, None]

    def _pulls(self, gaps: np.ndarray) -> np.ndarray:
        return gaps @ self.scaled.mT @ self.axes

    def gain(self, rows: np.ndarray, gaps: np.ndarray) -> np.ndarray:
        """By how much an undamped step would lower the cost. Infinite for rows far from here."""
        here = self.here
        moves = np.abs(rows[:, None, : here.shape[2]] - here) / self.residuals.sizes(here)
        gains = (self._pulls(gaps[:, None]) ** 2 / self.curvatures).sum(axis=(1, 2))
        return np.where(moves.max(axis=(1, 2)) < _NEAR, gains, np.inf)

    def trials(
        self, dampings: np.ndarray, corrections: int, enough: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """For each damping, the step with its corrections for as long as they lower the cost."""
        residuals, here, count = self.residuals, self.here, self.here.shape[2]
        shifts = dampings * np.linalg.norm(self.gaps, axis=1)[:, None]
        weights = 1 / (self.curvatures + shifts[..., None])
        low, high = (here + 0.95 * (end - here) for end in (residuals.lower, residuals.upper))
        trials, found = (
            np.repeat(x[:, None], dampings.shape[1], 1) for x in (self.rows, self.gaps)
        )
        targets, unforeseen = np.broadcast_to(self.targets[:, None], found.shape), found
        going, costs = np.ones(dampings.shape, bool), np.full(dampings.shape, np.inf)
        for turn in range(1 + corrections):
            pulls, ahead = self._pulls(unforeseen), trials.copy()
            going &= ~((pulls**2 * weights).sum(axis=2) < enough / 10) | (turn == 0)
            if not going.any():
                break
            step = -(pulls * weights) @ self.axes.mT * self.units
            ahead[..., :count] = np.clip(ahead[..., :count] + step, low, high)
            there = residuals(ahead[going]) - targets[going]
            is_lower = cost(there) < costs[going]
            found[going] = np.where((is_lower | (turn == 0))[:, None], there, found[going])
            going[going] = is_lower
            trials[going], costs = ahead[going], cost(found)
            if turn == 0:
                foreseen = self.gaps[:, None] + (ahead[..., :count] - here) @ self.slopes
            unforeseen = np.nan_to_num(found - foreseen)
        return trials, found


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
