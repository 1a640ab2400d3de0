"""Between float samples, one frame after another, and the int16 residual in lanes."""

import numpy as np
from numpy.typing import NDArray

from ..jit import kernel, step
from ..simd.lanes import float_bits, load16, prefetch, store, to_float32, to_int16, to_int32
from ..simd.transpose import transpose
from .sc import Words

Samples = NDArray[np.float32]

_PIECE = 512  # positions transposed at a time, to stay in the cache
_PITCH = _PIECE + 32  # no power of two: the rows would share cache sets
STAGING_SIZE = 32 * _PITCH
# Adding this leaves the nearest integer in a float's low bits, and is defined for NaN too.
_ROUNDER = 3 << 22
# A point on the edge of the constellation goes to either side by position, or it would add DC.
_EDGE_SIDE = np.array([bin(i).count("1") & 1 for i in range(16)], np.int16)


@step
def quantise(
    samples: Samples, at: int, count: int, gain: float, offset: int, target: Words, to: int
) -> None:
    """Write round(gain * sample) - offset, modulo 2^16."""
    for i in range(0, count, 16):
        scaled = load16(samples, at + i) * gain + (_ROUNDER - offset)
        store(target, to + i, to_int16(float_bits(scaled)))


@step
def emit(source: Words, at: int, count: int, gain: float, samples: Samples, to: int) -> None:
    """Write gain * residual."""
    side = load16(_EDGE_SIDE, 0)
    for i in range(0, count, 16):
        value = to_int32(load16(source, at + i) - side) + to_int32(side)
        store(samples, to + i, to_float32(value) * gain)


@step
def read_frames(
    samples: Samples,
    at: int,
    frames: int,
    n: int,
    width: int,
    gain: float,
    offset: int,
    staging: Words,
    residual: Words,
) -> None:
    """Quantise up to `width` frames into lanes."""
    if width == 1:
        quantise(samples, at, n, gain, offset, residual, 0)
        return
    piece = min(n, _PIECE)
    for start in range(0, n, _PIECE):
        for frame in range(frames):
            quantise(samples, at + frame * n + start, piece, gain, offset, staging, frame * _PITCH)
        transpose(staging, 0, _PITCH, 32, piece, residual, 32 * start, 32)


@step
def write_frames(
    residual: Words,
    frames: int,
    n: int,
    width: int,
    gain: float,
    staging: Words,
    samples: Samples,
    to: int,
) -> None:
    """Scale up to `width` frames out of lanes."""
    if width == 1:
        emit(residual, 0, n, gain, samples, to)
        return
    piece = min(n, _PIECE)
    for start in range(0, n, _PIECE):
        transpose(residual, 32 * start, 32, piece, 32, staging, 0, _PITCH)
        for frame in range(frames):
            for i in range(0, piece, 16):  # the CPU does not foresee the jump to another frame
                prefetch(samples, to + (frame + 1) * n + start + i)
            emit(staging, frame * _PITCH, piece, gain, samples, to + frame * n + start)


@kernel
def noise_to_points(
    samples: Samples, noise: Samples, scale: float, shift: float, levels: int
) -> None:
    """Turn each sample's `noise` into the point decided, or into 0 if the sample is not finite.

    The decoder works modulo 2^levels, and the encoder sends the smallest such point.
    """
    unit, per_unit, offset = np.float32(scale), np.float32(1 / scale), np.float32(shift)
    period, per_period = np.float32(1 << levels), np.float32(1 / (1 << levels))
    for i in range(samples.size):
        point = np.rint((samples[i] - noise[i]) * per_unit - offset) + offset
        point -= period * np.rint(point * per_period)
        noise[i] = point * unit if abs(point) <= period else np.float32(0)
