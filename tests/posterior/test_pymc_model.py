import subprocess
import sys

import numpy as np
import pymc as pm

from bayesid.autodiff.graph import Graph
from bayesid.posterior import pymc_model


def called(program, x):
    """The status, the value and the gradient, as nutpie gets them."""
    model, gradient, value = pymc_model.model_for_nutpie(program, x), np.empty(len(x)), np.empty(1)
    function = model.compiled_logp_func.ctypes
    arrays = zip((x, gradient, value, model.user_data), function.argtypes[1:], strict=True)
    status = function(len(x), *[array.ctypes.data_as(kind) for array, kind in arrays])
    return status, value[0], gradient


def test_one_compiled_model_serves_every_dimension():
    for size in (1, 2, 7):
        graph, weights = Graph(size), np.arange(1.0, size + 1)
        graph.require_positive(graph.input.frozen())
        program = graph.finish((graph.input.apply("log") * weights).sum())
        x = np.linspace(0.5, 2, size)
        status, value, gradient = called(program, x)
        assert status == 0
        np.testing.assert_allclose([value, *gradient], [weights @ np.log(x), *weights / x])
        assert called(program, -x)[0] > 0


def test_a_second_process_samples_without_compiling():
    pymc_model.compiled_functions()
    script = (
        "from bayesid.posterior.pymc_model import compiled_functions;"
        "print([function.cache_hits for function in compiled_functions()])"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "[1, 1]\n"


def test_compiling_adds_nothing_to_the_users_open_model():
    with pm.Model() as model:
        pymc_model._compiled_by_pymc.__wrapped__()
    assert not model.named_vars
