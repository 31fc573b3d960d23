"""A model file hidden behind a Python function, as a user's own solver would hide it."""

import numpy as np
from scipy import linalg

import bayesid
from bayesid.autodiff.graph import Graph
from bayesid.autodiff.matrices import Matrices
from bayesid.observables.seam import in_graph, solution_at
from bayesid.solution.state_space import square_root


def as_function(model: bayesid.Model) -> bayesid.Model:
    """The states are the model's own, and then the observables."""
    names, graph = model.estimated, Graph(len(model.estimated))
    x = in_graph(graph, solution_at(model), {p: graph.input[i] for i, p in enumerate(names)})
    solve = Matrices.of(graph, x.dynamics, x.loading, x.covariance, x.mean, x.slope)
    count, trends = len(model.observables), solution_at(model).trend.any()
    observation = linalg.block_diag(np.zeros((0, x.states)), np.eye(count))

    def system(**values: float) -> dict[str, np.ndarray] | None:
        row = np.array([[values[name] for name in names]])
        dynamics, loading, covariance, mean, slope = (part[0] for part in solve(row))
        if np.isnan(mean).any():
            return None
        return {
            "transition": np.hstack([dynamics, 0 * observation.T]),
            "shock_loading": loading @ square_root(covariance),
            "observation": observation,
            "mean": mean[:, 0] * (not model.estimation.prefilter),
        } | ({"trend": slope[:, 0]} if trends else {})

    return bayesid.from_function(
        system,
        parameters={name: model.point[name] for name in names},
        observables=model.observables,
        priors=model.priors if model.priors.keys() == set(names) else None,
        bounds={name: model.support(name) for name in names},
        shocks=[f"shock_{i}" for i in range(len(model.innovations))],
        states=[f"state_{i}" for i in range(x.states + count)],
    )
