"""The base of the blocks that write whole bursts, with their tags, into a stream."""

import time
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pmt

from .. import compat
from ..base import WORK_DONE, Block
from ..pdus import Pmt
from .radio_queue import CLOSING_ZEROS, HIDDEN_SAMPLES, LEAD_SECONDS, RadioQueue

_TICK_SECONDS = 0.005
_SOB, _EOB, _WAKE = (pmt.intern(name) for name in ("tx_sob", "tx_eob", "wake"))


class Burst(NamedTuple):
    samples: np.ndarray
    tags: Sequence[tuple[Pmt, Pmt]] = ()  # keys and values, for its first sample
    is_packet: bool = True


class BurstSource(Block):
    """Writes the `bursts` in turn. Between them it is silent, or writes zeros if `continuous`.

    A continuous stream has no burst tags, since they would make a sink stop between bursts. Given
    its `sample_rate`, it writes zeros only as the clock needs them, since queued zeros are delay.
    A sink that stops discards its queue, so `closing` ends it with enough zeros to fill that.
    """

    hidden_samples = HIDDEN_SAMPLES

    def __init__(
        self,
        name: str,
        length_tag: str,
        continuous: bool,
        buffer_samples: int,
        sample_rate: float | None = None,
    ) -> None:
        super().__init__(name, None, [np.complex64])
        if not isinstance(length_tag, str):
            raise TypeError(f"length_tag={length_tag!r} is not a string, such as 'packet_len'")
        self.continuous = self.fills_gaps = bool(continuous)
        self.bursts: deque[Burst] = deque()
        self.packets_sent = 0
        self.closing = self.closed = False
        self.ahead = RadioQueue(sample_rate) if sample_rate else None
        self._length_key = pmt.intern(length_tag) if length_tag else None
        self._written = 0  # of the first burst
        self._closing_zeros = 0
        self._native = compat.native(self)
        self.on_message("wake", lambda message: None)
        self.set_min_output_buffer(0, buffer_samples)

    def refill(self, room: int) -> None:
        """Called when `bursts` is empty, to add about `room` samples to it."""

    def wake(self) -> None:
        """An idle source sleeps until a message comes."""
        compat.post(self, _WAKE, pmt.PMT_NIL)

    def on_start(self, resumed: bool) -> None:
        # A restart empties the buffers, and the rest of a burst is of no use without its start.
        self._written = self._closing_zeros = 0
        self.closed = False
        self.ahead = self.ahead and RadioQueue(self.ahead.sample_rate)

    def general_work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        closing = self.closing  # read first: a burst added before the close must be seen
        out, count = output_items[0], 0
        offset = self._native.nitems_written(0)
        while count < len(out):
            if not self.bursts:
                self.refill(len(out) - count)
            if not self.bursts:
                break
            count += self._write(out[count:], offset + count)
        if count:
            self._closing_zeros = 0
        elif closing and self._closing_zeros >= self._zeros_to_close():
            self.closed = True
            return WORK_DONE
        elif closing or self.fills_gaps:
            count = self._zeros_due(len(out), closing)
            out[:count] = 0
            self._closing_zeros += count * closing
        if self.ahead:
            self.ahead.add(count)
        return count

    def _zeros_to_close(self) -> int:
        if not self.continuous:
            return 0
        return self.ahead.most_held() + self.hidden_samples if self.ahead else CLOSING_ZEROS

    def _zeros_due(self, room: int, closing: bool) -> int:
        if self.ahead is None:
            return room
        rate = self.ahead.sample_rate
        due = self.ahead.short_of(max(LEAD_SECONDS * rate, self.ahead.deepest * closing))
        if due >= min(max(_TICK_SECONDS * rate, 1), room):
            return min(due, room)
        time.sleep(_TICK_SECONDS)
        self.wake()
        return 0

    def _write(self, out: np.ndarray, offset: int) -> int:
        burst, add_tag = self.bursts[0], self._native.add_item_tag
        length = len(burst.samples)
        if self._written == 0:
            for key, value in burst.tags:
                add_tag(0, offset, key, value)
            if not self.continuous:
                add_tag(0, offset, _SOB, pmt.PMT_T)
                if self._length_key is not None:
                    add_tag(0, offset, self._length_key, pmt.from_long(length))
        count = min(len(out), length - self._written)
        out[:count] = burst.samples[self._written : self._written + count]
        self._written += count
        if self._written == length:
            if not self.continuous:
                add_tag(0, offset + count - 1, _EOB, pmt.PMT_T)
            self._written = 0
            self.packets_sent += burst.is_packet
            self.bursts.popleft()
        return count
