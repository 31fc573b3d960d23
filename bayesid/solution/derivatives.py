"""Analytic derivatives of the first-order solution with respect to `model.estimated`."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayesid.errors import NotApplicable
from bayesid.model.equations import Equations
from bayesid.model.symbols import steady
from bayesid.solution.dual import Dual, geometric_sum, join
from bayesid.solution.first_order import Solution, too_close
from bayesid.solution.moments import DualStateSpace
from bayesid.solution.state_space import assemble, error_loading, observed_rows
from bayesid.solution.tape_derivatives import Differentiator, Number


@dataclass(frozen=True)
class Derivatives:
    """A solution's matrices, each with its derivatives. The shocks keep their own sizes."""

    solution: Solution
    #: Evaluates any other tape of the model at the same point.
    evaluate: Differentiator
    steady_state: Dual
    policy: Dual
    impact: Dual

    @cached_property
    def covariance(self) -> Dual:
        """The covariance of `model.innovations`."""
        covariance = self.evaluate(self.solution.model.covariance)
        return (covariance + covariance.T) * 0.5

    @cached_property
    def observed(self) -> list[int]:
        return observed_rows(self.solution.model)

    @cached_property
    def system(self) -> DualStateSpace:
        """The observables' state space."""
        model = self.solution.model
        errors = self.impact.constant(error_loading(model))
        return DualStateSpace(*assemble(model, self.policy, self.impact, errors), self.covariance)


@dataclass(frozen=True)
class EquationDerivatives(Derivatives):
    """The same for a model that has equations, with their coefficients."""

    #: `Γ₊`, `Γ₀`, the states' columns of `Γ₋`, and `Γₑ`.
    coefficients: tuple[Dual, Dual, Dual, Dual]
    #: `Γ₀ + Γ₊ policy`: how the equations respond to today's variables, expectations included.
    response: Dual


def differentiate(
    solution: Solution, jitter: np.random.Generator | None = None, stretch: float = 1.0
) -> EquationDerivatives:
    """Differentiate `Γ₊ G A + Γ₀ G + Γ₋ = 0`, where `A` is the states' rows of the policy `G`.

    That gives one Sylvester equation a parameter, all with the same coefficients. `jitter` adds
    rounding-sized errors throughout, and every derivative is multiplied by `stretch`. Raises
    `NotApplicable` where a derivative does not exist.
    """
    equations = solution.model.equations
    states = list(equations.states)
    parameters = of_parameters(solution, jitter, stretch)
    levels = _steady_state(solution, parameters)
    evaluate = at_levels(parameters, equations, levels)
    lead, current, lag, shocks = (
        evaluate(block)
        for block in (equations.lead, equations.current, equations.lag, equations.impact)
    )
    lag = lag[:, states]
    _require_finite(solution, lead, current, lag, shocks)
    select = np.eye(len(equations.variables))[states]
    with np.errstate(all="ignore"):
        G = _refined(solution, evaluate, lead.value, current.value, lag.value)
        solver = -evaluate.inverse(current.value + lead.value @ G @ select)
        moved = lead.tangent @ (G @ G[states]) + current.tangent @ G + lag.tangent
        slopes = geometric_sum(solver @ moved, solver @ lead.value, G[states])
    if not (np.isfinite(G).all() and np.isfinite(slopes).all()):
        raise too_close(solution.model, "rounding swamps the solution's derivatives")
    policy = evaluate.perturbed(Dual(G, slopes))

    response = current + lead @ policy @ select
    Y = solver @ shocks.value
    impact = evaluate.perturbed(Dual(Y, solver @ (shocks.tangent + response.tangent @ Y)))
    coefficients = lead, current, lag, shocks
    return EquationDerivatives(solution, evaluate, levels, policy, impact, coefficients, response)


def _refined(
    solution: Solution,
    evaluate: Differentiator,
    lead: np.ndarray,
    current: np.ndarray,
    lag: np.ndarray,
) -> np.ndarray:
    """The policy after a Newton step, which clears the QZ decomposition's error."""
    states = list(solution.model.equations.states)
    select = np.eye(len(current))[states]

    def step(G: np.ndarray) -> np.ndarray:
        solver = -evaluate.inverse(current + lead @ G @ select)
        residual = lead @ G @ G[states] + current @ G + lag
        return evaluate.perturb(geometric_sum(solver @ residual, solver @ lead, G[states]))

    start = solution.policy
    if evaluate.jitter is not None:
        # With the same QZ error, all would agree on what is left of it where a zero belongs.
        start = start + step(start) * evaluate.jitter.normal(size=start.shape)
    return start + step(start)


def breaking_closed_form(solution: Solution) -> list[str]:
    """The parameters whose change would make `steady_state_model` miss the equations."""
    equations = solution.model.equations
    if equations.steady_state is None or equations.closed_form is None:
        return []

    def drift(jitter: np.random.Generator | None) -> np.ndarray:
        parameters = of_parameters(solution, jitter)
        levels = parameters(equations.closed_form)[:, 0]  # type: ignore[arg-type]
        return at_levels(parameters, equations, levels)(equations.static).tangent[:, :, 0]

    exact, rng = drift(None), np.random.default_rng(0)
    if not (np.abs(exact) > 1e-12).any():
        return []
    error = np.maximum(np.abs(drift(rng) - exact), np.abs(drift(rng) - exact))
    broken = (np.abs(exact) > 1e6 * error + 1e-12).any(axis=1)
    return [name for name, fails in zip(solution.model.estimated, broken, strict=True) if fails]


def of_parameters(
    solution: Solution, jitter: np.random.Generator | None, stretch: float = 1.0
) -> Differentiator:
    """An evaluator of tapes that read the parameters."""
    names = solution.model.estimated
    gradients = dict(zip(names, stretch * np.eye(len(names)), strict=True))
    inputs = {name: (np.float64(x), gradients.get(name)) for name, x in solution.point.items()}
    return Differentiator(inputs, len(names), jitter)


def at_levels(parameters: Differentiator, equations: Equations, levels: Dual) -> Differentiator:
    """An evaluator of tapes that read the steady state too."""
    inputs: dict[str, Number] = dict(parameters.inputs)
    for y, level, gradient in zip(equations.variables, levels.value, levels.tangent.T, strict=True):
        inputs[steady(y).name] = level, gradient if gradient.any() else None
    return replace(parameters, inputs=inputs)


def _steady_state(solution: Solution, parameters: Differentiator) -> Dual:
    """From the closed form, or by the implicit function theorem."""
    equations = solution.model.equations
    if equations.closed_form is not None:
        levels = parameters(equations.closed_form)
        _require_finite(solution, levels)
        return levels[:, 0]
    unit_root = (np.abs(np.linalg.eigvals(solution.variables.transition) - 1) < 1e-6).any()
    held = Dual(solution.steady_state, np.zeros((parameters.count, len(equations.variables))))
    jacobian = at_levels(parameters, equations, held)(equations.static_jacobian).value
    # A unit root leaves a level free: take the smallest change, as Newton's method did.
    solver = -(np.linalg.pinv(jacobian, rcond=1e-12) if unit_root else parameters.inverse(jacobian))

    # One more Newton step, or a level's rounding error would pass for a parameter's effect.
    residual = at_levels(parameters, equations, held)(equations.static)
    held = held.constant(held.value + solver @ residual.value[:, 0])
    residual = at_levels(parameters, equations, held)(equations.static)
    _require_finite(solution, residual)
    slopes = residual.tangent[:, :, 0]
    levels = Dual(held.value, slopes @ solver.T)
    if unit_root:
        missed = np.linalg.norm(levels.tangent @ jacobian.T + slopes, axis=1)
        lost = missed > 1e-8 * np.linalg.norm(slopes, axis=1) + 1e-12
        _refuse(solution, lost, "the model has a unit root, and no steady state once {} changes.")
    return parameters.perturbed(levels)


def _require_finite(solution: Solution, *blocks: Dual) -> None:
    undefined = ~np.isfinite(join(blocks, axis=1).tangent).all(axis=(1, 2))
    _refuse(solution, undefined, "the model has a kink or an infinite slope in {} at this point.")


def _refuse(solution: Solution, flags: np.ndarray, cause: str) -> None:
    names = [name for name, flag in zip(solution.model.estimated, flags, strict=True) if flag]
    if names:
        raise NotApplicable(
            cause.format(", ".join(names)),
            f"move the point with --set, or pass --fix {','.join(names)}.",
            solution.model.locate(names[0]),
        )
