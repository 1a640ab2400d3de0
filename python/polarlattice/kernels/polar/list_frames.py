"""Whole frames through the list decoder: for a message, for a lattice point, or for shaping."""

import numpy as np
from numpy.typing import NDArray

from ..jit import kernel, step
from ..simd.lanes import load32, store, to_int8
from .bits import (
    Indices,
    coset_residual,
    gather_levels,
    message_pitch,
    point_to_digits,
    read_messages,
    write_messages,
)
from .butterfly import Bytes
from .crc import Table, crc_holds
from .list_walk import Workspace, decode_list, list_workspace
from .paths import UNUSED
from .samples import Samples, emit, quantise
from .sc import MARGIN, Words


@step
def _take_best(work: Workspace, n: int, residual: Words) -> bool:
    """Move the residual of the best path left out of the list, if there is one."""
    residuals, _, _, maps, _, metrics, _ = work
    best = 0
    for lane in range(metrics.size):
        if metrics[lane] < metrics[best]:
            best = lane
    if metrics[best] >= UNUSED:
        return False
    metrics[best] = UNUSED
    for position in range(n):
        residual[position] = residuals[position * maps.shape[1] + best]
    return True


@kernel
def list_decode_frames(
    samples: Samples,
    classes: NDArray[np.uint8],
    chosen: NDArray[np.int64],
    paths: int,
    gain: float,
    offset: int,
    program: Indices,
    stages: Indices,
    costs: Words,
    positions: Indices,
    level_ends: Indices,
    whitening: Bytes,
    crc_table: Table,
    crc_bits: int,
    messages: Bytes,
    noise: Samples,
    ok: NDArray[np.bool_],
) -> None:
    """Decode the `chosen` frames to their best path that passes the CRC, or else their best.

    `classes` has a row a frame, or one for all. `messages` or `noise` may be empty.
    """
    n, size = classes.shape[1], whitening.size
    work = list_workspace(n, paths)
    received, residual = np.empty(n + MARGIN, np.int16), np.empty(n + MARGIN, np.int16)
    point = np.empty(n + MARGIN, np.int8)
    packed, message = np.empty(message_pitch(size) + MARGIN, np.int8), np.empty(size, np.int8)
    for frame in chosen:
        quantise(samples, frame * n, n, gain, offset, received, 0)
        decode_list(received, classes[frame % classes.shape[0]], program, stages, costs, work)
        first, passed = True, False
        while not passed and _take_best(work, n, residual):
            if size:
                for i in range(0, n, 32):
                    difference = load32(received, i) - load32(residual, i)
                    store(point, i, to_int8(difference >> (16 - stages.shape[0])))
                point_to_digits(point, n, 1)
                gather_levels(point, 0, positions, level_ends, 1, packed)
                write_messages(packed, 1, 1, whitening, packed, message, 0)
            passed = crc_bits == 0 or crc_holds(message.view(np.uint8), crc_table, crc_bits)
            if first or passed:
                for i in range(size):
                    messages[frame * size + i] = message[i]
                if noise.size:
                    emit(residual, 0, n, 1 / gain, noise, frame * n)
            first = False
        ok[frame] = passed


@kernel
def list_encode_frames(
    messages: Bytes,
    paths: int,
    gain: float,
    offset: int,
    program: Indices,
    stages: Indices,
    costs: Words,
    sources: Indices,
    whitening: Bytes,
    samples: Samples,
) -> None:
    """Fill `samples` with the codeword of least energy on each message's list."""
    n, size = sources.shape[0], whitening.size
    work = list_workspace(n, paths)
    residual, sums = np.empty(n + MARGIN, np.int16), np.empty(n + MARGIN, np.int8)
    packed, classes = np.empty(message_pitch(size) + MARGIN, np.int8), np.zeros(n, np.uint8)
    for frame in range(samples.size // n):
        read_messages(messages, frame * size, 1, 1, whitening, packed, packed)
        coset_residual(packed, sources, 1, offset, sums, residual)
        decode_list(residual, classes, program, stages, costs, work)
        _take_best(work, n, residual)
        emit(residual, 0, n, -1 / gain, samples, frame * n)
