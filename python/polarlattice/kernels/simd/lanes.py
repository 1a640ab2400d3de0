"""A vector type for numba, in portable LLVM: AVX2, SSE and NEON all give the same values.

Vectors take + - & | ^ << >> with a vector or a scalar on the right, and * for floats. Integers
wrap. Loads and stores take an offset in items, need no alignment and check no bounds.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

Build = Callable[..., Any]


class Vector(types.Type):
    """`count` lanes of one scalar type."""

    def __init__(self, dtype: Any, count: int) -> None:
        self.dtype, self.count = dtype, count
        super().__init__(name=f"Vector({dtype}x{count})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        lane = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(lane, vector.count))


def pick(builder: Any, first: Any, second: Any, lanes: list[int]) -> Any:
    """Emit a fixed shuffle of the lanes of two vectors."""
    order = ir.Constant(ir.VectorType(ir.IntType(32), len(lanes)), lanes)
    return builder.shuffle_vector(first, second, order)


def address(context: Any, builder: Any, kind: Any, array: Any, offset: Any, count: int) -> Any:
    """Emit a pointer to `count` items of an array."""
    data = context.make_array(kind)(context, builder, array).data
    vector = context.get_value_type(Vector(kind.dtype, count))
    return builder.bitcast(builder.gep(data, [offset]), vector.as_pointer())


def _as_vector(context: Any, builder: Any, value: Any, kind: Any, vector: Vector) -> Any:
    if isinstance(kind, Vector):
        return value
    blank = ir.Constant(context.get_value_type(vector), ir.Undefined)
    scalar = context.cast(builder, value, kind, vector.dtype)
    first = builder.insert_element(blank, scalar, ir.IntType(32)(0))
    return pick(builder, first, blank, [0] * vector.count)


def _loader(count: int) -> Any:
    @intrinsic
    def load(typing: Any, array: Any, offset: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return builder.load(address(context, builder, array, args[0], args[1], count), align=1)

        return Vector(array.dtype, count)(array, types.intp), emit

    return load


load8, load16, load32 = _loader(8), _loader(16), _loader(32)


@intrinsic
def store(typing: Any, array: Any, offset: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        target = address(context, builder, array, args[0], args[1], value.count)
        builder.store(args[2], target, align=1)
        return context.get_dummy_value()

    return types.void(array, types.intp, Vector(array.dtype, value.count)), emit


@intrinsic
def prefetch(typing: Any, array: Any, offset: Any) -> Any:
    """Hint that an item will be used in a while. It may lie outside the array."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        place = builder.bitcast(
            address(context, builder, array, args[0], args[1], 1), cgutils.voidptr_t
        )
        word = ir.IntType(32)
        hint = cgutils.get_or_insert_function(
            builder.module,
            ir.FunctionType(ir.VoidType(), [place.type, word, word, word]),
            "llvm.prefetch.p0i8",
        )
        builder.call(hint, [place, word(0), word(2), word(1)])  # read, outer caches, data
        return context.get_dummy_value()

    return types.void(array, types.intp), emit


def _lowering(build: Build) -> Build:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = signature.args[0]
        second = _as_vector(context, builder, args[1], signature.args[1], vector)
        return build(builder, args[0], second)

    return emit


def _fits(first: Any, second: Any) -> bool:
    return isinstance(first, Vector) and (second == first or isinstance(second, types.Number))


def _define_operator(function: Any, for_integers: str, for_floats: str = "") -> None:
    def build(builder: Any, a: Any, b: Any) -> Any:
        is_integer = isinstance(a.type.element, ir.IntType)
        return getattr(builder, for_integers if is_integer else for_floats)(a, b)

    type_callable(function)(lambda context: lambda a, b: a if _fits(a, b) else None)
    for second in (Vector, types.Number):
        lower_builtin(function, Vector, second)(_lowering(build))


_define_operator(operator.add, "add", "fadd")
_define_operator(operator.sub, "sub", "fsub")
_define_operator(operator.mul, "mul", "fmul")
_define_operator(operator.and_, "and_")
_define_operator(operator.or_, "or_")
_define_operator(operator.xor, "xor")
_define_operator(operator.lshift, "shl")
_define_operator(operator.rshift, "ashr")


def _binary(build: Build) -> Any:
    @intrinsic
    def function(typing: Any, a: Any, b: Any) -> Any:
        return (a(a, b), _lowering(build)) if _fits(a, b) else None

    return function


def _saturating(builder: Any, name: str, a: Any, b: Any) -> Any:
    callee = cgutils.get_or_insert_function(
        builder.module,
        ir.FunctionType(a.type, [a.type, a.type]),
        f"llvm.{name}.sat.v{a.type.count}i{a.type.element.width}",
    )
    return builder.call(callee, [a, b])


def _constant(like: Any, value: int) -> Any:
    return ir.Constant(like.type, [value] * like.type.count)


def _minimum(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.icmp_signed("<", a, b), a, b)


def _maximum(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.icmp_signed(">", a, b), a, b)


def _check(builder: Any, a: Any, b: Any) -> Any:
    negated = _saturating(builder, "ssub", _constant(a, 0), _maximum(builder, a, b))
    return _maximum(builder, _minimum(builder, a, b), negated)


def _high_product(builder: Any, a: Any, b: Any) -> Any:
    width = a.type.element.width
    wide = ir.VectorType(ir.IntType(2 * width), a.type.count)
    product = builder.mul(builder.sext(a, wide), builder.sext(b, wide))
    return builder.trunc(builder.lshr(product, _constant(product, width)), a.type)


minimum = _binary(_minimum)
maximum = _binary(_maximum)
add_saturating = _binary(lambda builder, a, b: _saturating(builder, "sadd", a, b))
# The upper half of each product's bits.
high_product = _binary(_high_product)
# The min-sum f: sign(a) sign(b) min(|a|, |b|).
check_node = _binary(_check)
# Comparisons give -1 in the lanes where they hold and 0 elsewhere.
less = _binary(lambda builder, a, b: builder.sext(builder.icmp_signed("<", a, b), a.type))
equal = _binary(lambda builder, a, b: builder.sext(builder.icmp_signed("==", a, b), a.type))
# filled(like, scalar): the scalar in every lane of a vector of the same type.
filled = _binary(lambda builder, a, b: b)


@intrinsic
def variable_node(typing: Any, a: Any, b: Any, bits: Any) -> Any:
    """The g of SC decoding: b + a where `bits` is even and b - a where it is odd, saturating."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        left, right, sums = args
        top = builder.shl(sums, _constant(sums, a.dtype.bitwidth - 1))
        return builder.select(
            builder.icmp_signed("<", top, _constant(sums, 0)),
            _saturating(builder, "ssub", right, left),
            _saturating(builder, "sadd", right, left),
        )

    return a(a, a, a), emit


def _unary(build: Build, dtype: Any = None) -> Any:
    @intrinsic
    def function(typing: Any, a: Any) -> Any:
        result = a if dtype is None else Vector(dtype, a.count)

        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return build(builder, args[0], context.get_value_type(result))

        return result(a), emit

    return function


def _resize(builder: Any, a: Any, result: Any) -> Any:
    grows = result.element.width > a.type.element.width
    return builder.sext(a, result) if grows else builder.trunc(a, result)


def _upper_halves(span: int) -> Any:
    def build(builder: Any, a: Any, result: Any) -> Any:
        count = a.type.count
        lanes = [count + i if i & span else i + span for i in range(count)]
        return pick(builder, a, _constant(a, 0), lanes)

    return _unary(build)


magnitude = _unary(lambda builder, a, _: _maximum(builder, a, builder.sub(_constant(a, 0), a)))
to_int8 = _unary(_resize, types.int8)
to_int16 = _unary(_resize, types.int16)
to_int32 = _unary(_resize, types.int32)
to_float32 = _unary(lambda builder, a, result: builder.sitofp(a, result), types.float32)
float_bits = _unary(lambda builder, a, result: builder.bitcast(a, result), types.int32)
# upper_s(v): lane i + s in the lanes i whose bit s is clear, and zero in the others.
upper1, upper2, upper4, upper8, upper16 = (_upper_halves(1 << i) for i in range(5))
