"""The PyMC model that nutpie samples, compiled once and kept in Numba's cache on disk.

Its data are a program, so one model serves every posterior. `nutpie.compile_pymc_model` cannot
cache, so the two C functions that it would make are made here. PyMC is imported only to compile.
"""

from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.extending import overload

from bayesid.autodiff.program import Program, cache_key, interpreter

#: nutpie aborts where a gradient is exactly zero. This slope is far below any rounding error.
TILT = 1e-100
#: What nutpie takes for a rejected point.
_BAD_GRADIENT, _BAD_VALUE = 3, 4

_DOUBLES, _INTEGERS = numba.types.CPointer(numba.float64), numba.types.CPointer(numba.int64)
#: The dimension, the point, the gradient, the value and the `_packed` program.
_DENSITY = numba.int64(numba.uint64, _DOUBLES, _DOUBLES, _DOUBLES, _INTEGERS)
#: The dimension, the length of a stored draw, the point, the draw and the program.
_DRAW = numba.int64(numba.uint64, numba.uint64, _DOUBLES, _DOUBLES, _INTEGERS)


def model_for_nutpie(program: Program, start: np.ndarray) -> Any:
    """Its one variable is `x`, and its chain begins at `start`."""
    from nutpie.compile_pymc import CompiledPyMCModel

    density, draw = compiled_functions()
    return CompiledPyMCModel(
        compiled_logp_func=density,
        compiled_expand_func=draw,
        initial_point_func=lambda _: start.copy(),
        user_data=_packed(program),
        n_expanded=len(start),
        shape_info=(["x"], [slice(len(start))], [start.shape]),
        _n_dim=len(start),
        _shapes={"x": start.shape},
        _coords={},
        dims={},
        shared_data={},
        shared_var_keys={},
        logp_func=None,
        expand_func=None,
    )


@cache
def compiled_functions() -> tuple[Any, Any]:
    interpreter()  # called by symbol
    op = Path(__file__).parents[1] / "likelihood" / "op.py"
    sources = op.read_bytes() + (version("pymc") + version("pytensor")).encode()
    key = cache_key(sources)

    def density(size: int, x: Any, gradient: Any, value: Any, packed: Any) -> int:
        words = numba.carray(packed, 2 + packed[0] + packed[1])[2:]
        code, constants = words[: packed[0]], words[packed[0] :].view(np.float64)
        height, slopes = _value_and_gradient(numba.carray(x, size), code, constants)
        value[0] = height.item()
        for i in range(size if key else 0):
            gradient[i] = slopes[i]
            if not np.isfinite(slopes[i]):
                return _BAD_GRADIENT
        return 0 if np.isfinite(value[0]) else _BAD_VALUE

    def draw(size: int, length: int, x: Any, stored: Any, packed: Any) -> int:
        for i in range(size):
            stored[i] = x[i]
        return 0

    return numba.cfunc(_DENSITY, cache=True)(density), numba.cfunc(_DRAW, cache=True)(draw)


def _packed(program: Program) -> np.ndarray:
    """The lengths of the code and the constants, and then both."""
    lengths = [len(program.code), len(program.constants)]
    return np.concatenate([lengths, program.code, program.constants.view(np.int64)])


def _value_and_gradient(x: Any, code: Any, constants: Any) -> Any:
    raise TypeError("This is for compiled code alone.")


@overload(_value_and_gradient)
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
        pm.Potential("log_posterior", log_density(x, code, constants) + TILT * x.sum())
        (point,), value = model.value_vars, model.logp()
        outputs = [value, pt.grad(value, point)]
        return compile_graph([point, size, code, constants], outputs, mode="NUMBA").vm.jit_fn
