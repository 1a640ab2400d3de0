"""The list decoder's paths, one to an int16 lane: forking them, and moving rows to follow.

A row has `lanes` items, a multiple of 8. Rows are not moved at a fork. Instead each depth of the
tree keeps a row that tells which lane of its own data each path descends from.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..jit import kernel, step
from ..simd.lanes import equal, filled, load8, permute_bytes, store
from .sc import Words

Metrics = NDArray[np.int64]
UNUSED = 1 << 50  # the metric of a lane that holds no path yet
_EIGHT_LANES = np.arange(8, dtype=np.int16)


@step
def _order(parents: Words, target: int, source: int) -> Any:
    """The byte shuffle that brings a group of 8 lanes what it inherits from another group."""
    parent = load8(parents, target)
    return ((parent & 7) * 0x202 + 0x100) | (equal(parent & -8, source) ^ -1)


@kernel(_nrt=False)
def follow(rows: Words, at: int, count: int, lanes: int, parents: Words, scratch: Words) -> None:
    """In `count` rows, lane i takes lane `parents[i]`. Scratch is 1 + lanes / 8 rows."""
    if lanes == 8:
        order = _order(parents, 0, 0)
        for i in range(at, at + 8 * count, 8):
            store(rows, i, permute_bytes(load8(rows, i), order))
        return
    orders = lanes
    for target in range(0, lanes, 8):
        for source in range(0, lanes, 8):
            store(scratch, orders, _order(parents, target, source))
            orders += 8
    if lanes == 32:  # the common long list, with the row in registers
        for i in range(at, at + 32 * count, 32):
            a, b, c, d = (
                load8(rows, i),
                load8(rows, i + 8),
                load8(rows, i + 16),
                load8(rows, i + 24),
            )
            for target in range(4):
                orders = 32 + 32 * target
                value = permute_bytes(a, load8(scratch, orders))
                value = value | permute_bytes(b, load8(scratch, orders + 8))
                value = value | permute_bytes(c, load8(scratch, orders + 16))
                store(rows, i + 8 * target, value | permute_bytes(d, load8(scratch, orders + 24)))
        return
    for _ in range(count):
        for source in range(0, lanes, 8):
            store(scratch, source, load8(rows, at + source))
        orders = lanes
        for target in range(0, lanes, 8):
            value = filled(load8(scratch, 0), 0)
            for source in range(0, lanes, 8):
                value = value | permute_bytes(load8(scratch, source), load8(scratch, orders))
                orders += 8
            store(rows, at + target, value)
        at += lanes


@step
def reset(row: Words) -> None:
    """Make each lane its own parent."""
    for lane in range(0, row.size, 8):
        store(row, lane, load8(_EIGHT_LANES, 0) + lane)


@step
def fork(metrics: Metrics, offers: Metrics, parents: Words, flipped: Words) -> bool:
    """Let the best offers, one from each path, replace the worst paths. Say whether any did."""
    changed = False
    while True:
        # Unused lanes must compare equal: their metrics hold rubbish, and lane order breaks ties.
        best, worst = offers[0] << 8, min(metrics[0], UNUSED) << 8
        for lane in range(1, metrics.size):
            best = min(best, offers[lane] << 8 | lane)
            worst = max(worst, min(metrics[lane], UNUSED) << 8 | lane)
        if best >> 8 >= worst >> 8:
            return changed
        if not changed:
            reset(parents)
            for lane in range(0, flipped.size, 8):
                store(flipped, lane, filled(load8(flipped, lane), 0))
            changed = True
        source, target = best & 255, worst & 255
        metrics[target], offers[source] = best >> 8, UNUSED
        parents[target], flipped[target] = source, 1
