"""Gather and scatter of three consecutive float64 values per lane, for the particles' spline."""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types

from cellpop._simd.jit import intrinsic
from cellpop._simd.load_store import address, read, shuffle, transposed, write
from cellpop._simd.vector import FLOAT64, I32, LANES, broadcast, call_llvm

_FOUR = ir.VectorType(ir.DoubleType(), 4)


@intrinsic
def gather_triple(typing: Any, array: Any, index: Any, offsets: Any) -> Any:
    """Return the three vectors array[index + offsets + k], for k = 0, 1, 2.

    This takes a third of the loads of three gathers. A fourth number is read and discarded.
    """

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        start, parts = address(context, builder, signature, values), []
        for lane in map(I32, range(LANES)):
            first = builder.gep(start, [builder.extract_element(values[2], lane)])
            parts.append(read(builder, first, _FOUR))
        return context.make_tuple(builder, signature.return_type, transposed(builder, parts, 3))

    return types.UniTuple(FLOAT64, 3)(array, index, offsets), lower


@intrinsic
def store_triples(typing: Any, array: Any, index: Any, vectors: Any) -> Any:
    """Store three vectors interleaved at array[index]: each lane's three numbers, then a 0."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        rows = [*cgutils.unpack_tuple(builder, values[2]), ir.Constant(FLOAT64.llvm, None)]
        low, high = (shuffle(builder, rows[i], rows[i + 1], range(2 * LANES)) for i in (0, 2))
        mixed = shuffle(builder, low, high, [i // 4 + i % 4 * LANES for i in range(4 * LANES)])
        write(builder, address(context, builder, signature, values), mixed)

    return types.none(array, index, vectors), lower


@intrinsic
def add_triple(typing: Any, array: Any, index: Any, triples: Any, at: Any, factor: Any) -> Any:
    """Add `factor` times the triple at triples[at] to the three numbers that start at array[index].

    The triple is one lane's part of what `store_triples` wrote.
    """

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        target, source = (address(context, builder, signature, values, i) for i in (0, 2))
        factors = broadcast(context, builder, values[4], signature.args[4], FLOAT64)
        operands = read(builder, source, _FOUR), read(builder, target, _FOUR)
        first_factors = shuffle(builder, factors, factors, range(4))
        write(
            builder, target, call_llvm(builder, "llvm.fma.v4f64", _FOUR, first_factors, *operands)
        )

    return types.none(array, index, triples, at, factor), lower
