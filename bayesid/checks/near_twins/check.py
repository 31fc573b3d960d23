"""The values that a sample of T periods cannot tell from the point."""

import math
from dataclasses import replace
from typing import Any, TypedDict

import numpy as np

from bayesid.checks.finding import Finding
from bayesid.checks.near_twins.profile import Basin, within
from bayesid.equivalence.admissible import comparable_form
from bayesid.equivalence.distance import process_of
from bayesid.equivalence.divergence import distance_a_period, in_a_sample
from bayesid.equivalence.draws import far_flung, images, scattered
from bayesid.equivalence.sample_distance import EVEN_ODDS, SampleDistance
from bayesid.errors import NotApplicable
from bayesid.model.model import Model
from bayesid.numerics.budget import Budget, StoppedBy
from bayesid.numerics.least_squares import cost, least_squares
from bayesid.observables.seam import differencing_notes, solution_at
from bayesid.solution.first_order import moved_to
from bayesid.support.formats import finite, listed, percent

#: The most distant dips whose own surroundings are followed.
_MOST_DIPS = 3
#: The impulse responses that are kept: how many periods, and how many unobserved variables.
_HORIZON, _EXTRA_VARIABLES = 20, 3
#: The economy that is shown stays out of this share of each prior's tails, if any does.
_TAIL = 1e-3
#: The rounding error of a sample's distance, with a margin.
_EXACT = 1e-9


class NearTwinsEntry(TypedDict):
    #: The lowest and the highest value found. None where no limit was met.
    low: float | None
    high: float | None
    #: The ranges between those that were found, if a distant dip leaves gaps.
    intervals: list[list[float | None]]
    #: False if the time or the steps ran out while the range was still growing.
    settled: bool


def near_twins(
    model: Model,
    *,
    periods: int | None = None,
    time_limit: float | None = None,
    random_seed: int | None = None,
) -> Finding:
    """For each parameter, the values that a sample cannot tell from the point if the rest adjust.

    Those are the values whose expected log-likelihood ratio is within 1.35 of the point's, where
    the best 5% test has a power of about one half. Each end of a range is an economy that was
    found, so the true range may be wider, and is never narrower. The priors give only the bounds.

    Parameters
    ----------
    model : Model
    periods : int, optional
        The sample's length. By default the model's `nobs`, else 200.
    time_limit : float, optional
        Seconds, after which the ranges are those reached so far. By default there is none.
    random_seed : int, optional
        For the search for distant dips.

    Returns
    -------
    Finding
        Each parameter has `low`, `high` and `intervals`. `details["most_different"]` is the
        economy whose impulse responses differ most, with its `values`, `kl` and `power`.

    Examples
    --------
    >>> model = bayesid.load("three_equation").fix("phi_r", "phi_pi", "phi_x")
    >>> kappa = bayesid.near_twins(model, random_seed=1).parameters["kappa"]
    >>> kappa["low"] < 0.6 < 0.7 < kappa["high"]
    True
    """
    periods, rng = model.estimation.sample_length(periods), np.random.default_rng(random_seed)
    budget, form = Budget(time_limit=time_limit), comparable_form(model)
    distance = SampleDistance(process_of(form), form, periods, budget)
    basins: list[Basin] = []
    with budget.until_stopped(), np.errstate(all="ignore"):
        if not distance.exact(distance.point[None])[0] < 1e-3:
            raise NotApplicable(
                "the model is too close to a degenerate one at this point.",
                "move the point a little with --set.",
            )
        basins.append(Basin(distance, distance.point))
        basins[0].follow()
        for dip in _dips(distance, rng):
            if len(basins) <= _MOST_DIPS and _is_new(dip, basins):
                basins.append(Basin(distance, dip))
                basins[-1].follow()
    if not basins:
        note = f"It ran out of {budget.stopped_by} before the first step."
        return Finding("near_twins", None, {}, notes=(note,), stopped_by=budget.stopped_by)

    parameters = {name: _entry(basins, i) for i, name in enumerate(form.estimated)}
    details = {
        "periods": periods,
        "limit": EVEN_ODDS,
        "dips": [distance.values(basin.origin) for basin in basins[1:]],
        "complete": budget.stopped_by is None,
        "most_different": _most_different(model, distance, [x for p in basins for x in p.rows]),
    }
    notes = (*differencing_notes(model), *_notes(form, parameters, details))
    if not all(entry["settled"] for entry in parameters.values()):
        budget.stop(StoppedBy.EFFORT)
    # A dip whose distance is rounding error may be an exact twin.
    dips = [basin.origin for basin in basins[1:] if basin.depth < _EXACT]
    return Finding(
        "near_twins",
        None,
        parameters,
        details,
        notes,
        stopped_by=budget.stopped_by,
        equivalents=tuple(map(distance.values, dips)),
    )


def _dips(distance: SampleDistance, rng: np.random.Generator) -> np.ndarray:
    """The local minima within the limit that descents from far away reach, lowest first."""
    form, scale = distance.form, distance.values(distance.scale)
    share = int(np.clip(3000 / len(scale) ** 2, 4, 24))
    starts = []
    for rows in (
        scattered(form, scale, 20 * share, rng),
        far_flung(form, scale, 20 * share, rng),
        images(form, 10 * share, rng),
    ):
        costs = cost(distance(rows))
        solved = np.flatnonzero(np.isfinite(costs))
        starts += [rows[solved[:share]], rows[solved[np.argsort(costs[solved])[: share // 2]]]]
    ends = least_squares(distance, np.unique(np.vstack(starts), axis=0), patience=4)[0]
    found = within(distance, ends)
    return ends[np.argsort(found)][: (found <= EVEN_ODDS).sum()]


def _is_new(row: np.ndarray, basins: list[Basin]) -> bool:
    """Whether some value is clearly outside every range so far."""

    def covers(basin: Basin, i: int) -> bool:
        low, high = basin.interval(i)
        margin = 0.02 * (high - low) if math.isfinite(high - low) else 0.0
        return bool(low - margin <= row[i] <= high + margin)

    return not all(any(covers(basin, i) for basin in basins) for i in range(len(row)))


def _entry(basins: list[Basin], index: int) -> NearTwinsEntry:
    merged: list[list[float]] = []
    for low, high in sorted(basin.interval(index) for basin in basins):
        if merged and low <= merged[-1][1]:
            merged[-1][1] = max(merged[-1][1], high)
        else:
            merged.append([low, high])
    return {
        "low": finite(merged[0][0]),
        "high": finite(merged[-1][1]),
        "intervals": [[finite(end) for end in interval] for interval in merged],
        "settled": all(basin.is_settled(index) for basin in basins),
    }


def _most_different(
    model: Model, distance: SampleDistance, rows: list[np.ndarray]
) -> dict[str, Any] | None:
    """By the responses of all the variables, and among equals by the parameters."""
    form, candidates = distance.form, np.reshape(rows[1:], (-1, len(distance.point)))
    if not candidates.size:
        return None
    is_plausible = np.ones(len(candidates), dtype=bool)
    for name, values, own in zip(form.estimated, candidates.T, distance.point, strict=True):
        if name in form.priors:
            ends = [*form.priors[name].quantile(np.array([_TAIL, 1 - _TAIL])), own]
            is_plausible &= (min(ends) <= values) & (values <= max(ends))
    candidates = candidates[is_plausible] if is_plausible.any() else candidates
    own = _responses(model, form, {})

    def gaps(other: np.ndarray) -> np.ndarray:
        """For each variable, from 0 to 1."""
        sizes = (own**2 + other**2).sum(axis=(1, 2))
        return ((own - other) ** 2).sum(axis=(1, 2)) / (2 * sizes + 1e-20 * sizes.max() + 1e-300)

    def difference(row: np.ndarray) -> float:
        moved = np.abs(row - distance.point) / (np.abs(row) + distance.scale)
        return gaps(_responses(model, form, distance.values(row))).sum() + 1e-6 * moved.sum()

    values = distance.values(max(candidates, key=difference))
    other, rival = _responses(model, form, values), process_of(moved_to(form, values), "rival")
    names = model.equations.declared
    gap = dict(zip(names, gaps(other), strict=True))
    hidden = [y for y in sorted(names, key=lambda y: -gap[y]) if y not in model.observables]
    return {
        "values": values,
        "kl": distance_a_period(distance.target, rival),
        "power": in_a_sample(distance.target, rival, distance.periods).power,
        "responses": {
            y: {
                e: {"point": own[i, j].tolist(), "near_twin": other[i, j].tolist()}
                for j, e in enumerate(model.equations.shocks)
                if own[:, j].any() or other[:, j].any()
            }
            for y in (*model.observables, *hidden[:_EXTRA_VARIABLES])
            for i in [names.index(y)]
        },
    }


def _responses(model: Model, form: Model, values: dict[str, float]) -> np.ndarray:
    """By the model's own variable, shock and period, each shock one standard deviation."""
    solution, count = solution_at(form, values), len(model.equations.shocks)
    sizes = np.linalg.norm(solution.innovation_root[:count], axis=1)
    alone = replace(
        solution, innovation_root=np.diag(np.pad(sizes, (0, solution.impact.shape[1] - count)))
    )
    paths = alone.variables.responses(_HORIZON + 1).transpose(1, 2, 0)
    return paths[: len(model.equations.declared), :count]


def _notes(
    form: Model, parameters: dict[str, NearTwinsEntry], details: dict[str, Any]
) -> list[str]:
    notes = []
    if split := [name for name, entry in parameters.items() if len(entry["intervals"]) > 1]:
        notes.append(f"Distant values fit as well, with a gap between, for {listed(split)}.")
    if economy := details["most_different"]:
        point, values = form.point, economy["values"]

        def moved(name: str) -> float:
            """As a share of its range, or where that has no end, of its size."""
            low, high = parameters[name]["low"], parameters[name]["high"]
            size = abs(values[name]) + abs(point[name])
            width = size if low is None or high is None else high - low
            return abs(values[name] - point[name]) / (width or 1)

        first, *others = sorted(values, key=moved, reverse=True)[:6]
        shown = [first, *(name for name in others if moved(name) > 0.02)]
        changes = listed(f"{p} = {values[p]:.4g} (not {point[p]:.4g})" for p in shown)
        notes.append(
            f"The most different economy that was found has {changes}. If it made "
            f"{details['periods']:,} periods, the best 5% test would reject the point in "
            f"{percent(economy['power'])} of samples."
        )
    if growing := [name for name, entry in parameters.items() if not entry["settled"]]:
        notes.append(f"These ranges were still growing when the search ended: {listed(growing)}.")
    if not details["complete"]:
        notes.append("Time ran out before the search for distant values was done.")
    return notes
