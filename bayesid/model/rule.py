"""A model that gives its decision rule as a function of the parameters, and has no equations."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, NoReturn

import numpy as np

from bayesid.errors import NotApplicable
from bayesid.model.equations import Equations

#: A function may hold a solver whose error is smooth, which no difference reveals. Solvers
#: commonly stop at 1e-8.
SOLVER_TOLERANCE = 1e-7
#: From this `cost` on, the tens of thousands of calls that a check usually makes take minutes.
_COSTLY = 10.0


class DecisionRule(NamedTuple):
    """`y[t] - steady_state = policy @ s[t-1] + impact @ e[t]`, with a row for each variable."""

    steady_state: np.ndarray
    policy: np.ndarray
    impact: np.ndarray


@dataclass(frozen=True, eq=False, kw_only=True)
class GivenRule(Equations):
    """The names of a model's variables and shocks, and a function that gives its decision rule.

    It stands in the place of a model's equations. A method that asks it for one does not apply.
    """

    #: From every parameter's value to the rule. It raises `InputError` at an inadmissible point.
    function: Callable[[Mapping[str, float]], DecisionRule] = field(compare=False)
    #: The rule's entries and their exact slopes, if it has such: from the point, the parameters'
    #: names, a generator of rounding errors or None, and a factor on the slopes.
    exact: Callable[..., tuple[np.ndarray, np.ndarray]] | None = field(default=None, compare=False)
    #: What `observables.seam.in_graph` gives for it, if that needs no calls of `function`.
    compiled: Callable[..., Any] | None = field(default=None, compare=False)
    #: The variables that make up `s`.
    state_names: tuple[str, ...]
    #: The parameters that the function reads.
    inputs: frozenset[str]
    #: What the model is, for a message: "a Python function".
    kind: str
    #: Some of the function's values, which stand for it in the model's fingerprint.
    samples: tuple[str, ...] = ()
    #: About how many times as long a call takes as a small function's, which divides the effort
    #: that searches get. It is judged from the size of the result, and never by the clock.
    cost: float = field(default=1.0, compare=False)
    #: The least effect on the observables, as a share, that may be taken for real.
    least_effect: float = field(default=SOLVER_TOLERANCE, compare=False)

    @cached_property
    def names(self) -> frozenset[str]:
        return self.inputs

    @cached_property
    def states(self) -> tuple[int, ...]:
        return tuple(map(self.variables.index, self.state_names))

    @cached_property
    def closed_form(self) -> None:
        return None

    @cached_property
    def is_linear(self) -> bool:
        return True

    @cached_property
    def dynamic(self) -> NoReturn:
        raise NotApplicable(
            f"it needs the model's equations, and this model is {self.kind}.",
            "rely on the numerical checks, which need none.",
        )


def is_costly(equations: Equations) -> bool:
    """Whether calls of the model's function are so slow that a method should make the fewest."""
    return isinstance(equations, GivenRule) and equations.cost >= _COSTLY


def has_equations(equations: Equations) -> bool:
    """Whether methods that work on the equations themselves can apply."""
    return not isinstance(equations, GivenRule)
