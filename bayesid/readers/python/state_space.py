"""A model from the matrices of a linear state space."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import sympy as sp
from lark import Token

from bayesid.errors import InputError
from bayesid.model.expressions import Builder
from bayesid.model.functions import span_of
from bayesid.model.model import Model
from bayesid.model.source import Span
from bayesid.model.symbols import symbol
from bayesid.readers.python.arguments import Arguments, names, number, numbered
from bayesid.readers.python.equations import build


def from_state_space(
    transition: Any,
    shock_loading: Any,
    observation: Any,
    *,
    mean: Any = None,
    parameters: Mapping[str, float] | None = None,
    states: Sequence[str] | None = None,
    shocks: Mapping[str, float] | Sequence[str] | None = None,
    observables: Sequence[str] | None = None,
    priors: Mapping[str, Any] | None = None,
    measurement_errors: Mapping[str, float] | None = None,
    correlations: Mapping[tuple[str, str], float] | None = None,
    name: str = "model",
) -> Model:
    """Build a model from matrices whose entries are numbers, text or SymPy expressions::

        s[t] = transition @ s[t-1] + shock_loading @ e[t]
        y[t] = mean + observation @ s[t] + measurement error

    Parameters
    ----------
    transition, shock_loading, observation, mean
        As nested lists, arrays or SymPy matrices. `mean` is zero by default.
    states, observables
        Their names, by default `s1, s2, ...` and `y1, y2, ...`.
    shocks
        Their names, by default `e1, e2, ...`. They are standard normal, unless this maps each
        name to a size.
    parameters, priors, measurement_errors, correlations, name
        As in `from_equations`.

    Returns
    -------
    Model
        The same kind as `load` gives.

    Examples
    --------
    >>> import bayesid
    >>> values = {"rho": 0.6, "sigma": 0.8}
    >>> model = bayesid.from_state_space([["rho"]], [["sigma"]], [[1]], parameters=values)
    >>> round(bayesid.solve(model).variance["y1"], 6)
    1.0
    """
    loading, observation = (
        _matrix(shock_loading, "shock_loading"),
        _matrix(observation, "observation"),
    )
    states = names(numbered("s", len(loading)) if states is None else states, "states")
    given = Arguments.checked(
        parameters,
        numbered("e", loading.shape[1]) if shocks is None else shocks,
        numbered("y", len(observation)) if observables is None else observables,
        measurement_errors,
        correlations,
        priors,
    )
    everything = [*states, *given.observables, *given.shocks, *given.parameters]
    names(everything, "the states, observables, shocks and parameters")
    sizes = {"state": len(states), "shock": len(given.shocks), "observable": len(given.observables)}

    def entries(matrix: Any, label: str, *axes: str) -> np.ndarray:
        matrix, shape = np.array(matrix, dtype=object), tuple(sizes[axis] for axis in axes)
        if matrix.shape != shape:
            raise InputError(
                f"{label} has the shape {matrix.shape}, not {shape}.",
                f"give it an entry for each {' and '.join(axes)}.",
            )
        for place in np.ndindex(shape):
            matrix[place] = _text(matrix[place], f"{label}{list(place)}", given)
        return matrix

    motion = entries(_matrix(transition, "transition"), "transition", "state", "state")
    impact = entries(loading, "shock_loading", "state", "shock")
    design = entries(observation, "observation", "observable", "state")
    mean = [0] * sizes["observable"] if mean is None else np.ravel(np.array(mean, dtype=object))
    means = dict(zip(given.observables, entries(mean, "mean", "observable"), strict=True))
    past = [*(f"{s}(-1)" for s in states), *given.shocks]
    sides = {s: _sum([*motion[i], *impact[i]], past) for i, s in enumerate(states)}
    sides |= {y: _sum([means[y], *design[i]], ["1", *states]) for i, y in enumerate(means)}
    equations = [span_of(f"{y} = {side}", f"the equation of {y}") for y, side in sides.items()]
    levels = {y: span_of(means.get(y, "0"), "mean") for y in sides}
    return build(equations, given, levels, {}, name)


def _matrix(given: Any, label: str) -> np.ndarray:
    matrix = np.array(given, dtype=object)
    if matrix.ndim != 2 or not matrix.size:
        raise InputError(
            f"{label} is not a matrix.", 'give rows of equal length, as in [["rho", 0], [0, 1]].'
        )
    return matrix


def _sum(coefficients: Sequence[str], terms: Sequence[str]) -> str:
    pairs = zip(coefficients, terms, strict=True)
    return " + ".join(f"({c})*{term}" for c, term in pairs if c != "0") or "0"


def _text(entry: Any, label: str, given: Arguments) -> str:
    if not isinstance(entry, str | sp.Expr):
        return repr(number(entry, label) or 0)
    if isinstance(entry, sp.Expr):
        entry = str(entry.xreplace({c: sp.Float(c, 17) for c in entry.atoms(sp.NumberSymbol)}))
    span = span_of(entry, label)
    _OfParameters(span, given).build(span.parse("value").children[0])
    return " ".join(span.text.split())


class _OfParameters(Builder):
    def __init__(self, span: Span, given: Arguments) -> None:
        super().__init__(span)
        self.known = given.parameters

    def name(self, name: Token) -> sp.Expr:
        if name not in self.known:
            fix = "give it a value in `parameters`, or a prior."
            raise self.span.error(f"{name} is not a parameter.", fix, name)
        return symbol(str(name))
