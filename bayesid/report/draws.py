"""Picking out of a diagnosis what its pictures show."""

import math
from collections.abc import Mapping, Sequence
from itertools import product

import numpy as np
import xarray as xr

from bayesid.diagnosis.verdicts import Findings

_MOST_PAIRS = 12


def scalar_draws(tree: xr.DataTree, group: str) -> dict[str, np.ndarray]:
    """Each scalar's draws, with a vector's entries named as ArviZ names them: `beta[0]`."""
    found = {}
    for name, draws in tree[group].data_vars.items():
        dims = [dim for dim in draws.dims if dim not in ("chain", "draw")]
        for place in product(*(range(draws.sizes[dim]) for dim in dims)):
            index = ", ".join(str(draws[dim].values[i]) for dim, i in zip(dims, place, strict=True))
            entry = draws.isel(dict(zip(dims, place, strict=True)))
            found[f"{name}[{index}]" if dims else str(name)] = entry.values.ravel().astype(float)
    return found


def simulated_draws(table: Findings) -> dict[int, dict[str, np.ndarray]]:
    """The draws on the shortest and the longest sample that was simulated at the point.

    Real data are left out, since their posterior lies along another ridge than the point's.
    """
    trees = {
        posterior.periods or 0: table.findings[name].posteriors[posterior.name]
        for name, check in table.checks.items()
        for posterior in check.posteriors(table.findings[name])
        if posterior.at_the_point and posterior.name in table.findings[name].posteriors
    }
    ends = sorted({min(trees), max(trees)}) if trees else []
    return {size: scalar_draws(trees[size], "posterior") for size in ends}


def curves(table: Findings) -> list[Mapping[str, Sequence[float]]]:
    return [curve for f in table.findings.values() for curve in f.details.get("curves", ())]


def telling_pairs(table: Findings) -> list[tuple[str, str]]:
    """On a ridge, each parameter against the one that goes furthest. Then those with a twin."""
    pairs = []
    for curve in curves(table):
        spans = {p: np.ptp(path) / (np.abs(path).max() or 1) for p, path in curve.items()}
        furthest = max(spans, key=spans.__getitem__)
        pairs += [(furthest, name) for name in curve if name != furthest]
    on_ridge = {name for pair in pairs for name in pair}
    moved = [
        name
        for name, value in table.values.items()
        if name not in on_ridge
        and any(not math.isclose(twin[name], value, abs_tol=1e-12) for twin in table.twins)
    ]
    if len(moved) % 2:
        moved += [name for name in (*moved, *table.values) if name != moved[-1]][:1]
    pairs += zip(moved[::2], moved[1::2], strict=False)
    return list({frozenset(pair): pair for pair in pairs}.values())[:_MOST_PAIRS]
