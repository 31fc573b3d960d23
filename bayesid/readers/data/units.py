"""Warnings of series whose mean or scale is far from the model's: the usual sign of wrong units."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bayesid.errors import InputError
from bayesid.model.model import Model
from bayesid.observables.seam import solution_at
from bayesid.solution.state_space import StateSpace

#: The ratio of standard deviations, and the standard errors of a mean, that count as far.
_FAR = 5
#: Fewer periods say too little of a scale. More periods or lags would only take time.
_FEWEST_PERIODS, _MOST_PERIODS, _MOST_LAGS = 12, 100_000, 500


def unit_warnings(model: Model, values: np.ndarray) -> Iterator[str]:
    if model.estimation.conditions:  # the stationary moments do not describe such a sample
        return
    values = values[:_MOST_PERIODS]
    try:
        solution = solution_at(model)
    except InputError:  # whatever uses the data reports this
        return
    space, options = solution.state_space, model.estimation
    periods = options.first_obs + np.arange(len(values))
    trend = np.outer(periods, solution.trend)
    drifting = space.nonstationary()
    span = min(len(values), _MOST_LAGS)
    moments = np.einsum("jii->ji", space.autocovariances(span - 1))
    of_mean = (2 * (1 - np.arange(span) / span) @ moments - moments[0]) / span
    # A persistent series varies less around its sample mean than around its true one.
    variances = moments[0] - of_mean
    if drifting.any():
        variances = np.where(drifting, _variance_of_changes(space), variances)
    for i, name in enumerate(model.observables):
        series = values[:, i] - trend[:, i]
        series = np.diff(series) if drifting[i] else series
        series = series[np.isfinite(series)]
        if len(series) < _FEWEST_PERIODS or not variances[i] > 0:
            continue
        seen, expected = series.std(), np.sqrt(variances[i])
        gap = 0 if drifting[i] or options.prefilter else series.mean() - space.mean[i]
        if not 1 / _FAR < seen / expected < _FAR:
            yield (
                f"{'the change in ' * bool(drifting[i])}{name} has the standard deviation "
                f"{seen:.3g} in the data and {expected:.3g} in the model. Check its units: "
                "percent or fraction, annual or quarterly, level or log."
            )
        elif abs(gap) > max(seen, _FAR * np.sqrt(abs(of_mean[i])) * max(1, seen / expected)):
            mean = np.nanmean(values[:, i])
            yield (
                f"{name} has the mean {mean:.3g} in the data and {round(mean - gap, 12):.3g} in "
                "the model. Check its units, and whether the model expects it demeaned."
            )


def _variance_of_changes(space: StateSpace) -> np.ndarray:
    A, B, C, D = space.transition, space.shock_loading, space.observation, space.feedthrough
    past = replace(space, observation=C @ A - C, feedthrough=C @ B - D)
    return np.diag(past.autocovariances(0)[0] + D @ D.T)
