"""Priors for files that have none, and the part of a posterior that could not be computed."""

import math
from dataclasses import replace

import numpy as np

from bayesid.errors import InputError
from bayesid.model.model import Model
from bayesid.model.priors import Prior, prior_from_moments
from bayesid.model.steady_state import SolverFailure
from bayesid.model.symbols import stderr_name
from bayesid.observables.prior_draws import priors_in_force
from bayesid.observables.seam import solution_at
from bayesid.posterior.coordinates import to_unbounded
from bayesid.posterior.sample import Sample
from bayesid.posterior.target import Target
from bayesid.solution.restrictions import broken_restriction

#: Bounds this many times further apart than 1 and the value only stand for "no bounds".
_NO_BOUNDS = 1e4
_LEAST_SD = 0.1
#: Points around a posterior that are tried, and the most of them that are solved again by QZ.
_PROBES, _SOLVED = 200, 12
#: With a larger share of them unknown, the posterior may have been cut short.
MOST_UNKNOWN = 0.05


def with_assumed_priors(model: Model) -> tuple[Model, dict[str, str]]:
    """Give each estimated parameter without a prior a flat or a wide one.

    Between two bounds it is flat. Otherwise it is a normal at the value, whose sd is the value's
    size, and at least 0.1. A shock's size gets a gamma of shape 2 with its mode at the value.

    Returns
    -------
    Model
        With a prior for every estimated parameter.
    dict of str
        Each assumed prior, in words.
    """
    sizes = {stderr_name(name) for name in model.equations.shocks + model.noisy}
    priors, words = dict[str, Prior](), {}
    for name in (name for name in model.estimated if name not in model.priors):
        value, (lower, upper) = model.point[name], model.support(name)
        if 0 < upper - lower < _NO_BOUNDS * max(abs(value), 1.0):
            priors[name] = prior_from_moments("uniform", None, None, lower, upper)
            words[name] = f"flat from {lower:g} to {upper:g}"
            continue
        family, mean, sd = "normal", value, max(abs(value), _LEAST_SD)
        if name in sizes and value > 0:
            family, mean, sd = "gamma", 2 * value, math.sqrt(2) * value
        priors[name] = prior_from_moments(family, mean, sd)
        words[name] = f"{family} with mean {mean:.4g} and sd {sd:.4g}"
    return (replace(model, priors={**model.priors, **priors}) if priors else model), words


def unknown_share(sample: Sample[Target]) -> float:
    """The share of points around the draws at which the likelihood failed for no known reason.

    The sampler takes every failure for a density of zero. That is right outside the priors'
    support, and where the model has no unique stable solution. Elsewhere it cuts the posterior
    short, which reads as learning. The points are draws at twice their distance from the mean.
    """
    if sample.parts:
        return max(map(unknown_share, sample.parts))
    target, draws = sample.target, sample.points[:: -(-len(sample.points) // _PROBES)]
    probes = to_unbounded(sample.coordinates, 2 * draws - draws.mean(axis=0))
    solved = np.isfinite(target.log_likelihood(probes))
    return unexplained_share(target.likelihood.model, target.values(probes), solved)


def unexplained_share(model: Model, values: np.ndarray, solved: np.ndarray) -> float:
    """The share of the rows of `values` that were not `solved`, although they are admissible."""
    lower, upper = np.transpose([(prior.lower, prior.upper) for prior in priors_in_force(model)])
    failed = values[((lower < values) & (values < upper)).all(axis=1) & ~solved]
    unknown = [_is_unexplained(model, row) for row in failed[:_SOLVED]]
    return float(np.mean(unknown)) * len(failed) / len(values) if unknown else 0.0


def _is_unexplained(model: Model, row: np.ndarray) -> bool:
    try:
        solution = solution_at(model, dict(zip(model.estimated, row, strict=True)))
    except InputError as error:
        return isinstance(error, SolverFailure)
    if model.restrictions and broken_restriction(solution):
        return False
    # The likelihood keeps to points with as many unit roots as the model's own.
    own, here = (x.state_space.split_unit_roots()[0] for x in (solution_at(model), solution))
    return here.shape[1] <= own.shape[1]
