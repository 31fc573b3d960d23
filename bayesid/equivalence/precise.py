"""The first-order solution to any number of digits, and its state space over any field.

Newton's method refines the double-precision policy `P` on `Γ₊ P A + Γ₀ P + Γ₋ = 0`, where `A` is
the states' rows of `P`.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import flint
import numpy as np
import sympy as sp
from scipy import linalg

from bayesid.equivalence.fields import Field, PrecisionLost, Reals, floats, rational
from bayesid.model.model import Model
from bayesid.model.steady_state import with_levels
from bayesid.model.symbols import decimal, steady
from bayesid.model.tape import in_order
from bayesid.solution.first_order import Solution, solve_first_order
from bayesid.solution.state_space import error_loading, observed_rows

#: With more estimated parameters, irrational values are rounded: the algebra then needs primes.
MOST_WITH_IRRATIONALS = 15


@dataclass(frozen=True)
class Realization:
    """`s[t] = A s[t-1] + B e[t]` and `y[t] = C s[t-1] + D e[t]`, with `e` of covariance `Σ`."""

    field: Field
    A: np.ndarray
    B: np.ndarray
    C: np.ndarray
    D: np.ndarray
    covariance: np.ndarray

    def reachable(self) -> "Realization":
        """Without the states that no shock of positive variance moves."""
        F = self.field
        basis, pivots = invariant_rows(F, F.dot(self.B, self.covariance).T, self.A.T)
        A, C = F.dot(self.A[pivots], basis.T), F.dot(self.C, basis.T)
        return replace(self, A=A, B=self.B[pivots], C=C)

    def connected(self) -> "Realization":
        """Without the states from which no chain of coefficients leads to `y`.

        Unlike `observable`, it loses no digits where two roots nearly coincide.
        """
        links = ~np.vectorize(self.field.is_zero, otypes=[bool])(np.vstack([self.A, self.C]))
        kept = links[len(self.A) :].any(axis=0)
        for _ in self.A:
            kept |= links[: len(self.A)][kept].any(axis=0)
        return replace(self, A=self.A[kept][:, kept], B=self.B[kept], C=self.C[:, kept])

    def observable(self) -> "Realization":
        """Without the states that `y` does not see."""
        F = self.field
        basis, pivots = invariant_rows(F, self.C, self.A)
        A, B = F.dot(basis, self.A[:, pivots]), F.dot(basis, self.B)
        return replace(self, A=A, B=B, C=self.C[:, pivots])

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        """`E y[t] y[t]'` and `E s[t] y[t]'`, for a system with no unit root."""
        F, A, B, C, D = self.field, self.A, self.B, self.C, self.D
        P = F.lyapunov(A, F.dot(B, self.covariance, B.T))
        variance = F.dot(C, P, C.T) + F.dot(D, self.covariance, D.T)
        return variance, F.dot(A, P, C.T) + F.dot(B, self.covariance, D.T)

    def autocovariances(self, lags: int) -> list[np.ndarray]:
        F, (variance, cross) = self.field, self.moments()
        result, (A, C, later) = [variance], map(F.pack, (self.A, self.C, cross))
        for _ in range(lags):
            result.append(F.unpack(C * later))
            later = F.tidy(A * later)
        return result


def invariant_rows(
    field: Field, rows: np.ndarray, matrix: np.ndarray
) -> tuple[np.ndarray, list[int]]:
    """The echelon basis of the span of `rows @ matrix**j` over all j, and its pivots."""
    basis, pivots = field.echelon(rows)
    while True:
        larger, more = field.echelon(np.vstack([basis, field.dot(basis, matrix)]))
        if len(more) == len(pivots):
            return basis, pivots
        basis, pivots = larger, more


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

    @property
    def levels(self) -> np.ndarray:
        return np.array([float(self.values[name]) for name in self.model.equations.level_names])

    def observing(self, rows: list[int]) -> Realization:
        """The state space of these variables, without measurement error."""
        states = list(self.model.equations.states)
        P, Q = self.policy, self.impact
        return Realization(self.field, P[states], Q[states], P[rows], Q[rows], self.covariance)

    def observed(self) -> Realization:
        """The state space of the observables."""
        system = self.observing(observed_rows(self.model))
        system.D[:] += self.field.array(error_loading(self.model))
        return system


def written_point(model: Model) -> dict[str, sp.Expr]:
    """The point as exact numbers: `sqrt(2)/2` where the file says `1/sqrt(2)`."""
    return {name: _written(model, name)[0] for name in model.point}


def is_rounded(model: Model) -> bool:
    """Whether `written_point` or the equations hold a rounded result in place of a number."""
    equations = model.equations
    nodes = in_order([*equations.dynamic, *(equations.steady_state or {}).values()])
    return any(node.is_Float for node in nodes) or any(
        _written(model, name)[1] for name in model.point if model.uses(name)
    )


def _written(model: Model, name: str) -> tuple[sp.Expr, bool]:
    """A value, and whether it is rounded."""
    value = model.exact_point[name]
    if value != decimal(model.point[name]) and model.uses(name):
        is_affordable = value.is_Rational or len(model.estimated) <= MOST_WITH_IRRATIONALS
        if is_affordable and not any(node.is_Float for node in in_order([value])):
            return value, False
    guess = rational(model.point[name])
    # Nobody types more than twelve digits.
    return sp.Rational(int(guess.p), int(guess.q)), guess.height_bits() > 40 + _exponent(guess)


def _exponent(value: flint.fmpq) -> int:
    """The bits that a short decimal such as 1e-20 owes to its power of ten."""
    return abs(value.p.bit_length() - value.q.bit_length()) if value else 0


def exact_point(field: Field, model: Model) -> dict[str, Any]:
    """The point in a field. Raises `TypeError` where the field lacks one of its numbers."""
    point = written_point(model)
    return dict(zip(point, field.evaluate(point.values(), {}), strict=True))


def solve_precisely(
    field: Reals, model: Model, point: Mapping[str, Any], near: np.ndarray | None = None
) -> PreciseSolution:
    """Solve at a many-digit point. `near` and the errors are those of `solve_first_order`."""
    equations, states = model.equations, list(model.equations.states)
    doubles = tuple((name, float(value)) for name, value in point.items())
    inverse, rough, newton = _in_doubles(model, doubles, None if near is None else tuple(near))
    names = [steady(y).name for y in equations.variables]

    def at(levels: np.ndarray) -> dict[str, Any]:
        return {**point, **dict(zip(names, levels[:, 0], strict=True))}

    if inverse is None:
        assert equations.closed_form is not None
        values = at(field.matrix(equations.closed_form, point))
    else:
        values = at(
            refine(
                field,
                rough.steady_state[:, None],
                lambda x: field.pack(field.matrix(equations.static, at(field.unpack(x)))),
                lambda residual: inverse @ residual,
            )
        )

    blocks = (equations.lead, equations.current, equations.lag, equations.impact)
    lead, current, lag, shocks = (field.matrix(block, values) for block in blocks)
    # With the states' rows and the leads' picked out, no product is larger than it must be.
    forward, rows = list(equations.forward), np.eye(len(lead))
    ahead, now, before, of_leads, of_states = map(
        field.pack, (lead[:, forward], current, lag[:, states], rows[forward], rows[states])
    )

    def residual(policy: flint.arb_mat) -> flint.arb_mat:
        return ahead * (of_leads * policy * (of_states * policy)) + now * policy + before

    policy = refine(field, rough.policy, residual, newton)
    current[:, states] += field.dot(lead[:, forward], policy[forward])
    impact = field.zeros(len(policy), len(model.innovations))
    impact[:, : shocks.shape[1]] = -field.solve(current, shocks)
    covariance = field.matrix(model.covariance, values)
    return PreciseSolution(field, model, values, policy, impact, covariance)


@lru_cache(maxsize=2)
def _in_doubles(
    model: Model, point: tuple[tuple[str, float], ...], near: tuple[float, ...] | None
) -> tuple[np.ndarray | None, Solution, Callable[[np.ndarray], np.ndarray]]:
    """The static Jacobian's inverse if it is needed, the solution, and the policy's Newton step.

    They are kept, since the points of a many-digit difference round to the same doubles.
    """
    equations, inverse = model.equations, None
    rough = solve_first_order(model, dict(point), None if near is None else np.array(near))
    inputs = with_levels(equations, rough.point, rough.steady_state)
    if equations.closed_form is None:
        slope = equations.static_jacobian(inputs)
        # In relative units, since a distant steady state has levels of very unlike size.
        units = np.maximum(np.abs(rough.steady_state), 1)
        weights = 1 / np.maximum(np.abs(slope * units).max(axis=1), 1e-200)
        inverse = units[:, None] * np.linalg.pinv(weights[:, None] * slope * units, 1e-14) * weights
    lead, current = equations.lead(inputs), equations.current(inputs)
    return inverse, rough, _policy_step(lead, current, rough.policy, list(equations.states))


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


def refine(
    field: Reals,
    start: np.ndarray,
    residual: Callable[[flint.arb_mat], flint.arb_mat],
    step: Callable[[np.ndarray], np.ndarray],
    fewest: int | None = None,
) -> np.ndarray:
    """Newton's method on a matrix, with many-digit residuals and double-precision steps.

    Where it stalls, it must have reached the `fewest` digits: by default all but twelve.
    """
    current, previous, unit = field.pack(start), flint.arb("inf"), flint.arb(1)
    while start.size:
        error = residual(current)
        # In units of the last residual, which may be far too small for a double.
        rough = floats(field.unpack(error * (1 / unit).mid()))
        if not (largest := np.abs(rough).max()) < 1e300:
            raise PrecisionLost("the solution is undefined")
        if not largest and any(x != 0 for x in error.mid().entries()):
            unit = (unit * 1e-300).mid()
            continue
        size = (unit * largest).mid()
        if size < flint.arb(10) ** (3 - field.digits):
            break
        if not size < previous / 3:
            scale = np.abs(start).max(initial=1)
            if size < flint.arb(10) ** -(fewest or field.digits - 12) * scale:
                break
            raise PrecisionLost("the solution is too ill-conditioned to refine")
        previous = unit = size
        current = (current - field.pack(step(rough / largest)) * size).mid()
    return field.unpack(current)
