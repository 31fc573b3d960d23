"""Verdicts for functions of the parameters: is each the same at every equivalent point?

The gradient at the point cannot say: `(a - 1)^2` has none at `a = 1`, and moves with `a`.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import sympy as sp

from bayesid.checks.finding import Verdict
from bayesid.checks.rank.numerical_rank import CLEAR, ZERO
from bayesid.checks.rank.surface import Witness
from bayesid.checks.rank.verdicts import Judgement
from bayesid.model.model import Model
from bayesid.model.tape import MatrixTape, names_in
from bayesid.solution.dual import Dual
from bayesid.solution.tape_derivatives import Differentiator

#: A function is constant only if its parameters' changes cancel in it to this share.
_CANCELLED = 1e-5


def evaluate(
    model: Model,
    expressions: Sequence[sp.Expr],
    values: np.ndarray,
    jitter: np.random.Generator | None = None,
) -> Dual:
    """The expressions and their derivatives, with `model.estimated` at `values`."""
    inputs: dict[str, Any] = {name: (np.float64(x), None) for name, x in model.point.items()}
    inputs |= zip(model.estimated, zip(values, np.eye(len(values)), strict=True), strict=True)
    return Differentiator(inputs, len(values), jitter)(MatrixTape.column(expressions))[:, 0]


def judge_function(model: Model, expression: sp.Expr, judgement: Judgement) -> dict[str, Any]:
    """The function's `verdict`, with a `reason` if that is inconclusive."""
    used = np.isin(model.estimated, list(names_in([expression])))
    if judgement.identified[used].all():
        return {"verdict": Verdict.IDENTIFIED}
    witnesses = judgement.witnesses + (judgement.surface.witnesses(2) if judgement.surface else [])
    said = {_compare(model, expression, witness) for witness in witnesses}
    if Verdict.NOT_IDENTIFIED in said:
        return {"verdict": Verdict.NOT_IDENTIFIED}
    if judgement.surface and len(witnesses) > 1 and said == {Verdict.IDENTIFIED}:
        return {"verdict": Verdict.IDENTIFIED}
    reason = "at the equivalent points it is undefined, or its change is too near rounding error"
    return {"verdict": Verdict.INCONCLUSIVE, "reason": judgement.reason or reason}


def function_entries(
    model: Model, texts: Mapping[str, str], parsed: Mapping[str, sp.Expr], judgement: Judgement
) -> dict[str, dict[str, Any]]:
    """`details["functions"]`."""
    values = evaluate(model, list(parsed.values()), values_at_point(model)).value.tolist()
    return {
        name: {"expression": texts[name], "value": value, **judge_function(model, f, judgement)}
        for (name, f), value in zip(parsed.items(), values, strict=True)
    }


def values_at_point(model: Model) -> np.ndarray:
    return np.array([model.point[name] for name in model.estimated])


def _compare(model: Model, expression: sp.Expr, witness: Witness) -> Verdict:
    """Whether the function is the same there, differs, or cannot be told."""
    start, rng = values_at_point(model), np.random.default_rng(0)
    here, there = (evaluate(model, [expression], at) for at in (start, witness.values))
    shaken = [evaluate(model, [expression], witness.values, rng).value for _ in range(3)]
    moved = witness.values != start
    slopes = np.where(moved, there.tangent[:, 0], 0)
    if not np.isfinite([*there.value, *slopes]).all():
        return Verdict.INCONCLUSIVE
    error = np.abs(slopes @ witness.errors).sum() + np.abs(shaken - there.value).max()
    error += 1e-15 * np.abs(slopes * witness.values).sum()
    change = abs(there.value[0] - here.value[0])
    possible = np.abs(slopes * (witness.values - start)).sum()
    if change > CLEAR * error or change > max(10 * ZERO * error, _CANCELLED * possible):
        return Verdict.NOT_IDENTIFIED
    if change <= ZERO * error and (change + error <= _CANCELLED * possible or not slopes.any()):
        return Verdict.IDENTIFIED
    return Verdict.INCONCLUSIVE
