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
from ..blocks.packet.burst_source import CLOSING_ZEROS, Burst, BurstSource
from ..blocks.packet.radio_events import radio_events
from ..blocks.pdus import Pmt
from .settings import driver_errors
from .streams import NO_SAMPLES, POLL_SECONDS, Operator, Sink, Source

STALL_SECONDS = 5.0
START_SECONDS = 5.0  # to start streaming or to stop, once the device is open
LENGTH_TAG = "packet_len"
_BUFFER_SECONDS = 0.02  # several of Python's thread switches
_QUEUE_SECONDS = 0.05  # ahead of a sink, while the writer makes its next bursts
_MAX_BACKLOG_SAMPLES = 1 << 25  # behind a source
_DEVICE_BUFFER_SAMPLES = 1 << 18  # an N210's megabyte
_REPORT_SECONDS = 0.5  # for the acknowledgement of a burst that has left; a late one gets none
_TICK_SECONDS = 0.002


def _buffer_samples(sample_rate: float) -> int:
    return int(np.clip(_BUFFER_SECONDS * sample_rate, 1 << 13, 1 << 21))


def _returns(call: Callable[[], object], cancelled: Callable[[], bool]) -> bool:
    """Make a call that may never return, and wait START_SECONDS for it."""
    errors: list[Exception] = []

    def run() -> None:
        try:
            call()
        except Exception as error:
            errors.append(error)

    thread = threading.Thread(target=run, daemon=True)
    thread.start()
    deadline = time.monotonic() + START_SECONDS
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
        # If a block raises in its start(), GNU Radio keeps the cause and waits for ever. A trial
        # outside the flowgraph gives the cause.
        def trial_and_start() -> None:
            self.radio.start()
            self.radio.stop()
            self.flowgraph.start()

        with driver_errors(f"start the {self.name}"):
            started = _returns(trial_and_start, operator.cancelled)
        if not started:
            raise OSError(f"the {self.name} did not start; check its cable and power")

    def check(self) -> None:
        if self.block.error is not None:
            raise OSError(f"the {self.name}'s flowgraph ended early: {self.block.error}")

    def stop(self) -> None:
        def stop_and_wait() -> None:
            self.flowgraph.stop()
            compat.wait(self.flowgraph)

        _returns(stop_and_wait, lambda: False)


class _Tap(Block):
    """Hands chunks to another thread, and drops them if that falls too far behind."""

    def __init__(self, counts: dict[str, int], buffer_samples: int) -> None:
        super().__init__("radio_tap", [np.complex64], None)
        self.chunks: queue.SimpleQueue[np.ndarray] = queue.SimpleQueue()
        self.put_samples = self.taken_samples = 0
        self._counts = counts
        self.ask_for_buffers(buffer_samples)

    def general_work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        samples = input_items[0]
        for tag in self.get_tags_in_window(0, 0, len(samples)):
            # gr-uhd gives the time at the start, and again after each overflow.
            self._counts["overflows"] += tag.offset > 0 and str(tag.key) == "rx_time"
        if self.put_samples - self.taken_samples > _MAX_BACKLOG_SAMPLES:
            self._counts["dropped_samples"] += len(samples)
        else:
            self.put_samples += len(samples)
            self.chunks.put(samples.copy())
        self.consume(0, len(samples))
        return 0


class RadioSource(Source):
    is_radio = True

    def __init__(self, name: str, radio: Any, sample_rate: float, operator: Operator) -> None:
        super().__init__(sample_rate)
        self.counts.update(overflows=0, dropped_samples=0)
        self._chunk_samples = 4 * _buffer_samples(sample_rate)
        self._tap = _Tap(self.counts, _buffer_samples(sample_rate))
        self._running = _Running(name, radio, self._tap)
        self._running.flowgraph.connect(radio, self._tap)
        self._running.start(operator)
        self._heard_at = time.monotonic()

    def read(self, timeout: float = POLL_SECONDS) -> np.ndarray:
        chunks: list[np.ndarray] = []
        count = 0
        with contextlib.suppress(queue.Empty):
            while count < self._chunk_samples:
                chunks.append(self._tap.chunks.get(not chunks, max(timeout, 0)))
                count += len(chunks[-1])
        if chunks:
            self._tap.taken_samples += count
            self._heard_at = time.monotonic()
            return np.concatenate(chunks)
        self._running.check()
        if time.monotonic() - self._heard_at > STALL_SECONDS:
            name = self._running.name
            raise OSError(f"the {name} has stopped giving samples; check its cable and power")
        return NO_SAMPLES

    def close(self) -> None:
        self._running.stop()


class RadioSink(Sink):
    """Sends each write as a burst, or in a continuous stream.

    There zeros fill any gap between writes, unless the writer promises an `unbroken` stream.
    """

    is_radio = True

    def __init__(
        self,
        name: str,
        radio: Any,
        sample_rate: float,
        operator: Operator,
        *,
        has_burst_mode: bool,
        unbroken: bool,
    ) -> None:
        super().__init__(sample_rate)
        self._rate, self._operator, self._radio = sample_rate, operator, radio
        continuous = unbroken or not has_burst_mode
        self._feed = BurstSource("radio_feed", LENGTH_TAG, continuous, _buffer_samples(sample_rate))
        self._feed.fills_gaps = continuous and not unbroken
        self._acknowledged = 0
        self._air_end = 0.0  # the earliest time at which all that was written can have left
        self._running = _Running(name, radio, self._feed)
        self._running.flowgraph.connect(self._feed, radio)
        if has_burst_mode:
            self.counts.update(underflows=0, late_bursts=0)
            self._feed.on_message("async_msgs", self._count)
            self._running.flowgraph.msg_connect(radio, "async_msgs", self._feed, "async_msgs")
        self._closing_zeros = _DEVICE_BUFFER_SAMPLES if has_burst_mode else CLOSING_ZEROS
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
                name = self._running.name
                raise OSError(f"the {name} has stopped taking samples; check its cable and power")
            time.sleep(_TICK_SECONDS)

    def _has_room(self) -> bool:
        waiting = sum(len(burst.samples) for burst in self._feed.bursts.copy())
        return waiting <= _QUEUE_SECONDS * self._rate

    def _write(self, samples: np.ndarray) -> None:
        self._wait_until(self._has_room)
        self._air_end = max(self._air_end, time.monotonic()) + len(samples) / self._rate
        self._feed.bursts.append(Burst(samples))
        self._feed.wake()

    def drain(self) -> None:
        # The radio's block is done once the device has the samples, before they are on the air.
        self._wait_until(lambda: not self._feed.bursts)
        if self._feed.continuous:
            self._feed.fills_gaps = True
            self._feed.wake()
            end = self._feed.nitems_written(0) + _buffer_samples(self._rate) + self._closing_zeros
            self._wait_until(lambda: self._radio.nitems_read(0) >= end)
            return
        self._wait_until(lambda: self._radio.nitems_read(0) >= self.samples)
        buffered_seconds = min(self.samples, _DEVICE_BUFFER_SAMPLES) / self._rate
        deadline = max(time.monotonic() + buffered_seconds, self._air_end) + _REPORT_SECONDS
        while self._acknowledged < self._feed.packets_sent and time.monotonic() < deadline:
            if self._operator.cancelled():
                return
            time.sleep(_TICK_SECONDS)

    def close(self) -> None:
        self._running.stop()
