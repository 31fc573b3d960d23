"""The conclusions that are judged without being asked for: responses, shares and smoothed series.

They are those of the observables, and of the variables that the file reports on. A path, such as a
response at all its horizons, gets one verdict.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from bayesid.checks.contract import Cost
from bayesid.checks.finding import Verdict
from bayesid.checks.prior_share import share_entry
from bayesid.conclusions.paths import MOST_PERIODS, RESPONSES, Paths, Responses, Smoothed
from bayesid.diagnosis.identified_sets import FINDER
from bayesid.diagnosis.quantities import FAILURES, Comparisons, with_points_to_compare
from bayesid.diagnosis.quantity_shares import prior_shares
from bayesid.diagnosis.steps import Context, as_observed
from bayesid.diagnosis.verdicts import Conclusion, Findings, keys_of
from bayesid.errors import InputError
from bayesid.likelihood.likelihood import Likelihood
from bayesid.posterior.trees import period_labels

#: Five years of quarters.
_HORIZON = 20
#: The shares whose sets are followed to their ends. The others get the values at those points.
_MOST_FOLLOWED = 12
#: More lines than this in one panel cannot be told apart, nor can two that share so many digits.
_MOST_TWINS, _DIGITS = 5, 4
#: A response below this share of its shock's largest, at every point, is zero by construction.
_ZERO = 1e-9


def with_responses(context: Context) -> Findings:
    """The table with a verdict on each response and share, and their paths for the report."""
    table, options = context.table, context.options
    # They need the compiled solver, which the rank tests alone should not wait for.
    is_quick = all(x.cost == Cost.ALGEBRA and x.scope for x in table.checks.values())
    has_verdicts = any(finding.verdicts for finding in table.findings.values())
    if is_quick or not (has_verdicts and options.get("responses", True)):
        return table
    model = as_observed(context.model, options)
    listed = dict.fromkeys(model.observables + model.reported)
    variables = [y for y in listed if y in model.equations.declared]
    responses = Responses(model, variables, _HORIZON)
    table, sets = _with_ends(context, with_points_to_compare(context), responses)
    compared = Comparisons(model, table, responses, responses.starts)
    verdicts, groups = compared.verdicts(), _datasets(responses, compared)
    if (data := options["data"]) is not None and len(data.values) <= MOST_PERIODS:
        with suppress(InputError):  # the checks that need a likelihood say why there is none
            hidden = [y for y in variables if y not in model.observables]
            smoothed = Smoothed(Likelihood(model, data.values), hidden, period_labels(data))
            groups |= _datasets(smoothed, Comparisons(model, table, smoothed, smoothed.starts))
    found = _entries(responses, compared, verdicts, sets)
    weak = {(x["variable"], x["shock"]) for x in found[RESPONSES] if x["weak"]}
    marks = [[(y, e) in weak for e in model.equations.shocks] for y in variables]
    groups[RESPONSES]["weak"] = ("variable", "shock"), marks
    return replace(table, conclusions=found, paths=xr.DataTree.from_dict(groups))


def _with_ends(
    context: Context, table: Findings, responses: Responses
) -> tuple[Findings, dict[int, tuple[float, float, bool]]]:
    """The table with the points at the ends of the widest shares' sets, and the sets by column."""
    if not table.having(Verdict.NOT_IDENTIFIED):
        return table, {}
    point = np.array([[*table.values.values()]])
    values = responses(np.vstack([point, table.store.rows(list(table.values))]))
    columns = np.split(responses.headlines(values[0]), 2)[1]
    widths = np.nan_to_num(np.fmax.reduce(values) - np.fmin.reduce(values))[columns]
    # A narrower set shows as one figure in a table of percentages.
    columns = columns[np.argsort(-widths)[: min(_MOST_FOLLOWED, (widths > 1e-4).sum())]]
    if not columns.size:
        return table, {}
    found = context.equivalent_set.identified_sets(lambda rows: responses(rows)[:, columns])
    store = table.store.with_verified((p for x in found for p in (x.at_low, x.at_high)), FINDER)
    sets = {int(i): (x.low, x.high, x.complete) for i, x in zip(columns, found, strict=True)}
    return replace(table, store=store), sets


def _datasets(paths: Paths, compared: Comparisons) -> dict[str, xr.Dataset]:
    """Each path at the point, its range over the stored points, and its course at each twin."""
    values = paths(np.vstack([compared.point, compared.rows]))
    verdicts = np.array([str(said.verdict) for said in compared.verdicts()])
    by_column = {"point": values[0], "low": np.fmin.reduce(values), "high": np.fmax.reduce(values)}
    # Another piece of a ridge is a twin too, for a path that is constant along each piece.
    twinned = np.nan_to_num(
        values[:, np.repeat(verdicts == Verdict.LOCALLY_IDENTIFIED, paths.lengths)]
    )
    courses = np.round(twinned / (np.abs(twinned).max(initial=0) or 1), _DIGITS) + 0.0
    distinct = sorted({x.tobytes(): i for i, x in reversed(list(enumerate(courses)))}.values())
    distant = compared.table.twins
    twins = distinct[1:] or [i + 1 for i, x in enumerate(compared.points) if x.values in distant]
    if twins:
        by_column["twins"] = values[
            list({values[i].tobytes(): i for i in twins}.values())[:_MOST_TWINS]
        ]
    return paths.datasets(by_column, {"verdict": verdicts})


def _entries(
    responses: Responses,
    compared: Comparisons,
    verdicts: Sequence[Conclusion],
    sets: dict[int, tuple[float, float, bool]],
) -> dict[str, Any]:
    """The JSON. A response stands for its peak, and a share for its longest horizon."""
    values = responses(np.vstack([compared.point, compared.rows]))
    columns, axes = responses.headlines(values[0]), list(responses.coords.values())
    pairs = [(y, e) for y in axes[0]["variable"] for e in axes[0]["shock"]]
    sizes = np.maximum.reduceat(np.fmax.reduce(np.abs(values)), responses.starts)[: len(pairs)]
    sizes = sizes.reshape(len(axes[0]["variable"]), -1)
    is_live = (sizes > _ZERO * sizes.max(axis=0, initial=0)).ravel()
    has_ridge = bool(compared.table.having(Verdict.NOT_IDENTIFIED))
    live = np.flatnonzero(np.tile(is_live, 2))
    shares = prior_shares(compared.model, compared.table, lambda x: responses(x)[:, columns[live]])
    share_of = dict(zip(live, shares, strict=True))
    found: dict[str, Any] = {"variables": axes[0]["variable"]}
    for group, key in enumerate((RESPONSES, "variance_shares")):
        found[key] = []
        for i in np.flatnonzero(is_live).tolist():
            path = group * len(pairs) + i
            column, said = columns[path], verdicts[path]
            value, horizon = (
                values[0, column],
                axes[group]["horizon"][column - responses.starts[path]],
            )
            *ends, complete = sets.get(column, (value, value, not has_ridge))
            ends = [*ends, *values[:, column]] if said.verdict in FAILURES else [value]
            entry = {"variable": pairs[i][0], "shock": pairs[i][1], "horizon": horizon}
            entry |= {"value": value, "evidence": None, **keys_of(said)}
            entry["identified_set"] = [np.fmin.reduce(ends), np.fmax.reduce(ends)]
            entry["identified_set_complete"] = (
                complete if said.verdict in FAILURES else not said.reason
            )
            entry |= share_entry(None) if said.verdict == Verdict.NOT_IDENTIFIED else share_of[path]
            found[key] += [entry] if np.isfinite(value) else []
    return found
