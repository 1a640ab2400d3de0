"""Eight complex64 samples as one vector of `lanes`, with I and Q interleaved as in memory.

Whether the compiler makes vectors of complex loops by itself varies with the loop and the
release; these say so outright. Loads and stores check no bounds.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .lanes import Vector, pick

LANES = 8
_SAMPLES = Vector(types.float32, 2 * LANES)
_WORD = ir.IntType(64)
_ALL = range(2 * LANES)
_SWAPPED, _REALS, _IMAGS = [i ^ 1 for i in _ALL], [i & ~1 for i in _ALL], [i | 1 for i in _ALL]


def _pointer(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    item = builder.gep(context.make_array(kind)(context, builder, array).data, [index])
    return builder.bitcast(item, context.get_value_type(_SAMPLES).as_pointer())


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_pointer(context, builder, array, *args), align=1)

    return (_SAMPLES(array, types.intp), emit) if array.dtype == types.complex64 else None


@intrinsic
def save(typing: Any, array: Any, index: Any, samples: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _pointer(context, builder, array, *args[:2]), align=1)
        return context.get_dummy_value()

    signature = types.void(array, types.intp, _SAMPLES)
    return (signature, emit) if array.dtype == types.complex64 else None


def _strided(
    context: Any, builder: Any, kind: Any, array: Any, first: Any, pitch: Any
) -> list[Any]:
    """A pointer to each lane's sample, as one word."""
    words = builder.bitcast(_pointer(context, builder, kind, array, first), _WORD.as_pointer())
    return [builder.gep(words, [builder.mul(pitch, pitch.type(lane))]) for lane in range(LANES)]


@intrinsic
def gather(typing: Any, array: Any, first: Any, pitch: Any) -> Any:
    """Load samples that lie `pitch` apart."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        words = ir.Constant(ir.VectorType(_WORD, LANES), ir.Undefined)
        for lane, place in enumerate(_strided(context, builder, array, *args)):
            words = builder.insert_element(
                words, builder.load(place, align=1), ir.IntType(32)(lane)
            )
        return builder.bitcast(words, context.get_value_type(_SAMPLES))

    signature = _SAMPLES(array, types.intp, types.intp)
    return (signature, emit) if array.dtype == types.complex64 else None


@intrinsic
def scatter(typing: Any, array: Any, first: Any, pitch: Any, samples: Any) -> Any:
    """Save samples `pitch` apart."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        words = builder.bitcast(args[3], ir.VectorType(_WORD, LANES))
        for lane, place in enumerate(_strided(context, builder, array, *args[:3])):
            builder.store(builder.extract_element(words, ir.IntType(32)(lane)), place, align=1)
        return context.get_dummy_value()

    signature = types.void(array, types.intp, types.intp, _SAMPLES)
    return (signature, emit) if array.dtype == types.complex64 else None


@intrinsic
def repeated(typing: Any, value: Any) -> Any:
    """A complex number in every lane."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pair = ir.Constant(ir.VectorType(ir.FloatType(), 2), ir.Undefined)
        for part in range(2):
            item = builder.extract_value(args[0], part)
            pair = builder.insert_element(pair, item, ir.IntType(32)(part))
        return pick(builder, pair, pair, [0, 1] * LANES)

    return _SAMPLES(types.complex64), emit


@intrinsic
def total(typing: Any, samples: Any) -> Any:
    """The complex sum of the lanes."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        sums = args[0]
        while (half := sums.type.count // 2) > 1:
            low, high = (pick(builder, sums, sums, [*range(i, i + half)]) for i in (0, half))
            sums = builder.fadd(low, high)
        result = context.make_complex(builder, types.complex64)
        result.real, result.imag = (
            builder.extract_element(sums, ir.IntType(32)(i)) for i in (0, 1)
        )
        return result._getvalue()

    return types.complex64(_SAMPLES), emit


@intrinsic
def reciprocal(typing: Any, value: Any) -> Any:
    """1 / value, for a float or any vector of floats."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        ones = [1.0] * value.count if isinstance(value, Vector) else 1.0
        return builder.fdiv(ir.Constant(args[0].type, ones), args[0])

    return value(value), emit


@intrinsic
def square_root(typing: Any, samples: Any) -> Any:
    """Of each I and Q."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.FunctionType(args[0].type, [args[0].type])
        root = cgutils.get_or_insert_function(builder.module, kind, f"llvm.sqrt.v{2 * LANES}f32")
        return builder.call(root, args)

    return _SAMPLES(_SAMPLES), emit


@intrinsic
def any_set(typing: Any, mask: Any) -> Any:
    """Whether any lane of an integer vector is not zero."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        whole = ir.IntType(mask.count * mask.dtype.bitwidth)
        return builder.icmp_unsigned("!=", builder.bitcast(args[0], whole), whole(0))

    return types.boolean(mask), emit


@intrinsic
def swapped(typing: Any, samples: Any) -> Any:
    """I and Q change places."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return pick(builder, args[0], args[0], _SWAPPED)

    return _SAMPLES(_SAMPLES), emit


def _of_two(build: Callable[..., Any]) -> Any:
    @intrinsic
    def function(typing: Any, a: Any, b: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return build(builder, *args)

        return _SAMPLES(_SAMPLES, _SAMPLES), emit

    return function


def _product(builder: Any, a: Any, b: Any, subtracted: int) -> Any:
    straight = builder.fmul(a, pick(builder, b, b, _REALS))
    crossed = builder.fmul(pick(builder, a, a, _SWAPPED), pick(builder, b, b, _IMAGS))
    lanes = [i + 2 * LANES * (i % 2 != subtracted) for i in _ALL]
    return pick(builder, builder.fsub(straight, crossed), builder.fadd(straight, crossed), lanes)


def _dot(builder: Any, a: Any, b: Any) -> Any:
    parts = builder.fmul(a, b)
    return builder.fadd(parts, pick(builder, parts, parts, _SWAPPED))


def _unless_over(builder: Any, a: Any, ceiling: Any) -> Any:
    below = builder.fcmp_ordered("<", _dot(builder, a, a), ceiling)
    return builder.select(below, a, ir.Constant(a.type, [0.0] * 2 * LANES))


def _picker(lanes: list[int]) -> Any:
    return _of_two(lambda builder, a, b: pick(builder, a, b, lanes))


times = _of_two(lambda builder, a, b: _product(builder, a, b, 0))
times_conjugate = _of_two(lambda builder, a, b: _product(builder, a, b, 1))
# dot(a, b): the real part of a conj(b), in both the I and the Q of each lane.
dot = _of_two(_dot)
# unless_over(a, ceiling): zero where the power of a reaches both parts of the ceiling.
unless_over = _of_two(_unless_over)
# Of the 16 samples in two vectors: every other sample, and the 16 floats of I or of Q.
even_samples = _picker([2 * i - i % 2 for i in _ALL])
odd_samples = _picker([2 * i - i % 2 + 2 for i in _ALL])
real_parts = _picker([2 * i for i in _ALL])
imaginary_parts = _picker([2 * i + 1 for i in _ALL])
# From 16 floats of I and 16 of Q: the first eight samples, and the last.
low_pairs = _picker([i // 2 + i % 2 * 2 * LANES for i in _ALL])
high_pairs = _picker([i // 2 + i % 2 * 2 * LANES + LANES for i in _ALL])
# The samples of two vectors in turn: the first eight, and the last.
zipped_low = _picker([i // 4 * 2 + i % 2 + (i & 2) * LANES for i in _ALL])
zipped_high = _picker([i // 4 * 2 + i % 2 + (i & 2) * LANES + LANES for i in _ALL])
