"""A node with its modem: datagrams on one side, and samples on the other."""

import dataclasses
import functools
import threading
import time
from typing import Any

import numpy as np

from ..codes.presets import presets
from ..codes.shaped import ShapedCode
from ..modem import Ofdm, Receiver, Transmitter
from ..modem.guard import LEAD_IN_SAMPLES, TAIL_SAMPLES
from .node import Node
from .rate_control import CODE_LENGTH
from .settings import LinkSettings


class Station:
    """It runs on `time.monotonic`. One thread may call `hear`, another `burst`, and any the rest.

    `gap_samples` is the air time that the caller adds to each burst.
    """

    def __init__(self, settings: LinkSettings, gap_samples: int = 0) -> None:
        self.settings = settings
        self._node = Node(settings, LEAD_IN_SAMPLES + TAIL_SAMPLES + gap_samples)
        self._lock = threading.Lock()  # for the node, and never held while the modem works
        self._receiver = Receiver(waveform=settings.waveform, live=True)
        self._transmitter = functools.lru_cache(64)(self._new_transmitter)
        self._receiver.warm_up()
        for code in presets(CODE_LENGTH):  # any rate may be next, and must not hold up the link
            code.warm_up()
        self._started_at = time.monotonic()
        self._last_status = self._started_at, 0, 0

    def _new_transmitter(self, code: ShapedCode, tilt_db: float) -> Transmitter:
        waveform = self.settings.waveform
        if isinstance(waveform, Ofdm):
            waveform = dataclasses.replace(waveform, tilt_db=tilt_db)
        return Transmitter(code, waveform=waveform)

    def send(self, datagram: bytes) -> bool:
        """Queue a datagram. False, and counted, if it is too long or the queue is full."""
        with self._lock:
            return self._node.send(datagram, time.monotonic())

    def count_dropped(self, datagrams: int) -> None:
        """For datagrams that the caller had to drop before `send`."""
        with self._lock:
            self._node.counts.dropped += datagrams

    def hear(self, samples: np.ndarray) -> list[bytes] | None:
        """The datagrams that these samples complete. None if no burst ended, so `due` stands."""
        if not (packets := self._receiver.feed(samples, damaged=True)):
            return None
        with self._lock:
            now = time.monotonic()
            return [data for packet in packets for data in self._node.receive(packet, now)]

    def due(self) -> float:
        """When to call `burst`, if nothing is sent or heard before then."""
        with self._lock:
            return self._node.due(time.monotonic())

    def burst(self) -> tuple[np.ndarray, float] | None:
        """The burst that is due, if any, with its guards, and when it goes on the air."""
        with self._lock:
            burst = self._node.next_burst(time.monotonic())
        if burst is None:
            return None
        transmitter = self._transmitter(burst.code, burst.tilt_db)
        samples = transmitter.burst(burst.payload, burst.sequence)
        return np.pad(samples, (LEAD_IN_SAMPLES, TAIL_SAMPLES)), burst.start

    def counts(self) -> dict[str, int]:
        with self._lock:
            return dataclasses.asdict(self._node.counts)

    def status(self) -> dict[str, Any]:
        """The node's status, with the goodput each way since the last call."""
        with self._lock:
            status, now = self._node.status(), time.monotonic()
            sent, delivered = status["acknowledged_bytes"], status["delivered_bytes"]
            then, sent_then, delivered_then = self._last_status
            self._last_status = now, sent, delivered
        seconds = max(now - then, 1e-9)
        return {
            "seconds": round(now - self._started_at, 3),
            "tx_bits_per_second": round(8 * (sent - sent_then) / seconds),
            "rx_bits_per_second": round(8 * (delivered - delivered_then) / seconds),
            **status,
            "skipped_frames": self._receiver.skipped_frames,
        }
