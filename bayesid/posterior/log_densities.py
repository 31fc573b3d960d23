"""The log prior and the log-likelihood at each draw, as the groups that ArviZ reads."""

import numpy as np
import sympy as sp
import xarray as xr

from bayesid.autodiff.graph import Graph
from bayesid.likelihood.likelihood import Likelihood
from bayesid.model.priors import Prior
from bayesid.model.tape import MatrixTape
from bayesid.solution.prior_draws import priors_in_force


def add_log_densities(tree: xr.DataTree, likelihood: Likelihood) -> None:
    """Add the groups `log_prior` and `log_likelihood`."""
    posterior = tree["posterior"].to_dataset()
    draws = np.stack([posterior[name].values for name in likelihood.free], axis=2)
    rows, axes = draws.reshape(-1, draws.shape[2]), ("chain", "draw")
    priors = log_priors(priors_in_force(likelihood.model), rows).reshape(draws.shape)
    tree["log_prior"] = xr.Dataset(
        {name: (axes, priors[:, :, i]) for i, name in enumerate(likelihood.free)}, posterior.coords
    )
    total = likelihood.program(rows).reshape(draws.shape[:2])
    tree["log_likelihood"] = xr.Dataset({"observables": (axes, total)}, posterior.coords)


def log_priors(priors: list[Prior], rows: np.ndarray) -> np.ndarray:
    """Each prior's log density at its column, before it is cut to its bounds, as in Dynare."""
    graph = Graph(len(priors))
    terms = [prior.log_density_of(sp.Symbol(f"x{i}")) for i, prior in enumerate(priors)]
    column = graph.matrix(
        MatrixTape.column(terms), {f"x{i}": graph.input[i] for i in range(len(terms))}
    )
    return graph.finish(column)(rows).reshape(rows.shape)
