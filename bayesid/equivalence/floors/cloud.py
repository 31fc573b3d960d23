"""The curve or surface of equivalent values, as a growing cloud of points with their tangents."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import linalg, spatial

from bayesid.equivalence.spectral_gap import SpectralGap

#: A point is on the surface when no residual is larger.
CLOSE = 1e-9
NEWTON_STEPS = 8
#: The most branches that are sought above one value of the coordinates, and from how many points.
BRANCHES, NEIGHBOURS = 4, 32
CELL = 0.1


class RidgeCloud:
    """Points are rows of the `moving` parameters, each divided by its unit."""

    def __init__(
        self, gap: SpectralGap, moving: Sequence[int], units: np.ndarray, dimension: int
    ) -> None:
        self.gap, self.moving, self.units, self.dimension = gap, np.array(moving), units, dimension
        self.points = gap.point[None, moving] / units
        self.tangents = self._tangents(self.points)

    def parameters(self, points: np.ndarray) -> np.ndarray:
        """The rows of all the estimated parameters."""
        rows = np.tile(self.gap.point, (len(points), 1))
        rows[:, self.moving] = points * self.units
        return rows

    def explore(
        self, log_density: Callable[[np.ndarray], np.ndarray], rng: np.random.Generator
    ) -> np.ndarray:
        """Spread the cloud by random walks that favour a high density, and give their later part.

        They need no coordinates, so they go round the folds at which any coordinates fail.
        """
        at, visited = np.zeros(16 + 8 * self.dimension, dtype=int), []
        for _ in range(12):
            lengths = np.exp(rng.uniform(np.log(0.1), np.log(2), (len(at), 1, 1)))
            steps = self.tangents[at] @ (lengths * rng.normal(size=(len(at), self.dimension, 1)))
            starts = self.points[at] + steps[..., 0] / np.sqrt(self.dimension)
            ends, arrived = self._project(starts, np.arange(len(self.moving)))
            walkers, ends = np.flatnonzero(arrived), ends[arrived]
            gains = (log_density(ends) - log_density(self.points[at[walkers]])) / 2
            moves = gains > np.log(rng.random(len(walkers)))
            at[walkers[moves]] = len(self.points) + np.flatnonzero(moves)
            self._add(ends)
            visited.append(at.copy())
        return np.concatenate(visited[6:])

    def best_coordinates(self, among: np.ndarray) -> list[int]:
        """The parameters that run most evenly along the surface, at these points of the cloud."""
        tangents = self.tangents[among]
        pivots = (linalg.qr(own.T, pivoting=True)[2][: self.dimension] for own in tangents[::4])
        choices = sorted({tuple(sorted(choice.tolist())) for choice in pivots})

        def evenness(choice: tuple[int, ...]) -> float:
            return -float(np.mean(1 / (1e-6 + np.abs(np.linalg.det(tangents[:, list(choice)])))))

        return list(max(choices, key=evenness))

    def above(self, coordinates: list[int], values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The points at which the `coordinates` take the `values`, and the row that each is for."""
        self._thin()
        count = min(NEIGHBOURS, len(self.points))
        near = spatial.KDTree(self.points[:, coordinates]).query(values, range(1, count + 1))[1]
        lifts = self.tangents @ np.linalg.pinv(self.tangents[:, coordinates])
        shifts = values[:, None] - self.points[near][..., coordinates]
        steps = (lifts[near] @ shifts[..., None])[..., 0]
        guesses, reach = self.points[near] + steps, 1e-3 + np.linalg.norm(steps, axis=2)
        guesses[..., coordinates] = values[:, None]
        free = np.setdiff1d(np.arange(len(self.moving)), coordinates)
        found = np.full((len(values), BRANCHES, len(self.moving)), np.nan)
        untried = np.ones(near.shape, dtype=bool)
        for branch in range(BRANCHES):
            rows = np.flatnonzero(untried.any(axis=1))
            starts = guesses[rows, untried[rows].argmax(axis=1)]
            ends, arrived = self._project(starts, free)
            is_new = ~(np.linalg.norm(found[rows] - ends[:, None], axis=2) < 1e-4).any(axis=1)
            found[rows[arrived & is_new], branch] = ends[arrived & is_new]
            # A guess that misses by more than its own step may belong to another branch.
            for seen in (starts, np.where(arrived[:, None], ends, starts)):
                untried[rows] &= np.linalg.norm(guesses[rows] - seen[:, None], axis=2) > reach[rows]
        rows, branches = np.nonzero(~np.isnan(found[..., 0]))
        self._add(found[rows, branches])
        return found[rows, branches], rows

    def _thin(self) -> None:
        """Keep one point a cell, or a crowded branch would hide the others from `above`."""
        kept = np.unique(np.round(self.points / CELL), axis=0, return_index=True)[1]
        self.points, self.tangents = self.points[kept], self.tangents[kept]

    def _add(self, points: np.ndarray) -> None:
        self.points = np.vstack([self.points, points])
        self.tangents = np.vstack([self.tangents, self._tangents(points)])

    def _tangents(self, points: np.ndarray) -> np.ndarray:
        rows = self.parameters(points)
        slopes = self.gap.slopes(rows, self.gap(rows), self.moving.tolist()) * self.units[:, None]
        return np.linalg.eigh(slopes @ slopes.mT)[1][..., : self.dimension]

    def _project(self, starts: np.ndarray, free: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Where Newton's shortest steps in `free` lead, and whether that is on the surface."""
        rank, columns = len(self.moving) - self.dimension, self.moving[free].tolist()
        rows, arrived = self.gap.project(
            self.parameters(starts),
            0.0,
            columns,
            lambda _: self.units[free],
            rank,
            CLOSE,
            NEWTON_STEPS,
        )
        return rows[:, self.moving] / self.units, arrived
