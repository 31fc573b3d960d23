"""The builders' regressors, breaks in variances, initial state and trends, checked."""

import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import sympy as sp
from lark import Token

from bayesid.errors import InputError
from bayesid.model.expressions import Builder
from bayesid.model.functions import span_of
from bayesid.model.given import Given, state_holding
from bayesid.model.model import Model
from bayesid.model.source import Span
from bayesid.model.symbols import decimal, stderr_name, symbol
from bayesid.readers.python.arguments import mapping, names, number

_DATED = re.compile(r"\s*([^\s(]+)\s*(?:\(\s*(?:0|-\s*(\d{1,4}))\s*\))?\s*")


def regressor_series(regressors: Any) -> dict[str, tuple[float, ...]]:
    """The columns of a DataFrame or of a mapping, which must be complete and equally long."""
    table, series = mapping(regressors, "regressors"), {}
    for name in names(table, "regressors"):
        column = _listed(table[name], f"regressors[{name!r}]")
        series[name] = tuple(number(x, f"row {t} of {name}") for t, x in enumerate(column, 1))
    if len(set(map(len, series.values()))) > 1:
        lengths = ", ".join(f"{name} has {len(x)}" for name, x in series.items())
        raise InputError(
            f"the regressors' lengths differ: {lengths}.", "give each the data's rows."
        )
    return series


def with_given(
    model: Model,
    regressors: Mapping[str, tuple[float, ...]],
    shock_scales: Any,
    initial_state: Any,
    initial_covariance: Any,
    trends: Any = None,
) -> Model:
    """The model with the arguments of `from_equations` that have these names."""
    slopes = dict(model.trends)
    for name, slope in mapping(trends, "trends").items():
        _require_among(name, "trends", model.observables)
        slopes[name] = formula(slope, f"trends[{name!r}]", model.parameters)
    sizes = {}
    for name, column in mapping(shock_scales, "shock_scales").items():
        _require_among(name, "shock_scales", [e for e in model.innovations if e not in regressors])
        label, size = f"shock_scales[{name!r}]", symbol(stderr_name(name))
        scales = [formula(x, label, model.parameters) for x in _listed(column, label)]
        if changed := {row: x * size for row, x in enumerate(scales) if x != 1}:
            sizes[name] = changed
    given = Given(regressors, sizes, *_start(model, initial_state, initial_covariance))
    options = replace(model.estimation, given=given if given.description else None)
    return replace(model, trends=slopes, estimation=options)


def formula(entry: Any, label: str, parameters: Collection[str]) -> sp.Expr:
    """A number, or a text that holds only parameters, as an expression."""
    if not isinstance(entry, str | sp.Expr):
        return decimal(number(entry, label))
    span = span_of(str(entry), label)
    return _OfParameters(span, parameters).build(span.parse("value").children[0])


def _start(model: Model, state: Any, covariance: Any) -> tuple[dict[str, sp.Expr], Any]:
    """A value that no equation lags has no effect, and is left out."""
    equations, state = model.equations, mapping(state, "initial_state")
    means, kept = {}, []
    for place, (key, value) in enumerate(state.items()):
        dated = _DATED.fullmatch(str(key))
        _require_among(
            dated[1] if dated else key, "initial_state", equations.declared + equations.shocks
        )
        assert dated is not None
        if holder := state_holding(equations, dated[1], int(dated[2] or 0)):
            if holder in means:
                raise InputError(f"{key} stands twice in initial_state.", "remove one.")
            means[holder] = formula(value, f"initial_state[{key!r}]", model.parameters)
            kept.append(place)
    try:
        matrix = np.array(np.zeros(len(state)) if covariance is None else covariance, float)
        matrix = np.diag(matrix) if matrix.ndim == 1 else matrix
        is_valid = matrix.shape == (len(state),) * 2 and np.allclose(matrix, matrix.T)
        roots = np.linalg.eigvalsh(matrix)
    except (TypeError, ValueError):
        is_valid = False
    if not (is_valid and roots.min(initial=0) >= -1e-10 * roots.max(initial=0)):
        raise InputError(
            f"initial_covariance is no covariance matrix of the {len(state)} in initial_state.",
            "give a symmetric, positive semi-definite matrix in their order, or their variances.",
        )
    return means, tuple(map(tuple, matrix[np.ix_(kept, kept)].tolist())) if means else None


def _listed(column: Any, label: str) -> list[Any]:
    if (
        isinstance(column, str | Mapping)
        or not isinstance(column, Iterable)
        or not len(list(column))
    ):
        raise InputError(f"{label} is not a series.", "give a value for each row of the data.")
    return list(column)


def _require_among(name: Any, argument: str, known: Collection[str]) -> None:
    if name not in known:
        raise InputError(
            f"{name!r} has no place in {argument}.", f"choose from {', '.join(known)}."
        )


class _OfParameters(Builder):
    def __init__(self, span: Span, known: Collection[str]) -> None:
        super().__init__(span)
        self.known = known

    def name(self, name: Token) -> sp.Expr:
        if name not in self.known:
            fix = "give it a value in `parameters`, or a prior."
            raise self.span.error(f"{name} is not a parameter.", fix, name)
        return symbol(str(name))
