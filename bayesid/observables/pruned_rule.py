"""The adapter for the pruned solution at second or third order.

The pruned system is linear in an extended state, and its innovations are uncorrelated over time.
So it is a decision rule like any other, with the means and autocovariances of the pruned solution.
Its innovations are not normal, and the Kalman filter on it gives a Gaussian quasi-likelihood.

The model's own shocks `e` keep their names and sizes. Every other innovation is a product of
shocks and states, and is written as its regression on `e` plus standard normal "product" shocks.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from bayesid.errors import NotApplicable
from bayesid.model.model import Model
from bayesid.model.rule import DecisionRule, GivenRule
from bayesid.model.steady_state import SolverFailure
from bayesid.model.symbols import stderr_name
from bayesid.observables.compiled_second_order import pruned_in_graph
from bayesid.observables.problem import rank_problem
from bayesid.observables.seam import solution_at
from bayesid.solution.derivatives import differentiate
from bayesid.solution.dual import Dual, cholesky, join
from bayesid.solution.pruned import pruned_system
from bayesid.solution.second_order import solve_second_order
from bayesid.solution.third_order import solve_third_order

#: One solution in Python takes about as long as this many calls of a small function.
_COST = 100.0


@lru_cache(maxsize=2)  # every check asks
def at_order(model: Model, order: int) -> Model:
    """The model whose decision rule is the pruned solution, or the model itself if it is linear.

    It has the same parameters, priors and observables. Its steady state is the ergodic mean.
    """
    if order == 1:
        return model
    # `solve` may ask of a model that observes or estimates nothing.
    whole = replace(model, observables=model.observables or model.equations.declared)
    whole = replace(whole, chosen=model.estimated or tuple(model.point)[:1])
    if not (problem := rank_problem(whole, order, stacked=False)).is_pruned:
        return model
    problem.require_smooth()
    for size in problem.variances:
        raise NotApplicable(
            f"{size} is zero, where the solution at order {order} has no slope in it.",
            f"--set {size} above zero, or --fix it.",
            model.locate(size),
        )
    equations = problem.source.equations
    first = solution_at(problem.source)
    drifts = first.variables.nonstationary()
    is_compiled = order == 2 and bool(equations.states) and not drifts.any()
    stationary = tuple(y for y, flag in zip(equations.declared, drifts, strict=False) if not flag)
    source = replace(problem.source, noisy=(), trends={}, missing=None)
    try:
        rule = _PrunedRule(replace(source, observables=stationary), order)
    except NotApplicable:  # some variable depends on a unit root beyond first order
        rule = _PrunedRule(replace(source, observables=whole.observables), order)
    declared, (_, policy, impact) = rule.model.observables, rule(model.point)
    states = tuple(f"pruned.{i + 1}" for i in range(policy.shape[1]))
    products = tuple(f"product.{i + 1}" for i in range(impact.shape[1] - len(equations.shocks)))
    sizes = dict.fromkeys(map(stderr_name, products), 1.0)
    given = GivenRule(
        declared,
        (*equations.shocks, *products),
        (),
        (equations.whole_file,),
        states,
        derived=equations.derived,
        function=rule,
        exact=rule.with_slopes,
        compiled=partial(pruned_in_graph, first) if is_compiled else None,
        cost=1.0 if is_compiled else _COST,
        state_names=states,
        inputs=equations.names | set(rule.model.covariance.tape.inputs),
        kind=f"the pruned solution at order {order}",
        samples=tuple(map(str, equations.residuals)),
        least_effect=0.0,
    )
    return replace(
        model,
        equations=given,
        parameters=(*model.parameters, *sizes),
        calibration={**model.calibration, **sizes},
        chosen=model.estimated,
        order=1,
    )


def quasi_likelihood_notes(model: Model, order: int) -> tuple[str, ...]:
    """A sentence on the likelihood of `at_order`, or none if that is the model's own."""
    if at_order(model, order) is model:
        return ()
    return (
        f"At order {order} the likelihood is the Gaussian quasi-likelihood of the pruned "
        "solution. It uses the means and autocovariances, and leaves out skewness and kurtosis, "
        "which may identify more and which change how precise an estimate is.",
    )


class _PrunedRule:
    """From a point to the rule of the observables of `model`, and then of the extended state."""

    def __init__(self, model: Model, order: int) -> None:
        self.model, self.order = model, order
        self._estimating: dict[tuple[str, ...], Model] = {}
        self._shape, self._states = (0, 0), 0
        self._table(model.point, (), None, 1.0)

    def __call__(self, point: Mapping[str, float]) -> DecisionRule:
        table, states = self._table(point, (), None, 1.0).value, 1 + self._states
        return DecisionRule(table[:, 0], table[:, 1:states], table[:, states:])

    def with_slopes(
        self,
        point: Mapping[str, float],
        names: Sequence[str],
        jitter: np.random.Generator | None,
        stretch: float,
    ) -> tuple[np.ndarray, np.ndarray]:
        table = self._table(point, tuple(names), jitter, stretch)
        return table.value.ravel(), table.tangent.reshape(len(names), -1)

    def _table(
        self,
        point: Mapping[str, float],
        names: tuple[str, ...],
        jitter: np.random.Generator | None,
        stretch: float,
    ) -> Dual:
        """`[mean, policy, impact]`, with its derivatives in the parameters `names`."""
        if names not in self._estimating:
            self._estimating[names] = replace(self.model, chosen=names)
        model = self._estimating[names]
        values = {name: point[name] for name in model.point}
        first = differentiate(solution_at(model, values), jitter, stretch)
        second = solve_second_order(first)
        system = pruned_system(solve_third_order(second) if self.order == 3 else second)
        k, states = len(model.equations.shocks), len(system.A.value)
        covariance, loading = system.covariance, join([system.D, system.B])
        on_shocks = covariance[:, :k] @ covariance[:k, :k].inverse(np.linalg.pinv)
        impact = loading @ join([on_shocks, cholesky(covariance)[:, k:]], 1)
        mean = join([second.mean(first.observed), impact.constant(np.zeros(states))])
        table = join([mean[:, None], join([system.C, system.A]), impact], 1)
        if not any(self._shape):
            self._shape, self._states = table.value.shape, states
        if table.value.shape != self._shape or not np.isfinite(table.value).all():
            raise SolverFailure(
                f"the solution at order {self.order} has other unit roots here, or is not finite.",
                "stay nearer the point.",
                model.locate(),
            )
        return table
