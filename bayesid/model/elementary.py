"""The functions of one number that a model's expressions are made of, by their names on a tape."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp
from scipy import special

from bayesid.model.symbols import Step


@dataclass(frozen=True)
class Elementary:
    symbolic: type
    value: Callable[[Any], Any]
    #: Given the argument and the value. It is NaN at a kink or a jump.
    slope: Callable[[Any, Any], Any]
    #: The ends of the domain, where the function is continuous and monotone on all of it.
    monotone_on: tuple[float, float] | None = None


_LINE, _UNIT = (-np.inf, np.inf), (-1.0, 1.0)


def _bell(x: Any) -> Any:
    return 2 * np.exp(-x * x) / np.sqrt(np.pi)


ELEMENTARY = {
    "exp": Elementary(sp.exp, np.exp, lambda x, y: y, _LINE),
    "log": Elementary(sp.log, np.log, lambda x, y: 1 / x, (0.0, np.inf)),
    "sin": Elementary(sp.sin, np.sin, lambda x, y: np.cos(x)),
    "cos": Elementary(sp.cos, np.cos, lambda x, y: -np.sin(x)),
    "tan": Elementary(sp.tan, np.tan, lambda x, y: 1 + y * y),
    "asin": Elementary(sp.asin, np.asin, lambda x, y: (1 - x * x) ** -0.5, _UNIT),
    "acos": Elementary(sp.acos, np.acos, lambda x, y: -((1 - x * x) ** -0.5), _UNIT),
    "atan": Elementary(sp.atan, np.atan, lambda x, y: 1 / (1 + x * x), _LINE),
    "sinh": Elementary(sp.sinh, np.sinh, lambda x, y: np.cosh(x), _LINE),
    "cosh": Elementary(sp.cosh, np.cosh, lambda x, y: np.sinh(x)),
    "tanh": Elementary(sp.tanh, np.tanh, lambda x, y: np.cosh(x) ** -2, _LINE),
    "asinh": Elementary(sp.asinh, np.asinh, lambda x, y: (x * x + 1) ** -0.5, _LINE),
    "acosh": Elementary(sp.acosh, np.acosh, lambda x, y: (x * x - 1) ** -0.5, (1.0, np.inf)),
    "atanh": Elementary(sp.atanh, np.atanh, lambda x, y: 1 / (1 - x * x), _UNIT),
    "erf": Elementary(sp.erf, special.erf, lambda x, y: _bell(x), _LINE),
    "erfc": Elementary(sp.erfc, special.erfc, lambda x, y: -_bell(x), _LINE),
    "abs": Elementary(sp.Abs, np.abs, lambda x, y: x / y),
    "step": Elementary(Step, lambda x: np.heaviside(x, 0.0), lambda x, y: 0 / x),
}
