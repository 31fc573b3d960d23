"""Matrices as a pointer and strides, and their basic algebra.

Plain pointers carry no reference counts, so a 3 by 3 product costs tens of nanoseconds, and the
kernels compile in a fraction of the time that arrays take.
"""

import ctypes
import math
from collections.abc import Callable
from typing import Any, NamedTuple

from llvmlite import binding, ir
from numba import njit, types
from numba.core import cgutils
from numba.extending import get_cython_function_address, register_jitable

from bayesid.autodiff.callbacks import ENTRY
from bayesid.autodiff.kernels.tiles import (
    LANES,
    MOST_LANES,
    TILE_ROWS,
    add_multiple,
    intrinsic,
    tile_product,
)

kernel: Callable[[Callable[..., Any]], Callable[..., Any]] = register_jitable(
    error_model="numpy", no_cfunc_wrapper=True, _nrt=False
)
#: For a kernel with one caller. Numba optimises and emits all of a function's callees again, so
#: each level of calls above the large kernels would cost seconds in the first run.
inlined: Callable[[Callable[..., Any]], Callable[..., Any]] = njit(inline="always")

# Calling by symbol, not by address, keeps the compiled code valid in the next process.
binding.add_symbol(
    "bayesid_dgemm", get_cython_function_address("scipy.linalg.cython_blas", "dgemm")
)
_DOUBLES = types.CPointer(types.float64)
_malloc: Any = types.ExternalFunction("malloc", _DOUBLES(types.intp))
binding.add_symbol("bayesid_call_python", ctypes.cast(ENTRY, ctypes.c_void_p).value)
call_python: Any = types.ExternalFunction(
    "bayesid_call_python",
    types.void(types.int64, *[types.int64, _DOUBLES] * 2, _DOUBLES, types.int64),
)
release: Any = types.ExternalFunction("free", types.void(_DOUBLES))

#: Up to this many multiplications a plain loop is fastest, then tiles, and then BLAS.
_TINY_PRODUCT, _SMALL_PRODUCT = 32, 100**3
_narrow, _short, _two_short = (tile_product(width, LANES) for width in range(3))
_one, _two, _three = (tile_product(width, MOST_LANES) for width in range(1, 4))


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
def _keep_out_of_line(_: Any) -> Any:
    """Stop LLVM from copying the calling function into its callers, which slows compiling."""

    def generate(context: Any, builder: Any, *_: Any) -> Any:
        builder.function.attributes.add("noinline")
        return context.get_dummy_value()

    return types.void(), generate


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
def _is_dense(a: View) -> bool:
    return a.across == 1 and a.down == a.columns


@kernel
def fill(a: View, value: float, diagonal: float) -> None:
    _keep_out_of_line()
    for i in range(a.rows):
        for j in range(a.columns):
            a.data[i * a.down + j * a.across] = diagonal if i == j else value


@kernel
def combine(out: View, keep: float, a: View, scale: float) -> None:
    """`out = keep * out + scale * a`. With `keep` zero, `out` is not read."""
    _keep_out_of_line()
    if out.down == 1 and a.down == 1:
        out, a = flip(out), flip(a)
    if _is_dense(out) and _is_dense(a):
        for i in range(a.rows * a.columns):
            out.data[i] = scale * a.data[i] + (0.0 if keep == 0.0 else keep * out.data[i])
        return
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


@register_jitable(fastmath={"reassoc", "contract"}, no_cfunc_wrapper=True, _nrt=False)
def norm(a: View) -> float:
    """The Frobenius norm, which bounds every root."""
    _keep_out_of_line()
    total = 0.0
    if _is_dense(a):
        for i in range(a.rows * a.columns):
            total += a.data[i] * a.data[i]
    else:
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
def _multiply_in_tiles(out: View, keep: float, a: View, b: View, scale: float) -> None:
    _keep_out_of_line()
    column = 0
    while column < out.columns:
        width = out.columns - column
        if width > 3 * MOST_LANES:
            width = 3 * MOST_LANES if width > 4 * MOST_LANES else 2 * MOST_LANES
        right = block(b, 0, column, b.rows, width)
        for row in range(0, out.rows, TILE_ROWS):
            tile = block(out, row, column, out.rows - row, width)
            left = block(a, row, 0, out.rows - row, a.columns)
            if width > 2 * MOST_LANES:
                _three(tile, keep, left, right, scale)
            elif width > MOST_LANES:
                _two(tile, keep, left, right, scale)
            elif width == MOST_LANES:
                _one(tile, keep, left, right, scale)
            elif width > LANES:
                _two_short(tile, keep, left, right, scale)
            elif width == LANES:
                _short(tile, keep, left, right, scale)
            else:
                _narrow(tile, keep, left, right, scale)
        column += width


@kernel
def multiply(out: View, keep: float, a: View, b: View, scale: float) -> None:
    """`out = keep * out + scale * a @ b`. With `keep` zero, `out` is not read."""
    _keep_out_of_line()
    work = out.rows * out.columns * a.columns
    if work > _TINY_PRODUCT:
        if out.across != 1 and out.columns > 1:
            out, a, b = flip(out), flip(b), flip(a)
        lda, ldb, ldo = _leading_dimension(a), _leading_dimension(b), _leading_dimension(out)
        if work > _SMALL_PRODUCT and lda != 0 and ldb != 0 and ldo > 0:
            # BLAS stores by columns, so it is asked for the transpose. 78 is "N" and 84 is "T".
            flags = (78 if ldb > 0 else 84, 78 if lda > 0 else 84)
            sizes = (out.columns, out.rows, a.columns)
            _dgemm(flags + sizes + (scale, b.data, abs(ldb), a.data, abs(lda), keep, out.data, ldo))
            return
        if b.columns == 1 or (b.across == 1 and out.across == 1):
            _multiply_in_tiles(out, keep, a, b, scale)
            return
        if out.across == 1:
            memory = allocate(b.rows * b.columns)
            by_rows, _ = dense(memory, b.rows, b.columns)
            combine(by_rows, 0.0, b, 1.0)
            _multiply_in_tiles(out, keep, a, by_rows, scale)
            release(memory)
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
    _keep_out_of_line()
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
        pivot_row[k], reciprocal = 1.0, 1.0 / pivot
        for j in range(n):
            pivot_row[j] *= reciprocal
        for i in range(n):
            row = offset(x, i * n)
            factor = row[k]
            if i != k and factor != 0.0:
                add_multiple(row, pivot_row, -factor, n)
                row[k] = -factor * reciprocal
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
