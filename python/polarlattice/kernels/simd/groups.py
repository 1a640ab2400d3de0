"""Vectors of 32 int16 lanes seen as four groups of 8, since every CPU shuffles within 16 bytes."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .lanes import Vector, pick

# LLVM does not find these instructions from the portable form. Each is (feature, bytes, name).
_BYTE_SHUFFLES = (
    ("+avx512bw", 64, "llvm.x86.avx512.pshuf.b.512"),
    ("+avx2", 32, "llvm.x86.avx2.pshuf.b"),
    ("+ssse3", 16, "llvm.x86.ssse3.pshuf.b.128"),
)


def _features(context: Any) -> list[str]:
    return list(context.codegen().magic_tuple()[2].split(","))


def _concatenated(builder: Any, parts: list[Any]) -> Any:
    while len(parts) > 1:
        both = list(range(2 * parts[0].type.count))
        parts = [pick(builder, a, b, both) for a, b in zip(parts[::2], parts[1::2])]
    return parts[0]


def _shuffle_bytes(builder: Any, values: Any, order: Any, size: int, name: str) -> Any:
    whole, part = (ir.VectorType(ir.IntType(8), count) for count in (64, size))
    shuffle = cgutils.get_or_insert_function(
        builder.module, ir.FunctionType(part, [part] * 2), name
    )
    operands = [builder.bitcast(operand, whole) for operand in (values, order)]
    parts = [
        builder.call(shuffle, [pick(builder, v, v, list(range(at, at + size))) for v in operands])
        for at in range(0, 64, size)
    ]
    return builder.bitcast(_concatenated(builder, parts), values.type)


def _shuffle_through_memory(builder: Any, values: Any, order: Any) -> Any:
    word = values.type.element
    source, lanes, result = (cgutils.alloca_once(builder, values.type) for _ in range(3))
    builder.store(values, source)
    builder.store(order, lanes)

    def item(vector: Any, index: Any) -> Any:
        return builder.gep(builder.bitcast(vector, word.as_pointer()), [index])

    with cgutils.for_range(builder, word(32)) as loop:
        within = builder.and_(builder.lshr(builder.load(item(lanes, loop.index)), word(1)), word(7))
        lane = builder.or_(builder.and_(loop.index, word(24)), within)
        builder.store(builder.load(item(source, lane)), item(result, loop.index))
    return builder.load(result)


# Lane j of a group is named by its two bytes' numbers: j * ORDER_STEP + FIRST_ORDER.
ORDER_STEP, FIRST_ORDER = 0x202, 0x100


@intrinsic
def permute(typing: Any, values: Any, order: Any) -> Any:
    """Each lane takes the lane of its own group that `order` names."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        for feature, size, name in _BYTE_SHUFFLES:
            if feature in _features(context):
                return _shuffle_bytes(builder, args[0], args[1], size, name)
        return _shuffle_through_memory(builder, *args)

    return values(values, values), emit


@intrinsic
def can_look_up(typing: Any) -> Any:
    """Whether this CPU has `look_up`, which is AVX-512's alone. Callers need a way without it."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return context.get_constant(types.boolean, "+avx512bw" in _features(context))

    return types.boolean(), emit


@intrinsic
def look_up(typing: Any, low: Any, high: Any, indices: Any) -> Any:
    """Each lane takes one of the 64 items of `low` and `high`, by its index modulo 64."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = args[0].type
        if "+avx512bw" not in _features(context):
            return ir.Constant(kind, ir.Undefined)
        instruction = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(kind, [kind] * 3), "llvm.x86.avx512.vpermi2var.hi.512"
        )
        return builder.call(instruction, [args[0], args[2], args[1]])

    return low(low, low, low), emit


@intrinsic
def rotate(typing: Any, values: Any) -> Any:
    """Each lane takes the next of its group, and the last takes the first."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return pick(builder, args[0], args[0], [i & -8 | (i + 1) & 7 for i in range(values.count)])

    return values(values), emit


@intrinsic
def leaders(typing: Any, values: Any) -> Any:
    """Each lane takes the first of its group."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return pick(builder, args[0], args[0], [i & -8 for i in range(values.count)])

    return values(values), emit


@intrinsic
def joined(typing: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    """Four groups as one vector."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _concatenated(builder, list(args))

    return Vector(a.dtype, 4 * a.count)(a, a, a, a), emit


def _is_negative(builder: Any, mask: Any) -> Any:
    return builder.icmp_signed("<", mask, ir.Constant(mask.type, None))


@intrinsic
def where(typing: Any, mask: Any, chosen: Any, other: Any) -> Any:
    """`chosen` in the lanes where `mask` is negative, and `other` in the rest."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(_is_negative(builder, args[0]), args[1], args[2])

    return chosen(mask, chosen, chosen), emit


@intrinsic
def any_lane(typing: Any, mask: Any) -> Any:
    """Whether any lane is negative."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits = builder.bitcast(_is_negative(builder, args[0]), ir.IntType(mask.count))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(mask), emit
