"""What a point implies for the observables. Checks ask here, and not the model's own solver."""

from collections.abc import Mapping

import numpy as np

from bayesid.autodiff.graph import Graph, Matrix
from bayesid.model.model import Model
from bayesid.observables.compiled import GraphStateSpace, solve_in_graph
from bayesid.solution import stationary_form as differencing
from bayesid.solution.first_order import Solution, solve_first_order


def solution_at(
    model: Model, values: Mapping[str, float] | None = None, near: np.ndarray | None = None
) -> Solution:
    """The decision rule and state space at the model's point, changed by `values`."""
    return solve_first_order(model, values, near)


def in_graph(graph: Graph, reference: Solution, free: Mapping[str, Matrix]) -> GraphStateSpace:
    """The same as steps of a graph, for many points at once and with gradients."""
    return solve_in_graph(graph, reference, free)


def stationary_form(model: Model, near_point: bool = False) -> Model:
    """The model restated for the differences of the observables that have unit roots."""
    return differencing.stationary_form(model, near_point=near_point)
