"""Longer lists for the frames that a short one fails on, unless they are hopeless.

The adaptive list is Li, Shen and Tse's ("An Adaptive Successive Cancellation List Decoder for
Polar Codes with Cyclic Redundancy Check").
"""

import time
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..effort import Limits
from .lists import Batch, ListSearch
from .triage import Triage

_STEPS = (8, 32, 256)
# About 7% of right points go on from a short list, and 1% from one of 32.
_DOUBT_DEVIATIONS = (1.5, 2.5)
_NO_MISFIT = 1e-6  # a clean frame's, which the kernel keeps above zero
_SAMPLES_BETWEEN_CHECKS = 1 << 18  # times paths, between looks at the clock: a few milliseconds


class Growth(NamedTuple):
    longest_list: int
    list_snr_db: float  # the code's threshold without growth


def ladder(longest: int, above: int = 1) -> list[int]:
    """The list sizes to try in turn, after `above` has failed."""
    steps = [size for size in _STEPS if 2 * above <= size <= longest // 2]
    return [*steps, longest] if longest > above else []


def grow(
    search: ListSearch,
    batch: Batch,
    misfits: NDArray[np.float64],
    sizes: tuple[int, int],
    triage: Triage,
    limits: Limits,
    usual_misfit: tuple[float, float] | None = None,
) -> None:
    """Retry the frames that are not `ok`, from the first of `sizes`, which failed, to the last.

    With no CRC, pass the mean and deviation of a right point's misfit: worse ones fail.
    """
    first, longest = sizes

    def judge(paths: int, frames: NDArray[np.int64] | slice) -> None:
        if usual_misfit:
            mean, deviation = usual_misfit
            doubt = _DOUBT_DEVIATIONS[paths >= 32] * deviation
            batch.ok[frames] = misfits[frames] <= mean + doubt + _NO_MISFIT

    judge(first, slice(None))
    failed = np.flatnonzero(~batch.ok)
    if not failed.size:
        return
    waiting = failed[~triage.hopeless(batch, failed, misfits)]
    limits.record(hopeless=failed.size - waiting.size)
    allowed = limits.longest_list(longest)
    for paths in ladder(allowed, first):
        # The best fits are the likeliest to be saved, should the time run out.
        waiting = waiting[np.argsort(misfits[waiting], kind="stable")]
        step = max(1, _SAMPLES_BETWEEN_CHECKS // (paths * batch.frames.shape[1]))
        for start in range(0, waiting.size, step):
            if not limits.has_time():
                untried = waiting[start:] if paths == longest else waiting[~batch.ok[waiting]]
                limits.record(skipped=untried.size)
                return
            began = time.thread_time()
            search.run(batch, waiting[start : start + step], paths, misfits)
            limits.record(seconds=time.thread_time() - began)
        judge(paths, waiting)
        waiting = waiting[~batch.ok[waiting]]
    if allowed < longest:
        limits.record(skipped=waiting.size)
