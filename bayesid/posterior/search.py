"""Finding a posterior's modes from scratch."""

import numpy as np
from scipy import optimize

from bayesid.errors import NotApplicable
from bayesid.posterior.modes import Density, Mode, climb


def find_modes(
    density: Density, start: np.ndarray, rng: np.random.Generator, extra_starts: int
) -> list[Mode]:
    """The highest mode that is found, then the others that hold a share worth sampling."""
    candidates = np.vstack([start, rng.standard_normal((200, len(start)))])
    starts = candidates[np.isfinite(density(candidates))][: 1 + extra_starts]
    if not len(starts):
        raise NotApplicable(
            "the likelihood is zero at the model's point and at 200 points across the prior.",
            "check the data's units, and move the priors toward values at which the model solves.",
        )
    modes = sorted((_maximise(density, point) for point in starts), key=lambda mode: -mode.value)
    kept = modes[:1]
    for mode in modes[1:]:
        distances = (np.linalg.solve(other.axes, mode.point - other.point) for other in kept)
        distinct = all(np.linalg.norm(distance) > 3 for distance in distances)
        if mode.converged and distinct and mode.log_mass > kept[0].log_mass - 5:
            kept.append(mode)
    return kept


def _maximise(density: Density, start: np.ndarray) -> Mode:
    def loss(point: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = density.with_gradient(point)
        return (-float(value), -gradient) if np.isfinite(value) else (ceiling, gradient)

    ceiling = 1 - float(density(start))  # the line search cannot back away from infinity
    found = optimize.minimize(loss, start, jac=True, method="L-BFGS-B", options={"maxiter": 400})
    best = found.x if density(found.x) > density(start) else start
    return climb(density, best, 0.1 * np.eye(len(start)), iterations=200)
