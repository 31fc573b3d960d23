"""The posterior across a point's mode and its twins' modes.

The ladder's draws stay in the point's mode, so its rate is the rate within it. Here each mode is
drawn on its own, on the ladder's two longest samples, and weighed by its mass.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from bayesid.checks.finding import Finding
from bayesid.checks.learning.climbing import LADDER
from bayesid.checks.learning.ladder import as_sampled, draw_count
from bayesid.checks.learning.optimisation import LongSamples, Minima, RandomisedDraws
from bayesid.errors import InputError, NotApplicable
from bayesid.model.model import Model
from bayesid.numerics.budget import Budget, Stopped
from bayesid.solution.first_order import moved_to

#: Each twin costs as much as the ladder's top did.
_MOST_TWINS = 7


def across_modes(
    model: Model,
    ladder: Finding,
    twins: Sequence[Mapping[str, float]],
    *,
    draws: int = 1000,
    time_limit: float | None = None,
    random_seed: int | None = None,
) -> Finding:
    """The learning rate's finding, with each parameter's precision and rate across the modes.

    With `w[k]` each mode's share of the mass, by Laplace's approximation, the variance across them
    is `Σ w[k] (var[k] + (mean[k] - mean)²)`. It levels off for a parameter that differs at a twin.
    """
    if len(twins) > _MOST_TWINS:
        raise NotApplicable(f"there are more than {_MOST_TWINS} twins.", "fix a parameter.")
    top, budget = max([LADDER[-1], *ladder.details["sizes"]]), Budget(time_limit=time_limit)
    model, rng = as_sampled(model)[0], np.random.default_rng(random_seed)
    modes, masses = [], []
    try:
        for point in ({}, *twins):
            samples = LongSamples(as_sampled(moved_to(model, point))[0], (0.0, math.pi), budget)
            drawer = RandomisedDraws(samples, draw_count(model, draws // 4), rng)
            longer = drawer.on(top)
            modes.append([_moments(samples, x) for x in (drawer.on(top // 10, longer), longer)])
            masses.append(samples.log_mass(top))
    except Stopped:
        raise NotApplicable("the time limit passed.", "raise --time-limit.") from None
    except NotApplicable:
        raise
    except InputError:
        cause = "the sampler cannot solve the model at a twin, which may have another steady state."
        raise NotApplicable(cause, "rely on the search check.") from None
    weights, (means, variances) = special.softmax(masses), np.transpose(modes, (2, 1, 0, 3))
    precision = 1 / (weights @ (variances + (means - (weights @ means)[:, None]) ** 2))
    entries = {
        name: {
            **ladder.parameters[name],
            "sizes_across_modes": [top // 10, top],
            "precision_across_modes": precision[:, i].tolist(),
            "rate_across_modes": math.log10(precision[1, i] / precision[0, i]),
        }
        for i, name in enumerate(model.estimated)
    }
    shares = ", ".join(f"{weight:.1%}" for weight in weights)
    note = f"At {top:,} periods the point's mode and its twins' hold {shares} of the posterior."
    details = {**ladder.details, "mode_weights": weights.tolist()}
    return replace(ladder, parameters=entries, details=details, notes=(*ladder.notes, note))


def _moments(samples: LongSamples, solved: Minima) -> tuple[np.ndarray, np.ndarray]:
    if solved.arrived.mean() < 0.5:
        raise NotApplicable("too few draws reached a mode's minimum.", "fix a parameter.")
    values = samples.scale.values(solved.points[solved.arrived])
    return values.mean(axis=0), values.var(axis=0)
