"""A tape's values with their exact derivatives, by the chain rule along its steps."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from bayesid.model.tape import MatrixTape
from bayesid.solution.dual import Dual, inverse

#: A value and its gradient, which is None for a constant.
type Number = tuple[Any, np.ndarray | None]

#: The relative size of the error that `jitter` adds to each step: about ten roundings.
JITTER = 1e-15

#: Each function, and its slope given the argument and the result. A kink has none.
_FUNCTIONS: dict[str, tuple[Callable[..., Any], Callable[..., Any]]] = {
    "exp": (np.exp, lambda x, y: y),
    "log": (np.log, lambda x, y: 1 / x),
    "sin": (np.sin, lambda x, y: np.cos(x)),
    "cos": (np.cos, lambda x, y: -np.sin(x)),
    "tan": (np.tan, lambda x, y: 1 + y * y),
    "asin": (np.asin, lambda x, y: (1 - x * x) ** -0.5),
    "acos": (np.acos, lambda x, y: -((1 - x * x) ** -0.5)),
    "atan": (np.atan, lambda x, y: 1 / (1 + x * x)),
    "sinh": (np.sinh, lambda x, y: np.cosh(x)),
    "cosh": (np.cosh, lambda x, y: np.sinh(x)),
    "tanh": (np.tanh, lambda x, y: np.cosh(x) ** -2),
    "asinh": (np.asinh, lambda x, y: (x * x + 1) ** -0.5),
    "acosh": (np.acosh, lambda x, y: (x * x - 1) ** -0.5),
    "atanh": (np.atanh, lambda x, y: 1 / (1 - x * x)),
    "erf": (special.erf, lambda x, y: 2 * np.exp(-x * x) / np.sqrt(np.pi)),
    "erfc": (special.erfc, lambda x, y: -2 * np.exp(-x * x) / np.sqrt(np.pi)),
    "abs": (np.abs, lambda x, y: x / y),
    "step": (lambda x: np.heaviside(x, 0.0), lambda x, y: 0 / x),
}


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
    function, slope = _FUNCTIONS[name]
    value = function(x)
    return value, (slope(x, value),)
