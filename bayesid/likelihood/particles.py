"""A bootstrap particle filter on the pruned solution (Gordon, Salmond and Smith 1993).

Particles follow the pruned law with normal shocks, and the measurement errors' density weights
them. So nothing is taken to be Gaussian that is not, and the filter witnesses what the
quasi-likelihood leaves out. Its estimate of the likelihood is unbiased. Its variance grows with the
sample, and as the measurement errors shrink.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy
from scipy import special

from bayesid.errors import InputError, NotApplicable
from bayesid.model.model import Model
from bayesid.model.rule import has_equations
from bayesid.observables.problem import rank_problem
from bayesid.observables.seam import solution_at
from bayesid.solution.derivatives import differentiate
from bayesid.solution.pruned import stationary_parts
from bayesid.solution.second_order import solve_second_order
from bayesid.solution.third_order import solve_third_order

#: The particles form this many independent filters, whose spread gives the standard error.
_FILTERS = 8
#: The start is forgotten once the slowest root has shrunk it to this share.
_FORGOTTEN = 1e-3
#: The most periods that that may take, and the most numbers that the particles may hold.
_LONGEST_BURN_IN, _ROOM = 10_000, 2e8

#: Arrays by the names of their arguments, as in `solution.pruned`.
type Parts = list[dict[str, np.ndarray]]


class ParticleEstimate(NamedTuple):
    log_likelihood: float
    standard_error: float


class PrunedLaw:
    """The motion of the states' parts of each order, and the observables without their errors."""

    def __init__(self, model: Model, order: int) -> None:
        solution = solution_at(model)
        if model.estimation.given or solution.state_space.nonstationary().any():
            raise NotApplicable(
                "particles need stationary observables, with no regressors or breaks.",
                "leave out --particles.",
                model.locate(),
            )
        k = len(model.equations.shocks)
        self.root, self.errors = solution.innovation_root[:k, :k], solution.innovation_root[k:, k:]
        self.levels = solution.state_space.mean
        self.states: Parts
        self.observed: Parts
        if order > 1 and has_equations(model.equations):
            first = differentiate(solution_at(rank_problem(model, order).source), None, 1.0)
            second = solve_second_order(first)
            parts = stationary_parts(solve_third_order(second) if order == 3 else second)
            self.states, self.observed = (
                [{key: tensor.value for key, tensor in part.items()} for part in x] for x in parts
            )
        else:
            space, self.root = solution.state_space.stationary_part(), np.eye(k)
            self.states = [{"w": np.hstack([space.transition, space.shock_loading[:, :k]])}]
            self.observed = [{"w": np.hstack([space.observation, space.feedthrough[:, :k]])}]

    def start(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Draws from the ergodic distribution, by order, particle and state."""
        g = self.states[0]["w"]
        slowest = np.abs(np.linalg.eigvals(g[:, : len(g)])).max(initial=0.1)
        if (periods := len(g) + math.log(_FORGOTTEN) / math.log(slowest)) > _LONGEST_BURN_IN:
            raise NotApplicable(
                f"a root of {slowest:.6g} is too slow for particles to forget their start.",
                "leave out --particles.",
            )
        if count * g.shape[1] ** len(self.states) > _ROOM:
            raise InputError(f"{count:,} particles do not fit in memory.", "ask for fewer.")
        states = np.zeros((len(self.states), count, len(g)))
        for _ in range(int(periods)):
            states = self.step(states, rng)[0]
        return states

    def step(self, states: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """The next states, and the observables that go with them."""
        shocks = rng.standard_normal((states.shape[1], len(self.root))) @ self.root.T
        arguments = dict(zip("wvr", [np.hstack([states[0], shocks]), *states[1:]], strict=False))
        products = {"": np.ones((len(shocks), 1))}

        def product(key: str) -> np.ndarray:
            if key not in products:
                outer = product(key[:-1])[:, :, None] * arguments[key[-1]][:, None]
                products[key] = outer.reshape(len(shocks), -1)
            return products[key]

        def value(part: dict[str, np.ndarray]) -> np.ndarray:
            flat = {key: x.reshape(len(x), math.prod(x.shape[1:])) for key, x in part.items()}
            return np.sum([product(key) @ x.T for key, x in flat.items()], axis=0)

        return np.array([*map(value, self.states)]), self.levels + sum(map(value, self.observed))


def particle_filter(
    model: Model, data: np.ndarray, order: int, particles: int, seed: int | None
) -> ParticleEstimate:
    """The log-likelihood of `data`, which have no trends, and NaN where a value is missing."""
    if particles < 2 * _FILTERS:
        raise InputError(f"{particles} particles are too few.", "ask for 10,000 or more.")
    law, rng, each = PrunedLaw(model, order), np.random.default_rng(seed), particles // _FILTERS
    covariance = law.errors @ law.errors.T
    if np.linalg.matrix_rank(covariance) < len(model.observables):
        raise NotApplicable(
            "a particle filter needs a measurement error on every observable.",
            f"give each one in `shocks`, as in `var {model.observables[-1]}; stderr 0.1;`.",
            model.locate(),
        )
    states, totals = law.start(each * _FILTERS, rng), np.zeros(_FILTERS)
    for t, y in enumerate(data):
        states, predicted = law.step(states, rng)
        if (seen := np.isfinite(y)).any():
            density = scipy.stats.multivariate_normal(y[seen], covariance[np.ix_(seen, seen)])
            weights = density.logpdf(predicted[:, seen]).reshape(_FILTERS, each)
            sums = special.logsumexp(weights, axis=1, keepdims=True)
            totals += (sums[:, 0] - math.log(each)) * (t >= model.estimation.presample)
            # Systematic resampling, of all filters at once: the cumulated weights run up to 8.
            places = (np.arange(each * _FILTERS) + rng.random(_FILTERS).repeat(each)) / each
            chosen = np.searchsorted(np.exp(weights - sums).cumsum(), places)
            states = states[:, np.minimum(chosen, len(places) - 1)]
    mean = float(special.logsumexp(totals)) - math.log(_FILTERS)
    return ParticleEstimate(mean, float(totals.std(ddof=1)) / math.sqrt(_FILTERS))
