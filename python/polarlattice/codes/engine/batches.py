"""Share frames among vector lanes and threads."""

import collections
import functools
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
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
    list(side_by_side(job, runs, threads))


def side_by_side(
    job: Callable[[int, int], Result], runs: Sequence[tuple[int, int]], threads: int
) -> Iterator[Result]:
    """`job(start, stop)` for each run, in order.

    Up to `threads - 1` other threads work ahead. This one joins them when it would have to wait.
    """
    results: collections.deque[Future[Result]] = collections.deque(Future() for _ in runs)
    waiting = collections.deque(zip(runs, results))

    def work(until: Callable[[], bool] = bool) -> None:
        while not until():
            try:
                run, result = waiting.popleft()
            except IndexError:
                return
            try:
                result.set_result(job(*run))
            except Exception as error:
                result.set_exception(error)

    for _ in range(min(threads, len(runs)) - 1):
        _pool(os.getpid()).submit(work)
    try:
        while results:
            work(until=results[0].done)
            yield results.popleft().result()
    finally:
        waiting.clear()
