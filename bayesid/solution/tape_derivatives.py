"""A tape's values with their exact derivatives, by the chain rule along its steps."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesid.model.elementary import ELEMENTARY
from bayesid.model.tape import MatrixTape
from bayesid.solution.dual import Dual, inverse

#: A value and its gradient, which is None for a constant.
type Number = tuple[Any, np.ndarray | None]

#: The relative size of the error that `jitter` adds to each step: about ten roundings.
JITTER = 1e-15


@dataclass(frozen=True)
class Differentiator:
    """Evaluates tapes at `inputs`, whose gradients have `count` entries.

    With `jitter`, every step gets a random error a little above rounding. The change in a result
    then shows how much of it is rounding error.
    """

    inputs: Mapping[str, Number]
    count: int
    jitter: np.random.Generator | None = None

    def __call__(self, matrix: MatrixTape) -> Dual:
        value, tangent = np.zeros(matrix.shape), np.zeros((self.count, *matrix.shape))
        with np.errstate(all="ignore"):
            results = matrix.tape.trace(self.inputs, lambda c: (np.float64(c), None), self._step)
        for (i, j), (entry, gradient) in zip(matrix.entries, results, strict=True):
            value[i, j] = entry
            if gradient is not None:
                tangent[:, i, j] = gradient
        return self.perturbed(Dual(value, tangent))

    def perturbed(self, array: Dual) -> Dual:
        return Dual(self.perturb(array.value), self.perturb(array.tangent))

    def perturb(self, x: Any) -> Any:
        if self.jitter is None or x is None:
            return x
        return x * self.jitter.normal(1.0, JITTER, x.shape or None)

    def inverse(self, matrix: np.ndarray) -> np.ndarray:
        """With `jitter` the columns are rescaled first, so that no rounding error repeats."""
        if self.jitter is None:
            return inverse(matrix)
        scales = 1 + self.jitter.random(matrix.shape[-1:])
        return scales[:, None] * inverse(matrix * scales)

    def _step(self, name: str, *operands: Number) -> Number:
        value, slopes = _with_slopes(name, *[x for x, _ in operands])
        total = None
        for slope, (_, gradient) in zip(slopes, operands, strict=True):
            if gradient is not None:
                term = slope * gradient
                if not abs(slope) < np.inf:
                    term[gradient == 0] = 0
                total = term if total is None else total + self.perturb(term)
        return (value if name == "step" else self.perturb(value)), total


def _with_slopes(name: str, x: Any, y: Any = None) -> tuple[Any, tuple[Any, ...]]:
    if name == "add":
        return x + y, (1.0, 1.0)
    if name == "multiply":
        return x * y, (y, x)
    if name == "power":
        y = np.round(y, 12) if x < 0 else y  # a whole exponent must survive the jitter
        value = x**y
        return value, (y * x ** (y - 1) if y else 0.0, value * np.log(x) if value else 0.0)
    function = ELEMENTARY[name]
    value = function.value(x)
    return value, (function.slope(x, value),)
