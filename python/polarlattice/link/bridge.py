"""A station between the host's ports and streams of samples, with a thread for each stream."""

import select
import threading
import time
from collections.abc import Callable, Generator
from typing import Any

import numpy as np

from .ports import Inlet, Outlet
from .station import Station
from .timeline import Read

_POLL_SECONDS = 0.05
_JOIN_SECONDS = 1.0  # a thread that is stuck in its stream is left behind
_GATHER_SECONDS = 0.002  # after a datagram, so that those behind it are taken in one turn


class Bridge:
    """Whatever this end does not have is None."""

    def __init__(
        self,
        station: Station,
        inlet: Inlet | None,
        outlet: Outlet | None,
        read: Read | None,
        write: Callable[[np.ndarray], None] | None,
    ) -> None:
        self._station, self._inlet, self._outlet = station, inlet, outlet
        self._read, self._write = read, write
        self._ended = threading.Event()
        self._errors: list[Exception] = []
        self._inlet_has_ended = False
        self._undeliverable = 0

    def status(self) -> dict[str, Any]:
        return {**self._station.status(), "undeliverable": self._undeliverable}

    def steps(self, step_seconds: float) -> Generator[None, None, None]:
        """Run the link, and yield at least this often.

        It ends with the samples that it reads. With no outlet, it also ends once the inlet has
        ended and all of it has been sent.
        """
        jobs = ((self._receive, self._read), (self._transmit, self._write))
        threads = [
            threading.Thread(target=self._guarded, args=[job, stream], daemon=True)
            for job, stream in jobs
            if stream
        ]
        for thread in threads:
            thread.start()
        try:
            while not self._ended.is_set():
                self._take_datagrams(step_seconds)
                yield
        finally:
            self._ended.set()
            for thread in threads:
                thread.join(_JOIN_SECONDS)
        if self._errors:
            raise self._errors[0]

    def _guarded(self, job: Callable[[Any], None], stream: Any) -> None:
        try:
            job(stream)
        except Exception as error:
            self._errors.append(error)
        self._ended.set()

    def _take_datagrams(self, timeout: float) -> None:
        inlet, station = self._inlet, self._station
        if inlet is None or self._inlet_has_ended:
            self._ended.wait(timeout)
        elif station.settings.backpressure and station.queue_is_long:
            time.sleep(_GATHER_SECONDS)
        elif select.select([inlet], [], [], timeout)[0]:
            datagrams = inlet.read()
            self._inlet_has_ended = datagrams is None
            station.send(datagrams or ())
            time.sleep(_GATHER_SECONDS)

    def _transmit(self, write: Callable[[np.ndarray], None]) -> None:
        while not self._ended.is_set():
            for samples in self._station.speak(_POLL_SECONDS):
                write(samples)
            if self._inlet_has_ended and self._outlet is None and self._station.has_sent_all:
                return

    def _receive(self, read: Read) -> None:
        is_last = False
        while not is_last:
            samples = None if self._ended.is_set() else read(_POLL_SECONDS)
            for datagram in self._station.hear(samples):
                self._undeliverable += not (self._outlet and self._outlet.write(datagram))
            is_last = samples is None
