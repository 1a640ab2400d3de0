"""Where a message's bits go among the levels, and the kernels' schedule for a choice of sets."""

import hashlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...construction.metrics import Demapper
from ...kernels.polar.program import build_program

MIN_LENGTH, MAX_LENGTH = 16, 1 << 20
MAX_LEVELS = 8
MAX_LIST_SIZE = 1024
MAX_LIST_ITEMS = 1 << 25  # n times the list size: 256 MB of work arrays


def shared_bytes(purpose: str, seed: int, count: int) -> NDArray[np.uint8]:
    """The format's random generator: SHAKE128 of "polarlattice <purpose> <seed>"."""
    stream = hashlib.shake_128(f"polarlattice {purpose} {seed}".encode()).digest(count)
    return np.frombuffer(stream, np.uint8).copy()


class MessageLayout(NamedTuple):
    """Message bits fill the data positions level by level, lowest index first."""

    positions: NDArray[np.int32]  # of each bit; the last repeats to fill its byte
    level_ends: NDArray[np.int32]  # the count of bits below each level, and of all
    whitening: NDArray[np.int8]

    @classmethod
    def of(cls, data: NDArray[np.bool_], seed: int) -> "MessageLayout":
        level, position = np.nonzero(data)
        padding = -level.size % 8
        level, position = (np.append(part, part[-1:].repeat(padding)) for part in (level, position))
        return cls(
            position.astype(np.int32),
            np.searchsorted(level, np.arange(len(data) + 1)).astype(np.int32),
            shared_bytes("whitening", seed, level.size // 8).view(np.int8),
        )


def bit_sources(data: NDArray[np.bool_]) -> NDArray[np.int32]:
    """For each (position, level) its message bit, or the first bit past the message's bytes."""
    count = int(data.sum())
    sources = np.full(data.shape, count + -count % 8, np.int32)
    sources[data] = np.arange(count)
    return np.ascontiguousarray(sources.T)


def walked_levels(free: NDArray[np.bool_]) -> int:
    """How many levels need the tree walk: those above have no frozen bit, and are rounded."""
    return int(np.flatnonzero(~free.all(axis=1)).max(initial=-1)) + 1


class Schedule(NamedTuple):
    """The instructions of all levels, and for each level its range of them and its demapper."""

    program: NDArray[np.int32]
    stages: NDArray[np.int32]

    @classmethod
    def of(
        cls, free: NDArray[np.bool_], demappers: Sequence[Demapper], for_list: bool
    ) -> "Schedule":
        programs, stages, start = [np.empty((0, 3), np.int32)], [], 0
        for row, demapper in zip(free, demappers, strict=True):
            stop = start
            if row.any():
                programs.append(build_program(np.concatenate([[0], np.cumsum(row)]), not for_list))
                stop += len(programs[-1])
            stages.append((start, stop, *demapper))
            start = stop
        return cls(np.concatenate(programs), np.array(stages, np.int32))


def check_length(n: object) -> int:
    """Return a code length as an int, or refuse it."""
    if isinstance(n, bool) or not isinstance(n, int | np.integer):
        raise TypeError(f"n={n!r} is not a whole number; use a power of two such as 1024")
    length = int(n)
    if not MIN_LENGTH <= length <= MAX_LENGTH:
        nearest = min(max(length, MIN_LENGTH), MAX_LENGTH)
        raise ValueError(f"n={n} is outside {MIN_LENGTH} to {MAX_LENGTH}; use {nearest}")
    if length & (length - 1):
        above = 1 << length.bit_length()
        raise ValueError(f"n={n} is not a power of two; use {above // 2} or {above}")
    return length


def check_list_size(list_size: object, n: int, name: str = "list_size") -> int:
    """Return a list size as an int, or refuse it."""
    if isinstance(list_size, bool) or not isinstance(list_size, int | np.integer):
        raise TypeError(f"{name}={list_size!r} is not a whole number; use 1, 8 or 32, say")
    most = min(MAX_LIST_SIZE, MAX_LIST_ITEMS // n)
    if not 1 <= int(list_size) <= most:
        raise ValueError(f"{name}={list_size} is out of range at n={n}; use 1 to {most}")
    return int(list_size)
