"""The statistics that a matching estimator uses: `matched_moments` or `matched_irfs`.

A parameter that the likelihood identifies may be lost to them.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce

import numpy as np

from bayesid.errors import NotApplicable
from bayesid.model.model import Model
from bayesid.model.symbols import stderr_name
from bayesid.solution.derivatives import Derivatives
from bayesid.solution.dual import Dual, cholesky, flatten, join
from bayesid.solution.moments import DualStateSpace
from bayesid.solution.tensors import times

MATCHED = ("matched_moments", "matched_irfs")

#: An observable's place, and its lead or lag.
type Factor = tuple[int, int]


def observing_matched(model: Model, kind: str, order: int) -> Model:
    """The model that observes just the variables of those statistics, with no value missing."""
    if kind == "matched_irfs":
        names = [y for y, *_ in responses_of(model)]
        idle = [e for _, e, *_ in responses_of(model) if not model.point[stderr_name(e)]]
        if idle:
            raise NotApplicable(
                f"the responses to {idle[0]} are matched, but its size is zero.",
                f"give it one with --set {stderr_name(idle[0])}=VALUE.",
                model.locate(),
            )
        is_beyond = order > 1
    else:
        names = [y for moment in model.matched_moments for y, _ in moment]
        is_beyond = order > 1 and any(len(moment) > 2 for moment in model.matched_moments)
    if not names:
        raise NotApplicable(
            f"the model has no {kind} block.", "add one, or leave --moments out.", model.locate()
        )
    if is_beyond:
        raise NotApplicable(
            f"at order {order} only the first and second moments can be matched.",
            "use --order 1.",
            model.locate(),
        )
    return replace(model.observe(*names), chosen=model.estimated, missing=None)


def responses_of(model: Model) -> list[tuple[str, str, int, float]]:
    """The variable, shock, period and weight of each response that counts."""
    return [response for response in model.matched_irfs if response[3]]


def products_of(model: Model) -> list[tuple[Factor, ...]]:
    """Each matched moment's factors."""
    return [
        tuple((model.observables.index(y), shift) for y, shift in moment)
        for moment in model.matched_moments
    ]


def matched_responses(source: Model, first: Derivatives, units: np.ndarray) -> Dual:
    """Shocks have one standard deviation. Correlated ones follow Cholesky's factor, as in Dynare.

    `first` may be of the source's stationary form, whose variables and shocks start alike.
    """
    equations, wanted = source.equations, responses_of(source)
    states, count = list(first.solution.model.equations.states), len(equations.shocks)
    sized = first.impact[:, :count] @ cholesky(first.covariance[:count, :count])
    system = DualStateSpace(
        first.policy[states], sized[states], first.policy, sized, first.covariance
    )
    paths = join([sized, system.responses(range(1, max(period for _, _, period, _ in wanted)))])
    paths = paths.reshape(-1, *sized.value.shape)
    return join(
        [
            paths[period - 1, equations.variables.index(y)][[equations.shocks.index(e)]]
            * (1 / units[source.observables.index(y)])
            for y, e, period, _ in wanted
        ]
    )


def matched_moments(source: Model, system: DualStateSpace, mean: Dual) -> Dual:
    """`E y₁ y₂ ...`, by Isserlis's recursion `E[y f] = E[y] E[f] + Σ Cov(y, z) E[∂f/∂z]`."""
    products = products_of(source)
    longest = max(a - b for moment in products for _, a in moment for _, b in moment)
    moments = join([system.variance, system.autocovariances(range(1, longest + 1))])

    def covariance(first: Factor, second: Factor) -> Dual:
        (i, a), (j, b) = sorted((first, second), key=lambda factor: -factor[1])
        return moments[(a - b) * len(mean.value) + i][[j]]

    known: dict[tuple[Factor, ...], Dual] = {(): mean.constant(np.ones(1))}

    def expectation(factors: Sequence[Factor]) -> Dual:
        if (key := tuple(sorted(factors))) not in known:
            first, *rest = key
            terms = [
                times(covariance(first, other), expectation(rest[:i] + rest[i + 1 :]))
                for i, other in enumerate(rest)
            ]
            known[key] = reduce(Dual.__add__, terms, times(mean[[first[0]]], expectation(rest)))
        return known[key]

    return flatten(*map(expectation, products))
