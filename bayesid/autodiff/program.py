"""A finished program, and the entry to the compiled interpreter."""

import hashlib
from ctypes import CFUNCTYPE, c_int64, c_void_p
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
from llvmlite import binding

from bayesid.autodiff.callbacks import Callback
from bayesid.autodiff.kernels.interpreter import run
from bayesid.autodiff.kernels.views import offset

_INTEGERS, _DOUBLES = numba.types.CPointer(numba.int64), numba.types.CPointer(numba.float64)
#: Code, constants, points, results, gradients, the number of points, whether to differentiate.
_SIGNATURE = numba.void(_INTEGERS, *[_DOUBLES] * 4, numba.int64, numba.int64)
_SYMBOL = "bayesid_run_program"

#: The interpreter for other Numba code, once `interpreter()` has been called. A call by symbol
#: spares the caller from compiling it again.
run_program: Any = numba.types.ExternalFunction(_SYMBOL, _SIGNATURE)


def cache_key(sources: bytes) -> int:
    """A number above zero for a compiled function to read, so that new `sources` recompile it.

    Numba watches only the function's own file, but it also keys its cache on the closure.
    """
    return int(hashlib.sha256(sources).hexdigest()[:12], 16) + 1


@cache
def interpreter() -> Any:
    """Compile the interpreter, or load it from Numba's cache on disk."""
    folder = Path(__file__).parent
    sources = [folder / "opcodes.py", *sorted((folder / "kernels").glob("*.py"))]
    version = cache_key(b"".join(path.read_bytes() for path in sources))

    def run_each(
        code: Any, constants: Any, x: Any, result: Any, gradient: Any, count: int, slopes: int
    ) -> None:
        inputs, outputs = code[4], code[10] * code[11]
        for i in range(count if version else 0):
            point, slope = offset(x, i * inputs), offset(gradient, i * inputs)
            run(code, constants, point, offset(result, i * outputs), slope, slopes != 0)

    compiled = numba.cfunc(_SIGNATURE, cache=True, error_model="numpy")(run_each)
    binding.add_symbol(_SYMBOL, compiled.address)
    return compiled


@cache
def _entry() -> Any:
    return CFUNCTYPE(None, *[c_void_p] * 5, c_int64, c_int64)(interpreter().address)


@dataclass(frozen=True, eq=False)
class Program:
    """A function of a vector. It gives -inf where it rejects the point, and never NaN.

    Both methods take one point, or many as rows. They release the GIL.
    """

    code: np.ndarray
    constants: np.ndarray
    inputs: int
    shape: tuple[int, ...]
    #: The Python functions that it calls.
    callbacks: tuple[Callback, ...] = ()

    def __call__(self, points: np.ndarray) -> np.ndarray:
        return self._run(points, differentiate=False)[0]

    def with_gradient(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self._run(points, differentiate=True)

    def _run(self, points: np.ndarray, differentiate: bool) -> tuple[np.ndarray, np.ndarray]:
        points = np.ascontiguousarray(points, dtype=float)
        if points.ndim > 2 or points.shape[-1] != self.inputs:
            raise ValueError(f"expected points of length {self.inputs}, not {points.shape}")
        results, gradients = np.empty(points.shape[:-1] + self.shape), np.empty(points.shape)
        arrays = (self.code, self.constants, points, results, gradients)
        count = len(points) if points.ndim == 2 else 1
        _entry()(*[array.ctypes.data for array in arrays], count, differentiate)
        for callback in self.callbacks:
            callback.raise_pending()
        return results, gradients
