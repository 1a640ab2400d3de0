"""The list decoder's paths, one to an int16 lane: forking them, and moving rows to follow.

A row has `lanes` items, a multiple of 32. Short lists, of up to 8 paths, run four frames to a
row, each in a group of 8 lanes. A long list has the row to itself.

Rows are not moved at a fork. Instead each depth of the tree keeps a map: a row that tells which
lane of its own data each path descends from. A long list's maps hold lane numbers, and a short
one's the orders of `permute`. Metrics are int32 and may wrap, since only their differences count.

A fork pairs the best offers with the worst paths, in order, while the offer is strictly better.
Among equals the lowest lane offers first and the highest is replaced first. The shaper's output
depends on these rules, so they are part of the format.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..jit import kernel, step
from ..simd.groups import (
    FIRST_ORDER,
    ORDER_STEP,
    any_lane,
    can_look_up,
    joined,
    leaders,
    look_up,
    permute,
    rotate,
    where,
)
from ..simd.lanes import (
    add_saturating,
    equal,
    filled,
    less,
    load8,
    load16,
    load32,
    magnitude,
    maximum,
    minimum,
    store,
    to_int16,
    to_int32,
)
from .sc import Words

Metrics = NDArray[np.int32]
Keys = NDArray[np.int64]

SHORT = 8  # paths
# Rows of the array of maps. The depths' own begin at ORIGINS.
IDENTITY, PARENTS, KEPT, LAST_TRIED, _COPY, _MOVED, ORIGINS = range(7)
_LANE_BITS = 10
_LANE_MASK = (1 << _LANE_BITS) - 1
_VACANT = 1 << 40  # the metric of a lane that holds no path yet
_BISECTIONS = 5
_LARGEST = 32766  # of the relative metrics that the fork in int16 takes
_IN_GROUP = np.arange(32, dtype=np.int16) % 8


@step
def copy_row(maps: Words, source: int, target: int, lanes: int) -> None:
    for i in range(0, lanes, 32):
        store(maps, target * lanes + i, load32(maps, source * lanes + i))


@kernel(_nrt=False, no_cpython_wrapper=True)
def follow_long(rows: Words, at: int, count: int, lanes: int, maps: Words, parents: int) -> None:
    """`follow` for a long list, in the fastest way that the CPU and the length allow."""
    moved, copy, moves = _MOVED * lanes, _COPY * lanes, 0
    if can_look_up() and lanes == 32:
        parent = load32(maps, 32 * parents)
        for i in range(at, at + 32 * count, 32):
            store(rows, i, look_up(load32(rows, i), parent, parent))
        return
    if can_look_up():
        for row in range(at, at + count * lanes, lanes):
            for i in range(0, lanes, 32):
                store(maps, copy + i, load32(rows, row + i))
            for i in range(0, lanes, 32):
                value = parent = load32(maps, parents * lanes + i)
                source, index = copy, parent
                while source < copy + lanes:
                    taken = look_up(load32(maps, source), load32(maps, source + 32), parent)
                    value = where(index, value, taken)
                    source, index = source + 64, index - 64
                store(rows, row + i, value)
        return
    if lanes == 32:
        parent = load32(maps, 32 * parents)
        order = (parent & 7) * ORDER_STEP + FIRST_ORDER
        for i in range(at, at + 32 * count, 32):
            value = parent
            for source in range(0, 32, 8):
                group = load8(rows, i + source)
                taken = permute(joined(group, group, group, group), order)
                value = where(less(parent, source), value, taken)
            store(rows, i, value)
        return
    for lane in range(lanes):
        maps[np.uint64(moved + moves)] = lane
        moves += maps[np.uint64(parents * lanes + lane)] != lane
    for row in range(at, at + count * lanes, lanes):
        for i in range(0, lanes, 32):
            store(maps, copy + i, load32(rows, row + i))
        for move in range(moved, moved + moves):
            lane = maps[np.uint64(move)]
            source = maps[np.uint64(parents * lanes + lane)]
            rows[np.uint64(row + lane)] = maps[np.uint64(copy + source)]


@step
def follow(
    rows: Words, at: int, count: int, lanes: int, short: bool, maps: Words, parents: int
) -> None:
    """In `count` rows, each lane takes the one that the map in row `parents` names."""
    if short:
        order = load32(maps, 32 * parents)
        for i in range(at, at + 32 * count, 32):
            store(rows, i, permute(load32(rows, i), order))
    else:
        follow_long(rows, at, count, lanes, maps, parents)


@step
def _sort(keys: Keys, at: int, count: int, to: int) -> None:
    """Sort distinct keys by counting the smaller ones, which needs no branch."""
    for block in range(at, at + count, 16):
        own = load16(keys, block)
        ranks = filled(own, 0)
        for i in range(at, at + count):
            ranks = ranks - less(filled(own, keys[np.uint64(i)]), own)
        store(keys, 0, ranks)
        for i in range(min(16, at + count - block)):
            keys[np.uint64(to + keys[np.uint64(i)])] = keys[np.uint64(block + i)]


@kernel(_nrt=False, no_cpython_wrapper=True)
def _fork_frame(
    metrics: Metrics, first: int, paths: int, vacant: int, maps: Words, prices: int, keys: Keys
) -> bool:
    """Fork the list that begins at lane `first`. Its lanes 1 to `vacant` hold no path."""
    lanes, base = metrics.size, metrics[first]
    offers, victims = 16, 16 + lanes  # in `keys`; each has a sorted copy 2 * lanes further on
    best, worst = _VACANT, -_VACANT
    for lane in range(paths):
        metric: Any = np.int64(np.int32(metrics[np.uint64(first + lane)] - base))
        metric = _VACANT if np.uint64(lane - 1) < np.uint64(vacant) else metric
        offer = metric + maps[np.uint64(prices + first + lane)] + 1
        keys[np.uint64(offers + lane)], keys[np.uint64(victims + lane)] = offer, metric
        best, worst = min(best, offer), max(worst, metric)
    if best >= worst:
        return False
    # Only offers up to `high` and paths above `low` can meet. Bisection leaves fewer to sort.
    low, high = best, worst - 1
    for _ in range(_BISECTIONS if paths > 32 and paths % 16 == 0 else 0):
        middle, surplus = (low + high) >> 1, filled(load16(keys, 0), 0)
        for lane in range(0, paths, 16):
            above = less(filled(surplus, middle), load16(keys, victims + lane))
            surplus = surplus + above - less(load16(keys, offers + lane), middle + 1)
        store(keys, 0, surplus)
        total = 0
        for lane in range(16):
            total += keys[lane]
        low, high = (low, middle) if total >= 0 else (middle, high)
    offered = at_risk = 0
    for lane in range(paths):
        offer, metric = keys[np.uint64(offers + lane)], keys[np.uint64(victims + lane)]
        keys[np.uint64(offers + offered)] = offer << _LANE_BITS | lane
        keys[np.uint64(victims + at_risk)] = ~(metric << _LANE_BITS | lane)
        offered += offer <= high
        at_risk += metric > low
    for at, count in ((offers, offered), (victims, at_risk)):
        _sort(keys, at, count, at + 2 * lanes)
    for i in range(2 * lanes, 2 * lanes + min(offered, at_risk)):
        offer, victim = keys[np.uint64(offers + i)], ~keys[np.uint64(victims + i)]
        if offer >> _LANE_BITS >= victim >> _LANE_BITS:
            break
        source, target = first + (offer & _LANE_MASK), first + (victim & _LANE_MASK)
        metrics[np.uint64(target)] = base + (offer >> _LANE_BITS)
        maps[np.uint64(PARENTS * lanes + target)] = maps[np.uint64(IDENTITY * lanes + source)]
        maps[np.uint64(KEPT * lanes + target)] = 0
    return True


@step
def _fork_four_frames(metrics: Metrics, paths: int, maps: Words, prices: int) -> int:
    """Fork four full short lists at once, in int16. Gives -1 if their metrics lie too far apart."""
    lane = load32(_IN_GROUP, 0)
    present, base = less(lane, paths), leaders(load32(metrics, 0))
    relative = where(present, load32(metrics, 0), base) - base
    if any_lane(filled(base, _LARGEST - 1) - magnitude(relative)):
        return -1
    own, ceiling = to_int16(relative), filled(lane, _LARGEST)
    offer = where(present, minimum(add_saturating(own + 1, load32(maps, prices)), ceiling), ceiling)
    own = where(present, own, filled(lane, -_LARGEST))
    worst = maximum(own, rotate(own))
    worst = maximum(worst, rotate(rotate(worst)))
    worst = maximum(worst, rotate(rotate(rotate(rotate(worst)))))
    if not any_lane(less(offer, worst)):
        return 0
    offer_rank = own_rank = filled(lane, 0)
    other_lane, other_offer, other_own = lane, offer, own
    for _ in range(7):
        other_lane, other_offer = rotate(other_lane), rotate(other_offer)
        other_own = rotate(other_own)
        offer_rank = offer_rank - less(other_offer, offer - less(other_lane, lane))
        own_rank = own_rank - less(own + less(lane, other_lane), other_own)
    source = order = identity = lane * ORDER_STEP + FIRST_ORDER
    for _ in range(7):
        offer_rank, order = rotate(offer_rank), rotate(order)
        source = where(equal(offer_rank, own_rank), order, source)
    offer = permute(offer, source)
    replaced = less(offer, own)
    store(metrics, 0, base + to_int32(minimum(offer, own)))
    store(maps, 32 * PARENTS, where(replaced, source, identity))
    store(maps, 32 * KEPT, replaced ^ -1)
    return 1


@step
def fork(metrics: Metrics, paths: int, vacant: int, maps: Words, prices: int, keys: Keys) -> bool:
    """Each path offers a copy of itself for 1 + `maps[prices + lane]` more. Was any taken?

    If so, row PARENTS is the map of the move, and row KEPT is 0 in the new paths and -1 elsewhere.
    """
    lanes = metrics.size
    if paths <= SHORT and not vacant:
        outcome = _fork_four_frames(metrics, paths, maps, prices)
        if outcome >= 0:
            return outcome > 0
    for i in range(0, lanes, 32):
        identity = load32(maps, IDENTITY * lanes + i)
        store(maps, PARENTS * lanes + i, identity)
        store(maps, KEPT * lanes + i, filled(identity, -1))
    changed = False
    for first in range(0, lanes, SHORT if paths <= SHORT else lanes):
        changed |= _fork_frame(metrics, first, paths, vacant, maps, prices, keys)
    return changed
