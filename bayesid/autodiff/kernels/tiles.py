"""The inner loops of small products and eliminations, in vector instructions.

BLAS spends longer packing two 20 by 20 matrices than multiplying them, and locks its buffers.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.core.codegen import get_host_cpu_features

intrinsic: Callable[[Callable[..., Any]], Callable[..., Any]] = extending.intrinsic

TILE_ROWS, LANES = 4, 4
#: The lanes of this processor's widest vectors. They change the speed of a product, not its bits.
MOST_LANES = 8 if "+avx512f" in get_host_cpu_features() else LANES
_DOUBLE, _INDEX, _WORD = ir.DoubleType(), ir.IntType(64), ir.IntType(32)


class _Vectors:
    """Vector operations. With a `count`, loads and stores cover only that many lanes."""

    def __init__(self, builder: Any, lanes: int, count: Any = None) -> None:
        self.builder, self.lanes, self.count = builder, lanes, count
        self.type = ir.VectorType(_DOUBLE, lanes)

    def spread(self, value: Any) -> Any:
        empty = ir.VectorType(value.type, self.lanes)(None)
        first = self.builder.insert_element(empty, value, _WORD(0))
        return self.builder.shuffle_vector(first, empty, ir.VectorType(_WORD, self.lanes)(None))

    def multiply_add(self, a: Any, b: Any, c: Any) -> Any:
        return self._call(f"llvm.fmuladd.v{self.lanes}f64", self.type, a, b, c)

    def load(self, place: Any) -> Any:
        place = self.builder.bitcast(place, self.type.as_pointer())
        if self.count is None:
            return self.builder.load(place, align=8)
        lanes = ir.VectorType(_INDEX, self.lanes)(list(range(self.lanes)))
        mask = self.builder.icmp_signed("<", lanes, self.spread(self.count))
        name = f"llvm.masked.load.v{self.lanes}f64.p0"
        return self._call(name, self.type, place, _WORD(8), mask, self.type(None))

    def store(self, value: Any, place: Any) -> None:
        builder = self.builder
        if self.count is None:
            builder.store(value, builder.bitcast(place, self.type.as_pointer()), align=8)
            return
        for lane in map(_INDEX, range(self.lanes - 1)):  # a masked store is slow on many processors
            with builder.if_then(builder.icmp_signed("<", lane, self.count)):
                builder.store(builder.extract_element(value, lane), builder.gep(place, [lane]))

    def _call(self, name: str, result: Any, *arguments: Any) -> Any:
        signature = ir.FunctionType(result, [x.type for x in arguments])
        function = cgutils.get_or_insert_function(self.builder.module, signature, name)
        return self.builder.call(function, arguments)


def tile_product(width: int, lanes: int) -> Any:
    """A function for `out = keep * out + scale * a @ b` on one tile of `out`.

    The tile has up to `TILE_ROWS` rows, and its columns fill `width` vectors, of which the last
    may overlap the one before. A width of 0 is for less than one vector. The rows of `out` and `b`
    must be contiguous.
    """

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        builder.function.attributes.add("optsize")  # unrolled, the loop runs out of registers
        keep, scale = values[1], values[4]
        out, rows, columns, out_down, _ = cgutils.unpack_tuple(builder, values[0])
        a, _, depth, a_down, a_across = cgutils.unpack_tuple(builder, values[2])
        b, _, _, b_down, _ = cgutils.unpack_tuple(builder, values[3])
        vectors = _Vectors(builder, lanes, None if width else columns)

        def at(start: Any, index: Any, stride: Any) -> Any:
            return builder.gep(start, [builder.mul(index, stride)])

        last = builder.sub(columns, _INDEX(lanes)) if width else _INDEX(0)
        shifts = [*(_INDEX(lanes * j) for j in range(width - 1)), last]
        exists = [builder.icmp_signed("<", _INDEX(i), rows) for i in range(TILE_ROWS)]
        # A row that does not exist reads the first again, and is not stored.
        starts = [builder.select(x, at(a, _INDEX(i), a_down), a) for i, x in enumerate(exists)]
        totals = [[cgutils.alloca_once(builder, vectors.type) for _ in shifts] for _ in starts]
        for total in (total for row in totals for total in row):
            builder.store(vectors.type(None), total)

        with cgutils.for_range(builder, depth) as loop:
            line = at(b, loop.index, b_down)
            right = [vectors.load(builder.gep(line, [shift])) for shift in shifts]
            for start, row in zip(starts, totals, strict=True):
                left = vectors.spread(builder.load(at(start, loop.index, a_across)))
                for vector, total in zip(right, row, strict=True):
                    builder.store(vectors.multiply_add(left, vector, builder.load(total)), total)

        def write(adding: bool) -> None:
            for i, row in enumerate(totals):
                with builder.if_then(exists[i], likely=True):
                    places = [builder.gep(at(out, _INDEX(i), out_down), [x]) for x in shifts]
                    new = [builder.fmul(vectors.spread(scale), builder.load(x)) for x in row]
                    if adding:  # every load comes before the stores, which may overlap
                        old = [vectors.load(place) for place in places]
                        new = list(
                            map(partial(vectors.multiply_add, vectors.spread(keep)), old, new)
                        )
                    for value, place in zip(new, places, strict=True):
                        vectors.store(value, place)

        with builder.if_else(builder.fcmp_unordered("!=", keep, _DOUBLE(0))) as (kept, replaced):
            with kept:
                write(adding=True)
            with replaced:
                write(adding=False)
        return context.get_dummy_value()

    @intrinsic
    def product(_: Any, out: Any, keep: Any, a: Any, b: Any, scale: Any) -> Any:
        return types.void(out, types.float64, a, b, types.float64), generate

    return product


@intrinsic
def add_multiple(_: Any, row: Any, other: Any, factor: Any, count: Any) -> Any:
    """`row += factor * other`, over `count` numbers. LLVM's own loop is made for long rows."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        row, other, factor, count = values
        vectors, whole = _Vectors(builder, LANES), builder.and_(count, _INDEX(-LANES))
        with cgutils.for_range_slice(builder, _INDEX(0), whole, _INDEX(LANES)) as (j, _):
            place, term = builder.gep(row, [j]), vectors.load(builder.gep(other, [j]))
            total = vectors.multiply_add(vectors.spread(factor), term, vectors.load(place))
            vectors.store(total, place)
        for lane in range(LANES - 1):
            j = builder.add(whole, _INDEX(lane))
            with builder.if_then(builder.icmp_signed("<", j, count)):
                place, term = builder.gep(row, [j]), builder.load(builder.gep(other, [j]))
                builder.store(builder.fadd(builder.load(place), builder.fmul(factor, term)), place)
        return context.get_dummy_value()

    return types.void(row, other, types.float64, types.intp), generate
