"""The running link: a port, a station and two streams of samples."""

import contextlib
import select
import socket
import threading
import time
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from .ports import Port
from .station import Station
from .timeline import Timeline

_POLL_SECONDS = 0.1
_DATAGRAMS_A_TURN = 256  # so that a flood cannot keep bursts from going out


class Streams(Protocol):
    """The samples in both directions."""

    sample_rate: float
    has_clock: bool  # a radio has, and takes bursts; any other output gets a stream in real time

    def read(self, timeout: float) -> np.ndarray | None:
        """The next samples at the modem's rate, or None at their end."""

    def convert(self, burst: np.ndarray) -> np.ndarray:
        """A burst of the modem at `sample_rate`."""

    def write(self, samples: np.ndarray) -> None: ...


class Bridge:
    """One thread receives, and the caller's serves the port and transmits."""

    def __init__(self, station: Station, port: Port, streams: Streams) -> None:
        self._station, self._port, self._streams = station, port, streams
        timeline = Timeline(streams.sample_rate, time.monotonic())
        self._timeline = None if streams.has_clock else timeline
        self._ended = threading.Event()
        self._error: Exception | None = None
        self._undeliverable = 0

    def status(self) -> dict[str, Any]:
        return {**self._station.status(), "undeliverable": self._undeliverable}

    def run(
        self,
        report: Callable[[dict[str, Any]], None],
        report_seconds: float,
        cancelled: Callable[[], bool],
    ) -> None:
        """Run until `cancelled` or the input ends. Report the status at intervals, and last."""
        alarm, waker = socket.socketpair()
        waker.setblocking(False)
        receiving = threading.Thread(target=self._receive, args=[waker], daemon=True)
        receiving.start()
        try:
            report_at = time.monotonic() + report_seconds
            while not (self._ended.is_set() or cancelled()):
                due = min(self._transmit(), report_at, time.monotonic() + _POLL_SECONDS)
                sources: list[Any] = [self._port, alarm]
                ready, _, _ = select.select(sources, [], [], max(due - time.monotonic(), 0))
                if alarm in ready:
                    alarm.recv(4096)
                if self._port in ready:
                    self._take_datagrams()
                if (now := time.monotonic()) >= report_at:
                    report_at = now + report_seconds
                    report(self.status())
        finally:
            self._ended.set()
            receiving.join(10 * _POLL_SECONDS)
            alarm.close()
            waker.close()
        if self._error:
            raise self._error
        report(self.status())

    def _take_datagrams(self) -> None:
        for _ in range(_DATAGRAMS_A_TURN):
            if (datagram := self._port.read()) is None:
                return
            self._station.send(datagram)

    def _transmit(self) -> float:
        """Send what is due, and return when more will be."""
        if self._timeline is None:
            if burst := self._station.burst():
                self._streams.write(self._streams.convert(burst[0]))
            return self._station.due()
        while (samples := self._timeline.take(time.monotonic())) is not None:
            self._streams.write(samples)
        if burst := self._station.burst():
            self._timeline.add(self._streams.convert(burst[0]), burst[1])
        return min(self._station.due(), self._timeline.due())

    def _receive(self, waker: socket.socket) -> None:
        try:
            while not self._ended.is_set():
                if (samples := self._streams.read(_POLL_SECONDS)) is None:
                    break
                if (datagrams := self._station.hear(samples)) is not None:
                    self._undeliverable += sum(not self._port.write(data) for data in datagrams)
                    _wake(waker)
        except Exception as error:
            self._error = error
        self._ended.set()
        _wake(waker)


def _wake(waker: socket.socket) -> None:
    with contextlib.suppress(OSError):  # it is full, so the other thread will wake, or closed
        waker.send(b"\0")
