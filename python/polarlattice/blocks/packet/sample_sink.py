"""The base of the blocks that listen to a stream, on one antenna or several."""

from typing import Any

import numpy as np
from gnuradio import blocks, gr

from ...modem.receiver import PIECE_SAMPLES
from .. import compat
from ..base import Block

_BUFFER_SAMPLES = 1 << 20  # rides out a slow packet; more would leave the cache
_INLET_SAMPLES = 1 << 15  # half of the buffer before it; the default wakes threads too often


class SampleSink(Block):
    """Gives `feed` each sample once, and calls `end` when the stream has ended.

    GNU Radio ends a sink whose input is used up without calling it again, and tells the blocks
    after it before stop(). So the newest sample is fed but left unconsumed, which keeps the
    scheduler asking.
    """

    def __init__(self, name: str, antennas: int = 1, buffer_samples: int = _BUFFER_SAMPLES) -> None:
        super().__init__(name, [np.complex64] * antennas, None)
        # A Python block can neither size its input buffers nor see their ends; it can these ones'.
        self._buffers = [blocks.copy(gr.sizeof_gr_complex) for _ in range(antennas)]
        for buffer in self._buffers:
            buffer.set_min_output_buffer(0, buffer_samples)
        self._pose_as_decimators(_INLET_SAMPLES)
        self._ends = [compat.EndWatch(buffer) for buffer in self._buffers]
        self._were_done = [False] * antennas
        self.has_backlog = False  # for `feed`: it will be called again at once
        self._held = 0
        self._is_open = False  # samples have come since the last end
        self.set_max_noutput_items(1)  # one forecast a turn; work still gets all the input

    def feed(self, samples: np.ndarray) -> None:
        """The next samples, which last only for this call. With none, it is a turn while idle."""
        raise NotImplementedError

    def end(self) -> None:
        """Every sample has been fed."""

    def wants_turn(self) -> bool:
        """Whether to call `feed` although no sample has come. It is asked a few times a second."""
        return False

    def is_settled(self) -> bool:
        """Whether `end` would have nothing to do."""
        return not self._is_open

    def take_inputs_of(self, parent: Any) -> None:
        """Connect each stream input of the hierarchical block `parent`."""
        for port, buffer in enumerate(self._buffers):
            parent.connect((parent, port), buffer, (self, port))

    def tags_of(self, samples: np.ndarray) -> list[tuple[int, Any]]:
        """For `feed`: the first input's tags on these samples, each with its place among them."""
        first = self.nitems_read(0) + self._held
        tags = self.get_tags_in_range(0, first, first + samples.shape[-1])
        return [(tag.offset - first, tag) for tag in tags]

    def on_start(self, resumed: bool) -> None:
        self._held, self._were_done = 0, [False] * len(self._ends)
        for end in self._ends:
            end.reset()

    def scheduled_start(self, resumed: bool) -> None:
        self._pose_as_decimators(1)  # no block works before all have started
        super().scheduled_start(resumed)

    def scheduled_stop(self, finished: bool) -> None:
        super().scheduled_stop(finished)
        self._pose_as_decimators(_INLET_SAMPLES)

    def _pose_as_decimators(self, factor: int) -> None:
        for buffer in self._buffers:
            buffer.set_relative_rate(1, factor)

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        if not self._held or self.wants_turn():
            return [1] * ninputs
        is_ending = not self.is_settled() and any(end.may_have_ended() for end in self._ends)
        return [1 if is_ending else 2] * ninputs

    def general_work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        waiting = min(map(len, input_items))
        count = min(waiting, PIECE_SAMPLES)  # the buffers refill while these are decoded
        self.has_backlog = count < waiting
        # Only if an input was done before this call began is its last sample surely in it.
        ended = any(done and len(row) == count for done, row in zip(self._were_done, input_items))
        self._were_done = [end.ended() for end in self._ends]
        rows = [row[self._held : count] for row in input_items]
        self._is_open |= count > self._held
        self.feed(rows[0] if len(rows) == 1 else np.stack(rows))
        if ended:
            self._is_open = False
            self.end()
        self._held = 0 if ended else 1
        self.consume_each(count - self._held)
        return 0
