"""The inner loop of a small matrix product, in vector instructions.

BLAS spends longer packing two 20 by 20 matrices than multiplying them, and locks its buffers.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

intrinsic: Callable[[Callable[..., Any]], Callable[..., Any]] = extending.intrinsic

TILE_ROWS, LANES = 4, 4
_DOUBLE, _INDEX, _WORD = ir.DoubleType(), ir.IntType(64), ir.IntType(32)
_VECTOR = ir.VectorType(_DOUBLE, LANES)


class _Vectors:
    """Vector operations, of which a load or store may cover only the lanes in a mask."""

    def __init__(self, builder: Any) -> None:
        self.builder = builder

    def spread(self, value: Any) -> Any:
        empty = ir.VectorType(value.type, LANES)(None)
        first = self.builder.insert_element(empty, value, _WORD(0))
        return self.builder.shuffle_vector(first, empty, ir.VectorType(_WORD, LANES)(None))

    def multiply_add(self, a: Any, b: Any, c: Any) -> Any:
        return self._call(f"llvm.fmuladd.v{LANES}f64", _VECTOR, a, b, c)

    def load(self, place: Any, mask: Any) -> Any:
        place = self.builder.bitcast(place, _VECTOR.as_pointer())
        if mask is None:
            return self.builder.load(place, align=8)
        name = f"llvm.masked.load.v{LANES}f64.p0"
        return self._call(name, _VECTOR, place, _WORD(8), mask, _VECTOR(None))

    def store(self, value: Any, place: Any, mask: Any) -> None:
        place = self.builder.bitcast(place, _VECTOR.as_pointer())
        if mask is None:
            self.builder.store(value, place, align=8)
        else:
            name = f"llvm.masked.store.v{LANES}f64.p0"
            self._call(name, ir.VoidType(), value, place, _WORD(8), mask)

    def _call(self, name: str, result: Any, *arguments: Any) -> Any:
        signature = ir.FunctionType(result, [x.type for x in arguments])
        function = cgutils.get_or_insert_function(self.builder.module, signature, name)
        return self.builder.call(function, arguments)


def tile_product(width: int, whole: bool) -> Any:
    """A function for `out = keep * out + scale * a @ b` on one tile of `out`.

    The tile has up to `TILE_ROWS` rows, and its columns fill `width` vectors, the last only in
    part unless `whole`. The rows of `out` and `b` must be contiguous.
    """

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        keep, scale = values[1], values[4]
        out, rows, columns, out_down, _ = cgutils.unpack_tuple(builder, values[0])
        a, _, depth, a_down, a_across = cgutils.unpack_tuple(builder, values[2])
        b, _, _, b_down, _ = cgutils.unpack_tuple(builder, values[3])
        vectors = _Vectors(builder)

        def at(start: Any, index: Any, stride: Any) -> Any:
            return builder.gep(start, [builder.mul(index, stride)])

        lanes = ir.VectorType(_INDEX, LANES)([LANES * (width - 1) + i for i in range(LANES)])
        last = None if whole else builder.icmp_signed("<", lanes, vectors.spread(columns))
        parts = [(_INDEX(LANES * j), last if j == width - 1 else None) for j in range(width)]
        exists = [builder.icmp_signed("<", _INDEX(i), rows) for i in range(TILE_ROWS)]
        # A row that does not exist reads the first again, and is not stored.
        starts = [builder.select(x, at(a, _INDEX(i), a_down), a) for i, x in enumerate(exists)]
        totals = [[cgutils.alloca_once(builder, _VECTOR) for _ in parts] for _ in starts]
        for total in (total for row in totals for total in row):
            builder.store(_VECTOR(None), total)

        with cgutils.for_range(builder, depth) as loop:
            line = at(b, loop.index, b_down)
            right = [vectors.load(builder.gep(line, [shift]), mask) for shift, mask in parts]
            for start, row in zip(starts, totals, strict=True):
                left = vectors.spread(builder.load(at(start, loop.index, a_across)))
                for vector, total in zip(right, row, strict=True):
                    builder.store(vectors.multiply_add(left, vector, builder.load(total)), total)

        kept = builder.fcmp_unordered("!=", keep, _DOUBLE(0))
        for i, row in enumerate(totals):
            with builder.if_then(exists[i]):
                for (shift, mask), total in zip(parts, row, strict=True):
                    place = builder.gep(at(out, _INDEX(i), out_down), [shift])
                    new = builder.fmul(vectors.spread(scale), builder.load(total))
                    both = vectors.multiply_add(
                        vectors.spread(keep), vectors.load(place, mask), new
                    )
                    vectors.store(builder.select(kept, both, new), place, mask)
        return context.get_dummy_value()

    @intrinsic
    def product(_: Any, out: Any, keep: Any, a: Any, b: Any, scale: Any) -> Any:
        return types.void(out, types.float64, a, b, types.float64), generate

    return product
