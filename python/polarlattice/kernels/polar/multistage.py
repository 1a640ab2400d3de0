"""Whole frames through every level by SC: the decoder, and the shaper that is the same walk.

`stages` has a row a level, with the columns named below. Arrays of frames arrive flattened.
"""

import numpy as np

from ..jit import kernel, step
from .bits import (
    Indices,
    coset_residual,
    gather_bits,
    gather_levels,
    message_pitch,
    point_to_digits,
    read_messages,
    write_messages,
)
from .butterfly import Bytes
from .samples import STAGING_SIZE, Samples, read_frames, write_frames
from .sc import MARGIN, Words, any_odd, demap, round_levels, settle, walk

PROGRAM_START, PROGRAM_STOP, PHASE_BITS, CAP = range(4)
_LARGEST_PREFETCH = 1 << 16  # samples; more would push the work in hand out of the cache


@kernel(no_cpython_wrapper=True)
def workspace(
    size: int, message_size: int
) -> tuple[Words, Words, Bytes, Bytes, Bytes, Bytes, Bytes]:
    return (
        np.empty(STAGING_SIZE, np.int16),
        np.empty(size + MARGIN, np.int16),
        np.empty(2 * size + MARGIN, np.int8),
        np.empty(size + MARGIN, np.int8),
        np.empty(size + MARGIN, np.int8),
        np.empty(message_size + MARGIN, np.int8),
        np.empty(message_size + MARGIN, np.int8),
    )


@step
def _decide_level(
    program: Indices,
    stages: Indices,
    level: int,
    n: int,
    width: int,
    residual: Words,
    llr: Bytes,
    bits: Bytes,
    sums: Bytes,
    pending_shift: int,
    upcoming: Samples,
) -> int:
    """Returns the shift at which `sums` has yet to be subtracted from the residual."""
    above = stages.shape[0] - 1 - level
    steps = program[stages[level, PROGRAM_START] : stages[level, PROGRAM_STOP]]
    if steps.shape[0] == 0:
        return pending_shift
    demap(
        residual,
        n * width,
        sums,
        pending_shift,
        above,
        stages[level, PHASE_BITS],
        stages[level, CAP],
        llr,
    )
    walk(steps, n, width, llr, bits, sums, upcoming)
    return 15 - above


@kernel
def decode_frames(
    samples: Samples,
    n: int,
    width: int,
    gain: float,
    offset: int,
    program: Indices,
    stages: Indices,
    walked: int,
    rarely_broken: Indices,
    positions: Indices,
    level_ends: Indices,
    whitening: Bytes,
    messages: Bytes,
    noise: Samples,
) -> None:
    """Fill `messages`, and `noise` with each frame less its lattice point; either may be empty.

    The levels from `walked` up have no frozen bit. `rarely_broken` may list the frozen bits of the
    level below: where rounding leaves them zero and meets no tie, SC would decide the same.
    """
    frames, levels, size = samples.size // n, stages.shape[0], whitening.size
    staging, residual, llr, bits, sums, packed, spare = workspace(
        n * width, message_pitch(size) * width
    )
    for frame in range(0, frames, width):
        count = min(width, frames - frame)
        read_frames(samples, frame * n, count, n, width, gain, offset, staging, residual)
        share = n * width // max(walked, 1) if n * width <= _LARGEST_PREFETCH else 0
        pending_shift, rounded = 0, walked
        for level in range(walked):
            if level == walked - 1 and rarely_broken.size and not noise.size:
                tie = round_levels(residual, n * width, sums, pending_shift, levels - level, llr)
                pending_shift = 0
                point_to_digits(sums, n, width)
                if not (tie or any_odd(sums, rarely_broken, count, width, llr)):
                    rounded = level
                    break
            upcoming = samples[(frame + width) * n + level * share :][:share]
            pending_shift = _decide_level(
                program, stages, level, n, width, residual, llr, bits, sums, pending_shift, upcoming
            )
            gather_bits(bits, 0, positions, level_ends[level], level_ends[level + 1], width, packed)
        if rounded == walked < levels:
            round_levels(residual, n * width, sums, pending_shift, levels - walked, llr)
            pending_shift = 16 - levels + walked
        if noise.size:
            settle(residual, n * width, sums, pending_shift)
            write_frames(residual, count, n, width, 1 / gain, staging, noise, frame * n)
        if rounded == walked < levels:
            point_to_digits(sums, n, width)
        gather_levels(sums, rounded, positions, level_ends, width, packed)
        if messages.size:
            write_messages(packed, count, width, whitening, spare, messages, frame * size)


@kernel
def encode_frames(
    messages: Bytes,
    width: int,
    gain: float,
    offset: int,
    program: Indices,
    stages: Indices,
    sources: Indices,
    whitening: Bytes,
    samples: Samples,
) -> None:
    """Fill `samples` with the codewords of `messages`; the program frees the shaping bits."""
    (n, levels), size = sources.shape, whitening.size
    frames = samples.size // n
    staging, residual, llr, bits, sums, packed, spare = workspace(
        n * width, message_pitch(size) * width
    )
    nothing = samples[:0]
    for frame in range(0, frames, width):
        count = min(width, frames - frame)
        read_messages(messages, frame * size, count, width, whitening, spare, packed)
        coset_residual(packed, sources, width, offset, sums, residual)
        pending_shift = 0
        for level in range(levels):
            pending_shift = _decide_level(
                program, stages, level, n, width, residual, llr, bits, sums, pending_shift, nothing
            )
        settle(residual, n * width, sums, pending_shift)
        write_frames(residual, count, n, width, -1 / gain, staging, samples, frame * n)
