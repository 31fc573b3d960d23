"""A square root of the information in one period for an estimator that matches statistics.

With `J` their Jacobian and `S / T` the covariance of their estimates, that is `J' S⁻¹ J`: the
precision of the best weighted method of moments (Hansen, 1982, Econometrica 50).
"""

import math

import numpy as np

from bayesid.errors import NotApplicable
from bayesid.observables.matched import products_of, responses_of
from bayesid.observables.point import Point
from bayesid.solution.state_space import StateSpace, square_root

_MOST_LAGS = 100_000


def matching_root(point: Point, periods: int) -> tuple[np.ndarray, str]:
    """An `R` with `R'R` that information, and a sentence on what it assumes."""
    source, evaluation = point.problem.source, point.evaluations[0]
    jacobian = evaluation.jacobian(point.moments(evaluation))
    if point.problem.moments == "matched_irfs":
        responses = responses_of(source)
        weights = np.array([weight for *_, weight in responses])
        if (weights == 1).all() or (weights < 0).any():
            raise NotApplicable(
                "matched_irfs does not say how precisely the responses are estimated.",
                "give each its `weights`, as one over its variance.",
                source.locate(),
            )
        units = point.units[[source.observables.index(y) for y, *_ in responses]]
        return jacobian * (units * np.sqrt(weights / periods))[:, None], (
            "Each weight in matched_irfs is taken as one over the response's variance in "
            f"{periods:,} periods. matched_irfs_weights is not used."
        )
    covariance = _long_run_covariance(point)
    sizes = np.sqrt(np.maximum(np.diag(covariance), 1e-12))[:, None]
    values, axes = np.linalg.eigh(covariance / sizes / sizes.T)
    turned, live = axes.T @ (jacobian / sizes), values > 1e-11
    if (np.abs(turned[~live]) > 1e-4 * np.abs(turned).max(axis=0) + 1e-12).any():
        raise NotApplicable(
            "some combination of the matched moments has no sampling error in a long sample.",
            "match fewer moments, or add a measurement error.",
            source.locate(),
        )
    note = "These figures are for the matched moments, with the best weights and normal shocks."
    return turned[live] / np.sqrt(values[live])[:, None], note


def _long_run_covariance(point: Point) -> np.ndarray:
    """`Σ_h Cov(g[t], g[t-h])` for the matched products `g`, by Bartlett's formula."""
    system, products = point.system, products_of(point.problem.source)
    slowest = max(np.abs(system.roots).max(initial=0), 0.5)
    reach = 2 * max(abs(shift) for factors in products for _, shift in factors)
    count = math.ceil(-30 / math.log(slowest)) + len(system.roots) + reach
    if count > _MOST_LAGS or any(len(factors) > 2 for factors in products):
        raise NotApplicable(
            "the sampling error is known only for first and second moments, of variables that are "
            "not close to a unit root.",
            "match only such moments, or run iskrev alone.",
            point.problem.source.locate(),
        )
    root, mean = square_root(system.covariance.value), point.evaluations[0].mean.value
    mean = mean if mean.size else np.zeros(len(point.units))
    A, B, C, D = system.A.value, system.B.value @ root, system.C.value, system.D.value @ root
    moments = StateSpace(A, B, C, D, mean).autocovariances(count + reach)
    both_ways = np.concatenate([moments[:0:-1].mT, moments])

    def sequence(first: tuple[int, int], second: tuple[int, int]) -> np.ndarray:
        start = reach + first[1] - second[1]
        return both_ways[start : start + 2 * count + 1, first[0], second[0]]

    # A product is a constant, a part that is linear in the deviations, and their own product.
    linear, quadratic = np.zeros((len(products), len(mean))), np.zeros((len(products),) * 2)
    for row, (a, *rest) in enumerate(products):
        linear[row, a[0]] += mean[rest[0][0]] if rest else 1
        for b in rest:
            linear[row, b[0]] += mean[a[0]]
            for column, (c, *others) in enumerate(products):
                for d in others:
                    pairs = sequence(a, c) @ sequence(b, d), sequence(a, d) @ sequence(b, c)
                    quadratic[row, column] = sum(pairs)
    return linear @ both_ways.sum(axis=0) @ linear.T + quadratic
