"""The surface of equivalent values through the point, known by points found on it."""

from dataclasses import dataclass, field

import numpy as np

from bayesid.checks.rank.equivalents import Arrival, Walker, pseudoinverse


@dataclass(frozen=True)
class Witness:
    """An equivalent point. Each array has a row for each estimated parameter."""

    values: np.ndarray
    #: The directions in which the surface goes on, as columns.
    tangents: np.ndarray
    #: How far each moment's rounding error can have moved the values, as columns.
    errors: np.ndarray

    @classmethod
    def at(
        cls, walker: Walker, arrival: Arrival, pivots: np.ndarray, moves: np.ndarray
    ) -> "Witness":
        """Only the parameters that `moves` marks leave their values."""
        count = len(moves)
        free = np.setdiff1d(np.arange(count), pivots)
        errors = np.zeros((count, len(arrival.jacobian)))
        errors[free] = pseudoinverse(arrival.jacobian[:, free])
        tangents = np.eye(count)[:, pivots] - errors @ arrival.jacobian[:, pivots]
        position = np.where(moves, arrival.position, walker.start)
        slopes = (walker.value_slopes(position) * moves)[:, None]
        values = np.array(list(walker.values(position).values()))
        return cls(values, tangents * slopes, errors * slopes)


@dataclass(frozen=True)
class Surface:
    """A surface that is known to have the null space's dimension."""

    walker: Walker
    pivots: np.ndarray
    directions: np.ndarray
    moves: np.ndarray
    _found: list[Witness] = field(default_factory=list)
    _rng: np.random.Generator = field(default_factory=lambda: np.random.default_rng(1))

    def witnesses(self, count: int) -> list[Witness]:
        """Random points of the surface: `count` of them, unless too many walks fail."""
        for _ in range(3 * count):
            if len(self._found) >= count:
                break
            weights = self._rng.uniform(0.3, 1, len(self.pivots))
            if len(self._found) % 2:
                weights *= -1
            stride = self._rng.uniform(0.3, 1.5)
            arrival = self.walker.step(self.directions @ weights, self.pivots, stride)
            if arrival and arrival.equivalent:
                self._found.append(Witness.at(self.walker, arrival, self.pivots, self.moves))
        return self._found[:count]
