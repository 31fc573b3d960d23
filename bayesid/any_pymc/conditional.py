"""Koop, Pesaran and Smith's averaged conditional prior, in a PyMC model."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.pytensorf import compile as compile_graph
from pytensor.graph import graph_replace
from pytensor.graph.traversal import ancestors

from bayesid.any_pymc.space import INTERPRETED, Space
from bayesid.posterior.observe import is_observation

_DRAWS, _CANDIDATES = 2000, 20


def averaged_conditional_priors(
    space: Space, vectors: np.ndarray, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """Draws of `E[p(θ1 | θ2) | y]` by scalar, with `θ1` each free variable and `θ2` the others.

    At each posterior draw, candidates come from the variable's prior given its parents, and one is
    picked by the prior density of its children. Where none is possible the old value stays.
    """
    model, free = space.model, space.model.free_RVs
    posterior = space.evaluator(free)(vectors[:: -(-len(vectors) // _DRAWS)])
    slots = {variable: variable.type() for variable in free}
    inputs, found = list(slots.values()), dict[str, np.ndarray]()

    def given_the_others(variable: Any) -> Any:
        others = {x: slot for x, slot in slots.items() if x is not variable}
        return graph_replace(variable, others, strict=False) if others else variable

    terms = {x: pm.logp(given_the_others(x), slots[x]).sum() for x in free}
    for x in filter(is_observation, model.observed_RVs):
        likelihood = pm.logp(given_the_others(x), model.rvs_to_values[x])
        terms[x] = pt.switch(pt.isinf(likelihood), -np.inf, 0.0).sum()
    for i, variable in enumerate(free):
        # An ordering is a joint constraint that no term of the prior shows.
        is_ordered = model.rvs_to_values[variable].name.endswith(("_ordered__", "_chain__"))
        if is_ordered or variable.name not in space.variables or not space.has_prior(variable.name):
            continue
        options = {"on_unused_input": "ignore", "random_seed": int(rng.integers(2**31))}
        propose = compile_graph(inputs, given_the_others(variable), mode=INTERPRETED, **options)
        children = [
            term
            for x, term in terms.items()
            if x is not variable and slots[variable] in set(ancestors([term]))
        ]
        weigh = compile_graph(inputs, pt.add(0.0, *children), **options) if children else None
        redrawn = posterior[i].copy()
        for row, point in enumerate(zip(*posterior, strict=True)):
            if weigh is None:
                redrawn[row] = propose(*point)
                continue
            tried = [propose(*point) for _ in range(_CANDIDATES)]
            scores = np.array([weigh(*point[:i], x, *point[i + 1 :]) for x in tried])
            scores = np.where(np.isnan(scores), -np.inf, scores) + rng.gumbel(size=_CANDIDATES)
            if np.isfinite(scores.max()):
                redrawn[row] = tried[scores.argmax()]
        columns = redrawn.reshape(len(redrawn), -1).T
        found |= dict(zip(space.scalars(variable.name), columns, strict=True))
    return found
