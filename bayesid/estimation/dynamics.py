"""Impulse responses, variance decompositions, and smoothed shocks and variables, with bands."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from bayesid.conclusions.paths import Responses, Smoothed
from bayesid.errors import NotApplicable
from bayesid.estimation.verdicts import QuickVerdicts
from bayesid.likelihood.likelihood import Likelihood

#: The draws behind a band: fewer, down to the least, where their paths would not fit in `_ROOM`.
_MOST_DRAWS, _LEAST_DRAWS, _ROOM = 400, 100, 2**23
_MOST_SMOOTHED_PERIODS = 5_000
#: The mode and the three points of `QuickVerdicts` come before the draws.
_FIRST_DRAW = 4


class Dynamics:
    """The model's solution at the mode and at a thinned sample of the posterior."""

    def __init__(
        self,
        likelihood: Likelihood,
        draws: np.ndarray,
        mode: np.ndarray,
        verdicts: QuickVerdicts,
        horizon: int,
    ) -> None:
        self.likelihood, self.verdicts, self.horizon = likelihood, verdicts, horizon
        equations = likelihood.model.equations
        self.variables, self.shocks = list(equations.declared), list(equations.shocks)
        size = len(self.variables) * max(len(self.shocks) * horizon, len(likelihood.data))
        count = min(len(draws), np.clip(_ROOM // size, _LEAST_DRAWS, _MOST_DRAWS))
        thinned = draws[np.linspace(0, len(draws) - 1, count).astype(int)]
        self.rows = np.vstack([mode, verdicts.points, thinned])

    def responses(self) -> dict[str, xr.Dataset]:
        """To shocks of one sd, with horizon 1 the impact.

        Correlated shocks are made orthogonal in the order that they are declared, as in Dynare.
        """
        paths = Responses(self.likelihood.model, self.variables, self.horizon)
        found = {k: self._bands(x, paths.coords[k], (1,)) for k, x in paths(self.rows).items()}
        missing = "a variance that is zero, or infinite by a unit root"
        found["variance_decomposition"].attrs["missing"] = missing
        return found

    def smoothed(self, periods: np.ndarray, rng: np.random.Generator) -> dict[str, xr.Dataset]:
        """`mode` and `mean` are expectations. The bands also hold what the data leave unknown."""
        if len(periods) > _MOST_SMOOTHED_PERIODS:
            raise NotApplicable(
                f"the sample has over {_MOST_SMOOTHED_PERIODS:,} periods.",
                "`bayesid.solve` smooths any sample at one point.",
            )
        paths = Smoothed(self.likelihood, self.variables, periods)
        expected, drawn = paths.with_draw(self.rows, rng)
        return {k: self._bands(x, paths.coords[k], (), drawn[k]) for k, x in expected.items()}

    def _bands(
        self,
        paths: np.ndarray,
        coords: Mapping[str, Any],
        across: tuple[int, ...],
        simulated: np.ndarray | None = None,
    ) -> xr.Dataset:
        dims, draws = list(coords), (paths if simulated is None else simulated)[_FIRST_DRAW:]
        low, high = np.quantile(draws, [0.05, 0.95], axis=0)
        figures = {
            "mode": paths[0],
            "mean": paths[_FIRST_DRAW:].mean(axis=0),
            "5%": low,
            "95%": high,
        }
        dataset = xr.Dataset({key: (dims, x) for key, x in figures.items()}, coords)
        verdicts = self.verdicts.of_paths(paths[1:_FIRST_DRAW], len(dims) - 1, across)
        return dataset.assign(verdict=(dims[:-1], verdicts)).assign_attrs(draws=len(draws))
