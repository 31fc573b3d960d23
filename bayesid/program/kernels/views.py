"""Matrices as a pointer and strides, and their basic algebra.

Plain pointers carry no reference counts, so a 3 by 3 product costs tens of nanoseconds, and the
kernels compile in a fraction of the time that arrays take.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from llvmlite import binding, ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import get_cython_function_address, register_jitable

kernel: Callable[[Callable[..., Any]], Callable[..., Any]] = register_jitable(
    error_model="numpy", no_cfunc_wrapper=True, _nrt=False
)
intrinsic: Callable[[Callable[..., Any]], Callable[..., Any]] = extending.intrinsic

# Calling by symbol, not by address, keeps the compiled code valid in the next process.
binding.add_symbol(
    "bayesid_dgemm", get_cython_function_address("scipy.linalg.cython_blas", "dgemm")
)
_DOUBLES = types.CPointer(types.float64)
_malloc: Any = types.ExternalFunction("malloc", _DOUBLES(types.intp))
release: Any = types.ExternalFunction("free", types.void(_DOUBLES))

#: Below this many multiplications, a loop beats the call to BLAS.
_SMALL_PRODUCT = 160


class View(NamedTuple):
    data: Any
    rows: int
    columns: int
    down: int
    across: int


@intrinsic
def offset(_: Any, pointer: Any, count: Any) -> Any:
    return pointer(pointer, types.intp), lambda _, builder, __, x: builder.gep(x[0], [x[1]])


@intrinsic
def _dgemm(_: Any, arguments: Any) -> Any:
    """Fortran's dgemm, which takes every number by reference."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        references = []
        for position, value in enumerate(cgutils.unpack_tuple(builder, values[0])):
            if isinstance(value.type, ir.IntType):
                value = builder.trunc(value, ir.IntType(8 if position < 2 else 32))
            if not isinstance(value.type, ir.PointerType):
                value = cgutils.alloca_once_value(builder, value)
            references.append(value)
        signature = ir.FunctionType(ir.VoidType(), [value.type for value in references])
        dgemm = cgutils.get_or_insert_function(builder.module, signature, "bayesid_dgemm")
        builder.call(dgemm, references)
        return context.get_dummy_value()

    return types.void(arguments), generate


@kernel
def allocate(count: int) -> Any:
    return _malloc(8 * count + 8)


@kernel
def dense(memory: Any, rows: int, columns: int) -> tuple[View, Any]:
    """A matrix at the start of `memory`, and the memory after it."""
    return View(memory, rows, columns, columns, 1), offset(memory, rows * columns)


@kernel
def flip(a: View) -> View:
    return View(a.data, a.columns, a.rows, a.across, a.down)


@kernel
def block(a: View, row: int, column: int, rows: int, columns: int) -> View:
    return View(offset(a.data, row * a.down + column * a.across), rows, columns, a.down, a.across)


@kernel
def fill(a: View, value: float, diagonal: float) -> None:
    for i in range(a.rows):
        for j in range(a.columns):
            a.data[i * a.down + j * a.across] = diagonal if i == j else value


@kernel
def combine(out: View, keep: float, a: View, scale: float) -> None:
    """`out = keep * out + scale * a`. With `keep` zero, `out` is not read."""
    for i in range(a.rows):
        for j in range(a.columns):
            value = scale * a.data[i * a.down + j * a.across]
            place = i * out.down + j * out.across
            out.data[place] = value if keep == 0.0 else keep * out.data[place] + value


@kernel
def symmetrise(a: View) -> None:
    for i in range(a.rows):
        for j in range(i):
            lower, upper = i * a.down + j * a.across, j * a.down + i * a.across
            a.data[lower] = a.data[upper] = 0.5 * (a.data[lower] + a.data[upper])


@kernel
def norm(a: View) -> float:
    """The Frobenius norm, which bounds every root."""
    total = 0.0
    for i in range(a.rows):
        for j in range(a.columns):
            total += a.data[i * a.down + j * a.across] ** 2
    return math.sqrt(total)


@kernel
def _leading_dimension(a: View) -> int:
    """BLAS's stride for `a`, negated if it is stored by columns, or 0 if BLAS cannot read it."""
    if a.across == 1 and a.down >= a.columns:
        return a.down
    return -a.across if a.down == 1 and a.across >= a.rows else 0


@kernel
def multiply(out: View, keep: float, a: View, b: View, scale: float) -> None:
    """`out = keep * out + scale * a @ b`. With `keep` zero, `out` is not read."""
    if out.rows * out.columns * a.columns > _SMALL_PRODUCT:
        if _leading_dimension(out) < 0:
            out, a, b = flip(out), flip(b), flip(a)
        lda, ldb, ldo = _leading_dimension(a), _leading_dimension(b), _leading_dimension(out)
        if lda != 0 and ldb != 0 and ldo > 0:
            # BLAS stores by columns, so it is asked for the transpose. 78 is "N" and 84 is "T".
            flags = (78 if ldb > 0 else 84, 78 if lda > 0 else 84)
            sizes = (out.columns, out.rows, a.columns)
            _dgemm(flags + sizes + (scale, b.data, abs(ldb), a.data, abs(lda), keep, out.data, ldo))
            return
    for i in range(out.rows):
        for j in range(out.columns):
            total = 0.0
            for k in range(a.columns):
                total += a.data[i * a.down + k * a.across] * b.data[k * b.down + j * b.across]
            place = i * out.down + j * out.across
            out.data[place] = scale * total + (0.0 if keep == 0.0 else keep * out.data[place])


@kernel
def invert(a: View, positive: bool) -> float:
    """Invert a dense matrix in place by Gauss-Jordan elimination, and return log |det|.

    Both are NaN if it is singular, or if `positive` is set and it is not positive definite.
    """
    n, x = a.rows, a.data
    notes = allocate(n)
    log_determinant = 0.0
    for k in range(n):
        notes[k] = x[k * n + k]
    for k in range(n):
        best = k
        if positive:
            # Rounding alone leaves a singular matrix a pivot of about this size.
            if not x[k * n + k] > 1e-14 * notes[k]:
                x[k * n + k] = math.nan
        else:
            for i in range(k + 1, n):
                if abs(x[i * n + k]) > abs(x[best * n + k]):
                    best = i
        notes[k] = best
        if best != k:
            for j in range(n):
                x[k * n + j], x[best * n + j] = x[best * n + j], x[k * n + j]
        pivot, pivot_row = x[k * n + k], offset(x, k * n)
        log_determinant += math.log(abs(pivot))
        pivot_row[k] = 1.0
        for j in range(n):
            pivot_row[j] /= pivot
        for i in range(n):
            row = offset(x, i * n)
            factor = row[k]
            if i != k and factor != 0.0:
                row[k] = 0.0
                for j in range(n):
                    row[j] -= factor * pivot_row[j]
    for k in range(n - 1, -1, -1):
        best = int(notes[k])
        if best != k:
            for i in range(n):
                x[i * n + k], x[i * n + best] = x[i * n + best], x[i * n + k]
    release(notes)
    if math.isfinite(log_determinant):
        return log_determinant
    fill(a, math.nan, math.nan)
    return math.nan
