"""A PyMC model's parameters as one unbounded vector, and the quantities that are reported."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pymc.distributions.transforms import Ordered
from pymc.initial_point import make_initial_point_fn
from pymc.pytensorf import compile as compile_graph
from pymc.pytensorf import join_nonshared_inputs
from pytensor.graph import clone_replace, graph_replace
from pytensor.graph.traversal import ancestors

from bayesid.posterior.observe import is_observation
from bayesid.report.draws import scalar_draws

#: For graphs that run too few times to repay compiling.
INTERPRETED = "FAST_COMPILE"
#: The most batches of prior draws, where an ordering rejects most of each.
_ROUNDS = 8


class Space:
    """`variables` names the free variables and deterministics that are reported.

    The free variables in `held` stay at the given values, on PyMC's unbounded scale, and are no
    part of the vector.
    """

    def __init__(
        self,
        model: pm.Model,
        variables: Sequence[str],
        held: Mapping[str, np.ndarray] | None = None,
    ) -> None:
        self.model, self.variables, self.held = model, list(variables), held or {}
        start = make_initial_point_fn(model=model, return_transformed=True)(0)
        self.free = [x for x in model.free_RVs if x.name not in self.held]
        self._inputs = [model.rvs_to_values[x] for x in self.free]
        self._start = {value.name: start[value.name] for value in self._inputs}
        self.start = np.concatenate([x.ravel() for x in self._start.values()]).astype(float)

    def of_vector(self, outputs: Sequence[Any]) -> tuple[Any, list[Any]]:
        """The vector, and graphs of the value variables as functions of it."""
        values = {self.model.rvs_to_values[self.model[name]]: x for name, x in self.held.items()}
        if values:
            constants = {x: pt.constant(y.astype(x.dtype)) for x, y in values.items()}
            outputs = graph_replace(list(outputs), constants, strict=False)
        joined, vector = join_nonshared_inputs(self._start, list(outputs), self._inputs)
        return vector, joined

    def function(self, outputs: Sequence[Any], **options: Any) -> Any:
        vector, joined = self.of_vector(outputs)
        return compile_graph([vector], joined, on_unused_input="ignore", **options)

    def log_densities(self) -> tuple[Any, Any]:
        """The log-likelihood, in which held variables count as data, and the log prior."""
        model = self.model
        data = [*model.observed_RVs, *model.potentials, *(model[name] for name in self.held)]
        return model.logp(data), model.logp(self.free)

    def split(self, vector: np.ndarray) -> dict[str, np.ndarray]:
        """The vector's parts, by free variable."""
        starts = list(self._start.values())
        parts = np.split(vector, np.cumsum([x.size for x in starts[:-1]]))
        return {
            x.name: y.reshape(z.shape) for x, y, z in zip(self.free, parts, starts, strict=True)
        }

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
        return [x for own in ([name] if name else self.variables) for x in self._scalars[own]]

    @cached_property
    def _scalars(self) -> dict[str, list[str]]:
        dataset = self.dataset(self.values(self.start[None, None]))
        trees = {x: xr.DataTree.from_dict({"all": dataset[[x]]}) for x in self.variables}
        return {name: list(scalar_draws(tree, "all")) for name, tree in trees.items()}

    @cached_property
    def _flat(self) -> list[Any]:
        return [x for x in self.free if isinstance(x.owner.op, pm.Flat | pm.HalfFlat)]

    def has_prior(self, name: str) -> bool:
        """Whether a variable can be drawn: neither it nor one that it depends on is flat."""
        return not {*self._flat} & {*ancestors([self.model[name]])}

    def prior_draws(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Vectors as rows, cut to any ordering and to where a `bayesid.observe` has a solution.

        A flat variable is drawn from a unit normal, which serves for scales and starts alone.
        """
        model, unbounded, stand_ins = self.model, [], {}
        for variable in self.free:
            transform, inputs = model.rvs_to_transforms[variable], variable.owner.inputs
            if variable in self._flat:
                law = pm.Normal if isinstance(variable.owner.op, pm.Flat) else pm.LogNormal
                shape = self._start[model.rvs_to_values[variable].name].shape
                stand_ins[variable] = law.dist(shape=shape)
            elif _is_sortable(variable, transform):
                stand_ins[variable] = pt.sort(variable.owner.clone().default_output())
            unbounded.append(transform.forward(variable, *inputs) if transform else variable)
        unbounded = clone_replace(unbounded, stand_ins, rebuild_strict=False)
        draws = np.empty((0, len(self.start)))
        for _ in range(_ROUNDS):
            try:
                with np.errstate(all="ignore"):
                    parts = pm.draw(unbounded, count, random_seed=rng, mode=INTERPRETED)
            except NotImplementedError:  # a custom distribution that has no `random`
                return draws
            more = np.hstack([np.reshape(part, (count, -1)) for part in parts]).astype(float)
            draws = np.vstack([draws, more[np.isfinite(more).all(axis=1)]])
            if len(draws) > count / 2:
                break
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


def _is_sortable(variable: Any, transform: Any) -> bool:
    """An ordered vector whose entries share one prior has the law of that prior's sorted draws."""
    is_ordered = any(
        isinstance(x, Ordered) for x in getattr(transform, "transform_list", [transform])
    )
    if not (is_ordered and hasattr(variable.owner.op, "dist_params")):
        return False
    return all(all(x.broadcastable) for x in variable.owner.op.dist_params(variable.owner))
