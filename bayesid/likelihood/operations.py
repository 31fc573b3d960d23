"""Solving and simulating a model."""

import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayesid.errors import BayesidWarning, InputError
from bayesid.likelihood.likelihood import Likelihood
from bayesid.likelihood.smoother import Filtered, run_filter
from bayesid.likelihood.structure import require_observables
from bayesid.model.model import Model
from bayesid.observables.seam import solution_at
from bayesid.readers.data import Observations, read_data
from bayesid.solution.first_order import Solution
from bayesid.solution.restrictions import restrictions_log_prior
from bayesid.solution.simulation import simulate_sample
from bayesid.support.files import plain

_MOST_PERIODS = 100_000_000
#: filterpy loops in Python, so a longer sample's likelihood is not checked against it.
_MOST_CHECKED_PERIODS = 20_000


@dataclass(frozen=True, repr=False)
class Solved:
    """A model at its point. `log_likelihood` is None without data, `log_prior` without priors."""

    steady_state: dict[str, float]
    #: None for a variable that is not stationary.
    variance: dict[str, float | None]
    log_likelihood: float | None
    log_prior: float | None
    _solution: Solution
    _data: Observations | None
    determinacy: str = "determinate"

    @property
    def filtered(self) -> pd.DataFrame:
        """Each variable's expectation given the data up to each period."""
        return self._frame(self._filter.filtered)

    @property
    def smoothed(self) -> pd.DataFrame:
        """Each variable's expectation given all the data."""
        return self._frame(self._filter.smoothed)

    def to_dict(self) -> dict[str, Any]:
        names = ("determinacy", "steady_state", "variance", "log_likelihood", "log_prior")
        content = {"format": 1, **{name: getattr(self, name) for name in names}}
        if self._data is not None:
            short = len(self._data.values) <= _MOST_CHECKED_PERIODS
            content["periods"] = len(self._data.values)
            content["log_likelihood_filterpy"] = self._filter.log_likelihood if short else None
        return plain(content)

    def __repr__(self) -> str:
        return f"<Solved: {self.determinacy}, log-likelihood {self.log_likelihood}>"

    @cached_property
    def _filter(self) -> Filtered:
        if self._data is None:
            raise InputError("there are no data to filter.", "pass data to `solve`.")
        return run_filter(self._solution, self._data.values)

    def _frame(self, values: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame(values, self._data and self._data.index, list(self.steady_state))


def solve(model: Model, data: Any = None) -> Solved:
    """The steady state and variances at the model's point, and with data the log-likelihood.

    Parameters
    ----------
    model : Model
    data : path, DataFrame or xarray, optional
        By default the model's own.

    Returns
    -------
    Solved

    Raises
    ------
    InputError
        With the roots, if there is no unique stable solution.

    Examples
    --------
    >>> solved = bayesid.solve(bayesid.load("an_schorfheide_us"))
    >>> solved.steady_state["INFL"], solved.smoothed.shape
    (3.2, (100, 8))
    """
    solution, names = solution_at(model), model.equations.declared
    variances = np.diag(solution.variables.autocovariances(0)[0])
    observations, log_likelihood, log_prior = data_or_default(model, data), None, None
    if observations is not None:
        log_likelihood = float(Likelihood(model, observations.values, free=()).program(np.empty(0)))
        if not np.isfinite(log_likelihood):
            raise InputError(
                "the likelihood cannot be computed at this point: the observables' forecast "
                "covariance is singular to rounding, or the sample does not fix the unit roots.",
                "check the shocks' sizes and the data's units, or give a longer sample.",
                model.locate(),
            )
    if model.estimated and all(name in model.priors for name in model.estimated):
        log_prior = sum(model.priors[p].log_density(model.point[p]) for p in model.estimated)
        log_prior += restrictions_log_prior(solution)
    return Solved(
        dict(zip(names, solution.steady_state.tolist(), strict=False)),
        {
            y: None if np.isnan(x) else max(float(x), 0)
            for y, x in zip(names, variances, strict=False)
        },
        log_likelihood,
        log_prior,
        solution,
        observations,
    )


def simulate(model: Model, periods: int, *, random_seed: int | None = None) -> pd.DataFrame:
    """A path of the observables, or of every variable if the model observes none.

    Parameters
    ----------
    model : Model
    periods : int
    random_seed : int, optional
        A longer path from the same seed extends a shorter one.

    Returns
    -------
    DataFrame
        A row a period, starting from the stationary distribution or the given initial state.
        Regressors start again where they end.

    Examples
    --------
    >>> bayesid.simulate(bayesid.load("an_schorfheide_us"), 80, random_seed=1).shape
    (80, 3)
    """
    if not model.observables:
        model = model.observe(*model.equations.declared)
    if not 1 <= periods <= _MOST_PERIODS // len(model.observables):
        raise InputError(
            f"{periods:,} periods cannot be simulated.",
            f"ask for 1 to {_MOST_PERIODS // len(model.observables):,}.",
        )
    time = pd.RangeIndex(1, periods + 1, name="period")
    solution = solution_at(model)
    path = simulate_sample(solution, periods, random_seed) + np.outer(time, solution.trend)
    return pd.DataFrame(
        np.exp(path) if model.estimation.take_logs else path, time, model.observables
    )


def data_or_default(model: Model, data: Any) -> Observations | None:
    """The given data, else the model's own if they can be read."""
    if data is not None:
        require_observables(model)
        return read_data(model, data)
    if not model.estimation.has_data or not model.observables:
        return None
    try:
        return read_data(model)
    except InputError as error:
        warnings.warn(
            f"Going on without the model's own data. {error}", BayesidWarning, stacklevel=3
        )
        return None
