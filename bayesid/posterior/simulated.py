"""Nested samples from one path simulated at the model's point."""

from dataclasses import replace

import numpy as np

from bayesid.likelihood.likelihood import Likelihood
from bayesid.likelihood.structure import require_nonsingular
from bayesid.model.model import Estimation, Model
from bayesid.observables.seam import solution_at
from bayesid.posterior.effort import require_memory
from bayesid.solution.simulation import simulate_path


def simulated_likelihood(model: Model, periods: int, seed: np.random.SeedSequence) -> Likelihood:
    """The likelihood of the path's first `periods`, under the law that it was drawn from.

    Options that approximate a real sample's start are dropped. Under `prefilter` the means carry
    no information, which is kept by making them zero and known.
    """
    what = f"{periods:,} simulated periods of {len(model.observables)} observables"
    require_memory(periods * (64 * len(model.observables) + 48), what, "ask for fewer periods.")
    solution = solution_at(model)
    require_nonsingular(solution)
    space, centred = solution.state_space, model.estimation.prefilter
    data = simulate_path(replace(space, mean=space.mean * (not centred)), periods, seed)
    if solution.trend.any():
        time = np.arange(1, periods + 1) - centred * (periods + 1) / 2
        data += np.outer(time, solution.trend)
    return Likelihood(replace(model, estimation=Estimation(prefilter=centred)), data, demean=False)
