"""The conclusions that most papers draw: responses, variance shares and smoothed series."""

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from bayesid.conclusions.solutions import Solver, shares
from bayesid.likelihood.by_draw import DrawFilter, History
from bayesid.likelihood.likelihood import Likelihood
from bayesid.model.model import Model

RESPONSES, SHARES = "impulse_responses", "variance_decomposition"
SHOCKS, VARIABLES = "smoothed_shocks", "smoothed_variables"
#: A longer sample's smoothed series would not fit in memory at every draw, nor in a picture.
MOST_PERIODS = 5_000
#: The impact, one year, two years and five, in quarters.
_SHARE_HORIZONS = (1, 4, 8, 20)


class Paths:
    """Maps rows of the estimated parameters to groups of paths, laid end to end in one row."""

    #: By group, its axes with their labels. A path runs along the last.
    coords: dict[str, dict[str, Any]]

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def drawn(self, rows: np.ndarray, seeds: np.ndarray) -> np.ndarray:
        """With a draw of what the parameters leave unknown. Rows with one seed share its luck."""
        return self(rows)

    @cached_property
    def lengths(self) -> np.ndarray:
        """Of each path."""
        shapes = [[*map(len, axes.values())] for axes in self.coords.values()]
        return np.concatenate([np.full(math.prod(shape[:-1]), shape[-1]) for shape in shapes])

    @cached_property
    def starts(self) -> np.ndarray:
        """Each path's first column."""
        return self.lengths.cumsum() - self.lengths

    def datasets(
        self, by_column: Mapping[str, np.ndarray], by_path: Mapping[str, np.ndarray]
    ) -> dict[str, xr.Dataset]:
        """A dataset for each group. An array with two axes has a row for each twin."""
        found, column, path = {}, 0, 0
        for group, axes in self.coords.items():
            dims, shape = list(axes), [*map(len, axes.values())]
            columns = slice(column, column := column + math.prod(shape))
            paths = slice(path, path := path + math.prod(shape[:-1]))
            arrays = {
                key: (
                    ["twin"] * (x.ndim - 1) + dims,
                    x[..., columns].reshape(*x.shape[:-1], *shape),
                )
                for key, x in by_column.items()
            } | {key: (dims[:-1], x[paths].reshape(shape[:-1])) for key, x in by_path.items()}
            found[group] = xr.Dataset(arrays, axes)
        return found


class Responses(Paths):
    """Some variables' responses to shocks of one sd, and the shocks' shares in their variances."""

    def __init__(self, model: Model, variables: Sequence[str], horizon: int) -> None:
        self.solver, self.horizon = Solver(model, model.estimated), horizon
        self.places = [model.equations.variables.index(name) for name in variables]
        self.steps = [*(h for h in _SHARE_HORIZONS if h < horizon), horizon]
        pairs = {"variable": list(variables), "shock": list(model.equations.shocks)}
        self.coords = {
            RESPONSES: pairs | {"horizon": np.arange(1, horizon + 1)},
            SHARES: pairs | {"horizon": [*self.steps, np.inf]},
        }

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        solved = self.solver(rows)
        paths = solved.responses(self.horizon, self.places)
        parts = [(paths[..., :h] ** 2).sum(axis=3) for h in self.steps]
        parts.append(solved.variances(self.places))
        return _end_to_end([paths, shares(np.stack(parts, axis=3), 2)])

    def headlines(self, values: np.ndarray) -> np.ndarray:
        """The column that stands for each path: a response's peak, and a share's last horizon."""
        paths, half = np.split(values, self.starts[1:]), len(self.starts) // 2
        peaks = [np.nan_to_num(np.abs(path)).argmax() for path in paths[:half]]
        ends = [np.flatnonzero(np.isfinite(path)).max(initial=0) for path in paths[half:]]
        return self.starts + np.array([*peaks, *ends], int)


class Smoothed(Paths):
    """The shocks and some variables, given all the data."""

    def __init__(self, likelihood: Likelihood, variables: Sequence[str], periods: Any) -> None:
        model = likelihood.model
        self.solver, self.filter = Solver(model, model.estimated), DrawFilter(likelihood)
        self.places = [model.equations.variables.index(name) for name in variables]
        periods = periods[int(self.filter.is_wide) :]
        self.coords = {SHOCKS: {"shock": list(model.innovations), "period": periods}}
        if variables:
            self.coords[VARIABLES] = {"variable": list(variables), "period": periods}

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        return self._series(rows, self.filter.smooth(rows))

    def drawn(self, rows: np.ndarray, seeds: np.ndarray) -> np.ndarray:
        return self._series(rows, self.filter.smooth(rows, seeds))

    def _series(self, rows: np.ndarray, history: History) -> np.ndarray:
        solved = self.solver(rows)
        levels = solved.levels[:, self.places, None]
        return _end_to_end([history.shocks.mT, levels + solved.paths(history, self.places)])


def _end_to_end(groups: Iterable[np.ndarray]) -> np.ndarray:
    return np.hstack([group.reshape(len(group), math.prod(group.shape[1:])) for group in groups])
