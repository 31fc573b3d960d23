"""The steady state at a point: from its closed form, or by Newton's method."""

from collections.abc import Mapping

import numpy as np

from bayesid.errors import InputError
from bayesid.model.equations import Equations
from bayesid.model.symbols import steady

#: Dynare's default for `dynatol.f` is 1e-5; residuals below this pass there and here.
TOLERANCE = 1e-6


def with_levels(
    equations: Equations, point: Mapping[str, float], levels: np.ndarray
) -> dict[str, float]:
    """The inputs of the equations' tapes: the parameters and the steady state."""
    names = [steady(y).name for y in equations.variables]
    return {**point, **dict(zip(names, levels, strict=True))}


def steady_state(equations: Equations, point: Mapping[str, float]) -> np.ndarray:
    """Each variable's steady state, checked against the equations."""
    if equations.closed_form is not None:
        levels = equations.closed_form(point)[:, 0]
    else:
        levels = _newton(equations, point)
    residuals = np.abs(equations.static(with_levels(equations, point, levels))[:, 0])
    worst = int(np.argmax(np.nan_to_num(residuals, nan=np.inf)))
    if not residuals[worst] < TOLERANCE:
        raise InputError(
            f"no steady state: this equation is left with the residual {residuals[worst]:.3g}.",
            "check the equation, the parameters' values, and steady_state_model or initval.",
            equations.locations[worst],
        )
    return levels


def _newton(equations: Equations, point: Mapping[str, float]) -> np.ndarray:
    levels = np.array([equations.guess.get(y, 0.0) for y in equations.variables])

    def residuals_at(levels: np.ndarray) -> np.ndarray:
        return equations.static(with_levels(equations, point, levels))[:, 0]

    residuals = residuals_at(levels)
    for _ in range(200):
        jacobian = equations.static_jacobian(with_levels(equations, point, levels))
        if not (np.isfinite(residuals).all() and np.isfinite(jacobian).all()):
            break
        # Least squares, since a unit root makes the Jacobian singular.
        step = np.linalg.lstsq(jacobian, residuals)[0]
        for length in 0.5 ** np.arange(30):
            trial = residuals_at(levels - length * step)
            if np.linalg.norm(trial) < np.linalg.norm(residuals):
                levels, residuals = levels - length * step, trial
                break
        else:
            break
    return levels
