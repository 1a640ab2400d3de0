"""Real time for streams that have no sample clock of their own."""

import math
import time
from collections import deque
from collections.abc import Callable

import numpy as np

_PIECE_SECONDS = 0.02  # silence goes out in pieces this long, or with the burst that ends it
_MAX_SILENCE_SAMPLES = 1 << 20

Read = Callable[[float], np.ndarray | None]  # as `Source.read`


class Timeline:
    """Puts zeros between bursts, and releases no sample before its time.

    A receiver behind it then sees the delays of a radio, and an emulator's fading keeps real time.
    The silence of a stall is left out: a reader that keeps real time could never catch up with it.

    >>> timeline = Timeline(sample_rate=1000)
    >>> timeline.take(0.0), timeline.add([np.ones(3, np.complex64)], start=0.002)
    ([], None)
    >>> timeline.take(0.004), timeline.take(0.005)[0].real.tolist()
    ([], [0.0, 0.0, 1.0, 1.0, 1.0])
    """

    def __init__(self, sample_rate: float) -> None:
        self._sample_rate = sample_rate
        self._released_to = -math.inf  # a time
        self._runs: deque[tuple[float, float, list[np.ndarray]]] = deque()  # start, end, bursts

    @property
    def has_bursts(self) -> bool:
        return bool(self._runs)

    def add(self, bursts: list[np.ndarray], start: float) -> None:
        """They follow one another, and are released together."""
        start = max(start, self._runs[-1][1] if self._runs else self._released_to)
        self._runs.append((start, start + sum(map(len, bursts)) / self._sample_rate, bursts))

    def due(self) -> float:
        """When `take` will have samples."""
        return self._runs[0][1] if self._runs else self._released_to + _PIECE_SECONDS

    def take(self, now: float) -> list[np.ndarray]:
        pieces = []
        while now >= self.due():
            start, end, bursts = self._runs.popleft() if self._runs else (now, now, [])
            silence, self._released_to = start - self._released_to, end
            count = round(silence * self._sample_rate) if silence < 2 * _PIECE_SECONDS else 0
            if count or bursts:
                zeros = np.zeros(min(count, _MAX_SILENCE_SAMPLES), np.complex64)
                pieces.append(np.concatenate([zeros, *bursts]))
        return pieces


class Replay:
    """Reads a recording no faster than it was made, as datagrams cannot be held back later."""

    def __init__(self, read: Read, sample_rate: float) -> None:
        self._read, self._sample_rate = read, sample_rate
        self._rest: np.ndarray | None = np.zeros(0, np.complex64)
        self._due = -math.inf

    def read(self, timeout: float) -> np.ndarray | None:
        if self._rest is not None and not self._rest.size:
            self._rest = self._read(timeout)
        if self._rest is None:
            return None
        count = math.ceil(_PIECE_SECONDS * self._sample_rate)
        piece, self._rest = self._rest[..., :count], self._rest[..., count:]
        self._due = max(self._due + piece.shape[-1] / self._sample_rate, time.monotonic())
        time.sleep(max(self._due - time.monotonic(), 0))
        return piece
