"""Nested samples from one path simulated at the model's point."""

from dataclasses import replace

import numpy as np

from bayesid.likelihood.likelihood import Likelihood
from bayesid.likelihood.structure import require_nonsingular
from bayesid.model.model import Estimation, Model
from bayesid.observables.seam import solution_at
from bayesid.posterior.effort import require_memory
from bayesid.solution.simulation import simulate_sample


def simulated_likelihood(model: Model, periods: int, seed: np.random.SeedSequence) -> Likelihood:
    """The likelihood of the path's first `periods`, under the law that it was drawn from.

    Options that approximate a real sample's start are dropped. Under `prefilter` the means carry
    no information, which is kept by making them zero and known.
    """
    what = f"{periods:,} simulated periods of {len(model.observables)} observables"
    require_memory(periods * (64 * len(model.observables) + 48), what, "ask for fewer periods.")
    solution = solution_at(model)
    require_nonsingular(solution)
    options, centred = model.estimation, model.estimation.prefilter
    data = simulate_sample(solution, periods, seed) - centred * solution.state_space.mean
    first = options.first_obs if options.given else 1
    if solution.trend.any():
        time = np.arange(periods) + (-(periods - 1) / 2 if centred else first)
        data += np.outer(time, solution.trend)
    kept = Estimation(first_obs=first, prefilter=centred, given=options.given)
    return Likelihood(replace(model, estimation=kept), data, demean=False)
