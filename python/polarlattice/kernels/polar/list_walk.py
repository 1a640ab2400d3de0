"""Min-sum list decoding of one frame, with the paths in lanes and carried across the levels.

A path's metric after a level is the sum of `costs[level, class, phase]` over its residual: minus
the log-likelihood of the coset that it has chosen. Each position has a class, for its noise.
"""

import numpy as np
from numpy.typing import NDArray

from ..jit import kernel, step
from ..simd.lanes import (
    add_saturating,
    check_node,
    filled,
    less,
    load8,
    load16,
    magnitude,
    maximum,
    minimum,
    store,
    to_int32,
    variable_node,
)
from .bits import Indices
from .multistage import PROGRAM_START, PROGRAM_STOP
from .paths import UNUSED, Metrics, follow, fork, reset
from .program import FREE, JOIN, JOIN_RIGHT_ONLY, LEFT, RIGHT, RIGHT_ONLY
from .sc import MARGIN, Words

PHASES = 1024
_MOST_FLIPS = 64  # positions tried in one free node; exact for lists of up to 65 paths
_LONGEST_RUN = 1 << 15  # positions whose costs are sure to fit an int32
_NONE = (1 << 31) - 1
# Rows of the small work array.
_PARENTS, _FLIPPED, _SCRATCH, _ORIGINS = 0, 1, 2, 35
_ROWS = _ORIGINS + 24 + _MOST_FLIPS

Workspace = tuple[Words, Words, Words, Words, Indices, Metrics, Metrics]


@kernel
def list_workspace(n: int, paths: int) -> Workspace:
    """(residuals, ratios, partial sums, lane maps, weakest positions, metrics, offers)."""
    lanes = (paths + 7) & -8
    return (
        np.empty(n * lanes + MARGIN, np.int16),
        np.empty(2 * n * lanes + MARGIN, np.int16),
        np.empty(n * lanes + MARGIN, np.int16),
        np.empty((_ROWS, lanes), np.int16),
        np.empty((_MOST_FLIPS + 2, lanes), np.int32),
        np.empty(paths, np.int64),
        np.empty(paths, np.int64),
    )


@step
def _charge_zeros(
    llr: Words, at: int, count: int, lanes: int, total: Indices, metrics: Metrics
) -> None:
    """Add to each metric the cost of deciding zero at `count` positions."""
    for first in range(0, count, _LONGEST_RUN):
        for group in range(0, lanes, 8):
            against = filled(load8(total, 0), 0)
            for row in range(first, min(count, first + _LONGEST_RUN)):
                against = against - to_int32(minimum(load8(llr, at + row * lanes + group), 0))
            store(total, group, against)
        for lane in range(metrics.size):
            metrics[lane] += total[lane]


@step
def _next_weakest(llr: Words, at: int, count: int, lanes: int, weakest: Indices, rank: int) -> None:
    """Row `rank` + 1 takes each lane's least (magnitude, position) above that in row `rank`."""
    for group in range(0, lanes, 8):
        floor = load8(weakest, rank * lanes + group)
        least = filled(floor, _NONE)
        for row in range(count):
            ratio = maximum(load8(llr, at + row * lanes + group), -32767)
            key = (to_int32(magnitude(ratio)) << 16) | row
            least = minimum(least, key | (less(floor, key) ^ -1) & _NONE)
        store(weakest, (rank + 1) * lanes + group, least)


@step
def _decide_free(work: Workspace, at: int, count: int, start: int, depth: int) -> bool:
    """Fork on the weakest positions of a free node, in turn, until no fork enters the list."""
    _, llr, sums, maps, weakest, metrics, offers = work
    lanes, own = maps.shape[1], _ORIGINS + depth
    reset(maps[own])
    for lane in range(lanes):
        weakest[0, lane] = -1
    rank = 0
    while rank < min(count, _MOST_FLIPS):
        _next_weakest(llr, at, count, lanes, weakest, rank)
        for lane in range(metrics.size):
            offers[lane] = metrics[lane] + (weakest[rank + 1, maps[own, lane]] >> 16)
        if not fork(metrics, offers, maps[_PARENTS], maps[_FLIPPED]):
            break
        # The rows after this node's own map record which paths flipped at each rank.
        follow(maps, _ORIGINS * lanes, depth + 1 + rank, lanes, maps[_PARENTS], maps[_SCRATCH])
        rank += 1
        for group in range(0, lanes, 8):
            store(maps, (own + rank) * lanes + group, load8(maps, _FLIPPED * lanes + group))
    for i in range(0, count * lanes, 8):
        store(sums, start + i, less(load8(llr, at + i), 0) & 1)
    if rank:
        follow(sums, start, count, lanes, maps[own], maps[_SCRATCH])
    for flip in range(1, rank + 1):
        for lane in range(metrics.size):
            position = weakest[flip, maps[own, lane]] & 0xFFFF
            sums[start + position * lanes + lane] ^= maps[own + flip, lane]
    return rank > 0


@kernel(_nrt=False)
def _walk(program: Indices, n: int, work: Workspace) -> None:
    """Decode one level: `sums` ends as each path's binary codeword."""
    _, llr, sums, maps, weakest, metrics, _ = work
    lanes = maps.shape[1]
    depth, moved = 1, 0  # bit d of `moved`: the paths have forked since depth d wrote its rows
    for row in range(program.shape[0]):
        operation, count, start = program[row, 0], program[row, 1], program[row, 2] * lanes
        size = count * lanes
        half, at = size >> 1, 2 * (n * lanes - size)
        if operation in (LEFT, RIGHT_ONLY):
            for i in range(at, at + half, 16):
                store(llr, i + size, check_node(load16(llr, i), load16(llr, i + half)))
            if operation == RIGHT_ONLY:
                _charge_zeros(llr, at + size, count >> 1, lanes, weakest[0], metrics)
                for i in range(at, at + half, 16):
                    store(llr, i + size, add_saturating(load16(llr, i), load16(llr, i + half)))
            reset(maps[_ORIGINS + depth])
            moved &= ~(1 << depth)
            depth += 1
        elif operation == RIGHT:
            if moved >> (depth - 1) & 1:
                follow(llr, at, count, lanes, maps[_ORIGINS + depth - 1], maps[_SCRATCH])
                reset(maps[_ORIGINS + depth - 1])
                moved &= ~(1 << (depth - 1))
            for i in range(at, at + half, 16):
                left = load16(sums, start - at + i)
                store(llr, i + size, variable_node(load16(llr, i), load16(llr, i + half), left))
        elif operation == JOIN:
            depth -= 1
            if moved >> depth & 1:
                follow(sums, start, count >> 1, lanes, maps[_ORIGINS + depth], maps[_SCRATCH])
            for i in range(start, start + half, 8):
                store(sums, i, load8(sums, i) ^ load8(sums, i + half))
        elif operation == JOIN_RIGHT_ONLY:
            depth -= 1
            for i in range(start, start + half, 8):
                store(sums, i, load8(sums, i + half))
        elif operation == FREE:
            if _decide_free(work, at, count, start, depth):
                moved = -1
        else:
            _charge_zeros(llr, at, count, lanes, weakest[0], metrics)
            for i in range(start, start + size, 8):
                store(sums, i, filled(load8(sums, i), 0))


@step
def _lift(sums: Words, n: int, lanes: int) -> None:
    """Turn binary codewords into the integer codewords of the same u."""
    for over_integers in (False, True):
        span = lanes
        while span < n * lanes:
            block = 0
            while block < n * lanes:
                for i in range(block, block + span, 8):
                    left, right = load8(sums, i), load8(sums, i + span)
                    store(sums, i, left + right if over_integers else left ^ right)
                block += 2 * span
            span *= 2


@step
def _demap(work: Workspace, classes: NDArray[np.uint8], costs: Words, above: int) -> None:
    """Each path's ratios, and its metric were it to take the likelier bit everywhere."""
    residuals, llr, _, maps, _, metrics, _ = work
    lanes = maps.shape[1]
    for lane in range(metrics.size):
        if metrics[lane] >= UNUSED:
            continue
        total = 0
        for position in range(classes.size):
            item = np.uint64(position * lanes + lane)
            phase = (((residuals[item] << above) + 32) >> 6) & (PHASES - 1)
            kind = np.uint64(classes[np.uint64(position)])
            zero, one = costs[kind, np.uint64(phase)], costs[kind, np.uint64(phase ^ PHASES // 2)]
            llr[item] = one - zero
            total += min(zero, one)
        metrics[lane] = total


@kernel(_nrt=False)
def decode_list(
    residual: Words,
    classes: NDArray[np.uint8],
    program: Indices,
    stages: Indices,
    costs: Words,
    work: Workspace,
) -> None:
    """Leave each path's final residual and metric in the workspace."""
    residuals, _, sums, maps, _, metrics, _ = work
    n, lanes, levels = classes.size, maps.shape[1], stages.shape[0]
    for position in range(n):
        for i in range(position * lanes, (position + 1) * lanes, 8):
            store(residuals, i, filled(load8(residuals, 0), residual[position]))
    for lane in range(metrics.size):
        metrics[lane] = UNUSED if lane else 0
    for level in range(levels):
        steps = program[stages[level, PROGRAM_START] : stages[level, PROGRAM_STOP]]
        if steps.shape[0] == 0:
            continue
        above = levels - 1 - level
        _demap(work, classes, costs[level], above)
        reset(maps[_ORIGINS])
        _walk(steps, n, work)
        follow(residuals, 0, n, lanes, maps[_ORIGINS], maps[_SCRATCH])
        if above:
            _lift(sums, n, lanes)
        for i in range(0, n * lanes, 16):
            store(residuals, i, load16(residuals, i) - (load16(sums, i) << (15 - above)))
