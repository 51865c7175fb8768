"""Vectors to and from arrays, whose own type they take.

Arrays are indexed as flat memory, whatever their shape, and no bounds are checked.
"""

from typing import Any

from llvmlite import ir
from numba.core import types

from cellpop._simd.jit import intrinsic
from cellpop._simd.vector import I32, LANES, PLACES, REALS, VECTOR_OF, call_llvm, widen


def address(context: Any, builder: Any, signature: Any, values: Any, place: int = 0) -> Any:
    """Of array[index], where those two are an intrinsic's arguments from `place` on."""
    (array_kind, index_kind), (array, index) = (
        x[place : place + 2] for x in (signature.args, values)
    )
    data = context.make_array(array_kind)(context, builder, array).data
    return builder.gep(data, [context.cast(builder, index, index_kind, types.intp)])


def read(builder: Any, pointer: Any, kind: ir.Type) -> Any:
    return builder.load(builder.bitcast(pointer, kind.as_pointer()), align=1)


def write(builder: Any, pointer: Any, value: Any) -> None:
    builder.store(value, builder.bitcast(pointer, value.type.as_pointer()), align=1)


def chosen(builder: Any, one: Any, other: Any, lanes: Any) -> Any:
    return builder.shuffle_vector(one, other, ir.Constant(ir.VectorType(I32, len(lanes)), [*lanes]))


def transposed(builder: Any, parts: list[Any], count: int) -> list[Any]:
    """From a short vector for each lane, whole vectors of their first `count` numbers."""
    width = parts[0].type.count
    while len(parts) > 1:
        both = range(2 * parts[0].type.count)
        parts = [chosen(builder, parts[i], parts[i + 1], both) for i in range(0, len(parts), 2)]
    return [
        chosen(builder, parts[0], parts[0], range(k, width * LANES, width)) for k in range(count)
    ]


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return read(builder, address(context, builder, signature, values), kind.llvm)

    kind = VECTOR_OF[array.dtype]
    return kind(array, index), lower


@intrinsic
def store(typing: Any, array: Any, index: Any, value: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = widen(context, builder, values[2], value, kind)
        assert vector.type == kind.llvm, f"{value} into {array}"
        write(builder, address(context, builder, signature, values), vector)

    kind = VECTOR_OF[array.dtype]
    return types.none(array, index, value), lower


@intrinsic
def constant(typing: Any, array: Any, index: Any) -> Any:
    """One number that no kernel changes, so that a loop need read it only once."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        number = builder.load(address(context, builder, signature, values))
        number.set_metadata("invariant.load", builder.module.add_metadata([]))
        return number

    return array.dtype(array, index), lower


@intrinsic
def item(typing: Any, array: Any, index: Any) -> Any:
    """One number, without the test for a negative index."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(address(context, builder, signature, values))

    return array.dtype(array, index), lower


@intrinsic
def put(typing: Any, array: Any, index: Any, value: Any) -> Any:
    """One number of the array's own type, likewise."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], address(context, builder, signature, values))

    return types.none(array, index, array.dtype), lower


@intrinsic
def gather(typing: Any, array: Any, index: Any, offsets: Any) -> Any:
    """array[index + offsets], for places; or the block at that one offset, for a number."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        start = address(context, builder, signature, values)
        if offsets != PLACES:
            offset = context.cast(builder, values[2], offsets, types.intp)
            return read(builder, builder.gep(start, [offset]), REALS.llvm)
        result = ir.Constant(REALS.llvm, ir.Undefined)
        for lane in map(I32, range(LANES)):
            value = builder.load(builder.gep(start, [builder.extract_element(values[2], lane)]))
            result = builder.insert_element(result, value, lane)
        return result

    return REALS(array, index, offsets), lower


@intrinsic
def gather_pairs(typing: Any, pairs: Any, index: Any, places: Any, start: Any) -> Any:
    """From pairs[index] on, the two numbers of each pair that a block of `places` names.

    Plain loads outrun a vector gather.
    """

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first, numbers = (address(context, builder, signature, values, i) for i in (0, 2))
        kind = ir.VectorType(ir.DoubleType(), 2)
        first, parts = builder.bitcast(first, kind.as_pointer()), []
        for lane in map(I32, range(LANES)):
            number = builder.load(builder.gep(numbers, [lane]))
            parts.append(read(builder, builder.gep(first, [number]), kind))
        return context.make_tuple(builder, signature.return_type, transposed(builder, parts, 2))

    return types.UniTuple(REALS, 2)(pairs, index, places, start), lower


@intrinsic
def prefetch(typing: Any, array: Any, index: Any) -> Any:
    """Start bringing a block into the cache. The index may lie outside the array."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        start = address(context, builder, signature, values)
        start = builder.bitcast(start, ir.IntType(8).as_pointer())
        for line in range(0, LANES * array.dtype.bitwidth // 8, 64):
            hints = builder.gep(start, [I32(line)]), I32(0), I32(3), I32(1)
            call_llvm(builder, "llvm.prefetch.p0", ir.VoidType(), *hints)

    return types.none(array, index), lower
