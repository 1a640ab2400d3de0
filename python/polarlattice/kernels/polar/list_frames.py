"""Whole frames through the list decoder, with the paths carried across the levels.

A path's metric after a level is the sum of a cost over its residual: minus the log-likelihood of
the coset that it has chosen. The cost depends on the level, on the position's class of noise, and
on the residual's phase, one of PHASES in a period of two. At the d-th level above the first one
walked, the paths' phases differ only in their top d + 1 bits. So `costs[level, class]` is ordered
by the other bits first, and one load holds what all of a frame's paths need.

With no `costs`, the cost is energy: the square of the phase's distance from zero, over 64.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..jit import kernel, step
from ..simd.groups import FIRST_ORDER, ORDER_STEP, joined, permute, where
from ..simd.lanes import (
    filled,
    high_product,
    less,
    load8,
    load32,
    magnitude,
    minimum,
    store,
    to_int8,
    to_int32,
)
from .bits import Indices, gather_levels, point_to_digits
from .butterfly import Bytes
from .crc import Table, crc_holds
from .list_walk import MAP_ROWS, walk_lists
from .multistage import PROGRAM_START, PROGRAM_STOP
from .paths import IDENTITY, ORIGINS, SHORT, Metrics, follow_long
from .samples import Samples, emit, quantise
from .sc import MARGIN, Words

PHASES = 1024
_TAKEN = 1 << 40


@step
def _received_rows(received: Words, position: int, pitch: int) -> Any:
    """Eight positions of four frames, each in its group of lanes; with no pitch, of one frame."""
    return joined(
        load8(received, position),
        load8(received, position + pitch),
        load8(received, position + 2 * pitch),
        load8(received, position + 3 * pitch),
    )


@step
def _row(rows: Any, position: int) -> Any:
    """One of those positions, in every lane of each group."""
    return permute(rows, filled(rows, (position & 7) * ORDER_STEP + FIRST_ORDER))


@step
def _find_costs(
    received: Words, kinds: Words, count: int, above: int, depth: int, places: Indices
) -> None:
    """Where in a level's costs each sample's own lie."""
    for i in range(0, count, 32):
        fine = (((load32(received, i) << above) + 32) >> 6) & ((PHASES // 2 >> depth) - 1)
        store(places, i, to_int32(load32(kinds, i)) * PHASES + to_int32(fine << (depth + 1)))


@step
def _eight_costs(costs: Words, at: int, places: Indices, position: int, pitch: int) -> Any:
    return joined(
        load8(costs, at + places[np.uint64(position)]),
        load8(costs, at + places[np.uint64(position + pitch)]),
        load8(costs, at + places[np.uint64(position + 2 * pitch)]),
        load8(costs, at + places[np.uint64(position + 3 * pitch)]),
    )


@step
def _demap(
    residuals: Words,
    n: int,
    pitch: int,
    places: Indices,
    costs: Words,
    above: int,
    depth: int,
    llr: Words,
    metrics: Metrics,
) -> None:
    """Each path's ratios, and its metric were it to take the likelier bit everywhere."""
    lanes, cosets = metrics.size, 2 << depth
    for group in range(0, lanes, 32):
        metric = filled(load32(metrics, 0), 0)
        for position in range(n):
            i = position * lanes + group
            even = (((load32(residuals, i) << above) + 32) >> (15 - depth)) & (cosets - 1)
            odd = even ^ (cosets >> 1)
            even_order = (even & 7) * ORDER_STEP + FIRST_ORDER
            odd_order = even_order ^ (cosets >> 1 & 7) * ORDER_STEP
            table = _eight_costs(costs, 0, places, position, pitch)
            zero, one = permute(table, even_order), permute(table, odd_order)
            for first in range(8, cosets, 8):
                table = _eight_costs(costs, first, places, position, pitch)
                zero = where(less(even, first), zero, permute(table, even_order))
                one = where(less(odd, first), one, permute(table, odd_order))
            store(llr, i, one - zero)
            metric = metric + to_int32(minimum(zero, one))
        store(metrics, group, metric)


@step
def _demap_energy(residuals: Words, n: int, above: int, llr: Words, metrics: Metrics) -> None:
    """`_demap` with no table."""
    lanes = metrics.size
    for group in range(0, lanes, 32):
        metric = filled(load32(metrics, 0), 0)
        for first in range(group, n * lanes, 16 * lanes):
            energy = filled(load32(llr, 0), 0)  # 16 positions cannot overflow it
            for position in range(16):
                i = first + position * lanes
                near = magnitude((((load32(residuals, i) << above) + 32) & -64) >> 1)
                far = filled(near, 1 << 14) - near
                zero, one = high_product(near, near), high_product(far, far)
                store(llr, i, one - zero)
                energy = energy + minimum(zero, one)
            metric = metric + to_int32(energy)
        store(metrics, group, metric)


@step
def _subtract(
    residuals: Words,
    n: int,
    lanes: int,
    short: bool,
    maps: Words,
    sums: Words,
    above: int,
    top: int,
) -> None:
    """Take a level's codewords from their paths' residuals, and round away the `top` levels."""
    order = load32(maps, 32 * ORIGINS)
    if not short:
        follow_long(residuals, 0, n, lanes, maps, ORIGINS)
    for i in range(0, n * lanes, 32):
        residual = permute(load32(residuals, i), order) if short else load32(residuals, i)
        store(residuals, i, ((residual - (load32(sums, i) << (15 - above))) << top) >> top)


@step
def _take_best(ranks: NDArray[np.int64], paths: int) -> int:
    """The best path not yet taken, the lowest among equals."""
    best = _TAKEN << 10
    for path in range(paths):
        best = min(best, ranks[np.uint64(path)] << 10 | path)
    ranks[best & 1023] = _TAKEN
    return best & 1023


@step
def _misfit(residuals: Words, kinds: Words, at: int, n: int, levels: int, weights: Words) -> float:
    """How far the point lies beyond the nearest integers, over the cost of moving each by one."""
    excess = reliability = 0
    for position in range(n):
        offset = residuals[np.uint64(at + position)] >> (8 - levels)  # in 1/256
        nearest = abs(((offset + 128) & 255) - 128)
        weight = weights[np.uint64(kinds[np.uint64(at + position)])]
        excess += weight * (offset * offset - nearest * nearest)
        reliability += weight * 256 * (256 - 2 * nearest)
    return (excess + 1) / (reliability + 1)


@kernel
def list_decode_frames(
    samples: Samples,
    classes: NDArray[np.uint8],
    chosen: NDArray[np.int64],
    n: int,
    paths: int,
    gain: float,
    offset: int,
    program: Indices,
    stages: Indices,
    rounded: int,
    costs: Words,
    weights: Words,
    positions: Indices,
    level_ends: Indices,
    whitening: Bytes,
    crc_table: Table,
    crc_bits: int,
    messages: Bytes,
    noise_gain: float,
    noise: Samples,
    misfits: NDArray[np.float64],
    ok: NDArray[np.bool_],
) -> None:
    """Decode the `chosen` frames to their best path that passes the CRC, or else their best.

    The top `rounded` levels are rounded and not walked. `noise` takes the residual times
    `noise_gain`, and may be `samples` itself. `misfits` takes the misfit of at least each frame
    that no CRC vouches for. These two, `classes` and `messages` may be empty.
    """
    levels, size, short = stages.shape[0], whitening.size, paths <= SHORT
    lanes, together = (paths + 31) & -32, 4 if short else 1
    span, pitch = max(n, 32), max(n, 32) if short else 0  # of a frame in `received`
    spare = np.empty((4 * n + MAP_ROWS) * lanes + 8 * span + MARGIN, np.int16)
    words = spare[np.int64(-spare.ctypes.data & 63) >> 1 :]  # whole cache lines
    residuals, sums, llr = words, words[n * lanes :], words[2 * n * lanes :]
    maps, received = words[4 * n * lanes :], words[(4 * n + MAP_ROWS) * lanes :]
    kinds, winners = received[4 * span :], np.zeros(4, np.int64)
    metrics, places = np.empty(lanes, np.int32), np.empty(4 * span, np.int32)
    keys = np.empty(4 * lanes + 32, np.int64)
    points, packed = np.empty(32 * n + MARGIN, np.int8), np.empty((size + 1) * lanes, np.int8)
    message = np.empty(size, np.uint8)
    for lane in range(lanes):
        maps[IDENTITY * lanes + lane] = (lane & 7) * ORDER_STEP + FIRST_ORDER if short else lane
    for i in range(4 * span):
        kinds[i] = 0

    for first in range(0, chosen.size, together):
        for slot in range(together):
            frame = chosen[min(first + slot, chosen.size - 1)]
            quantise(samples, frame * n, n, gain, offset, received, slot * span)
            for i in range(n if classes.size else 0):
                kinds[np.uint64(slot * span + i)] = classes[np.uint64(frame * n + i)]
        for group in range(0, lanes, 32):
            for start in range(0, n, 8):
                rows = _received_rows(received, start, pitch)
                for i in range(8):
                    store(residuals, (start + i) * lanes + group, _row(rows, i))
        vacant, lowest = paths - 1, -1
        for level in range(levels - rounded):
            steps = program[stages[level, PROGRAM_START] : stages[level, PROGRAM_STOP]]
            if steps.shape[0] == 0:
                continue
            lowest = level if lowest < 0 else lowest
            above, depth = levels - 1 - level, level - lowest
            if costs.size:
                _find_costs(received, kinds, together * span, above, depth, places)
                _demap(residuals, n, pitch, places, costs[level], above, depth, llr, metrics)
            else:
                _demap_energy(residuals, n, above, llr, metrics)
            lifted = above > rounded
            vacant = walk_lists(steps, n, llr, sums, maps, metrics, keys, paths, vacant, lifted)
            _subtract(residuals, n, lanes, short, maps, sums, above, 0 if lifted else rounded)

        for group in range(0, lanes if size else 0, 32):  # every path's message, 32 side by side
            for start in range(0, n, 8):
                rows = _received_rows(received, start, pitch)
                for i in range(8):
                    point = _row(rows, i) - load32(residuals, (start + i) * lanes + group)
                    store(points, 32 * (start + i), to_int8(point >> (16 - levels)))
            point_to_digits(points, n, 32)
            gather_levels(points, 0, positions, level_ends, 32, packed[group * size :])

        count, doubtful = min(together, chosen.size - first), False
        for slot in range(count):
            frame, leader = chosen[first + slot], slot * SHORT
            for path in range(paths):
                relative = np.int32(metrics[leader + path] - metrics[leader])
                keys[path] = _TAKEN if 0 < path <= vacant else relative
            winner, passed = -1, False
            for _ in range(paths - vacant):
                lane = leader + _take_best(keys, paths)
                at = (lane & -32) * size + (lane & 31)
                for i in range(size):
                    message[np.uint64(i)] = packed[np.uint64(at + 32 * i)] ^ whitening[np.uint64(i)]
                passed = crc_bits == 0 or crc_holds(message, crc_table, crc_bits)
                if passed or winner < 0:
                    winner = lane
                    for i in range(size):
                        messages[np.uint64(frame * size + i)] = message[np.uint64(i)]
                if passed:
                    break
            ok[frame], winners[slot] = passed, winner
            doubtful |= misfits.size > 0 and not (passed and crc_bits > 0)

        if noise.size or doubtful:  # the winners' residuals take the place of what was received
            a, b, c, d = winners[0], winners[1], winners[2], winners[3]
            for position in range(n):
                for slot, lane in ((0, a), (1, b), (2, c), (3, d)):
                    value = residuals[np.uint64(position * lanes + lane)]
                    received[np.uint64(slot * span + position)] = value
        for slot in range(count):
            frame = chosen[first + slot]
            if noise.size:
                emit(received, slot * span, n, noise_gain, noise, frame * n)
            if doubtful:
                misfits[frame] = _misfit(received, kinds, slot * span, n, levels, weights)
