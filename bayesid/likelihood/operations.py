"""Solving and simulating a model."""

import warnings
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayesid.errors import BayesidWarning, InputError
from bayesid.likelihood.likelihood import Likelihood
from bayesid.likelihood.particles import particle_filter
from bayesid.likelihood.smoother import Filtered, deviations_of, run_filter
from bayesid.likelihood.structure import require_observables
from bayesid.model.model import Model
from bayesid.observables.pruned_rule import at_order, quasi_likelihood_notes
from bayesid.observables.seam import solution_at
from bayesid.readers.data import Observations, read_data
from bayesid.solution.first_order import Solution
from bayesid.solution.restrictions import restrictions_log_prior
from bayesid.solution.simulation import simulate_sample
from bayesid.support.files import plain

_MOST_PERIODS = 100_000_000
#: filterpy loops in Python, so a longer sample's likelihood is not checked against it.
_MOST_CHECKED_PERIODS = 20_000
#: From this standard error on, a few particles carry the estimate, and the error is unreliable too.
_ROUGH = 0.5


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
    _: KW_ONLY
    #: The particle filter's estimate and its standard error, if one was asked for.
    particle_log_likelihood: float | None = None
    particle_standard_error: float | None = None
    notes: tuple[str, ...] = ()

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
            check = run_filter(self._solution, self._data.values, paths=False) if short else None
            content["log_likelihood_filterpy"] = check and check.log_likelihood
        further = ("particle_log_likelihood", "particle_standard_error", "notes")
        return plain(content | {name: x for name in further if (x := getattr(self, name))})

    def __repr__(self) -> str:
        return f"<Solved: {self.determinacy}, log-likelihood {self.log_likelihood}>"

    @cached_property
    def _filter(self) -> Filtered:
        if self._data is None:
            raise InputError("there are no data to filter.", "pass data to `solve`.")
        return run_filter(self._solution, self._data.values)

    def _frame(self, values: np.ndarray) -> pd.DataFrame:
        names = self._solution.model.equations.declared
        return pd.DataFrame(values, self._data and self._data.index, names)


def solve(
    model: Model,
    data: Any = None,
    *,
    order: int = 1,
    particles: int | None = None,
    random_seed: int | None = None,
) -> Solved:
    """The steady state and variances at the model's point, and with data the log-likelihood.

    Parameters
    ----------
    model : Model
    data : path, DataFrame or xarray, optional
        By default the model's own.
    order : {1, 2, 3}
        Beyond the first, the variances are the pruned solution's, and the log-likelihood is its
        Gaussian quasi-likelihood.
    particles : int, optional
        Also estimate the log-likelihood by a particle filter, which assumes no Gaussian states. It
        needs measurement errors, and suits short samples. Try 40,000.
    random_seed : int, optional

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
    steady = dict(zip(model.equations.declared, solution_at(model).steady_state, strict=False))
    source, notes = model, quasi_likelihood_notes(model, order)
    model = at_order(model, order)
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
    estimate: tuple[float | None, float | None] = None, None
    if particles is not None:
        if observations is None:
            raise InputError("there are no data for the particles to filter.", "pass --data FILE.")
        levels = deviations_of(solution, observations.values) + solution.state_space.mean
        estimate = found = particle_filter(source, levels, order, particles, random_seed)
        if not found.standard_error < _ROUGH:
            notes += (
                "The particle filter's estimate is rough, and probably too low. Use more "
                "particles, a shorter sample or larger measurement errors.",
            )
    if model.estimated and all(name in model.priors for name in model.estimated):
        log_prior = sum(model.priors[p].log_density(model.point[p]) for p in model.estimated)
        log_prior += restrictions_log_prior(solution_at(source))
    return Solved(
        {y: float(x) for y, x in steady.items()},
        dict.fromkeys(steady)
        | {
            y: None if np.isnan(x) else max(float(x), 0)
            for y, x in zip(names, variances, strict=False)
        },
        log_likelihood,
        log_prior,
        solution,
        observations,
        particle_log_likelihood=estimate[0],
        particle_standard_error=estimate[1],
        notes=notes,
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
