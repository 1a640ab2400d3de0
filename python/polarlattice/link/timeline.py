"""Bursts as a steady stream in real time, for an output that has no sample clock of its own."""

from collections import deque

import numpy as np

_IDLE_SECONDS = 0.02  # silence goes out in pieces this long, or with the burst that ends it
_MAX_SILENCE_SAMPLES = 1 << 20  # after a pause of the host, the rest is skipped


class Timeline:
    """Puts zeros between bursts, and releases no sample before its time.

    A receiver behind it then sees the delays of a radio, and an emulator's fading keeps real time.

    >>> timeline = Timeline(sample_rate=1000, now=0.0)
    >>> timeline.add(np.ones(3, np.complex64), start=0.002)
    >>> timeline.take(0.004), timeline.take(0.005).real.tolist()
    (None, [0.0, 0.0, 1.0, 1.0, 1.0])
    """

    def __init__(self, sample_rate: float, now: float) -> None:
        self._sample_rate, self._origin = sample_rate, now
        self._released = 0
        self._bursts: deque[tuple[int, np.ndarray]] = deque()  # each with its first sample

    def _sample_at(self, time: float) -> int:
        return round((time - self._origin) * self._sample_rate)

    def add(self, burst: np.ndarray, start: float) -> None:
        free = self._bursts[-1][0] + len(self._bursts[-1][1]) if self._bursts else self._released
        self._bursts.append((max(self._sample_at(start), free), burst))

    def due(self) -> float:
        """When `take` will have samples."""
        if self._bursts:
            first, burst = self._bursts[0]
            return self._origin + (first + len(burst)) / self._sample_rate
        return self._origin + self._released / self._sample_rate + _IDLE_SECONDS

    def take(self, now: float) -> np.ndarray | None:
        if now < self.due():
            return None
        empty = np.zeros(0, np.complex64)
        first, burst = self._bursts.popleft() if self._bursts else (self._sample_at(now), empty)
        silence = min(first - self._released, _MAX_SILENCE_SAMPLES)
        self._released = first + len(burst)
        return np.concatenate([np.zeros(silence, np.complex64), burst])
