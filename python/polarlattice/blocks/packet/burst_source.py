"""The base of the blocks that write whole bursts, with their tags, into a stream."""

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pmt

from .. import compat
from ..base import WORK_DONE, Block
from ..pdus import Pmt

# SoapyHackRF queues 15 buffers of 131072 samples, the most of the common drivers, and a sink that
# stops discards its queue.
CLOSING_ZEROS = 1 << 21
_SOB, _EOB, _WAKE = (pmt.intern(name) for name in ("tx_sob", "tx_eob", "wake"))


class Burst(NamedTuple):
    samples: np.ndarray
    tags: Sequence[tuple[Pmt, Pmt]] = ()  # keys and values, for its first sample
    zeros_before: int = 0
    zeros_after: int = 0
    is_packet: bool = True

    @property
    def length(self) -> int:
        return self.zeros_before + len(self.samples) + self.zeros_after


class BurstSource(Block):
    """Writes the `bursts` in turn. Between them it is silent, or writes zeros if `continuous`.

    A continuous stream has no burst tags, since they would make a sink stop between bursts.
    """

    def __init__(self, name: str, length_tag: str, continuous: bool, buffer_samples: int) -> None:
        super().__init__(name, None, [np.complex64])
        if not isinstance(length_tag, str):
            raise TypeError(f"length_tag={length_tag!r} is not a string, such as 'packet_len'")
        self.continuous = self.fills_gaps = bool(continuous)
        self.bursts: deque[Burst] = deque()
        self.packets_sent = 0
        self.closing = False
        self._length_key = pmt.intern(length_tag) if length_tag else None
        self._written = 0  # of the first burst
        self._idle_samples = 0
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
        self._written = 0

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
            self._idle_samples = 0
            return count
        if closing and (not self.continuous or self._idle_samples >= CLOSING_ZEROS):
            return WORK_DONE
        if not (self.fills_gaps or closing):
            return 0
        out[:] = 0
        self._idle_samples += len(out)
        return len(out)

    def _write(self, out: np.ndarray, offset: int) -> int:
        burst, add_tag = self.bursts[0], self._native.add_item_tag
        length = burst.length
        if self._written == 0:
            for key, value in burst.tags:
                add_tag(0, offset, key, value)
            if not self.continuous:
                add_tag(0, offset, _SOB, pmt.PMT_T)
                if self._length_key is not None:
                    add_tag(0, offset, self._length_key, pmt.from_long(length))
        count = min(len(out), length - self._written)
        lead = min(max(burst.zeros_before - self._written, 0), count)
        first = max(self._written - burst.zeros_before, 0)
        piece = burst.samples[first : first + count - lead]
        out[:lead] = 0
        out[lead : lead + len(piece)] = piece
        out[lead + len(piece) : count] = 0
        self._written += count
        if self._written == length:
            if not self.continuous:
                add_tag(0, offset + count - 1, _EOB, pmt.PMT_T)
            self._written = 0
            self.packets_sent += burst.is_packet
            self.bursts.popleft()
        return count
