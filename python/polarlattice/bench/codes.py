"""Time the codes on arrays. Every figure is the median of several runs, on checked output."""

import statistics
import time
from collections.abc import Callable

import numpy as np

from ..codes.errors import count_errors
from ..codes.shaped import ShapedCode
from .speed import Speed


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
    """Random frames of a code, received at `snr_db`, by default its threshold."""

    def __init__(
        self, code: ShapedCode, samples: int, runs: int, snr_db: float | None = None
    ) -> None:
        generator, snr_db = np.random.default_rng(0), code.snr_db if snr_db is None else snr_db
        self.code, self._runs = code, runs
        self.data = generator.integers(0, 256, (max(1, samples // code.n), code.k // 8), np.uint8)
        sent = code.encode(self.data)
        deviation = np.sqrt(np.mean(np.square(sent, dtype=np.float64)) / 10 ** (snr_db / 10))
        self.received = sent + np.float32(deviation) * generator.standard_normal(
            sent.shape, np.float32
        )
        lost = count_errors(code.decode(self.received), self.data).frame_errors
        if lost > 1 + len(self.data) // 50:
            raise RuntimeError(f"{code} lost {lost} of {len(self.data)} frames at {snr_db} dB")

    def _speed(self, job: Callable[[], object]) -> Speed:
        seconds = median_seconds(job, self._runs)
        return Speed.of(8 * self.data.size, seconds, self.received.size // 2)

    def encode(self) -> Speed:
        return self._speed(lambda: self.code.encode(self.data))

    def decode(self) -> Speed:
        return self._speed(lambda: self.code.decode(self.received))

    def decode_by_list(self) -> Speed:
        return self._speed(lambda: self.code.decode(self.received, adaptive=False))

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
