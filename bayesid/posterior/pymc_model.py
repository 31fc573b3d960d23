"""The PyMC model behind every posterior, as a function that Numba code can call.

Its data are a program, so one compiled model serves every posterior. PyMC is imported only to
compile it.
"""

from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
from numba.extending import overload


def sources() -> bytes:
    """All that the compiled model depends on, for a cache's key."""
    files = Path(__file__), Path(__file__).parents[1] / "likelihood" / "op.py"
    versions = version("pymc") + version("pytensor")
    return b"".join(path.read_bytes() for path in files) + versions.encode()


def value_and_gradient(x: Any, code: Any, constants: Any) -> Any:
    """The model's log density and its gradient at `x`, given a program's code and constants."""
    raise TypeError("This is for compiled code alone.")


@overload(value_and_gradient)
def _from_pymc(x, code, constants):  # type: ignore[no-untyped-def]  # Numba compares signatures
    evaluate = _compiled_by_pymc()
    return lambda x, code, constants: evaluate(x, np.array(len(x)), code, constants)


@cache
def _compiled_by_pymc() -> Any:
    import pymc as pm
    import pytensor.tensor as pt
    from pymc.pytensorf import compile as compile_graph
    from pytensor import config

    from bayesid.likelihood.op import log_density

    size, code, constants = pt.lscalar("size"), pt.lvector("code"), pt.dvector("constants")
    # The result is kept for other programs, so it takes nothing from this one's model or flags.
    with config.change_flags(floatX="float64"), pm.Model(model=None) as model:
        x = pm.Flat("x", shape=size)
        pm.Potential("log_posterior", log_density(x, code, constants))
        (point,), value = model.value_vars, model.logp()
        outputs = [value, pt.grad(value, point)]
        return compile_graph([point, size, code, constants], outputs, mode="NUMBA").vm.jit_fn
