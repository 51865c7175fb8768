"""Numba intrinsics that load and store vectors, whose element type is that of the array.

Arrays are indexed as flat memory, whatever their shape, and no bounds are checked. `typing` is
numba's typing context, which callers of an intrinsic omit.
"""

from typing import Any

from llvmlite import ir
from numba.core import types

from cellpop._simd.jit import intrinsic
from cellpop._simd.vector import FLOAT64, I32, INT32, LANES, VECTOR_OF, broadcast, call_llvm


def address(context: Any, builder: Any, signature: Any, values: Any, place: int = 0) -> Any:
    """Emit the LLVM pointer to array[index], from an intrinsic's arguments at `place` onwards."""
    (array_kind, index_kind), (array, index) = (
        x[place : place + 2] for x in (signature.args, values)
    )
    data = context.make_array(array_kind)(context, builder, array).data
    return builder.gep(data, [context.cast(builder, index, index_kind, types.intp)])


def read(builder: Any, pointer: Any, kind: ir.Type) -> Any:
    """Emit an unaligned LLVM load of a value of type `kind` from `pointer`."""
    return builder.load(builder.bitcast(pointer, kind.as_pointer()), align=1)


def write(builder: Any, pointer: Any, value: Any) -> None:
    """Emit an unaligned LLVM store of `value` to `pointer`."""
    builder.store(value, builder.bitcast(pointer, value.type.as_pointer()), align=1)


def shuffle(builder: Any, first: Any, second: Any, lanes: Any) -> Any:
    """Emit an LLVM shuffle that selects `lanes` from the concatenation of two vectors."""
    return builder.shuffle_vector(
        first, second, ir.Constant(ir.VectorType(I32, len(lanes)), [*lanes])
    )


def transposed(builder: Any, parts: list[Any], count: int) -> list[Any]:
    """Emit a transpose of one short vector for each lane into `count` vectors of LANES numbers.

    Result k holds element k of every short vector.
    """
    width = parts[0].type.count
    while len(parts) > 1:
        both = range(2 * parts[0].type.count)
        parts = [shuffle(builder, parts[i], parts[i + 1], both) for i in range(0, len(parts), 2)]
    return [
        shuffle(builder, parts[0], parts[0], range(k, width * LANES, width)) for k in range(count)
    ]


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    """Return the vector of LANES consecutive numbers that starts at array[index]."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return read(builder, address(context, builder, signature, values), kind.llvm)

    kind = VECTOR_OF[array.dtype]
    return kind(array, index), lower


@intrinsic
def store(typing: Any, array: Any, index: Any, value: Any) -> Any:
    """Write a vector, or a scalar repeated, to the LANES numbers that start at array[index]."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = broadcast(context, builder, values[2], value, kind)
        assert vector.type == kind.llvm, f"{value} into {array}"
        write(builder, address(context, builder, signature, values), vector)

    kind = VECTOR_OF[array.dtype]
    return types.none(array, index, value), lower


@intrinsic
def constant(typing: Any, array: Any, index: Any) -> Any:
    """Return array[index], promising LLVM that it never changes, so a loop reads it only once."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        number = builder.load(address(context, builder, signature, values))
        number.set_metadata("invariant.load", builder.module.add_metadata([]))
        return number

    return array.dtype(array, index), lower


@intrinsic
def item(typing: Any, array: Any, index: Any) -> Any:
    """Return the scalar array[index], without numba's test for a negative index."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(address(context, builder, signature, values))

    return array.dtype(array, index), lower


@intrinsic
def put(typing: Any, array: Any, index: Any, value: Any) -> Any:
    """Set the scalar array[index] to `value`, without numba's test for a negative index."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], address(context, builder, signature, values))

    return types.none(array, index, array.dtype), lower


@intrinsic
def gather(typing: Any, array: Any, index: Any, offsets: Any) -> Any:
    """Return the float64 vector array[index + offsets], for an int32 vector of `offsets`.

    If `offsets` is a scalar, return the contiguous block that starts at index + offsets.
    """

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        start = address(context, builder, signature, values)
        if offsets != INT32:
            offset = context.cast(builder, values[2], offsets, types.intp)
            return read(builder, builder.gep(start, [offset]), FLOAT64.llvm)
        result = ir.Constant(FLOAT64.llvm, ir.Undefined)
        for lane in map(I32, range(LANES)):
            value = builder.load(builder.gep(start, [builder.extract_element(values[2], lane)]))
            result = builder.insert_element(result, value, lane)
        return result

    return FLOAT64(array, index, offsets), lower


@intrinsic
def gather_pairs(typing: Any, pairs: Any, index: Any, places: Any, start: Any) -> Any:
    """Look up LANES entries in a table of float64 pairs, and return a vector of each component.

    The table starts at pairs[index], and the entries' numbers start at places[start]. Plain loads
    are used, as they are faster than a vector gather.
    """

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first, numbers = (address(context, builder, signature, values, i) for i in (0, 2))
        kind = ir.VectorType(ir.DoubleType(), 2)
        first, parts = builder.bitcast(first, kind.as_pointer()), []
        for lane in map(I32, range(LANES)):
            number = builder.load(builder.gep(numbers, [lane]))
            parts.append(read(builder, builder.gep(first, [number]), kind))
        return context.make_tuple(builder, signature.return_type, transposed(builder, parts, 2))

    return types.UniTuple(FLOAT64, 2)(pairs, index, places, start), lower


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
