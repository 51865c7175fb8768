"""Three numbers in a row, read or changed at once, at a place that differs from lane to lane."""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types

from cellpop._simd.jit import intrinsic
from cellpop._simd.load_store import address, chosen, read, transposed, write
from cellpop._simd.vector import I32, LANES, REALS, call_llvm, widen

_FOUR = ir.VectorType(ir.DoubleType(), 4)


@intrinsic
def gather_triple(typing: Any, array: Any, index: Any, offsets: Any) -> Any:
    """As `gather` at index, index + 1 and index + 2, in a third of the loads. One more is read."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        start, parts = address(context, builder, signature, values), []
        for lane in map(I32, range(LANES)):
            first = builder.gep(start, [builder.extract_element(values[2], lane)])
            parts.append(read(builder, first, _FOUR))
        return context.make_tuple(builder, signature.return_type, transposed(builder, parts, 3))

    return types.UniTuple(REALS, 3)(array, index, offsets), lower


@intrinsic
def store_triples(typing: Any, array: Any, index: Any, vectors: Any) -> Any:
    """For `add_triple`: lane by lane, the three vectors' numbers and a 0."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        rows = [*cgutils.unpack_tuple(builder, values[2]), ir.Constant(REALS.llvm, None)]
        low, high = (chosen(builder, rows[i], rows[i + 1], range(2 * LANES)) for i in (0, 2))
        mixed = chosen(builder, low, high, [i // 4 + i % 4 * LANES for i in range(4 * LANES)])
        write(builder, address(context, builder, signature, values), mixed)

    return types.none(array, index, vectors), lower


@intrinsic
def add_triple(typing: Any, array: Any, index: Any, threes: Any, at: Any, factor: Any) -> Any:
    """Add `factor` times one lane of `store_triples` to the numbers from array[index]."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        target, source = (address(context, builder, signature, values, i) for i in (0, 2))
        factors = widen(context, builder, values[4], signature.args[4], REALS)
        operands = read(builder, source, _FOUR), read(builder, target, _FOUR)
        own = chosen(builder, factors, factors, range(4))
        write(builder, target, call_llvm(builder, "llvm.fma.v4f64", _FOUR, own, *operands))

    return types.none(array, index, threes, at, factor), lower
