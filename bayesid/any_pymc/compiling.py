"""One compiled log density for the models that `build` makes of samples of different lengths.

Their graphs differ only in constants: the data and the shapes. Those become arguments.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pymc.pytensorf import compile as compile_graph
from pymc.pytensorf import rewrite_pregrad
from pytensor.compile import SharedVariable
from pytensor.graph import Constant
from pytensor.graph.traversal import toposort

from bayesid.any_pymc.space import INTERPRETED, Space

#: From the vector and the prior's weight to the log density and its gradient.
type LogDensity = Callable[[np.ndarray, np.ndarray], Sequence[np.ndarray]]


class Compiler:
    """Compiles `log likelihood + weight × log prior`, unless it has for a graph of the same form.

    Two `examples` show which constants change with the sample.
    """

    def __init__(self, examples: Sequence[Space] = ()) -> None:
        graphs = [_graph(space) for space in examples]
        self._shared: Any = None
        self._form: list[Any] = []
        if graphs:
            (form, self._leaves), (other, leaves) = (_parts(*graph) for graph in graphs)
            if form == other:
                self._form, self._example = form, graphs[0]
                self._varies = [not _same(*pair) for pair in zip(self._leaves, leaves, strict=True)]

    def __call__(self, space: Space) -> LogDensity:
        inputs, total = _graph(space)
        form, leaves = _parts(inputs, total)
        if form == self._form:
            rows = zip(leaves, self._leaves, self._varies, strict=True)
            if all(varies or _same(own, known) for own, known, varies in rows):
                data = [_value(x) for x, varies in zip(leaves, self._varies, strict=True) if varies]
                if function := self._with_arguments():
                    shared = partial(function, *data)
                    if _agrees(shared, inputs, total, space.start):
                        return shared
        return _compiled([], inputs, total)

    def _with_arguments(self) -> Any:
        if self._shared is None and self._form:
            slots = {
                x: pt.tensor(
                    dtype=x.dtype, shape=tuple(1 if n == 1 else None for n in _value(x).shape)
                )
                for x, varies in zip(self._leaves, self._varies, strict=True)
                if varies
            }
            inputs, total = self._example
            try:
                total = _rebuilt(total, slots)
                self._shared = _compiled(list(slots.values()), inputs, total)
            except (TypeError, ValueError, NotImplementedError):  # an operation needs its constant
                self._form = []
        return self._shared


def _agrees(shared: LogDensity, inputs: list[Any], total: Any, start: np.ndarray) -> bool:
    """Whether it gives this sample's own density, in case some operation kept a shape."""
    own = compile_graph(inputs, total, on_unused_input="ignore", mode=INTERPRETED)
    point = start + 0.1 * np.cos(np.arange(len(start))), np.array(1.0)
    try:
        with np.errstate(all="ignore"):
            return bool(np.isclose(shared(*point)[0], own(*point), rtol=1e-8))
    except (AssertionError, IndexError, ValueError):  # how compiled code refuses a shape
        return False


def _graph(space: Space) -> tuple[list[Any], Any]:
    weight = pt.dscalar()
    likelihood, prior = space.log_densities()
    vector, (total,) = space.of_vector([likelihood + pt.switch(weight, prior, 0.0)])
    return [vector, weight], total


def _compiled(data: list[Any], inputs: list[Any], total: Any) -> Any:
    smooth = rewrite_pregrad(total)
    gradient = pytensor.grad(smooth, inputs[0], disconnected_inputs="ignore")
    outputs = [smooth, gradient]
    return compile_graph([*data, *inputs], outputs, on_unused_input="ignore", trust_input=True)


def _parts(inputs: list[Any], total: Any) -> tuple[list[Any], list[Any]]:
    """The graph's operations with the places of their inputs, and its constants, in one order."""
    places = {x: i for i, x in enumerate(inputs)}
    form: list[Any] = [x.type for x in inputs]
    leaves, waiting = [], [total]
    while waiting:
        x = waiting[-1]
        if x.owner and (missing := [y for y in x.owner.inputs if y not in places]):
            waiting += missing
        elif waiting.pop() not in places:
            places[x] = len(places)
            if x.owner:
                form.append(
                    (_without_shapes(x.owner.op), x.index, [places[y] for y in x.owner.inputs])
                )
            else:
                kind = getattr(x.type, "dtype", None), getattr(x.type, "broadcastable", None)
                form.append((isinstance(x, Constant), *kind))
                leaves.append(x)
    return form, leaves


def _without_shapes(op: Any) -> Any:
    """Some operations hold an inner graph, which they build anew for each shape of input."""
    if not hasattr(op, "build_inner_graph"):
        return op
    return type(op), [getattr(op, name) for name in getattr(op, "__props__", ())]


def _rebuilt(total: Any, slots: dict[Any, Any]) -> Any:
    """The graph on the `slots`, whose shapes are open."""
    new = dict(slots)
    for node in toposort([total]):
        inputs = [new.get(x, x) for x in node.inputs]
        if hasattr(node.op, "build_inner_graph"):
            outputs = node.op(*inputs, return_list=True)
        else:
            outputs = node.op.make_node(*inputs).outputs
        new |= dict(zip(node.outputs, outputs, strict=True))
    return new[total]


def _value(leaf: Any) -> Any:
    value = leaf.get_value() if isinstance(leaf, SharedVariable) else leaf.data
    return np.array(value, order="C") if isinstance(value, np.ndarray) else value


def _same(first: Any, second: Any) -> bool:
    return bool(np.array_equal(_value(first), _value(second)))
