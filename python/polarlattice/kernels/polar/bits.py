"""Between a frame's message bytes and its bits u in lanes. A byte's first bit is its highest."""

import numpy as np
from numpy.typing import NDArray

from ..jit import kernel, step
from ..simd.lanes import equal, filled, load32, store, to_int16
from ..simd.transpose import transpose
from .butterfly import Bytes, integer_transform, inverse_integer_transform
from .sc import Words

Indices = NDArray[np.int32]
_BIT_MASKS = np.repeat(np.array([128 >> i for i in range(8)], np.uint8), 32).view(np.int8)


@step
def message_pitch(message_bytes: int) -> int:
    """Room for a message in whole tiles, and for a zero byte after it."""
    return (message_bytes + 32) & -32 | 32


@kernel(_nrt=False, no_cpython_wrapper=True)
def gather_bits(
    digits: Bytes, digit: int, positions: Indices, first: int, last: int, width: int, packed: Bytes
) -> None:
    """Shift message bits `first` to `last` into `packed`, from one binary digit of `digits`."""
    mask, byte = load32(_BIT_MASKS, 32 * (7 - digit)), load32(packed, (first >> 3) * width)
    while first < last:
        if first & 7 == 0 and first + 8 <= last:
            for i in range(8):
                value = load32(digits, positions[np.uint64(first + i)] * width)
                byte = byte + byte - equal(value & mask, mask)
            first += 8
        else:
            value = load32(digits, positions[np.uint64(first)] * width)
            byte = byte + byte - equal(value & mask, mask)
            first += 1
        store(packed, ((first - 1) >> 3) * width, byte)


@kernel(_nrt=False, no_cpython_wrapper=True)
def point_to_digits(point: Bytes, n: int, width: int) -> None:
    """In place: a point times G's inverse has its levels' u as its binary digits."""
    inverse_integer_transform(point, 0, point, 0, n * width, width)


@step
def gather_levels(
    digits: Bytes, lowest: int, positions: Indices, level_ends: Indices, width: int, packed: Bytes
) -> None:
    """Pack the levels from `lowest` up, whose u are the binary digits of `digits`."""
    for level in range(lowest, level_ends.size - 1):
        first, last = level_ends[level], level_ends[level + 1]
        gather_bits(digits, level - lowest, positions, first, last, width, packed)


@step
def _whiten(source: Bytes, at: int, whitening: Bytes, target: Bytes, to: int) -> None:
    whole = whitening.size & -32
    for i in range(0, whole, 32):
        store(target, to + i, load32(source, at + i) ^ load32(whitening, i))
    for i in range(whole, whitening.size):
        target[to + i] = source[at + i] ^ whitening[i]


@step
def write_messages(
    packed: Bytes, frames: int, width: int, whitening: Bytes, staging: Bytes, out: Bytes, to: int
) -> None:
    """Take messages out of lanes and undo their whitening."""
    size, pitch = whitening.size, message_pitch(whitening.size)
    if width == 1:
        _whiten(packed, 0, whitening, out, to)
        return
    transpose(packed, 0, 32, size, 32, staging, 0, pitch)
    for frame in range(frames):
        _whiten(staging, frame * pitch, whitening, out, to + frame * size)


@step
def read_messages(
    messages: Bytes,
    at: int,
    frames: int,
    width: int,
    whitening: Bytes,
    staging: Bytes,
    packed: Bytes,
) -> None:
    """Whiten messages into lanes, with a zero byte after each."""
    size, pitch = whitening.size, message_pitch(whitening.size)
    if width == 1:
        _whiten(messages, at, whitening, packed, 0)
    else:
        for frame in range(frames):
            _whiten(messages, at + frame * size, whitening, staging, frame * pitch)
        transpose(staging, 0, pitch, 32, size, packed, 0, 32)
    store(packed, size * width, filled(load32(_BIT_MASKS, 0), 0))


@step
def coset_residual(
    packed: Bytes, sources: Indices, width: int, offset: int, sums: Bytes, residual: Words
) -> None:
    """The origin as seen from the messages' own lattice point: decoding it finds the least energy.

    `sources[position, level]` is the message bit that goes there, or one of the zero byte.
    """
    n, levels = sources.shape
    for position in range(n):
        digits = filled(load32(_BIT_MASKS, 0), 0)
        for level in range(levels - 1, -1, -1):
            bit = sources[np.uint64(position), np.uint64(level)]
            mask = load32(_BIT_MASKS, 32 * (bit & 7))
            digits = digits + digits - equal(load32(packed, (bit >> 3) * width) & mask, mask)
        store(sums, position * width, digits)
    integer_transform(sums, 0, sums, 0, n * width, width)
    for i in range(0, n * width, 32):
        point = to_int16(load32(sums, i)) << (16 - levels)
        store(residual, i, filled(point, -offset) - point)
