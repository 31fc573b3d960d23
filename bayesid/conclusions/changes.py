"""Whether functions of the parameters differ between two points by more than numerical error.

The error is measured: each point is moved at random by as much as its values may be off, which
also gives the solver's rounding a new chance to show. A path, such as a response at all its
horizons, is a run of columns that are compared together.
"""

from enum import IntEnum

import numpy as np

from bayesid.equivalence.store import Quantities

#: The least relative error of a point, which leaves a solution six digits to lose.
_LEAST_ERROR = 1e-10
#: The random moves that measure an error's effect, and the multiple of the largest effect that
#: rounding alone then exceeds in under 1 of 100 cases, even where it is the only error.
_PROBES, _CHANCE = 4, 4
#: A change is certain at this multiple, unless it may be the rounding of a difference that is zero.
_CLEAR, _NEGLIGIBLE = 100, 1e-13
#: The relative moves that show a dependence. The later ones are for where the first do not solve.
_MOVES = (0.05, -0.05, 2e-3, -2e-3)
#: The numbers that are held at once.
_ROOM = 2**22


class Change(IntEnum):
    NONE = 0
    #: Too large to be called none, and too small to be certain.
    FAINT = 1
    CLEAR = 2
    #: It has a value at only one of the two points.
    UNDEFINED = 3


class Comparer:
    """`starts` holds each path's first column. `error` is that of the model's own solver."""

    def __init__(self, quantities: Quantities, starts: np.ndarray, error: float = 0.0) -> None:
        self._quantities, self._starts = quantities, starts
        self._error, self._rng = max(error, _LEAST_ERROR), np.random.default_rng(0)

    @np.errstate(all="ignore")
    def changes(self, point: np.ndarray, rows: np.ndarray, errors: np.ndarray) -> np.ndarray:
        """By row and path. `errors` are the shares by which the rows' values may be off."""
        found = np.zeros((len(rows), len(self._starts)), int)
        if not len(rows):
            return found
        here, own = self._with_noise(point[None], self._error * np.abs(point[None]))
        sizes = np.fmax(np.abs(rows), np.abs(point)) * np.maximum(10 * errors, self._error)[:, None]
        parts = min(len(rows), 1 + len(rows) * _PROBES * here.size // _ROOM)
        for part in np.array_split(np.arange(len(rows)), parts):
            there, noise = self._with_noise(rows[part], sizes[part])
            found[part] = self._compared(here, there, own + noise)
        return found

    @np.errstate(all="ignore")
    def dependence(self, point: np.ndarray, loose: np.ndarray) -> np.ndarray:
        """By parameter and path, whether the path may depend on it.

        The `loose` parameters first leave the point, where their effects might happen to vanish.
        """
        sizes = np.where(point == 0, 1, np.abs(point)) * self._rng.uniform(0.5, 1, len(point))
        defined, unknown = np.isfinite(self._quantities(point[None])), np.ones(len(point), bool)
        found = np.ones((len(point), len(self._starts)), bool)
        bases = (point[None] + move * sizes * loose for move in _MOVES)
        base = next((x for x in bases if np.isfinite(self._quantities(x))[defined].all()), None)
        if base is None:
            return found
        here, noise = self._with_noise(base, self._error * np.abs(base))
        for move in _MOVES:
            if (places := np.flatnonzero(unknown)).size:
                there = self._quantities(base + move * np.diag(sizes)[places])
                changes = self._compared(here, there, noise)
                found[places] &= changes != Change.NONE
                unknown[places] = (changes == Change.UNDEFINED).any(axis=1)
        return found

    def _with_noise(self, rows: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The values at the rows, and by path how far errors of these sizes move them."""
        moves = sizes * self._rng.normal(size=(1 + _PROBES, *rows.shape))
        moves[0] = 0
        values = self._quantities(np.vstack(list(rows + moves))).reshape(*moves.shape[:2], -1)
        noise = self._largest(np.fmax.reduce(np.abs(values[1:] - values[0])))
        return values[0], noise + self._error / _CLEAR * self._largest(values[0])

    def _compared(self, here: np.ndarray, there: np.ndarray, noise: np.ndarray) -> np.ndarray:
        change = self._largest(there - here)
        undefined = self._largest(np.isfinite(there) != np.isfinite(here)) > 0
        return np.select(
            [change > _CLEAR * noise + _NEGLIGIBLE, undefined, change > _CHANCE * noise],
            [Change.CLEAR, Change.UNDEFINED, Change.FAINT],
            Change.NONE,
        )

    def _largest(self, values: np.ndarray) -> np.ndarray:
        """Along each path, leaving out what is undefined."""
        sizes = np.where(np.isfinite(values), np.abs(values), 0.0)
        return np.maximum.reduceat(sizes, self._starts, axis=-1)
