"""Share frames among vector lanes and threads."""

import collections
import functools
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

Samples = NDArray[np.float32]
Classes = NDArray[np.uint8]
Result = TypeVar("Result")

LANES = 32
MAX_THREADS = 256
_LONGEST_SIDE_BY_SIDE = 1 << 16  # longer frames outgrow the cache, 32 at a time
_LONGEST_RUN = 1 << 21  # samples; in short runs, a thread on a slow core holds nobody up


def read_only(frames: Samples) -> Samples:
    """A flat view, read-only always: numba would compile once more for arrays that are."""
    view = frames.reshape(-1)
    view.flags.writeable = False
    return view


def lane_plan(start: int, stop: int, n: int) -> list[tuple[int, int, int]]:
    """(start, stop, width) for each kernel call: a few frames left over go one by one."""
    if n > _LONGEST_SIDE_BY_SIDE:
        return [(start, stop, 1)]
    left_over = (stop - start) % LANES
    split = stop - left_over if left_over < (4 if n < 4096 else 8) else stop
    return [part for part in ((start, split, LANES), (split, stop, 1)) if part[1] > part[0]]


@functools.cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One for each process, since a fork leaves the threads behind."""
    return ThreadPoolExecutor(MAX_THREADS, "polarlattice")


def check_threads(threads: int) -> int:
    if not isinstance(threads, int | np.integer) or not 1 <= threads <= MAX_THREADS:
        raise ValueError(f"threads={threads!r} is out of range; use 1 to {MAX_THREADS}")
    return int(threads)


def in_threads(job: Callable[[int, int], None], frames: int, n: int, threads: int) -> None:
    """Call `job(start, stop)` on runs of frames, which up to `threads` threads take in turn."""
    if check_threads(threads) == 1:
        job(0, frames)
        return
    grain = LANES if n <= _LONGEST_SIDE_BY_SIDE else 1
    share = min(-(-frames // threads), _LONGEST_RUN // n)
    size = max(1, -(-share // grain)) * grain
    runs = [(start, min(start + size, frames)) for start in range(0, frames, size)]
    side_by_side(job, runs, threads)


def side_by_side(
    job: Callable[[int, int], Result], runs: Sequence[tuple[int, int]], threads: int
) -> list[Result]:
    """`job(start, stop)` for each run, in order. Up to `threads` threads share them."""
    waiting, results = collections.deque(enumerate(runs)), {}

    def work() -> None:
        while True:
            try:
                index, run = waiting.popleft()
            except IndexError:
                return
            results[index] = job(*run)

    others = [_pool(os.getpid()).submit(work) for _ in range(min(threads, len(runs)) - 1)]
    work()
    for other in others:
        if not other.cancel():  # on a busy computer, one may not have begun yet
            other.result()
    return [results[index] for index in range(len(runs))]
