"""A PyMC model's parameters as one unbounded vector, and the quantities that are reported."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import xarray as xr
from pymc.initial_point import make_initial_point_fn
from pymc.pytensorf import compile as compile_graph
from pymc.pytensorf import join_nonshared_inputs
from pytensor.graph.traversal import ancestors

from bayesid.posterior.observe import is_observation
from bayesid.report.draws import scalar_draws

#: For graphs that run too few times to repay compiling.
INTERPRETED = "FAST_COMPILE"


class Space:
    """`variables` names the free variables and deterministics that are reported."""

    def __init__(self, model: pm.Model, variables: Sequence[str]) -> None:
        self.model, self.variables = model, list(variables)
        start = make_initial_point_fn(model=model, return_transformed=True)(0)
        self._start = {value.name: start[value.name] for value in model.value_vars}
        self.start = np.concatenate([x.ravel() for x in self._start.values()]).astype(float)

    def function(self, outputs: Sequence[Any], gradient: bool = False, **options: Any) -> Any:
        """Of the vector. With `gradient`, that of the first output comes last."""
        joined, vector = join_nonshared_inputs(self._start, list(outputs), self.model.value_vars)
        if gradient:
            smooth = pm.pytensorf.rewrite_pregrad(joined[0])
            joined = [smooth, pytensor.grad(smooth, vector, disconnected_inputs="ignore")]
        return compile_graph([vector], joined, on_unused_input="ignore", **options)

    def evaluator(self, variables: Sequence[Any]) -> Callable[[np.ndarray], list[np.ndarray]]:
        """From vectors as rows to each variable's values, with a leading axis for the rows."""
        at = self.function(self.model.replace_rvs_by_values(variables), mode=INTERPRETED)

        def evaluate(vectors: np.ndarray) -> list[np.ndarray]:
            with np.errstate(all="ignore"):
                rows = [[np.array(x) for x in at(vector)] for vector in vectors]
            return [np.array(column) for column in zip(*rows, strict=True)]

        return evaluate

    @cached_property
    def _reported(self) -> Callable[[np.ndarray], list[np.ndarray]]:
        return self.evaluator([self.model[name] for name in self.variables])

    @cached_property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        values = self._reported(self.start[None])
        return {name: x.shape[1:] for name, x in zip(self.variables, values, strict=True)}

    def values(self, vectors: np.ndarray) -> np.ndarray:
        """From vectors on the last axis to every reported scalar."""
        rows = vectors.reshape(-1, vectors.shape[-1])
        if not len(rows):
            return rows
        columns = [x.reshape(len(rows), -1) for x in self._reported(rows)]
        return np.hstack(columns).astype(float).reshape(*vectors.shape[:-1], -1)

    def dataset(self, draws: np.ndarray) -> xr.Dataset:
        """From chain by draw by scalar, with the model's dimensions and labels."""
        ends = np.cumsum([math.prod(shape) for shape in self.shapes.values()])
        variables = {}
        for (name, shape), part in zip(
            self.shapes.items(), np.split(draws, ends[:-1], axis=2), strict=True
        ):
            given = self.model.named_vars_to_dims.get(name) or [None] * len(shape)
            dims = [dim or f"{name}_dim_{i}" for i, dim in enumerate(given)]
            variables[name] = (("chain", "draw", *dims), part.reshape(*part.shape[:2], *shape))
        dataset = xr.Dataset(variables)
        labels = {
            dim: list(self.model.coords.get(dim) or range(size))
            for dim, size in dataset.sizes.items()
        }
        return dataset.assign_coords(labels)

    def scalars(self, name: str | None = None) -> list[str]:
        """The names of one variable's scalars, or of all, as ArviZ writes them."""
        dataset = self.dataset(self.values(self.start[None, None]))
        tree = xr.DataTree.from_dict({"all": dataset[[name]] if name else dataset})
        return list(scalar_draws(tree, "all"))

    def prior_draws(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Vectors as rows, cut to where a `bayesid.observe` has a solution, if proper."""
        model, unbounded = self.model, []
        for value in model.value_vars:
            variable = model.values_to_rvs[value]
            transform = model.rvs_to_transforms[variable]
            unbounded.append(
                transform.forward(variable, *variable.owner.inputs) if transform else variable
            )
        try:
            with np.errstate(all="ignore"):
                parts = pm.draw(unbounded, count, random_seed=rng, mode=INTERPRETED)
        except NotImplementedError:
            return np.empty((0, len(self.start)))
        draws = np.hstack([part.reshape(count, -1) for part in parts]).astype(float)
        draws = draws[np.isfinite(draws).all(axis=1)]
        if solved := [x for x in model.observed_RVs if is_observation(x)]:
            density = self.function([model.logp(solved)])
            draws = draws[[np.isfinite(density(vector)[0]) for vector in draws]]
        return draws

    def reaches_data(self, name: str) -> bool:
        """Whether the data depend on a free variable at all, directly or through others."""
        model = self.model
        return model[name] not in model.free_RVs or model[name] in set(
            ancestors([*model.observed_RVs, *model.potentials])
        )
