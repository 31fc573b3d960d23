"""`irf_calibration` and `moment_calibration` as steps of a graph.

`solution.restrictions` tests the same bands at one point, and says which is broken.
"""

import numpy as np

from bayesid.autodiff.graph import Matrix
from bayesid.model.restrictions import Band
from bayesid.observables.compiled import GraphStateSpace, split_unit_roots
from bayesid.solution.first_order import Solution


def require_bands(system: GraphStateSpace, reference: Solution) -> None:
    """Reject the point unless, for each band, one of its periods lies inside it."""
    restrictions, equations = reference.model.restrictions, reference.model.equations
    if not (restrictions.responses or restrictions.moments):
        return
    assert system.response is not None
    states, n, shocks = list(equations.states), system.states, len(equations.shocks)
    response, covariance = system.response.detached(), system.covariance.detached()
    for band in restrictions.responses:
        row, column = equations.variables.index(band.variable), equations.shocks.index(band.other)
        size = 100.0 if restrictions.relative else covariance[column, column] ** 0.5
        path = [response[:, n + column] * size]
        while len(path) < max(band.periods):
            path.append(response[:, :n] @ path[-1].take(states))
        _require_inside(band, [path[period - 1][row] for period in band.periods])
    for band in restrictions.moments:
        rows = [equations.variables.index(name) for name in (band.variable, band.other)]
        stacked, zeros = response.take([*states, *rows]), response.graph.constant(np.zeros(2))
        pair = GraphStateSpace(
            stacked[:, :n], stacked[:, n:], covariance[:shocks, :shocks], zeros, zeros
        )
        _require_inside(
            band, _moments(split_unit_roots(pair, reference.variables).stationary, band)
        )


def _moments(pair: GraphStateSpace, band: Band) -> list[Matrix]:
    """The two variables' correlations, but the variance of one with itself in the same period."""
    n, Z = pair.states, pair.dynamics
    joint = Z @ pair.unconditional @ Z.T + pair.noise
    lags, cross = [joint[n:, n:]], joint[:n, n:]
    for _ in range(max(map(abs, band.periods))):
        lags.append(Z[n:] @ cross)
        cross = Z[:n] @ cross
    scale = (lags[0][0, 0] * lags[0][1, 1]) ** -0.5
    return [
        (lags[lead][1, 0] if lead > 0 else lags[-lead][0, 1])
        * (1.0 if band.variable == band.other and not lead else scale)
        for lead in band.periods
    ]


def _require_inside(band: Band, values: list[Matrix]) -> None:
    column = values[0].graph.stack(*values)
    inside = (column - band.lower).apply("step") * (band.upper - column).apply("step")
    column.graph.require_positive(inside.sum())
