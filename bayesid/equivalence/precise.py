"""The first-order solution to any number of digits, by refining the double-precision one."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import flint
import numpy as np
from scipy import linalg

from bayesid.equivalence.fields import Field, PrecisionLost, Reals, floats, rational
from bayesid.equivalence.realization import Realization
from bayesid.model.model import Model
from bayesid.model.steady_state import with_levels
from bayesid.model.symbols import steady
from bayesid.solution.first_order import solve_first_order


@dataclass(frozen=True)
class PreciseSolution:
    """`y[t] - ȳ = policy @ s[t-1] + impact @ e[t]`, with `e` all of `model.innovations`."""

    field: Field
    model: Model
    #: The parameters and the steady state, as the equations' tapes name them.
    values: Mapping[str, Any]
    policy: np.ndarray
    impact: np.ndarray
    covariance: np.ndarray

    def observing(self, rows: list[int]) -> Realization:
        """The state space of these variables, without measurement error."""
        states = list(self.model.equations.states)
        P, Q = self.policy, self.impact
        return Realization(self.field, P[states], Q[states], P[rows], Q[rows], self.covariance)

    def observed(self) -> Realization:
        """The state space of the observables."""
        system = self.observing(observed_rows(self.model))
        system.D[:] += measurement_loading(self.field, self.model)
        return system


def observed_rows(model: Model) -> list[int]:
    return [model.equations.variables.index(y) for y in model.observables]


def measurement_loading(field: Field, model: Model) -> np.ndarray:
    """How each observable loads on the measurement errors among the innovations."""
    loading = field.zeros(len(model.observables), len(model.innovations))
    for row, name in enumerate(model.observables):
        if name in model.noisy:
            loading[row, model.innovations.index(name)] = field.number(1)
    return loading


def exact_point(field: Field, model: Model) -> dict[str, Any]:
    return {name: field.number(rational(value)) for name, value in model.point.items()}


def solve_precisely(field: Reals, model: Model, point: Mapping[str, Any]) -> PreciseSolution:
    """Solve at a many-digit point. Raises `InputError` where `solve_first_order` does."""
    equations, states = model.equations, list(model.equations.states)
    rough = solve_first_order(model, {name: float(value) for name, value in point.items()})
    names = [steady(y).name for y in equations.variables]

    def at(levels: np.ndarray) -> dict[str, Any]:
        return {**point, **dict(zip(names, levels[:, 0], strict=True))}

    if equations.closed_form is not None:
        values = at(field.matrix(equations.closed_form, point))
    else:
        slope = equations.static_jacobian(with_levels(equations, rough.point, rough.steady_state))
        inverse = np.linalg.pinv(slope, rcond=1e-14)
        values = at(
            _refine(
                field,
                rough.steady_state[:, None],
                lambda levels: field.matrix(equations.static, at(levels)),
                lambda residual: inverse @ residual,
            )
        )

    blocks = (equations.lead, equations.current, equations.lag, equations.impact)
    lead, current, lag, shocks = (field.matrix(block, values) for block in blocks)
    packed_lead, packed_current = field.pack(lead), field.pack(current)

    def residual(policy: np.ndarray) -> np.ndarray:
        now = field.pack(policy)
        total = packed_lead * now * field.pack(policy[states]) + packed_current * now
        return field.unpack(total) + lag[:, states]

    newton = _policy_step(floats(lead), floats(current), rough.policy, states)
    policy = _refine(field, rough.policy, residual, newton)
    current[:, states] += field.dot(lead, policy)
    impact = field.zeros(len(policy), len(model.innovations))
    impact[:, : shocks.shape[1]] = -field.solve(current, shocks)
    covariance = field.matrix(model.covariance, values)
    return PreciseSolution(field, model, values, policy, impact, covariance)


def _policy_step(
    lead: np.ndarray, current: np.ndarray, policy: np.ndarray, states: list[int]
) -> Callable[[np.ndarray], np.ndarray]:
    """Newton's step for a residual `R`: `(Γ₀ + Γ₊ P) Δ + Γ₊ Δ A = R`, by Schur's form of `A`."""
    if not states:
        return lambda residual: residual
    response = current.copy()
    response[:, states] += lead @ policy
    triangle, basis = linalg.schur(policy[states], output="complex")
    inverses = [np.linalg.inv(response + root * lead) for root in np.diag(triangle)]

    def step(residual: np.ndarray) -> np.ndarray:
        columns = residual @ basis
        for j, inverse in enumerate(inverses):
            columns[:, j] = inverse @ (columns[:, j] - lead @ (columns[:, :j] @ triangle[:j, j]))
        return (columns @ basis.conj().T).real

    return step


def _refine(
    field: Reals,
    start: np.ndarray,
    residual: Callable[[np.ndarray], np.ndarray],
    step: Callable[[np.ndarray], np.ndarray],
) -> np.ndarray:
    """Newton's method with many-digit residuals and double-precision steps."""
    current: Any = np.frompyfunc(flint.arb, 1, 1)(start)
    previous = flint.arb("inf")
    while current.size:
        error = residual(current)
        size = max(abs(x).mid() for x in error.flat)
        if not np.isfinite(floats(error)).all():
            raise PrecisionLost("the solution is undefined")
        if size < flint.arb(10) ** (3 - field.digits):
            break
        if not size < previous / 3:
            if size < flint.arb(10) ** (12 - field.digits):
                break
            raise PrecisionLost("the solution is too ill-conditioned to refine")
        previous = size
        change = np.frompyfunc(flint.arb, 1, 1)(step(floats(error / size))) * size
        current = np.frompyfunc(field.tidy, 1, 1)(current - change)
    return current
