"""A model that hides its equations behind a function, to test what needs none."""

from dataclasses import replace
from functools import partial

from bayesid.model.rule import DecisionRule, GivenRule
from bayesid.solution.first_order import solve_first_order


def _rule(model, point):
    solution = solve_first_order(model, point)
    return DecisionRule(solution.steady_state, solution.policy, solution.impact)


def opaque(model):
    """The same model, of which the checks can see only the decision rule at each point."""
    equations = model.equations
    rule = GivenRule(
        equations.declared,
        equations.shocks,
        (),
        (model.locate(),),
        equations.auxiliary,
        function=partial(_rule, model),
        state_names=tuple(equations.variables[i] for i in equations.states),
        inputs=equations.names.intersection(model.parameters),
        kind="a Python function",
    )
    return replace(model, equations=rule, chosen=model.estimated)
