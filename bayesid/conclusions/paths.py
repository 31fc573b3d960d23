"""The conclusions that most papers draw: responses, variance shares and smoothed series."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bayesid.conclusions.solutions import Solutions, Solver, shares
from bayesid.likelihood.by_draw import DrawFilter, History
from bayesid.likelihood.likelihood import Likelihood
from bayesid.model.model import Model

RESPONSES, SHARES = "impulse_responses", "variance_decomposition"
SHOCKS, VARIABLES = "smoothed_shocks", "smoothed_variables"
#: A longer sample's smoothed series would not fit in memory at every draw, nor in a picture.
MOST_PERIODS = 5_000
#: The impact, one year, two years and five, in quarters.
_SHARE_HORIZONS = (1, 4, 8, 20)


class Responses:
    """Some variables' responses to shocks of one sd, and the shocks' shares in their variances.

    It maps rows of the estimated parameters to an array for each group. The first axis is the
    rows', and `coords` names the others. A path runs along the last.
    """

    def __init__(self, model: Model, variables: Sequence[str], horizon: int) -> None:
        self.solver, self.horizon = Solver(model, model.estimated), horizon
        self.places = [model.equations.variables.index(name) for name in variables]
        self.steps = [*(h for h in _SHARE_HORIZONS if h < horizon), horizon]
        pairs = {"variable": list(variables), "shock": list(model.equations.shocks)}
        self.coords: dict[str, dict[str, Any]] = {
            RESPONSES: pairs | {"horizon": np.arange(1, horizon + 1)},
            SHARES: pairs | {"horizon": [*self.steps, np.inf]},
        }

    def __call__(self, rows: np.ndarray) -> dict[str, np.ndarray]:
        solved = self.solver(rows)
        paths = solved.responses(self.horizon, self.places)
        parts = [(paths[..., :h] ** 2).sum(axis=3) for h in self.steps]
        parts.append(solved.variances(self.places))
        return {RESPONSES: paths, SHARES: shares(np.stack(parts, axis=3), 2)}


class Smoothed:
    """The shocks and some variables, given all the data. It is called as `Responses` is."""

    def __init__(self, likelihood: Likelihood, variables: Sequence[str], periods: Any) -> None:
        model = likelihood.model
        self.solver, self.filter = Solver(model, model.estimated), DrawFilter(likelihood)
        self.places = [model.equations.variables.index(name) for name in variables]
        periods = periods[int(self.filter.is_wide) :]
        self.coords: dict[str, dict[str, Any]] = {
            SHOCKS: {"shock": list(model.innovations), "period": periods},
            VARIABLES: {"variable": list(variables), "period": periods},
        }

    def __call__(self, rows: np.ndarray) -> dict[str, np.ndarray]:
        return self._series(self.solver(rows), self.filter.smooth(rows)[0])

    def with_draw(self, rows: np.ndarray, rng: np.random.Generator) -> list[dict[str, np.ndarray]]:
        """The expectations, and one draw that also holds what the data leave unknown."""
        solved = self.solver(rows)
        return [self._series(solved, history) for history in self.filter.smooth(rows, rng)]

    def _series(self, solved: Solutions, history: History) -> dict[str, np.ndarray]:
        levels = solved.levels[:, self.places, None]
        return {SHOCKS: history.shocks.mT, VARIABLES: levels + solved.paths(history, self.places)}
