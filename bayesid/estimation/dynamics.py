"""Impulse responses, variance decompositions, and smoothed shocks and variables, with bands."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from bayesid.errors import NotApplicable
from bayesid.estimation.verdicts import QuickVerdicts
from bayesid.likelihood.by_draw import DrawFilter, Solutions, solver
from bayesid.likelihood.likelihood import Likelihood
from bayesid.solution.state_space import StateSpace, square_root

#: The draws behind a band: fewer, down to the least, where their paths would not fit in `_ROOM`.
_MOST_DRAWS, _LEAST_DRAWS, _ROOM = 400, 100, 2**23
_HORIZONS = (1, 4, 8, 20)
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
        self.states = list(equations.states)
        size = len(self.variables) * max(len(self.shocks) * horizon, len(likelihood.data))
        count = min(len(draws), np.clip(_ROOM // size, _LEAST_DRAWS, _MOST_DRAWS))
        thinned = draws[np.linspace(0, len(draws) - 1, count).astype(int)]
        self.rows = np.vstack([mode, verdicts.points, thinned])
        self.solved = Solutions(*solver(likelihood.reference, likelihood.free)(self.rows))

    def responses(self) -> dict[str, xr.Dataset]:
        """To shocks of one sd, with horizon 1 the impact.

        Correlated shocks are made orthogonal in the order that they are declared, as in Dynare.
        """
        impact = self.solved.impact @ np.array([square_root(x) for x in self.solved.covariance])
        count = len(self.variables)
        paths, now = np.empty((len(impact), count, len(self.shocks), self.horizon)), impact
        for h in range(self.horizon):
            paths[..., h], now = now[:, :count], self.solved.policy @ now[:, self.states]
        coords: dict[str, Any] = {"variable": self.variables, "shock": self.shocks}
        horizons = [*(h for h in _HORIZONS if h < self.horizon), self.horizon]
        parts = [(paths[..., :h] ** 2).sum(axis=3) for h in horizons]
        variances = np.stack([*parts, self._unconditional(impact)[:, :count]], axis=3)
        totals = variances.sum(axis=2, keepdims=True)
        moved = totals > 1e-24 * np.nanmax(totals, axis=(1, 3), keepdims=True)
        shares = variances / np.where(moved, totals, np.nan)
        decomposition = self._bands(shares, coords | {"horizon": [*horizons, np.inf]}, (1,))
        decomposition.attrs["missing"] = "a variance that is zero, or infinite by a unit root"
        return {
            "impulse_responses": self._bands(
                paths, coords | {"horizon": np.arange(1, self.horizon + 1)}, (1,)
            ),
            "variance_decomposition": decomposition,
        }

    def smoothed(self, periods: np.ndarray, rng: np.random.Generator) -> dict[str, xr.Dataset]:
        """`mode` and `mean` are expectations. The bands also hold what the data leave unknown."""
        if len(periods) > _MOST_SMOOTHED_PERIODS:
            raise NotApplicable(
                f"the sample has over {_MOST_SMOOTHED_PERIODS:,} periods.",
                "`bayesid.solve` smooths any sample at one point.",
            )
        state, innovations = DrawFilter(self.likelihood).smooth(self.rows, rng)
        count, periods = len(self.variables), periods[len(periods) - innovations.shape[1] :]
        paths = np.empty((len(state), count, len(periods), 2))
        for t in range(len(periods)):
            shocks = innovations[:, t, : len(self.shocks)]
            now = self.solved.policy @ state + self.solved.impact @ shocks
            paths[:, :, t], state = (now + self.solved.levels)[:, :count], now[:, self.states]
        by_shock, names = np.moveaxis(innovations, 1, 2), list(self.likelihood.model.innovations)
        return {
            f"smoothed_{dim}s": self._bands(
                x[..., 0], {dim: labels, "period": periods}, (), x[..., 1]
            )
            for dim, labels, x in (("shock", names, by_shock), ("variable", self.variables, paths))
        }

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

    def _unconditional(self, impact: np.ndarray) -> np.ndarray:
        """Each shock's part of each variance, by doubling the sum `Σ Aʲ B B' A'ʲ`."""
        C, reference = self.solved.policy, self.likelihood.reference.variables
        A, B = C[:, self.states], impact[:, self.states]
        if reference.split_unit_roots()[0].size:
            # Projecting the unit roots out leaves every stationary variable as it was.
            rests = (StateSpace(a, a, a, a, a).split_unit_roots()[1] for a in A)
            keep = np.array([rest @ rest.T for rest in rests])
            A, B = keep @ A @ keep, keep @ B
        variances = impact**2
        for j in range(B.shape[2] if A.size else 0):
            P, power = B[:, :, j, None] * B[:, None, :, j], A
            for _ in range(30):
                P, power = P + power @ P @ power.mT, power @ power
                if not np.abs(power).max() > 1e-9:
                    break
            variances[:, :, j] += np.maximum(((C @ P) * C).sum(axis=2), 0)
        variances[:, reference.nonstationary()] = np.nan
        return variances
