"""Vectors of LANES numbers as a numba type.

Loops that stop when every lane is done, as samplers do, are beyond LLVM's own vectoriser. With
this type they read like scalar code, and LLVM maps them onto whatever the processor has. Every
operation is exactly rounded, so a result does not depend on the instruction set.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import lower_builtin, models, register_model, type_callable

from cellpop._simd.jit import intrinsic

LANES = 16

# For annotations: compiled code sees one of the types below.
Lanes = Any


class Vector(types.Type):
    """The numba type of a SIMD vector of `lanes` numbers of one scalar type."""

    def __init__(self, scalar: Any, element: ir.Type, lanes: int = LANES) -> None:
        self.scalar, self.llvm = scalar, ir.VectorType(element, lanes)
        self.suffix = f"v{lanes}{element.intrinsic_name}"
        super().__init__(name=f"{lanes} lanes of {scalar}")


@register_model(Vector)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Vector) -> None:
        super().__init__(manager, kind, kind.llvm)


I32 = ir.IntType(32)
FLOAT64, FLOAT32 = Vector(types.float64, ir.DoubleType()), Vector(types.float32, ir.FloatType())
UINT64, UINT32 = Vector(types.uint64, ir.IntType(64)), Vector(types.uint32, I32)
UINT16, UINT8 = Vector(types.uint16, ir.IntType(16)), Vector(types.uint8, ir.IntType(8))
INT32 = Vector(types.int32, I32)
MASK = Vector(types.boolean, ir.IntType(1))
VECTOR_OF = {kind.scalar: kind for kind in (FLOAT64, FLOAT32, UINT64, UINT32, UINT8, INT32)}
# Other views of a UINT32 vector's bits: a uint64 for every two lanes, or two uint16 for each.
SHARED_UINT64 = Vector(types.uint64, ir.IntType(64), LANES // 2)
UINT16_PAIRS = Vector(types.uint16, ir.IntType(16), 2 * LANES)
_FLOATS = (FLOAT64, FLOAT32)


def broadcast(context: Any, builder: Any, value: Any, given: Any, kind: Vector) -> Any:
    """Emit a scalar's broadcast to a vector of type `kind`; return a vector unchanged."""
    if isinstance(given, Vector):
        return value
    blank = ir.Constant(kind.llvm, ir.Undefined)
    first = builder.insert_element(blank, context.cast(builder, value, given, kind.scalar), I32(0))
    return builder.shuffle_vector(
        first, blank, ir.Constant(ir.VectorType(I32, kind.llvm.count), None)
    )


def _operands(context: Any, builder: Any, signature: Any, values: Any, kind: Vector) -> list[Any]:
    """Return an intrinsic's arguments as LLVM vectors, with scalars broadcast to type `kind`."""
    pairs = zip(values, signature.args, strict=True)
    return [broadcast(context, builder, value, given, kind) for value, given in pairs]


def call_llvm(builder: Any, name: str, result: ir.Type, *values: Any) -> Any:
    """Emit a call to the LLVM intrinsic or C function `name`, whose return type is `result`."""
    kind = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)


def _vector_among(kinds: Any) -> Any:
    return next((kind for kind in kinds if isinstance(kind, Vector)), None)


def _compare(builder: Any, kind: Vector, sign: str, left: Any, right: Any) -> Any:
    if kind not in _FLOATS:
        return builder.icmp_unsigned(sign, left, right)
    return (builder.fcmp_unordered if sign == "!=" else builder.fcmp_ordered)(sign, left, right)


def _binary(function: Any, emit: Callable[..., Any], compares: bool = False) -> None:
    """Overload a binary operator for vectors, and for a vector with a scalar."""

    @type_callable(function)
    def _(context: Any) -> Any:
        def typer(left: Any, right: Any) -> Any:
            kind = _vector_among((left, right))
            return MASK if kind and compares else kind

        return typer

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = _vector_among(signature.args)
        return emit(builder, kind, *_operands(context, builder, signature, values, kind))

    for pair in ((Vector, Vector), (Vector, types.Number), (types.Number, Vector)):
        lower_builtin(function, *pair)(lower)


def _arithmetic(name: str, for_floats: str, for_integers: str) -> None:
    """Overload an operator and its in-place form, by LLVM instructions for floats and integers."""

    def emit(builder: Any, kind: Vector, left: Any, right: Any) -> Any:
        return getattr(builder, for_floats if kind in _FLOATS else for_integers)(left, right)

    _binary(getattr(operator, name), emit)
    _binary(getattr(operator, "i" + name.rstrip("_")), emit)


def _comparison(name: str, sign: str) -> None:
    def emit(builder: Any, kind: Vector, left: Any, right: Any) -> Any:
        return _compare(builder, kind, sign, left, right)

    _binary(getattr(operator, name), emit, compares=True)


_arithmetic("add", "fadd", "add")
_arithmetic("sub", "fsub", "sub")
_arithmetic("mul", "fmul", "mul")
_arithmetic("truediv", "fdiv", "")
_arithmetic("and_", "", "and_")
_arithmetic("or_", "", "or_")
_arithmetic("xor", "", "xor")
_arithmetic("lshift", "", "shl")
_arithmetic("rshift", "", "lshr")
for _name, _sign in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}.items():
    _comparison(_name, _sign)


def _unary(result: Any, emit: Callable[[Any, Any], Any]) -> Any:
    """Return a one-argument intrinsic of numba type `result`, built by `emit(builder, value)`."""

    @intrinsic
    def function(typing: Any, value: Any) -> Any:
        return result(value), lambda context, builder, signature, values: emit(builder, values[0])

    return function


def _llvm_function(name: str) -> Any:
    """Return a function that applies the LLVM intrinsic `name` to each lane."""

    @intrinsic
    def function(typing: Any, value: Any) -> Any:
        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return call_llvm(builder, f"llvm.{name}.{value.suffix}", value.llvm, *values)

        return value(value), lower

    return function


def _converted(how: str, kind: Vector) -> Any:
    """Return a function that converts a vector to `kind` by the LLVM cast `how`."""
    return _unary(kind, lambda builder, value: getattr(builder, how)(value, kind.llvm))


absolute, floor, sqrt = _llvm_function("fabs"), _llvm_function("floor"), _llvm_function("sqrt")
# The same bits, as another type.
as_uint64, as_float64 = _converted("bitcast", UINT64), _converted("bitcast", FLOAT64)
as_uint32, as_float32 = _converted("bitcast", UINT32), _converted("bitcast", FLOAT32)
as_shared_uint64 = _converted("bitcast", SHARED_UINT64)
as_uint16_pairs = _converted("bitcast", UINT16_PAIRS)
# The same number, as near as the type allows. An integer to be converted must be below 2³¹. The
# sources are float64 for `to_float32`, floats for `to_int32` and `float_to_uint32`, and integers
# for the rest.
to_float32, to_uint8 = _converted("fptrunc", FLOAT32), _converted("trunc", UINT8)
to_int32, float_to_uint32 = _converted("fptosi", INT32), _converted("fptosi", UINT32)
to_uint64, extend_to_uint32 = _converted("zext", UINT64), _converted("zext", UINT32)
to_float64, to_uint16 = _converted("sitofp", FLOAT64), _converted("zext", UINT16)
invert = _unary(MASK, lambda builder, value: builder.not_(value))
any_of = _unary(
    types.boolean,
    lambda b, value: call_llvm(b, f"llvm.vector.reduce.or.{MASK.suffix}", ir.IntType(1), value),
)


@intrinsic
def splat(typing: Any, value: Any) -> Any:
    """Return a float64 vector with `value` in every lane."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _operands(context, builder, signature, values, FLOAT64)[0]

    return FLOAT64(value), lower


@intrinsic
def fma(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """Return a * b + c, rounded once (a fused multiply-add)."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        operands = _operands(context, builder, signature, values, kind)
        return call_llvm(builder, f"llvm.fma.{kind.suffix}", kind.llvm, *operands)

    kind = _vector_among((a, b, c)) or FLOAT64
    return kind(a, b, c), lower


@intrinsic
def where(typing: Any, mask: Any, yes: Any, no: Any) -> Any:
    """Return `yes` in the lanes where `mask` is true, and `no` in the others."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.select(*_operands(context, builder, signature, values, kind))

    kind = _vector_among((yes, no)) or FLOAT64
    return kind(mask, yes, no), lower


def _extreme(sign: str) -> Any:
    """Return the lanewise minimum ("<") or maximum (">") function.

    Like the processor's instruction, it gives its second argument where either is NaN.
    """

    @intrinsic
    def function(typing: Any, a: Any, b: Any) -> Any:
        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            left, right = _operands(context, builder, signature, values, kind)
            return builder.select(_compare(builder, kind, sign, left, right), left, right)

        kind = _vector_among((a, b)) or FLOAT64
        return kind(a, b), lower

    return function


def _reduction(combine: Callable[[Any, Any, Any], Any]) -> Any:
    """Return a function that reduces a vector to one float64, pairwise in a fixed order."""

    def emit(builder: Any, value: Any) -> Any:
        width = LANES
        while width > 1:
            width //= 2
            kind = ir.VectorType(I32, width)
            low, high = (ir.Constant(kind, list(range(i, i + width))) for i in (0, width))
            halves = (builder.shuffle_vector(value, value, half) for half in (low, high))
            value = combine(builder, *halves)
        return builder.extract_element(value, I32(0))

    return _unary(types.float64, emit)


minimum, maximum = _extreme("<"), _extreme(">")
sum_of = _reduction(lambda builder, a, b: builder.fadd(a, b))
max_of = _reduction(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))


def _iota(kind: Vector) -> Any:
    """Return a function of no arguments that gives the vector 0, 1, 2, ... of type `kind`."""

    @intrinsic
    def function(typing: Any) -> Any:
        return kind(), lambda *_: ir.Constant(kind.llvm, list(range(kind.llvm.count)))

    return function


lane_numbers, shared_numbers = _iota(UINT64), _iota(SHARED_UINT64)
