"""What the user's sample says of each function: the prior's share, its bands, and what moves it."""

from dataclasses import replace
from typing import Any

import numpy as np
import sympy as sp
from scipy import special

from bayesid.checks.calibration_sensitivity import carried_along
from bayesid.checks.finding import Verdict
from bayesid.conclusions.bands import TAILS, range_of_means, robust_interval, thinned
from bayesid.conclusions.quantities import Conclusions
from bayesid.diagnosis.quantities import FAILURES
from bayesid.diagnosis.quantity_shares import DRAWS, prior_shares
from bayesid.diagnosis.steps import Context
from bayesid.diagnosis.verdicts import Findings
from bayesid.errors import InputError
from bayesid.model.rule import has_equations

#: The draws whose identified sets are walked, in a small model and in a large one. So many are
#: walked together, which is what one stage's effort allows in a large model.
_SETS, _FEWEST_SETS, _TOGETHER = 256, 64, 16
_SMALL_MODEL = 12
#: A prior or a calibrated value is named if it moves a function by this share of its sd or value.
_NOTABLE_SDS, _NOTABLE_SHARE = 0.15, 0.005
#: The share of a calibrated value's step over which a slope is taken.
_SHORT = 1e-4


def with_bands(context: Context) -> Findings:
    """The table with each function's share, posterior and sensitivities, where they are known."""
    table = context.table
    functions: Conclusions | None = context.options.get("conclusions")
    if not functions:
        return table
    parts = [_moved_by_calibration(table, functions)]
    if names := [x for x in functions.names if table.verdict(x) != Verdict.NOT_IDENTIFIED]:
        shares = prior_shares(functions.model, table, functions.only(names))
        parts.append(dict(zip(names, shares, strict=True)))
    if (draws := table.draws()) is not None:
        draws = thinned(draws, DRAWS)
        values = functions(draws)
        parts += [
            _bands(context, functions, draws, values),
            _moved_by_priors(functions, draws, values),
        ]
    rows = {name: dict(row) for name, row in table.functions.items()}
    for part in parts:
        for name, keys in part.items():
            rows[name] |= keys
    return replace(table, functions=rows)


def _bands(
    context: Context, functions: Conclusions, draws: np.ndarray, values: np.ndarray
) -> dict[str, dict[str, Any]]:
    table, found = context.table, {}
    assert table.posterior is not None
    failing = [name for name in functions.names if table.verdict(name) in FAILURES]
    robust = _robust(context, functions.only(failing), draws) if failing else {}
    for name, column in zip(functions.names, values.T, strict=True):
        if not (defined := column[np.isfinite(column)]).size:
            continue
        mean, (low, high) = defined.mean(), np.quantile(defined, TAILS).tolist()
        bands = {"mean": mean, "sd": defined.std(), "5%": low, "95%": high}
        bands["share_undefined"] = 1 - len(defined) / len(column)
        bands["rough"] = table.posterior[0].attrs["gates"] != "passed"
        if table.verdict(name) == Verdict.IDENTIFIED:
            bands |= {"range_of_means": [mean, mean], "robust_interval": [low, high]}
        elif name in robust:
            own, least, most, complete = robust[name]
            ends = robust_interval(least, most)
            bands |= {
                "range_of_means": range_of_means(mean, own, least, most),
                # From few draws it could miss a part of the ordinary one, which has many.
                "robust_interval": [min(ends[0], low), max(ends[1], high)],
                "sets": len(own),
                "complete": complete,
            }
        if "robust_interval" in bands:
            bands["sign"] = _sign(*bands["robust_interval"])
            bands["sign_by_prior"] = bands["sign"] != _sign(low, high)
        found[name] = {"posterior": bands}
    return found


def _robust(context: Context, functions: Conclusions, draws: np.ndarray) -> dict[str, tuple]:
    """By function: its value and its set's ends at some draws, and whether every walk ended."""
    model, equivalents = context.model, context.equivalent_set
    is_across = any(point.other_regime for point in context.table.store.points)
    if is_across or model.restrictions or not equivalents.verifier.is_first_order:
        return {}
    is_quick = has_equations(model.equations) and len(model.equations.variables) <= _SMALL_MODEL
    is_quick &= all(isinstance(x, sp.Expr) for x in functions.definitions.values())
    draws = thinned(draws, _SETS if is_quick else _FEWEST_SETS)
    parts = np.array_split(draws, _FEWEST_SETS // _TOGETHER)
    low, high, complete = zip(
        *(equivalents.ranges(functions, x) for x in parts if len(x)), strict=True
    )
    found = {}
    for name, *columns in zip(
        functions.names, functions(draws).T, np.vstack(low).T, np.vstack(high).T, strict=True
    ):
        if (known := ~np.isnan(columns).any(axis=0)).mean() > 0.5:
            found[name] = *(column[known] for column in columns), all(complete)
    return found


def _sign(low: float, high: float) -> str | None:
    return "positive" if low > 0 else "negative" if high < 0 else None


def _moved_by_priors(
    functions: Conclusions, draws: np.ndarray, values: np.ndarray
) -> dict[str, dict[str, Any]]:
    """If a prior's normal score `u` rises by one, a posterior mean rises by `Cov(g, u)`."""
    priors, found = functions.model.priors, {}
    if not priors.keys() >= {*functions.free}:
        return {}
    shares = np.column_stack(
        [priors[p].cdf(x) for p, x in zip(functions.free, draws.T, strict=True)]
    )
    scores = special.ndtri(np.clip(shares, 1e-12, 1 - 1e-12))
    for name, column in zip(functions.names, values.T, strict=True):
        if (known := np.isfinite(column)).mean() > 0.5:
            terms = (column[known] - column[known].mean()) * (
                scores[known] - scores[known].mean(0)
            ).T
            moves, errors = terms.mean(axis=1), terms.std(axis=1) / np.sqrt(known.sum())
            least = np.maximum(_NOTABLE_SDS * column[known].std(), 4 * errors)
            order = [i for i in np.argsort(-np.abs(moves)) if abs(moves[i]) > least[i]]
            found[name] = {"moved_by_priors": {functions.free[i]: moves[i] for i in order}}
    return found


def _moved_by_calibration(table: Findings, functions: Conclusions) -> dict[str, dict[str, Any]]:
    """The whole effect of a calibrated value: on the function itself, and through the estimates."""
    if not (finding := table.findings.get("calibration_sensitivity")):
        return {}
    model, steps = functions.model, {p: x for p, x in finding.details["steps"].items() if x}
    slopes = [x["by_value_with_prior"] or x["by_value"] for x in finding.parameters.values()]
    if not (steps and all(slopes)):
        return {}
    carried = carried_along(model, list(steps))
    held = list(dict.fromkeys(name for others in carried.values() for name in others))
    wider = replace(functions, model=replace(model, chosen=(*model.estimated, *held)))
    moves = [
        np.array([*(x[p] for x in slopes), *(carried[p].get(name, 0) for name in held)]) * steps[p]
        for p in carried
    ]
    try:
        changes = (wider(wider.point + _SHORT * np.array(moves)) - wider.values) / _SHORT
    except InputError:  # the solver cannot vary some calibrated value, such as a switch
        return {}
    found = {}
    for name, own, column in zip(functions.names, functions.values, changes.T, strict=True):
        notable = np.flatnonzero(np.abs(column) > _NOTABLE_SHARE * abs(own) + 1e-8)
        order = [([*carried][i], column[i]) for i in sorted(notable, key=lambda i: -abs(column[i]))]
        found[name] = {
            "moved_by_calibration": {p: {"step": steps[p], "change": x} for p, x in order}
        }
    return found
