"""An end with its modem, on the host's clock: the one runtime of the command and the block."""

import dataclasses
import functools
import itertools
import math
import threading
import time
from collections.abc import Iterable
from typing import Any

import numpy as np

from ..codes.presets import presets
from ..codes.shaped import ShapedCode
from ..modem import Ofdm, Transmitter, Waveform
from ..modem.band import WHOLE_STREAM, Band
from ..modem.listener import Listener
from ..modem.sender import Sender
from .end import Burst, End
from .hearing import Hearing
from .node import Node
from .one_way.receiver import OneWayReceiver
from .one_way.sender import OneWaySender
from .rate_control import CODE_LENGTH
from .settings import RX, TX, LinkSettings
from .timeline import Timeline

_BATCH_SECONDS = 0.01  # of bursts made in one go, at sample rates where that is more than one


def make_end(settings: LinkSettings, gap_samples: int = 0, seed: int | None = None) -> End:
    if settings.direction == RX:
        return OneWayReceiver(settings)
    return (OneWaySender if settings.direction == TX else Node)(settings, gap_samples, seed)


class Station:
    """Datagrams on one side, and samples on the other.

    One thread may call `hear`, another `speak`, and any the rest. The signal lies at `band` in
    both streams. A `steady` output has zeros between its bursts, in real time, for a stream with
    no clock of its own. The other arguments are those of the modem's `Sender` and `Listener`.
    """

    def __init__(
        self,
        settings: LinkSettings,
        band: Band = WHOLE_STREAM,
        steady: bool = False,
        live: bool = True,
        antennas: int = 1,
        papr_db: float | str | None = None,
        threads: int = 1,
    ) -> None:
        self.settings, self.band, self._papr_db = settings, band, papr_db
        self._sender_for = functools.lru_cache(32)(
            lambda papr_db: Sender(settings.waveform, band, papr_db=papr_db, threads=threads)
        )
        self._working_papr_db = functools.lru_cache(64)(self._choose_papr_db)
        self._listener = Listener([settings.waveform], band, (), live, antennas, threads)
        self._end = make_end(settings, self._sender_for(papr_db).added_samples)
        self._warm_up()
        now = time.monotonic()
        self.hearing = Hearing(self._listener, settings.timeout_seconds, now)
        self._timeline = Timeline(band.sample_rate or settings.sample_rate) if steady else None
        self._news = threading.Condition()  # guards the end; never held while the modem works
        self._wake_at = -math.inf  # of a `speak` that is waiting
        self._started_at, self._last_status = now, (now, 0, 0)

    def _warm_up(self) -> None:
        if self.settings.direction != TX:
            self._listener.warm_up()
        if self.settings.direction != RX:
            self._sender_for(self._papr_db).warm_up(self._end.working_code)
        # Any rate may be next, and must not hold up the link.
        for code in () if self.settings.direction == TX else presets(CODE_LENGTH):
            code.warm_up()

    def send(self, datagrams: Iterable[bytes]) -> int:
        """Queue them, and say how many were taken. The rest are counted."""
        with self._news:
            now = time.monotonic()
            taken = sum(self._end.send(datagram, now) for datagram in datagrams)
            self._wake_if_due_sooner(now)
        return taken

    def count_dropped(self, datagrams: int) -> None:
        """For datagrams that the caller had to drop before `send`."""
        with self._news:
            self._end.counts.dropped += datagrams

    @property
    def queue_is_long(self) -> bool:
        return self._end.queue.is_long

    @property
    def has_sent_all(self) -> bool:
        """For the thread that calls `speak`."""
        with self._news:
            return self._end.has_sent_all and not (self._timeline and self._timeline.has_bursts)

    def hear(self, samples: np.ndarray | None) -> list[bytes]:
        """The datagrams that these samples complete. Give none while none come, and None last."""
        if samples is None:
            packets = self._listener.end()
        else:
            self.hearing.add(samples, self._end.connected, time.monotonic())
            packets = self._listener.feed(samples)
        with self._news:
            now = time.monotonic()
            datagrams = [data for packet in packets for data in self._end.receive(packet, now)]
            if packets:
                self._wake_if_due_sooner(now)
            return datagrams + self._end.release(now, ended=samples is None)

    def _wake_if_due_sooner(self, now: float) -> None:
        if self._end.due(now) < self._wake_at:
            self._news.notify()

    def speak(self, timeout: float) -> list[np.ndarray]:
        """Wait up to `timeout` seconds for samples that are due: whole bursts with their guards,
        or pieces of a steady stream.
        """
        timeline = self._timeline
        bursts: list[Burst] = []
        with self._news:
            now = time.monotonic()
            self._wake_at = min(self._end.due(now), timeline.due() if timeline else math.inf)
            if self._wake_at > now:
                self._news.wait(min(self._wake_at - now, timeout))
            self._wake_at, now = -math.inf, time.monotonic()
            while burst := self._end.next_burst(now, _BATCH_SECONDS if bursts else 0.0):
                bursts.append(burst)
            working_code = self._end.working_code
        samples = self._modulate(bursts, working_code)
        if timeline is None:
            return samples
        if bursts:
            timeline.add(samples, bursts[0].start)
        return timeline.take(time.monotonic())

    def _modulate(self, bursts: list[Burst], working_code: ShapedCode) -> list[np.ndarray]:
        samples = []
        for (code, tilt_db), run in itertools.groupby(bursts, lambda b: (b.code, b.tilt_db)):
            alike, waveform = list(run), self._tilted(tilt_db)
            sender = self._sender_for(self._working_papr_db(working_code, tilt_db))
            samples += sender.bursts([b.payload for b in alike], code, waveform, alike[0].sequence)
        return samples

    def _tilted(self, tilt_db: float) -> Waveform:
        if isinstance(waveform := self.settings.waveform, Ofdm):
            return dataclasses.replace(waveform, tilt_db=tilt_db)
        return waveform

    def _choose_papr_db(self, working_code: ShapedCode, tilt_db: float) -> float | str | None:
        """Short frames go at a lower rate, but are cut no harder than data.

        The peer would take their distortion for noise, and ask for a lower rate.
        """
        if self._papr_db != "auto":
            return self._papr_db
        return Transmitter(working_code, waveform=self._tilted(tilt_db), papr_db="auto").papr_db

    def counts(self) -> dict[str, int]:
        with self._news:
            return dataclasses.asdict(self._end.counts)

    def status(self) -> dict[str, Any]:
        """The end's status, with the goodput and the longest delay since the last call."""
        with self._news:
            self._end.expire(now := time.monotonic())  # both streams may be stuck
            status, delay = self._end.status(), self._end.take_longest_delay()
            sent = status["acknowledged_bytes"] + status["sent_bytes"]
            then, sent_then, delivered_then = self._last_status
            self._last_status = now, sent, status["delivered_bytes"]
        seconds = max(now - then, 1e-9)
        return {
            "seconds": round(now - self._started_at, 3),
            "tx_bits_per_second": round(8 * (sent - sent_then) / seconds),
            "rx_bits_per_second": round(8 * (status["delivered_bytes"] - delivered_then) / seconds),
            "delay_ms": None if delay is None else round(1e3 * delay, 1),
            "diagnosis": None if status["connected"] else self.hearing.diagnosis(),
            **status,
            "skipped_frames": self._listener.skipped_frames,
        }
