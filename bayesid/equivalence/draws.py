"""Other parameter values to try: near the point, across the whole ranges, and its images."""

import itertools
from collections.abc import Mapping

import numpy as np

from bayesid.equivalence.admissible import out_of_range
from bayesid.model.model import Model
from bayesid.model.symbols import stderr_name


def scattered(
    model: Model, scale: Mapping[str, float], count: int, rng: np.random.Generator
) -> np.ndarray:
    """Up to `count` rows of `model.estimated`, each in range and other than the point."""
    names, shape = model.estimated, (count, len(model.estimated))
    point, sizes = np.array([[model.point[name], scale[name]] for name in names]).T
    lower, upper = np.array([model.support(name) for name in names]).T
    spread = np.exp(rng.uniform(np.log(0.2), np.log(5), (count, 1)))
    draws, waiting = np.tile(point, (count, 1)), np.ones(shape, dtype=bool)
    for _ in range(20):
        added = point + spread * np.maximum(sizes, 0.3) * rng.normal(size=shape)
        factors = rng.choice([1, 1, -1], shape) * np.exp(spread * rng.normal(size=shape))
        draws = np.where(waiting, np.where(rng.random(shape) < 0.5, added, sizes * factors), draws)
        waiting = (draws <= lower) | (draws >= upper)
    from_priors = rng.random(count) < 0.4
    for j, name in enumerate(names):
        if name in model.priors:
            draws[from_priors, j] = model.priors[name].quantile(rng.random(from_priors.sum()))
    # A twin often differs in a few parameters only, so some draws leave the rest alone.
    moved = rng.random(shape) < rng.uniform(0.3, 1.5, (count, 1))
    moved &= (lower < draws) & (draws < upper)
    return np.where(moved, draws, point)[moved.any(axis=1)]


def far_flung(
    model: Model, scale: Mapping[str, float], count: int, rng: np.random.Generator
) -> np.ndarray:
    """Rows in which some parameters, or all, take values from anywhere in their ranges."""
    names = model.estimated
    point, shape = np.array([model.point[name] for name in names]), (count, len(names))
    anywhere = np.column_stack([across_range(model, p, scale[p], count, rng) for p in names])
    # Most of the others stay moderate, or hardly any row would have a solution.
    moderate = np.vstack([point, scattered(model, scale, count, rng)])
    rest = moderate[rng.integers(len(moderate), size=count) * (rng.random(count) < 0.5)]
    shares = np.exp(rng.uniform(-np.log(len(names)), 0, (count, 1)))
    chosen = rng.random(shape) < shares
    chosen[np.arange(count), rng.integers(len(names), size=count)] = True
    return np.where(chosen, anywhere, rest)


def across_range(
    model: Model, name: str, scale: float, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Values on a linear scale, on a log scale, close to each bound, on it, and in the tails."""
    value, (low, high) = model.point[name], model.support(name)
    # Each kind of draw takes one value from each of `count` equal strata.
    shares, signs = (rng.permutation(count) + rng.random(count)) / count, rng.choice([-1, 1], count)
    reach = 4 * max(scale, 0.5)
    first = low if np.isfinite(low) else min(value, high) - reach
    last = high if np.isfinite(high) else max(value, low) + reach
    largest = max(abs(end) if np.isfinite(end) else 1e4 * max(scale, 1) for end in (low, high))
    smallest = 1e-3 * min(scale, largest)
    sizes = smallest * (largest / smallest) ** shares
    inside = smallest * (min(high - low, 2 * largest) / smallest) ** shares
    kinds = [first + (last - first) * shares] * 3
    kinds += [np.where((low < signs * sizes) & (signs * sizes < high), signs, -signs) * sizes] * 2
    for end, inward in ((low, 1), (high, -1)):
        if np.isfinite(end):
            is_on_it = (shares < 0.3) & (not out_of_range(model, {name: end}))
            kinds.append(np.where(is_on_it, end, end + inward * inside))
    if name in model.priors:
        tails = 0.5 * 1e-9**shares
        kinds.append(model.priors[name].quantile(np.where(signs > 0, tails, 1 - tails)))
    drawn = np.array(kinds)[np.arange(count) % len(kinds), np.arange(count)]
    return rng.permutation(np.where((low <= drawn) & (drawn <= high), drawn, kinds[0]))


def images(model: Model, count: int, rng: np.random.Generator) -> np.ndarray:
    """Images of the point under the usual symmetries: each of one value, and `count` others.

    Those are changes of sign, reciprocals, complements, and swaps of one pair of values or two.
    """
    names = model.estimated
    point = np.array([model.point[name] for name in names])
    lower, upper = np.array([model.support(name) for name in names]).T
    sizes = {stderr_name(name) for name in model.innovations}
    changes = [{i: y} for i, x in enumerate(point) for y in (-x, 1 - x, 1 / (x or 1))]
    changes += [
        {i: point[j], j: point[i]}
        for i, j in itertools.combinations(range(len(names)), 2)
        if (names[i] in sizes) == (names[j] in sizes)
    ]
    changes = [
        change
        for change in changes
        if all(lower[i] <= x <= upper[i] and x != point[i] for i, x in change.items())
    ]
    groups = [[i] for i in rng.permutation(len(changes))[: count // 2]]
    if len(changes) > 1:
        lengths = rng.choice([2, 2, 3, 4], count - len(groups))
        groups += [rng.integers(len(changes), size=length).tolist() for length in lengths]
    groups += [[i] for i, change in enumerate(changes) if len(change) == 1]
    rows = np.tile(point, (len(groups) + 1, 1))
    rows[-1] = np.where((lower <= -point) & (-point <= upper), -point, point)
    for row, group in zip(rows, groups, strict=False):
        for i in group:
            row[list(changes[i])] = list(changes[i].values())
    return rng.permutation(np.unique(rows[(rows != point).any(axis=1)], axis=0))
