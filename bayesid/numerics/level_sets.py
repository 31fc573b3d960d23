"""Curves and surfaces on which some residuals keep their values: reaching one, and following it.

Newton's shortest steps project a row onto the set. A walk steps along a tangent and projects
again, which is the predictor-corrector method of Allgower and Georg (1990).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import optimize

from bayesid.numerics.least_squares import Residuals, largest, principal_axes

#: A singular value below this share of the largest is zero in double precision.
FLAT = 1e-13
#: Enough for a double root, at which each step only quarters the residuals.
_NEWTON_STEPS = 30
#: A walk ends once its step is below this share of the parameters' sizes.
_SHORTEST = 1e-3
#: The shortest step off the end of a set misses it by more tolerances than this.
_NEARLY = 1e3

#: From rows, and the walk that each belongs to, to the number that the walk is to raise.
type Height = Callable[[np.ndarray, np.ndarray], np.ndarray]


class Walks(NamedTuple):
    #: Every row that was reached, in order, and the place of the start that it came from.
    rows: np.ndarray
    starts: np.ndarray
    #: For each start, whether its walk came to an end and did not use up its steps or digits.
    ended: np.ndarray


@dataclass(frozen=True)
class LevelSet:
    """The rows within the bounds at which `residuals` equal `targets`, reached by moving `free`.

    `dimension` and `targets` may be given for each row, which then has a set of its own.
    """

    residuals: Residuals
    free: np.ndarray
    dimension: int | np.ndarray = 0
    targets: float | np.ndarray = 0.0
    #: Rows keep this share of a bound's size away from it, since it may be excluded itself.
    margin: float = 0.0

    def __getitem__(self, rows: np.ndarray) -> "LevelSet":
        """The sets of these rows."""
        dimension = (
            self.dimension[rows] if isinstance(self.dimension, np.ndarray) else self.dimension
        )
        targets = self.targets[rows] if isinstance(self.targets, np.ndarray) else self.targets
        return replace(self, dimension=dimension, targets=targets)

    def project(self, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The best row that Newton's method reaches from each start, and its largest residual."""
        residuals, free, going = self.residuals, self.free, np.arange(len(starts))
        rows, best, misfits = starts.copy(), starts.copy(), np.full(len(starts), np.inf)
        lower, upper = self._limits(starts)
        rows[:, free] = np.clip(rows[:, free], lower, upper)
        for attempt in range(_NEWTON_STEPS):
            values = residuals(rows[going])
            sizes = largest(gaps := values - self[going].targets)
            stalled, better = sizes > misfits[going] / 2, sizes < misfits[going]
            best[going[better]], misfits[going[better]] = rows[going[better]], sizes[better]
            # The first steps may overshoot. Later, a stall is a failure or the rounding error.
            stalled &= (attempt > 2) | (misfits[going] < residuals.tolerance)
            goes_on = np.isfinite(sizes) & (sizes > residuals.tolerance / 100) & ~stalled
            going, values, gaps = going[goes_on], values[goes_on], gaps[goes_on]
            if not (going.size and free.size):
                break
            here, own = rows[going][:, free], self[going]
            slopes = residuals.slopes(rows[going], values, free)
            step = own._newton_step(rows[going], slopes, gaps)
            stuck = np.where(step > 0, here >= upper[going], here <= lower[going])
            if stuck.any():
                step = own._newton_step(rows[going], slopes * ~stuck[..., None], gaps) * ~stuck
            rows[going[:, None], free] = np.clip(here + step, lower[going], upper[going])
            rows[going] = residuals.settled(rows[going])
        return best, misfits

    def _newton_step(self, rows: np.ndarray, slopes: np.ndarray, gaps: np.ndarray) -> np.ndarray:
        # A step that is the only one is the same in any units, and these are the most accurate.
        units = 1 / np.maximum(np.linalg.norm(slopes, axis=2), 1e-100)
        if np.any(self.dimension):
            units = self.residuals.sizes(rows)[:, self.free]
        left, values, right = np.linalg.svd(slopes * units[..., None], full_matrices=False)
        is_real = ~self._is_flat[:, : values.shape[1]] & (values > FLAT * values[:, :1])
        weights = right @ gaps[..., None] / np.where(is_real, values, np.inf)[..., None]
        return -(left @ weights)[..., 0] * units

    @property
    def _is_flat(self) -> np.ndarray:
        """Which of the falling singular values belong to directions along the set."""
        return np.arange(len(self.free))[::-1] < np.reshape(self.dimension, (-1, 1))

    def tangents(self, rows: np.ndarray) -> np.ndarray:
        """At each row an orthonormal basis as columns, with each free parameter in its size.

        A set of fewer dimensions than the others has columns of zeros.
        """
        slopes = self.residuals.slopes(rows, self.residuals(rows), self.free)
        axes = principal_axes(slopes * self.residuals.sizes(rows)[:, self.free, None])[1]
        return (axes * self._is_flat[:, None])[..., len(self.free) - np.max(self.dimension) :]

    def follow(
        self,
        starts: np.ndarray,
        aim: np.ndarray | Height,
        steps: int,
        longest: float = 0.5,
    ) -> Walks:
        """Walk from each start, sliding along any bound that is met, for as long as the set lasts.

        `aim` has a heading for each start, which the walk keeps as well as the set allows. Or it
        is a height, which each walk climbs. No step exceeds `longest` in the parameters' sizes.
        If the budget runs out, the rows reached so far are returned.
        """
        residuals, free, rows = self.residuals, self.free, starts.copy()
        lengths, walks = np.full(len(rows), min(0.2, longest)), np.arange(len(rows))
        ahead = np.zeros((len(rows), len(free))) if callable(aim) else aim.astype(float)
        visited, owners, moved = [rows[:0]], [walks[:0]], walks
        is_lost = np.zeros(len(rows), bool)
        with residuals.budget.until_stopped():
            for taken in range(steps):
                if moved.size:
                    wish = self.gradient(aim, rows[moved], moved) if callable(aim) else ahead[moved]
                    ahead[moved] = self[moved].direction(rows[moved], wish)
                lengths *= ahead.any(axis=1)
                if not (going := np.flatnonzero(lengths > _SHORTEST)).size:
                    break
                here, guesses = rows[going], rows[going].copy()
                sizes = residuals.sizes(here)[:, free]
                stride = np.minimum(lengths[going], self._room(here, ahead[going] * sizes))
                guesses[:, free] += stride[:, None] * ahead[going] * sizes
                ends, misfits = self[going].project(guesses)
                good = misfits < residuals.tolerance
                # Off the end of a set the misfit is large. A small one is rounding error.
                is_lost[going] = ~good & (misfits < _NEARLY * residuals.tolerance)
                if callable(aim):
                    good[good] = aim(ends[good], going[good]) > aim(here[good], going[good])
                else:  # a bound may have sent it back to where it was
                    good &= ((ends - here)[:, free] / sizes * ahead[going]).sum(
                        axis=1
                    ) > stride / 10
                lengths[going] = np.where(
                    good, np.minimum(1.5 * lengths[going], longest), stride / 3
                )
                moved = going[good]
                rows[moved] = ends[good]
                visited.append(rows[moved])
                owners.append(moved)
                is_over = residuals.is_far(rows[moved]).any(axis=1)
                if taken > 3 and not callable(aim):  # a closed curve is about to pass its start
                    back = (starts - rows)[moved][:, free] / sizes[good]
                    distance = np.linalg.norm(back, axis=1)
                    is_over |= (distance < stride[good]) & ((back * ahead[moved]).sum(axis=1) > 0)
                lengths[moved[is_over]] = 0
        return Walks(np.vstack(visited), np.concatenate(owners), (lengths <= _SHORTEST) & ~is_lost)

    def gradient(self, height: Height, rows: np.ndarray, walks: np.ndarray) -> np.ndarray:
        """By row and free parameter, with each parameter in its size. Zero where undefined."""
        step, free = self.residuals.step, self.free
        moves = step * self.residuals.sizes(rows)[:, free, None] * np.eye(rows.shape[1])[free]
        beside = height(np.vstack(list(rows[:, None] + moves)), np.repeat(walks, len(free)))
        changes = beside.reshape(len(rows), len(free)) - height(rows, walks)[:, None]
        return np.nan_to_num(changes, posinf=0, neginf=0) / step

    def direction(self, rows: np.ndarray, wishes: np.ndarray) -> np.ndarray:
        """The unit tangent nearest each wish that crosses no bound. Zero if there is none."""
        noise, tangents = 10 * self.residuals.step, self.tangents(rows)
        tangents[np.linalg.norm(tangents, axis=2) < noise] = 0
        weights, inward = (wishes[:, None] @ tangents)[:, 0], self.inward(rows)
        for i in np.flatnonzero(inward.any(axis=1) & weights.any(axis=1)):
            normals = (tangents[i] * inward[i, :, None])[inward[i] != 0].T
            weights[i] += normals @ optimize.nnls(normals, -weights[i])[0]
        lengths = np.linalg.norm(weights, axis=1, keepdims=True)
        is_open = lengths > noise * np.linalg.norm(wishes, axis=1, keepdims=True)
        return (tangents @ (weights / np.where(is_open, lengths, np.inf))[..., None])[..., 0]

    def inward(self, rows: np.ndarray) -> np.ndarray:
        """For each free parameter, 1 where it has come to its lower bound and -1 at its upper."""
        lower, upper = self._inner_bounds(2 * self.margin)
        return (rows[:, self.free] <= lower).astype(int) - (rows[:, self.free] >= upper)

    def _room(self, rows: np.ndarray, moves: np.ndarray) -> np.ndarray:
        """The multiple of each move that takes it to a bound that it is not yet sliding along."""
        lower, upper = self._inner_bounds(self.margin)
        room = np.where(moves > 0, upper, lower) - rows[:, self.free]
        is_nearing = (moves != 0) & (self.inward(rows) * moves >= 0)
        return np.divide(room, moves, out=np.full(moves.shape, np.inf), where=is_nearing).min(1)

    def _limits(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The inner bounds, widened for a row that starts within the margin."""
        (lower, upper), values = self._inner_bounds(self.margin), rows[:, self.free]
        values = np.clip(values, *self._inner_bounds(0))
        is_inside = values == rows[:, self.free]
        lower = np.where(is_inside, np.minimum(lower, values), lower)
        return lower, np.where(is_inside, np.maximum(upper, values), upper)

    def _inner_bounds(self, margin: float) -> tuple[np.ndarray, np.ndarray]:
        residuals = self.residuals
        bounds = np.array([residuals.lower, residuals.upper])
        sizes = np.where(np.isfinite(bounds) & (bounds != 0), np.abs(bounds), residuals.scale)
        lower, upper = margin * np.minimum(sizes, bounds[1] - bounds[0])
        return (bounds[0] + lower)[self.free], (bounds[1] - upper)[self.free]
