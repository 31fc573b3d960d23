"""Named functions of a model's parameters, such as the slope of a Phillips curve."""

from collections.abc import Mapping, Sequence

import numpy as np
import sympy as sp

from bayesid.model.calculus import gradients
from bayesid.model.symbols import symbol
from bayesid.model.tape import MatrixTape, Tape


class Functions:
    """Expressions of the parameters `free`, with every other parameter held at `point`.

    Make one from text with `bayesid.dynare.functions.read_functions`.
    """

    def __init__(
        self, expressions: Mapping[str, sp.Expr], point: Mapping[str, float], free: Sequence[str]
    ) -> None:
        self.names = tuple(expressions)
        self.expressions = dict(expressions)
        self.point, self.free = dict(point), tuple(free)
        self._tapes = [Tape([expression]) for expression in expressions.values()]

    def __len__(self) -> int:
        return len(self.names)

    def __call__(self, draws: np.ndarray) -> np.ndarray:
        """From values of `free` on the last axis to the functions' values, NaN where undefined."""
        draws = np.asarray(draws, dtype=float)
        inputs = self.point | {name: draws[..., i] for i, name in enumerate(self.free)}
        values = np.empty((*draws.shape[:-1], len(self)))
        for i, tape in enumerate(self._tapes):
            values[..., i] = tape(inputs)[0]  # type: ignore[arg-type]
        return values

    @property
    def values(self) -> np.ndarray:
        """The functions at the point."""
        return self(np.array([self.point[name] for name in self.free]))

    @property
    def gradient(self) -> np.ndarray:
        """The exact derivatives at the point: a row a function and a column a free parameter."""
        columns = {symbol(name): j for j, name in enumerate(self.free)}
        entries = {
            (i, columns[unknown]): slope
            for i, slopes in enumerate(gradients(self.expressions.values(), columns))
            for unknown, slope in slopes.items()
        }
        return MatrixTape((len(self), len(self.free)), entries)(self.point)
