"""What a point implies for the observables. Checks ask here, and not a model's own solver.

Every kind of model comes down to a decision rule, `y[t] - ȳ = policy s[t-1] + impact e[t]`. An
adapter gives it at one point, with its derivatives, and as steps of a compiled graph. Means,
autocovariances, spectra, responses and likelihoods all follow from those three. A method that
needs more reads `model.equations`, which raises `NotApplicable` if the model has none.
"""

from collections.abc import Mapping
from functools import lru_cache
from typing import Protocol

import numpy as np

from bayesid.autodiff.graph import Graph, Matrix
from bayesid.errors import NotApplicable
from bayesid.model.model import Model
from bayesid.model.rule import GivenRule, has_equations
from bayesid.observables import first_order, given_rule
from bayesid.observables.compiled import GraphStateSpace, observed_in_graph
from bayesid.solution.derivatives import Derivatives
from bayesid.solution.first_order import Solution
from bayesid.solution.stationary_form import Differenced


class Adapter(Protocol):
    """What a kind of model must provide. The functions below say what each part means."""

    def solve(
        self, model: Model, values: Mapping[str, float] | None, near: np.ndarray | None
    ) -> Solution: ...

    def differentiate(
        self, solution: Solution, jitters: Mapping[float, np.random.Generator | None]
    ) -> list[Derivatives]: ...

    def rule_in_graph(
        self, graph: Graph, reference: Solution, values: Mapping[str, Matrix | float]
    ) -> tuple[Matrix, Matrix]: ...

    def differenced(self, model: Model) -> Differenced: ...


def _adapter(model: Model) -> Adapter:
    return first_order if has_equations(model.equations) else given_rule


def solution_at(
    model: Model, values: Mapping[str, float] | None = None, near: np.ndarray | None = None
) -> Solution:
    """The decision rule and the state space at the model's point, changed by `values`.

    A steady state that takes a search is the one next to the levels `near`. It raises
    `SolverFailure` where a computation failed, and another `InputError` at an inadmissible point.
    """
    return _adapter(model).solve(model, values, near)


def derivatives_of(
    solution: Solution, jitters: Mapping[float, np.random.Generator | None]
) -> list[Derivatives]:
    """The rule's derivatives in the estimated parameters, once for each factor in `jitters`.

    Each version is multiplied by its factor, and its generator adds errors of the size that the
    computation leaves. So the versions' differences bound the error of whatever follows.
    """
    return _adapter(solution.model).differentiate(solution, jitters)


def in_graph(graph: Graph, reference: Solution, free: Mapping[str, Matrix]) -> GraphStateSpace:
    """The state space as a function of the parameters `free`, which rejects inadmissible points.

    The reference gives the other parameters, and starting values.
    """
    if isinstance(given := reference.model.equations, GivenRule) and given.compiled:
        return given.compiled(graph, reference, free)
    values: dict[str, Matrix | float] = {**reference.point, **free}
    levels, response = _adapter(reference.model).rule_in_graph(graph, reference, values)
    return observed_in_graph(reference, free, levels, response)


def stationary_form(model: Model, near_point: bool = False) -> Model:
    """The model itself if no observable has a unit root, else one that observes differences.

    A sample with regressors, breaks or a given start gets the static model of `given_sample`.
    The result has the same estimated parameters, priors and point. Its variables and its data are
    not the user's, so read functions of the parameters with the original model. With `near_point`
    it need hold only near the point. It raises `NotApplicable` where no differencing keeps exactly
    what the levels tell.
    """
    form = _differenced(model)
    if form.holds_only_nearby and not near_point:
        raise NotApplicable(
            "an observable has a unit root only at this value of the estimated parameters, and "
            "elsewhere its differences do not tell what its level does.",
            "--fix the parameter that gives the unit root, or move it with --set.",
            model.locate(),
        )
    return form.model


def differencing_notes(model: Model) -> tuple[str, ...]:
    """A sentence on what `stationary_form` does to the model, or none if it does nothing."""
    return _differenced(model).notes


def differencing_filters(model: Model) -> Mapping[str, tuple[float, ...]]:
    """The weights on lags 0, 1, ... of each observable that the stationary form keeps, in order."""
    return _differenced(model).filters


@lru_cache(maxsize=8)  # every check asks, and the form's own derivatives are then taken once
def _differenced(model: Model) -> Differenced:
    if model.estimation.conditions:
        from bayesid.observables.given_sample import static_form  # Numba is slow to import

        return static_form(model, solution_at, in_graph)
    return _adapter(model).differenced(model)
