import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest

from bayesid.autodiff.graph import Graph
from bayesid.likelihood.op import ProgramOp, log_density


@pytest.mark.parametrize("mode", ["FAST_COMPILE", "NUMBA"])
def test_value_and_pullback(mode):
    graph, x = Graph(2), pt.dvector("x")
    program = graph.finish((graph.input.apply("log") * np.array([2.0, 3.0])).sum())
    value = log_density(x[::-1], pytensor.shared(program.code), pytensor.shared(program.constants))
    function = pytensor.function([x], [value, pt.grad(5 * value, x)], mode=mode)
    assert sum(isinstance(node.op, ProgramOp) for node in function.maker.fgraph.apply_nodes) == 1
    result, gradient = function([2.0, 4.0])
    assert result == pytest.approx(2 * np.log(4) + 3 * np.log(2))
    np.testing.assert_allclose(gradient, [5 * 3 / 2, 5 * 2 / 4])
    assert function([-1.0, 4.0])[0] == -np.inf
    if mode == "NUMBA":
        assert function.vm.jit_fn.nopython_signatures
