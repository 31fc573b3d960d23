"""A finished program, and the entry to the compiled interpreter."""

import hashlib
from ctypes import CFUNCTYPE, c_int64, c_void_p
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from bayesid.autodiff.callbacks import Callback
from bayesid.support.compiling import c_function

_SYMBOL = "bayesid_run_program"


def _signature() -> Any:
    """Code, constants, points, results, gradients, their number, and whether to differentiate."""
    from numba import types  # here and below, since Numba takes half a second to import

    integers, doubles = types.CPointer(types.int64), types.CPointer(types.float64)
    return types.void(integers, *[doubles] * 4, types.int64, types.int64)


def external_interpreter() -> Any:
    """The interpreter for other Numba code. A call by symbol spares that from compiling it."""
    from numba import types

    return types.ExternalFunction(_SYMBOL, _signature())


def cache_key(sources: bytes) -> int:
    """A number above zero for a compiled function to read, so that new `sources` recompile it.

    Numba watches only the function's own file, but it also keys its cache on the closure.
    """
    return int(hashlib.sha256(sources).hexdigest()[:12], 16) + 1


@cache
def interpreter() -> Any:
    """Compile the interpreter, or load it from Numba's cache on disk."""
    from llvmlite import binding

    from bayesid.autodiff.kernels import interpreter as kernels

    folder = Path(__file__).parent
    sources = [folder / "opcodes.py", *sorted((folder / "kernels").glob("*.py"))]
    version = cache_key(b"".join(path.read_bytes() for path in sources))

    compiled = c_function(_signature(), kernels.for_each_point(version), error_model="numpy")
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
