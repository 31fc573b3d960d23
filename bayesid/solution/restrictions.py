"""Whether a solved point meets the model's restrictions, as Dynare's estimation tests them."""

import math
from dataclasses import replace

import numpy as np

from bayesid.model.restrictions import Band
from bayesid.model.steady_state import with_levels
from bayesid.solution.first_order import Solution


def broken_restriction(solution: Solution) -> str | None:
    """The first restriction that the point breaks, with its place, or None if it meets them all."""
    restrictions = solution.model.restrictions
    if not restrictions:
        return None
    for requirement, value in zip(restrictions.requirements, _values(solution)[1:], strict=True):
        if not value > 0:
            return f"{requirement.where}: {requirement.text}"
    for band in restrictions.responses:
        if not _inside(band, values := _responses(solution, band)):
            return _sentence(band, f"the response of {band.variable} to {band.other}", values)
    lags = max((abs(lag) for band in restrictions.moments for lag in band.periods), default=None)
    if lags is not None:
        covariances = solution.variables.autocovariances(lags)
        for band in restrictions.moments:
            if not _inside(band, values := _moments(solution, band, covariances)):
                return _sentence(band, f"the moment of {band.variable} and {band.other}", values)
    return None


def restrictions_log_prior(solution: Solution) -> float:
    """What the restrictions add to the log prior: minus infinity where one is broken."""
    if not solution.model.restrictions:
        return 0.0
    term = float(_values(solution)[0])
    return -math.inf if math.isnan(term) or broken_restriction(solution) else term


def _values(solution: Solution) -> np.ndarray:
    model = solution.model
    inputs = with_levels(model.equations, solution.point, solution.steady_state)
    return model.restriction_terms(inputs)[:, 0]


def _responses(solution: Solution, band: Band) -> list[float]:
    """Each shock moves alone, even if it is correlated with others."""
    equations = solution.model.equations
    row, column = equations.variables.index(band.variable), equations.shocks.index(band.other)
    sd = np.linalg.norm(solution.innovation_root[column])
    root = np.eye(len(solution.innovation_root)) * (
        100 if solution.model.restrictions.relative else sd
    )
    responses = replace(solution, innovation_root=root).variables.responses(max(band.periods))
    return [responses[period - 1, row, column] for period in band.periods]


def _moments(solution: Solution, band: Band, covariances: np.ndarray) -> list[float]:
    i, j = map(solution.model.equations.variables.index, (band.variable, band.other))
    scale = np.sqrt(covariances[0, i, i] * covariances[0, j, j])
    with np.errstate(all="ignore"):
        return [
            (covariances[lead, j, i] if lead > 0 else covariances[-lead, i, j])
            / (1.0 if i == j and not lead else scale)
            for lead in band.periods
        ]


def _inside(band: Band, values: list[float]) -> bool:
    return any(band.lower < value < band.upper for value in values)


def _sentence(band: Band, what: str, values: list[float]) -> str:
    shown = ", ".join(f"{value:.3g}" for value in values[:4]) + (", ..." if values[4:] else "")
    return f"{band.where}: {what} is {shown}, outside ({band.lower:g}, {band.upper:g})"
