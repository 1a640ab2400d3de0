"""A radio's GNU Radio block as a `Source` or a `Sink`, in a flowgraph that cannot hang us."""

import contextlib
import queue
import threading
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from gnuradio import gr

from ..blocks import compat
from ..blocks.base import Block
from ..blocks.packet.burst_source import Burst, BurstSource
from ..blocks.packet.radio_events import radio_events
from ..blocks.pdus import Pmt
from .driver import driver_errors
from .settings import RadioSettings
from .streams import POLL_SECONDS, Operator, Sink, Source

STALL_SECONDS = 5.0
START_SECONDS = STOP_SECONDS = 5.0  # of the stream, once the device is open
LENGTH_TAG = "packet_len"
_BUFFER_SECONDS = 0.04  # several of Python's thread switches
_SOURCE_SECONDS = 1.0
_QUEUE_SECONDS = 0.05  # ahead of a sink, while the writer makes its next bursts
_MAX_BACKLOG_SAMPLES = 1 << 25  # behind a source
_DEVICE_BUFFER_SAMPLES = 1 << 18  # an N210's megabyte
_REPORT_SECONDS = 0.5  # for the acknowledgement of a burst that has left; a late one gets none
_MOMENT_SECONDS = 1.0
_TICK_SECONDS = 0.002


def _buffer_samples(sample_rate: float) -> int:
    return int(np.clip(_BUFFER_SECONDS * sample_rate, 1 << 13, 1 << 21))


def _returns(call: Callable[[], object], seconds: float, cancelled: Callable[[], bool]) -> bool:
    """Make a call that may never return, and wait `seconds` for it."""
    errors: list[Exception] = []

    def run() -> None:
        try:
            call()
        except Exception as error:
            errors.append(error)

    thread = threading.Thread(target=run, daemon=True)
    thread.start()
    deadline = time.monotonic() + seconds
    while thread.is_alive() and time.monotonic() < deadline:
        if cancelled():
            raise KeyboardInterrupt
        thread.join(POLL_SECONDS)
    if errors:
        raise errors[0]
    return not thread.is_alive()


class _Running:
    """The flowgraph of one radio and one block of ours."""

    def __init__(self, name: str, radio: Any, block: Block) -> None:
        self.name, self.radio, self.block = name, radio, block
        self.flowgraph = gr.top_block(name, catch_exceptions=True)

    def start(self, operator: Operator) -> None:
        # The scheduler starts the driver in a thread of its own, without the GIL. If that raises,
        # it logs the cause and waits for ever. The driver gets no trial run, which would give us
        # the cause: librtlsdr loses a stop that comes so soon, and some USRPs cannot restart.
        try:
            with driver_errors(f"start the {self.name}"):
                started = _returns(self.flowgraph.start, START_SECONDS, operator.cancelled)
        except KeyboardInterrupt:
            self.stop(_MOMENT_SECONDS)  # or a start that was only slow leaves the radio on
            raise
        if not started:
            raise self.failure("did not start")

    def failure(self, what: str) -> OSError:
        return OSError(
            f"the {self.name} {what}; see any error of its driver above, and check its cable and "
            "power"
        )

    def check(self) -> None:
        if self.block.error is not None:
            raise OSError(f"the {self.name}'s flowgraph ended early: {self.block.error}")

    def stop(self, seconds: float) -> None:
        def stop_and_wait() -> None:
            self.flowgraph.stop()
            compat.wait(self.flowgraph)

        _returns(stop_and_wait, seconds, lambda: False)


class _Tap(Block):
    """Hands chunks to another thread, and drops them if that falls too far behind."""

    def __init__(self, antennas: int, buffer_samples: int) -> None:
        super().__init__("radio_tap", [np.complex64] * antennas, None)
        self.chunks: queue.SimpleQueue[np.ndarray] = queue.SimpleQueue()
        self.put_samples = self.taken_samples = self.dropped_samples = self.times_given = 0
        self.ask_for_buffers(buffer_samples)

    def general_work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        count = min(map(len, input_items))
        tags = self.get_tags_in_window(0, 0, count)
        self.times_given += len({tag.offset for tag in tags if str(tag.key) == "rx_time"})
        if (self.put_samples - self.taken_samples) * len(input_items) > _MAX_BACKLOG_SAMPLES:
            self.dropped_samples += count
        else:
            self.put_samples += count
            self.chunks.put(np.stack([samples[:count] for samples in input_items]))
        self.consume_each(count)
        return 0


class RadioSource(Source):
    is_radio = True

    def __init__(self, name: str, radio: Any, settings: RadioSettings, operator: Operator) -> None:
        super().__init__(settings.sample_rate)
        self.antennas = settings.antennas
        self._chunk_samples = 2 * _buffer_samples(settings.sample_rate)
        self._tap = _Tap(self.antennas, _buffer_samples(settings.sample_rate))
        self._running = _Running(name, radio, self._tap)
        # So that the driver never waits for Python. SoapyHackRF mixes up its buffers, and says
        # nothing, if one arrives while another is half read.
        room = int(np.clip(_SOURCE_SECONDS * settings.sample_rate, 1 << 19, 1 << 23))
        for channel in range(self.antennas):
            radio.set_min_output_buffer(channel, room)
            self._running.flowgraph.connect((radio, channel), (self._tap, channel))
        self._count()
        self._running.start(operator)
        self._heard_at = time.monotonic()

    def read(self, timeout: float = POLL_SECONDS) -> np.ndarray:
        chunks: list[np.ndarray] = []
        count = 0
        with contextlib.suppress(queue.Empty):
            while count < self._chunk_samples:
                chunks.append(self._tap.chunks.get(not chunks, max(timeout, 0)))
                count += chunks[-1].shape[1]
        if chunks:
            self._tap.taken_samples += count
            self._heard_at = time.monotonic()
            self._count()
        else:
            self._running.check()
            if time.monotonic() - self._heard_at > STALL_SECONDS:
                began = self._tap.put_samples
                raise self._running.failure(
                    "has stopped giving samples" if began else "did not start"
                )
        samples = np.concatenate(chunks or [np.zeros((self.antennas, 0), np.complex64)], axis=1)
        return samples if self.antennas > 1 else samples[0]

    def _count(self) -> None:
        # A radio with a clock gives the time at the start, and again after each overflow. The
        # others tell nothing.
        times = self._tap.times_given
        overflows = {"overflows": times - 1} if times else {}
        self.counts = overflows | {"dropped_samples": self._tap.dropped_samples}

    def close(self) -> None:
        # librtlsdr loses a stop that comes before its reader runs, which the first samples prove.
        while not self._tap.put_samples and time.monotonic() - self._heard_at < _MOMENT_SECONDS:
            time.sleep(_TICK_SECONDS)
        self._running.stop(STOP_SECONDS)


class RadioSink(Sink):
    """Sends each write as a burst, or in a continuous stream.

    There zeros fill any gap between writes, unless the writer promises an `unbroken` stream.
    """

    is_radio = True

    def __init__(
        self,
        name: str,
        radio: Any,
        settings: RadioSettings,
        operator: Operator,
        has_burst_mode: bool,
    ) -> None:
        super().__init__(rate := settings.sample_rate)
        self._rate, self._operator, self._radio = rate, operator, radio
        continuous = settings.unbroken or not has_burst_mode
        self._feed = BurstSource("radio_feed", LENGTH_TAG, continuous, _buffer_samples(rate), rate)
        self._feed.fills_gaps = continuous and not settings.unbroken
        self._acknowledged = 0
        self._running = _Running(name, radio, self._feed)
        self._running.flowgraph.connect(self._feed, radio)
        if has_burst_mode:
            self.counts.update(underflows=0, late_bursts=0)
            self._feed.hidden_samples = _DEVICE_BUFFER_SAMPLES
            self._feed.on_message("async_msgs", self._count)
            self._running.flowgraph.msg_connect(radio, "async_msgs", self._feed, "async_msgs")
        self._running.start(operator)

    def _count(self, message: Pmt) -> None:
        for name in radio_events(message):
            if name in self.counts:
                self.counts[name] += 1
            else:
                self._acknowledged += 1

    def _wait_until(self, done: Callable[[], bool]) -> None:
        taken, moved_at = -1, 0.0
        while not (done() or self._operator.cancelled()):
            self._running.check()
            if (now_taken := self._radio.nitems_read(0)) != taken:
                taken, moved_at = now_taken, time.monotonic()
            elif time.monotonic() - moved_at > STALL_SECONDS:
                raise self._running.failure("has stopped taking samples")
            time.sleep(_TICK_SECONDS)

    def _has_room(self) -> bool:
        waiting = sum(len(burst.samples) for burst in self._feed.bursts.copy())
        return waiting <= _QUEUE_SECONDS * self._rate

    def _write(self, samples: np.ndarray) -> None:
        self._wait_until(self._has_room)
        self._feed.bursts.append(Burst(samples))
        self._feed.wake()

    def drain(self) -> None:
        # The radio's block is done once the driver has the samples, before they are on the air.
        feed, radio = self._feed, self._radio
        if feed.continuous:
            feed.closing = True
            feed.wake()
            self._wait_until(lambda: feed.closed and radio.nitems_read(0) >= feed.nitems_written(0))
            return
        self._wait_until(lambda: radio.nitems_read(0) >= self.samples)
        assert feed.ahead
        held = max(feed.ahead.most_held(), min(self.samples, _DEVICE_BUFFER_SAMPLES))
        deadline = time.monotonic() + held / self._rate + _REPORT_SECONDS
        while self._acknowledged < feed.packets_sent and time.monotonic() < deadline:
            if self._operator.cancelled():
                return
            time.sleep(_TICK_SECONDS)

    def close(self) -> None:
        self._running.stop(STOP_SECONDS)
