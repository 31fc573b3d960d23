"""Sampling a model's posterior, from scratch or from the posterior on a shorter sample."""

import time

import numpy as np
from threadpoolctl import threadpool_limits

from bayesid.autodiff.program import interpreter
from bayesid.likelihood.likelihood import Likelihood
from bayesid.observables.prior_draws import priors_in_force
from bayesid.posterior.effort import Effort, Progress
from bayesid.posterior.modes import Geometry, Timed, climb, find_modes, geometry_at, next_geometry
from bayesid.posterior.sample import Sample
from bayesid.posterior.sampling import TUNING, sample_around
from bayesid.posterior.separate_modes import sample_apart
from bayesid.posterior.target import Scale, Target
from bayesid.support.processes import cores

#: Gradients a draw, with the search for the mode, where the first attempt passes.
_TYPICAL_STEPS = 10


def sample_posterior(
    likelihood: Likelihood,
    rng: np.random.Generator,
    effort: Effort,
    label: str,
    below: Sample[Target] | None = None,
    search: bool = False,
) -> Sample[Target]:
    """`below` is the posterior on a shorter part of the same simulated sample.

    With `search`, the mode is sought from across the prior as well as from the model's point.
    """
    effort.require_room(len(likelihood.free))
    load_interpreter(effort.progress)
    effort.progress.status(f"{label}: seeking the mode")
    with threadpool_limits(1):
        if below is None:
            target, geometry, other_modes = _from_scratch(
                likelihood, rng, effort, 8 if search else 0
            )
            apart = sample_apart(target, geometry, other_modes, rng, effort, label)
            return apart or sample_around(target, geometry, rng, effort, label, None, other_modes)
        target, geometry = _from_below(likelihood, below, effort)
        guide = target.scale.unbounded(below.pooled)
        return sample_around(
            target, geometry, rng, effort, label, guide, truncated=below.is_truncated
        )


def load_interpreter(progress: Progress) -> None:
    """Say so first, since compiling it takes many seconds."""
    if not interpreter.cache_info().currsize:
        progress.status("loading the likelihood's code, or compiling it on first use")
        interpreter()


def expected_seconds(likelihood: Likelihood, effort: Effort) -> float:
    """How long one posterior should take, from the time of a few gradients."""
    effort.require_room(len(likelihood.free))
    load_interpreter(effort.progress)
    point, program = [likelihood.model.point[name] for name in likelihood.free], likelihood.program
    program(np.array(point))
    start = time.perf_counter()
    program.with_gradient(np.tile(point, (5, 1)))
    a_chain = (time.perf_counter() - start) / 5 * _TYPICAL_STEPS * (effort.draws + TUNING)
    return a_chain * -(-effort.chains // cores())


def _from_scratch(
    likelihood: Likelihood, rng: np.random.Generator, effort: Effort, extra_starts: int
) -> tuple[Target, Geometry, list[np.ndarray]]:
    """The geometry at the highest mode, and the other modes."""
    curved = Target(likelihood, Scale.of_priors(priors_in_force(likelihood.model)))
    density = Timed(curved.log_posterior, effort)
    best, *others = find_modes(density, curved.model_point, rng, extra_starts)
    centre = curved.values(best.point)
    sd = np.linalg.norm(curved.values(best.point + 1e-3 * best.axes.T) - centre, axis=0) / 1e-3
    # Laplace's sd is rough in a short sample, so it must clear the bounds by twice as much.
    target = Target(likelihood, curved.scale.straightened(centre, 2 * sd))
    mode = climb(target.log_posterior, best.point, best.axes)
    other_modes = [target.scale.unbounded(curved.values(other.point)) for other in others]
    return target, geometry_at(target.log_posterior, mode), other_modes


def _from_below(
    likelihood: Likelihood, below: Sample[Target], effort: Effort
) -> tuple[Target, Geometry]:
    """From the most central draw, or from the true point if that leads to a lesser mode."""
    scale = Scale.of_priors(below.target.scale.priors)
    target = Target(
        likelihood, scale.straightened(np.median(below.pooled, axis=0), below.pooled.std(axis=0))
    )
    draws, truth = target.scale.unbounded(below.pooled), target.model_point
    growth, density = likelihood.periods / below.periods, Timed(target.log_posterior, effort)
    geometry = next_geometry(density, below.geometry, draws, growth)
    if target.log_likelihood(geometry.centre) < target.log_likelihood(truth) - 10 - len(truth):
        geometry = next_geometry(density, below.geometry, draws, growth, truth)
    return target, geometry
