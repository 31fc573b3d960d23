"""Where the descents begin.

Many candidates are screened by the gap alone, which is far cheaper than a descent. Each kind of
start then gets its own share, so that a small region, such as another policy regime, is searched
as thoroughly on every seed.
"""

import itertools

import numpy as np

from bayesid.equivalence.comparison import scales
from bayesid.equivalence.draws import across_range, far_flung, images, scattered
from bayesid.equivalence.spectral_gap import SpectralGap
from bayesid.model.model import Model
from bayesid.model.rule import GivenRule, has_equations
from bayesid.model.steady_state import steady_states
from bayesid.model.symbols import stderr_name
from bayesid.numerics.least_squares import cost, least_squares
from bayesid.observables.seam import solution_at

#: The starts near the point and from the priors, up to 20 parameters, and the least that a costly
#: function gets.
SCATTERED, FEWEST_SCATTERED = 100, 14
#: The most draws that are made for each of those.
PATIENCE = 50


def starts_for(model: Model, gap: SpectralGap, rng: np.random.Generator) -> np.ndarray:
    """Rows for `gap` with a solution, in an order that mixes the kinds from the beginning."""
    scale, count = scales(model), len(gap.point)
    # Descents in a small model cost little, so it gets more of them.
    share = int(np.clip(3000 / count**2, 8, 80))
    origins = _origins(model, gap, rng)

    # Continuation to a distant steady state costs as much as many evaluations of the gap.
    screened = share // 4 if gap.levels.size else share
    scatter = int(np.clip(20 * SCATTERED / count, SCATTERED / 2.5, SCATTERED))
    if isinstance(model.equations, GivenRule):  # a call of the user's function costs more still
        scatter = max(FEWEST_SCATTERED, int(SCATTERED / 2 / model.equations.cost))
        share, screened = max(1, min(share, scatter // 5)), 1

    def solved(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rows with a solution, and their costs."""
        parts = np.array_split(points, len(origins))
        rows = np.vstack([gap.continued(*pair) for pair in zip(parts, origins, strict=True)])
        costs = cost(gap(rows))
        return rows[np.isfinite(costs)], costs[np.isfinite(costs)]

    def picked(rows: np.ndarray, costs: np.ndarray, wanted: int) -> np.ndarray:
        """Half from the best, and half as they come."""
        best = np.argsort(costs, kind="stable")[: wanted // 2]
        return rows[[*best, *np.setdiff1d(np.arange(len(rows)), best)][:wanted]]

    near, near_costs = solved(scattered(model, scale, 3 * scatter, rng))
    for _ in range(PATIENCE // 3):
        if len(near) < scatter:
            more = solved(scattered(model, scale, 3 * scatter, rng))
            near, near_costs = np.vstack([near, more[0]]), np.concatenate([near_costs, more[1]])
    far, far_costs = solved(far_flung(model, scale, 60 * screened, rng))
    rows, costs = np.vstack([near, far]), np.concatenate([near_costs, far_costs])
    is_cut_off = _is_cut_off(gap, rows)
    kinds = [
        rng.permutation(near)[:scatter],
        picked(*solved(images(model, 20 * share, rng)), share),
        _swapped_roots(model, gap, share // 2),
        rng.permutation(far)[:share],
        picked(rows[is_cut_off], costs[is_cut_off], 3 * share),
        np.vstack(
            [_dips(model, gap, x, 200 * screened // len(origins), rng)[:share] for x in origins]
        ),
    ]
    places = np.concatenate([np.arange(len(kind)) / max(len(kind), 1) for kind in kinds])
    return np.vstack(kinds)[np.argsort(places, kind="stable")]


def _swapped_roots(model: Model, gap: SpectralGap, count: int) -> np.ndarray:
    """Two parameters that are roots of the solution change places, and the others adjust.

    The shocks' sizes go first, since a descent in all parameters stalls before a small size has
    grown. The pairs whose roots move the observables most alike come first.
    """
    space, point = solution_at(model).state_space, gap.point
    roots, vectors = np.linalg.eig(space.transition)
    effects = {
        i: effect / np.linalg.norm(effect)
        for root, effect in zip(roots, (space.observation @ vectors).T, strict=True)
        for i in np.flatnonzero(np.isclose(point, root, 1e-9, 0) & (point != 0))
        if effect.any()
    }
    pairs = [
        [i, j]
        for i, j in itertools.combinations(effects, 2)
        if point[i] != point[j]
        and all(gap.lower[a] <= point[b] <= gap.upper[a] for a, b in ((i, j), (j, i)))
    ]
    pairs.sort(key=lambda pair: -np.round(abs(effects[pair[0]].conj() @ effects[pair[1]]), 6))
    rows = np.tile(point, (len(pairs[:count]), 1))
    if not len(rows):
        return gap.with_levels(rows)
    for row, pair in zip(rows, pairs, strict=False):
        row[pair] = row[pair[::-1]]
    ends = gap.continued(rows, gap.with_levels(point))
    for held in (~np.isin(model.estimated, _sizes(model)), rows != point):
        ends, gaps = least_squares(gap, ends, held=held)
    return ends[np.isfinite(cost(gaps))]


def _sizes(model: Model) -> list[str]:
    """The shocks' sizes, and the parameters that the equations show to move no root."""
    if not has_equations(equations := model.equations):
        return [stderr_name(name) for name in model.innovations]
    tapes = equations.lead, equations.current, equations.lag
    return [p for p in model.estimated if not any(p in x.tape.inputs for x in tapes)]


def _origins(model: Model, gap: SpectralGap, rng: np.random.Generator) -> list[np.ndarray]:
    """The point, and rows on each other branch of steady states that was met."""
    origins = [gap.with_levels(gap.point)]
    if not gap.levels.size:
        return origins
    for values in [gap.point, *scattered(model, scales(model), 6, rng)[:3]]:
        point = {**model.point, **dict(zip(model.estimated, values, strict=True))}
        for levels in steady_states(
            model.equations, point, gap.levels, 16 if values is gap.point else 8
        ):
            row = np.concatenate([values, levels])
            known = (gap.continued(values[None], origin)[0] for origin in origins)
            if not any(np.allclose(row, other, 1e-5, 1e-6) for other in known):
                origins.append(row)
    return origins[:4]


def _is_cut_off(gap: SpectralGap, rows: np.ndarray) -> np.ndarray:
    """Whether values without a solution lie between a row and the point, as between regimes."""
    own, is_cut_off = gap.with_levels(gap.point), np.zeros(len(rows), dtype=bool)
    for share in (0.5, 0.25, 0.75, 0.1):
        between = own + share * (rows[~is_cut_off] - own)
        is_cut_off[~is_cut_off] = np.isnan(gap(between)[:, 0])
    return is_cut_off


def _dips(
    model: Model,
    gap: SpectralGap,
    origin: np.ndarray,
    count: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """The local minima of the gap as one parameter at a time crosses its range, lowest first."""
    found, scale = [], scales(model)
    each = count // len(gap.point) // (1 + len(gap.point) // 5)
    for j, name in enumerate(model.estimated):
        values = across_range(model, name, scale[name], each, rng)
        points = np.tile(origin[: len(gap.point)], (each + 1, 1))
        points[1:, j] = values
        rows = gap.continued(np.unique(points, axis=0), origin)
        costs = np.concatenate([[np.inf], cost(gap(rows)), [np.inf]])
        is_dip = (costs[1:-1] < (1 - 1e-6) * costs[:-2]) & (costs[1:-1] <= costs[2:])
        dips = np.flatnonzero(is_dip & (rows != gap.with_levels(gap.point)).any(axis=1))
        found.append(list(rows[dips[np.argsort(costs[1:-1][dips])]]))
    mixed = [row for group in itertools.zip_longest(*found) for row in group if row is not None]
    return np.reshape(mixed, (-1, len(origin)))
