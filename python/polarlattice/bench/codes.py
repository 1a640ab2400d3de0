"""Time the codes on arrays. Every figure is the median of several runs, on checked output."""

import statistics
import time
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from ..codes.shaped import ShapedCode


def median_seconds(
    job: Callable[[], object], runs: int, clock: Callable[[], float] = time.process_time
) -> float:
    """CPU seconds by default, after one run to warm up."""
    job()
    seconds = []
    for _ in range(runs):
        start = clock()
        job()
        seconds.append(clock() - start)
    return statistics.median(seconds)


class Traffic:
    """Random frames of a code, received at its threshold."""

    def __init__(self, code: ShapedCode, samples: int, runs: int) -> None:
        generator = np.random.default_rng(0)
        self.code, self._runs = code, runs
        self.data = generator.integers(0, 256, (max(1, samples // code.n), code.k // 8), np.uint8)
        sent = code.encode(self.data)
        deviation = np.sqrt(np.mean(np.square(sent, dtype=np.float64)) / 10 ** (code.snr_db / 10))
        noise: NDArray[np.float32] = generator.standard_normal(sent.shape, np.float32)
        self.received = sent + np.float32(deviation) * noise
        self.bits = 8 * self.data.size
        wrong = int((code.decode(self.received).data != self.data).any(axis=1).sum())
        if wrong > 1 + len(self.data) // 50:
            raise RuntimeError(f"{code} lost {wrong} of {len(self.data)} frames at its threshold")

    def encode_rate(self) -> float:
        """Payload bits per CPU-second, as are the next two."""
        return self.bits / median_seconds(lambda: self.code.encode(self.data), self._runs)

    def decode_rate(self) -> float:
        return self.bits / median_seconds(lambda: self.code.decode(self.received), self._runs)

    def forced_list_rate(self) -> float:
        def job() -> None:
            self.code.decode(self.received, adaptive=False)

        return self.bits / median_seconds(job, self._runs)

    def thread_gain(self, threads: int) -> float:
        """How many times faster than one thread, by the wall clock."""
        received = np.tile(self.received, (16, 1))  # long enough for the system to spread them

        def seconds(count: int) -> float:
            return median_seconds(
                lambda: self.code.decode(received, threads=count), 3, time.perf_counter
            )

        return statistics.median(seconds(1) / seconds(threads) for _ in range(self._runs))

    def lone_frame_seconds(self) -> float:
        frame = self.received[:1]
        return median_seconds(lambda: self.code.decode(frame), 20 * self._runs, time.perf_counter)
