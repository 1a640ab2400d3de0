"""What is on the input while the link is down."""

import dataclasses
from typing import NamedTuple

import numpy as np

from ..measure.diagnosis import InputMonitor, diagnosis
from ..modem import Counts
from ..modem.listener import Listener


class _Window(NamedTuple):
    start: float
    counts: Counts  # at its start
    monitor: InputMonitor


class Hearing:
    """It judges the latest one to two `window_seconds`, so that an old cause is not named."""

    def __init__(self, listener: Listener, window_seconds: float, now: float) -> None:
        self._listener, self._window_seconds = listener, window_seconds
        self._windows = [self._new_window(now)]
        self._was_connected = False

    def _new_window(self, now: float) -> _Window:
        return _Window(now, self._listener.counts, InputMonitor())

    def add(self, samples: np.ndarray, connected: bool, now: float) -> None:
        """Call it before the listener has the samples."""
        if not connected:
            if self._was_connected:
                self._windows = [self._new_window(now)]
            elif now - self._windows[-1].start > self._window_seconds:
                self._windows = [self._windows[-1], self._new_window(now)]
            for window in self._windows:
                window.monitor.add(samples)
        self._was_connected = connected

    @property
    def monitor(self) -> InputMonitor:
        return self._windows[0].monitor

    def diagnosis(self) -> str:
        """One of the words of `rx`."""
        _, before, monitor = self._windows[0]
        pairs = zip(*map(dataclasses.astuple, (self._listener.counts, before)), strict=True)
        return diagnosis(Counts(*(max(now - then, 0) for now, then in pairs)), monitor)
