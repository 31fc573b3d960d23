"""Sampling a model's posterior, from scratch or from the posterior on a shorter sample."""

import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from bayesid.autodiff.program import interpreter
from bayesid.errors import InputError
from bayesid.likelihood.likelihood import Likelihood
from bayesid.model.model import Model
from bayesid.model.rule import GivenRule
from bayesid.numerics.budget import Budget
from bayesid.observables.prior_draws import priors_in_force
from bayesid.posterior.convergence import Draws, reaches
from bayesid.posterior.effort import Effort, Progress
from bayesid.posterior.modes import (
    Counted,
    Geometry,
    climb,
    find_modes,
    geometry_at,
    maximise,
    most_central,
    next_geometry,
)
from bayesid.posterior.nuts import Chains
from bayesid.posterior.sample import Sample
from bayesid.posterior.sampling import Runner
from bayesid.posterior.separate_modes import sample_apart
from bayesid.posterior.target import Scale, Target

type Points = Sequence[Mapping[str, float]]

#: The searches for a mode that start across the prior.
_EXTRA_STARTS = 8
#: A mirror image further out than this, in prior sds, could hold no mass worth sampling.
_FURTHEST_IMAGE = 4.5


def sample_posterior(
    likelihood: Likelihood,
    rng: np.random.Generator,
    effort: Effort,
    label: str,
    below: Sample[Target] | None = None,
    search: bool = False,
    twins: Points = (),
    earlier: Draws | None = None,
) -> Sample[Target]:
    """`below` is the posterior on a shorter part of the same simulated sample.

    The mode is sought from the model's point and from the `twins`. With `search` it is also sought
    from Dynare's saved mode and from across the prior. The chains of `earlier` draws go on.
    """
    effort.require_room(len(likelihood.free))
    load_interpreter(effort.progress)
    effort.progress.status(f"{label}: seeking the mode")
    with threadpool_limits(1):
        if below is None:
            target, geometry, others = _from_scratch(likelihood, rng, effort, search, twins)
            apart = sample_apart(target, geometry, others, rng, effort, label)
            chains = (
                Chains(target.unbounded(earlier.draws), earlier.statistics) if earlier else None
            )
            runner = Runner(target, geometry, rng, effort, label, others)
            return apart or runner.sample(None, chains)
        target, geometry = _from_below(likelihood, below, effort)
        runner = Runner(target, geometry, rng, effort, label, truncated=below.is_truncated)
        return runner.sample(target.unbounded(below.pooled))


def misses_a_mode(likelihood: Likelihood, draws: np.ndarray, twins: Points, budget: Budget) -> bool:
    """Whether the way up from a twin ends at a mode that holds mass, and that no draw is near."""
    target = Target(likelihood, Scale.of_priors(priors_in_force(likelihood.model)))
    density, rows = Counted(target.log_posterior, budget), target.unbounded(draws)
    own = maximise(density, most_central(rows))
    modes = (maximise(density, x) for x in _starts(target, twins) if np.isfinite(density(x)))
    return any(
        x.converged and x.log_mass > own.log_mass - 5 and not reaches(rows, x.point) for x in modes
    )


def gradient_cost(likelihood: Likelihood) -> float:
    """About the seconds of one gradient on a core of today, from the model's sizes alone.

    It rations work without a clock. It is within a third on the published models.
    """
    model, states = likelihood.model, len(likelihood.reference.state_space.transition)
    milliseconds = 0.15 + 8e-5 * states**3
    if isinstance(model.equations, GivenRule):  # differences take a call for each parameter
        milliseconds += len(likelihood.free) * model.equations.cost
    else:
        milliseconds += 2e-5 * len(model.equations.variables) ** 3
    if np.isnan(likelihood.data).any() or model.estimation.given:
        milliseconds += 4e-7 * likelihood.periods * (10 + states + len(model.observables)) ** 3
    return milliseconds / 1000


def load_interpreter(progress: Progress) -> None:
    """Say so first, since compiling it takes many seconds."""
    if not interpreter.cache_info().currsize:
        progress.status("loading the likelihood's code, or compiling it on first use")
        interpreter()


def _from_scratch(
    likelihood: Likelihood, rng: np.random.Generator, effort: Effort, search: bool, twins: Points
) -> tuple[Target, Geometry, list[np.ndarray]]:
    """The geometry at the highest mode, and the other modes."""
    model = likelihood.model
    curved = Target(likelihood, Scale.of_priors(priors_in_force(model)))
    starts = _starts(curved, [*(_saved_mode(model) if search else ()), {}, *twins])
    images, count = partial(_images, curved), _EXTRA_STARTS * search
    best, *others = find_modes(curved.log_posterior, starts, rng, effort, count, images)
    centre = curved.values(best.point)
    sd = np.linalg.norm(curved.values(best.point + 1e-3 * best.axes.T) - centre, axis=0) / 1e-3
    # Laplace's sd is rough in a short sample, so it must clear the bounds by twice as much.
    target = Target(likelihood, curved.scale.straightened(centre, 2 * sd))
    mode = climb(Counted(target.log_posterior, effort.budget), best.point, best.axes)
    other_modes = [target.unbounded(curved.values(other.point)) for other in others]
    return target, geometry_at(target.log_posterior, mode), other_modes


def _starts(target: Target, points: Points) -> np.ndarray:
    own = target.likelihood.model.point
    return target.unbounded(np.array([[x.get(p, own[p]) for p in target.names] for x in points]))


def _saved_mode(model: Model) -> Points:
    """Dynare's own, if the project holds one. A stale one does no harm as a start."""
    if model.read_point:
        with suppress(InputError), warnings.catch_warnings(action="ignore"):
            return [model.read_point("mode", model)[1]]
    return []


def _images(target: Target, u: np.ndarray) -> np.ndarray:
    """The point with one sign flipped or one root inverted, which is where twins commonly lie."""
    values, alone = target.values(u), np.eye(len(u), dtype=bool)
    with np.errstate(divide="ignore"):
        rows = np.vstack([np.where(alone, x, values) for x in (-values, 1 / values)])
    lower, upper = np.transpose([(prior.lower, prior.upper) for prior in target.scale.priors])
    images = target.unbounded(rows[((lower < rows) & (rows < upper)).all(axis=1)])
    return images[(np.abs(images) <= np.maximum(np.abs(u) + 1e-6, _FURTHEST_IMAGE)).all(axis=1)]


def _from_below(
    likelihood: Likelihood, below: Sample[Target], effort: Effort
) -> tuple[Target, Geometry]:
    """From the most central draw, or from the true point if that leads to a lesser mode."""
    scale = Scale.of_priors(below.target.scale.priors)
    target = Target(
        likelihood, scale.straightened(np.median(below.pooled, axis=0), below.pooled.std(axis=0))
    )
    draws, truth = target.scale.unbounded(below.pooled), target.model_point
    growth, density = (
        likelihood.periods / below.periods,
        Counted(target.log_posterior, effort.budget),
    )
    geometry = next_geometry(density, below.geometry, draws, growth)
    if target.log_likelihood(geometry.centre) < target.log_likelihood(truth) - 10 - len(truth):
        geometry = next_geometry(density, below.geometry, draws, growth, truth)
    return target, geometry
