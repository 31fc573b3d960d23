"""The conditional prior averaged over the posterior: Koop, Pesaran and Smith's first indicator."""

from collections.abc import Callable

import numpy as np

from bayesid.model.priors import Prior

_TRIES = 100
#: If so many draws in a row are admitted, the rest are not tested. Under 1% would fail.
_TESTED = 400


def averaged_conditional_prior(
    posterior: np.ndarray,
    column: int,
    prior: Prior,
    admits: Callable[[np.ndarray], np.ndarray],
    rng: np.random.Generator,
) -> np.ndarray:
    """Draws of `E[p(θ1 | θ2) | y]`, with `θ1` the given column and `θ2` all the others.

    Each posterior draw's `θ1` is drawn again from its prior, until the joint constraint holds.
    Where that never happens the old value stays, which leaves a true match undisturbed.
    """
    redrawn, waiting = posterior[:, column].copy(), np.arange(len(posterior))
    for _ in range(_TRIES):
        if not waiting.size:
            break
        trials = posterior[waiting]
        trials[:, column] = prior.quantile(rng.random(len(waiting)))
        accepted, tested = np.ones(len(trials), bool), rng.permutation(len(trials))
        for rows in np.split(tested, [_TESTED]):
            accepted[rows] = admits(trials[rows])
            if accepted.all():
                break
        redrawn[waiting[accepted]] = trials[accepted, column]
        waiting = waiting[~accepted]
    return redrawn
