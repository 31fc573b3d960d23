"""A model from the matrices of a linear state space."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import sympy as sp

from bayesid.errors import InputError
from bayesid.model.functions import span_of
from bayesid.model.model import Model
from bayesid.readers.python.arguments import Arguments, names, number, numbered
from bayesid.readers.python.conditions import formula, regressor_series, with_given
from bayesid.readers.python.equations import build, with_priors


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
    trends: Mapping[str, float | str] | None = None,
    regression: Any = None,
    state_regression: Any = None,
    regressors: Any = None,
    shock_scales: Mapping[str, Sequence[float | str]] | None = None,
    initial_state: Mapping[str, float | str] | None = None,
    initial_covariance: Any = None,
) -> Model:
    """Build a model from matrices whose entries are numbers, text or SymPy expressions::

        s[t] = transition @ s[t-1] + shock_loading @ e[t] + state_regression @ x[t]
        y[t] = mean + observation @ s[t] + regression @ x[t] + measurement error

    Parameters
    ----------
    transition, shock_loading, observation, mean
        As nested lists, arrays or SymPy matrices. `mean` is zero by default.
    states, observables
        Their names, by default `s1, s2, ...` and `y1, y2, ...`.
    shocks
        Their names, by default `e1, e2, ...`. They are standard normal, unless this maps each
        name to a size.
    regression, state_regression
        With a column for each of the `regressors`, which are `x`. Both are zero by default.
    parameters, priors, measurement_errors, correlations, name, trends
        As in `from_equations`.
    regressors, shock_scales, initial_state, initial_covariance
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
        series := regressor_series(regressors),
    )
    everything = [*states, *given.observables, *given.shocks, *given.parameters]
    names(everything, "the states, observables, shocks and parameters")
    sizes = {"state": len(states), "shock": len(given.shocks) - len(series)}
    sizes |= {"observable": len(given.observables), "regressor": len(series)}

    def entries(matrix: Any, label: str, *axes: str) -> np.ndarray:
        shape = tuple(sizes[axis] for axis in axes)
        matrix = np.array(np.zeros(shape) if matrix is None else matrix, dtype=object)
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
    pushes = entries(state_regression, "state_regression", "state", "regressor")
    effects, now = entries(regression, "regression", "observable", "regressor"), [*states, *series]
    sides = {s: _sum([*motion[i], *impact[i], *pushes[i]], past) for i, s in enumerate(states)}
    for i, y in enumerate(means):
        sides[y] = _sum([means[y], *design[i], *effects[i]], ["1", *now])
    equations = [span_of(f"{y} = {side}", f"the equation of {y}") for y, side in sides.items()]
    levels = {y: span_of(means.get(y, "0"), "mean") for y in sides}
    model = build(equations, given, levels, {}, name)
    model = with_given(model, series, shock_scales, initial_state, initial_covariance, trends)
    return with_priors(model, given)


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
    formula(entry, label, given.parameters)
    return " ".join(span_of(entry, label).text.split())
