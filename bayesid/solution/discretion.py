"""Optimal policy under discretion, by the iteration of Dennis (2007).

Each period the planner minimises `E Σ βᵗ y[t]' W y[t]` subject to the linearised model

    Γ₊ E y[t+1] + Γ₀ y[t] + Γ₋ y[t-1] + Γₑ e[t] = 0,

which has fewer equations than variables, and takes as given that later planners follow
`y[t] = H y[t-1] + G e[t]`. The loss from today on is then `y' P y`, with `P = W + β H' P H`, and
the constraint is `D y[t] = -Γ₋ y[t-1] - Γₑ e[t]`, with `D = Γ₀ + Γ₊ H`. The minimum solves

    [P D'] [y]   [          0          ]
    [D 0 ] [λ] = [-Γ₋ y[t-1] - Γₑ e[t]],

which gives the next `H` and `G`. As in Dynare, the iteration starts from `H = 0`. That selects one
equilibrium where there are several.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sympy as sp

from bayesid.errors import InputError, Location
from bayesid.model.calculus import gradients, substitute
from bayesid.model.equations import Equations
from bayesid.model.rule import DecisionRule, GivenRule
from bayesid.model.steady_state import SolverFailure, steady_state, with_levels
from bayesid.model.symbols import symbol
from bayesid.model.tape import MatrixTape, names_in
from bayesid.support.compiling import compiled

#: Dynare's default for `maxit`.
_MOST_ITERATIONS = 3000
#: The later losses are summed over at most two to this power of periods.
_MOST_DOUBLINGS = 40
#: Up to this size a policy takes about as long as a small Python function, a millisecond.
_FEW_VARIABLES = 6
#: The rule is differentiated numerically, so it is iterated until rounding stops its change from
#: falling. A change that stops falling above this share of the rule is not taken for rounding.
_ROUNDING = 1e-12
#: Dynare's default for `qz_criterium`, under which a unit root counts as stable.
_LARGEST_ROOT = 1 + 1e-6


@dataclass(frozen=True, eq=False)
class Discretion:
    """The planner's problem, as a function from the parameters to the decision rule."""

    #: The private sector's equations, with a steady state in closed form.
    constraints: Equations
    #: One period's loss, a quadratic form in the current variables.
    loss: sp.Expr
    #: The name of the parameter `β`.
    discount: str
    where: Location

    def as_equations(self) -> GivenRule:
        """What stands in the place of the model's equations."""
        given = self.constraints
        used = given.names | {*self.weights.tape.inputs, self.discount}
        moving = {*given.level_names, *(x.name for x in given.at_rest)}
        return GivenRule(
            given.declared,
            given.shocks,
            (),
            (self.where,),
            given.auxiliary,
            derived=given.derived,
            function=self,
            state_names=tuple(given.variables[j] for j in given.states),
            inputs=used - moving,
            kind="a policy under discretion",
            cost=max(1.0, (len(given.variables) / _FEW_VARIABLES) ** 2),
        )

    @cached_property
    def weights(self) -> MatrixTape:
        """`2 W`, the Hessian of the loss."""
        variables = {symbol(y): j for j, y in enumerate(self.constraints.variables)}
        (slopes,) = gradients(substitute([self.loss], self.constraints.substitutions), variables)
        entries = {
            (variables[row], variables[column]): x
            for row, second in zip(slopes, gradients(slopes.values(), variables), strict=True)
            for column, x in second.items()
        }
        at_zero = substitute(slopes.values(), dict.fromkeys(variables, sp.S.Zero))
        if not entries or any(at_zero) or names_in(entries.values()) & {*map(str, variables)}:
            raise InputError(
                "under discretion the objective must be a quadratic form in the variables.",
                "write it in deviations from its targets, as in `pi^2 + w*x^2`.",
                self.where,
            )
        return MatrixTape((len(variables), len(variables)), entries)

    def __call__(self, point: Mapping[str, float]) -> DecisionRule:
        given = self.constraints
        levels = steady_state(given, point)
        inputs = with_levels(given, point, levels)
        tapes = (given.lead, given.current, given.lag, given.impact, self.weights)
        blocks = [tape(inputs) for tape in tapes]
        if not all(np.isfinite(block).all() for block in blocks):
            cause = "a coefficient of the planner's problem is undefined at the point."
            raise InputError(cause, "look for a division by zero.", self.where)
        states = list(given.states)
        lead, current, lag, impact, weights = blocks
        select, moving = np.eye(len(weights))[states], np.hstack([lag[:, states], impact])
        try:
            rule = _iterated(lead, current, moving, weights, select, float(point[self.discount]))
        except np.linalg.LinAlgError:  # the planner's system is singular, or has overflowed
            rule = np.full((1, 1), np.nan)
        if np.isnan(rule).any():
            raise SolverFailure(
                "the iteration for the policy under discretion does not converge at this point.",
                "check that the instruments move what the objective holds, or move the point.",
                self.where,
            )
        if np.abs(np.linalg.eigvals(rule[states, : len(states)])).max(initial=0) > _LARGEST_ROOT:
            cause = "no stable solution: the policy under discretion lets the model explode."
            raise InputError(cause, "move the point with --set.", self.where)
        return DecisionRule(levels, rule[:, : len(states)], rule[:, len(states) :])


@compiled()
def _iterated(
    lead: np.ndarray,
    current: np.ndarray,
    given: np.ndarray,
    weights: np.ndarray,
    select: np.ndarray,
    discount: float,
) -> np.ndarray:
    """`[H G]`, with a column of `H` for each state, or NaN if the iteration does not converge.

    `given` is `[Γ₋ Γₑ]`, and `select` picks the states from the variables.
    """
    n, size = len(weights), len(weights) + len(current)
    system, right = np.zeros((size, size)), np.zeros((size, given.shape[1]))
    right[n:] = -given
    rule, last = np.zeros((n, given.shape[1])), np.inf
    for _ in range(_MOST_ITERATIONS):
        H = rule[:, : len(select)].copy()
        # The later losses are a discounted sum over powers of the transition, found by doubling.
        later, power = H.T @ weights @ H, np.sqrt(discount) * (select @ H)
        for _doubling in range(_MOST_DOUBLINGS):
            later, power = later + power.T @ later @ power, power @ power
            if not 1e-18 < np.sum(power * power) < 1e18:
                break
        D = current + lead @ H @ select
        system[:n, :n] = weights + discount * (select.T @ later @ select)
        system[:n, n:], system[n:, :n] = D.T, D
        before, rule = rule, np.linalg.solve(system, right)[:n].copy()
        change = np.abs(rule - before).sum()
        if change == 0 or last <= change < _ROUNDING * np.abs(rule).sum():
            return rule
        last = change
    return rule * np.nan
