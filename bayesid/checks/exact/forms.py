"""Which polynomial system is sure to contain every rival.

Theorem 1 of Kocięcki and Kolasa assumes that the point and the rival are both minimal. That is
checked here, not assumed. The autocovariances need n states. No rival has more states than the
typical solution of its regime. Where that number is n too, every equivalent rival is minimal.
"""

from collections.abc import Sequence
from dataclasses import replace
from enum import StrEnum

import numpy as np

from bayesid.checks.exact.core import Core
from bayesid.equivalence.fields import floats
from bayesid.equivalence.precise import PreciseSolution
from bayesid.equivalence.realization import Realization, invariant_rows
from bayesid.errors import NotApplicable
from bayesid.solution.state_space import UNIT_ROOT_BAND


class Form(StrEnum):
    #: Every variable follows the point's own transition matrix.
    MINIMAL = "minimal"
    #: The observables do, and the model has further states that they never see.
    HIDDEN_STATES = "hidden states"
    #: States cancel at the point, so the autocovariances are compared lag by lag.
    AUTOCOVARIANCES = "autocovariances"


def choose_form(solution: PreciseSolution, core: Core, typical: Sequence[PreciseSolution]) -> Form:
    needed = states_needed(solution)
    if all(len(responses(other, core).A) <= needed for other in typical):
        return Form.MINIMAL
    if all(len(other.observed().observable().A) <= needed for other in typical):
        return Form.HIDDEN_STATES
    states = [solution.model.equations.states.index(y) for y in core.states]
    roots = np.linalg.eigvals(floats(solution.policy[list(core.states)][:, states]))
    if (np.abs(roots) > 1 - UNIT_ROOT_BAND).any():
        raise NotApplicable(
            "the model has both an unobserved unit root and states that cancel at this point.",
            "write the model in stationary variables, or rely on the search check.",
        )
    return Form.AUTOCOVARIANCES


def states_needed(solution: PreciseSolution) -> int:
    """The fewest states that give the observables their autocovariances."""
    visible = solution.observed().reachable().observable()
    return len(invariant_rows(visible.field, visible.moments()[1].T, visible.A.T)[1])


def responses(solution: PreciseSolution, core: Core) -> Realization:
    """The smallest system that gives the responses of the core's variables to its shocks."""
    field = solution.field
    live = field.zeros(*solution.covariance.shape)
    live[list(core.shocks), list(core.shocks)] = field.number(1)
    system = replace(solution.observing(list(core.variables)), covariance=live)
    return replace(system.reachable().observable(), covariance=solution.covariance)
