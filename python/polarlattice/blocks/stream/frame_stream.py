"""The base of blocks that turn each frame of their input into a frame of their output."""

import time
from collections import deque
from collections.abc import Iterable
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from .. import compat
from ..base import Block
from .framing import Cut, Framer, PacketFramer

FRAME_TAG = pmt.intern("polar_frame")
_BATCH_BYTES = 1 << 22  # for one call and thread; half as much measures about a sixth slower
_LANES = 32  # the kernels work on this many frames at once
_MAX_LANES_BYTES = 1 << 23
_MAX_BATCH_BYTES = 1 << 26
_MAX_BATCH_FRAMES = 1024
_MAX_WAITING_TAGS = 1000
_POLL_SECONDS = (1e-4, 1e-2)


def batch_items(dtype: Any) -> int:
    """Enough items to make the cost of a call of work() small beside them."""
    return _BATCH_BYTES // np.dtype(dtype).itemsize


class FrameStream(Block):
    """Subclasses write `convert`. Frames may be of any size, whatever the buffers hold.

    With `tags_frames`, each output frame starts with a `polar_frame` tag that holds its length.
    With `aligns`, input frames start at such tags. Other tags move to the matching output item.
    A last, unfinished frame is reported, or padded with zeros if `input_end` is set to
    a watch that tells when no more input will come.

    With a `length_tag` both streams are tagged streams, and frames start with the input's packets.
    A block that `aligns` drops what follows a packet's whole frames; any other pads it.
    """

    def __init__(
        self,
        name: str,
        in_dtype: Any,
        in_items: int,
        out_dtype: Any,
        out_items: int,
        *,
        tags_frames: bool = False,
        aligns: bool = False,
        sample_offset: int = 0,
        wait_for_tag: bool = False,
        threads: int = 1,
        length_tag: str = "",
    ):
        if not isinstance(length_tag, str):
            raise TypeError(f'length_tag={length_tag!r:.60} is not a name; use "" for none')
        super().__init__(name, [in_dtype], [out_dtype])
        self._in_dtype, self._in_items, self._out_items = in_dtype, in_items, out_items
        self._tags_frames, self._aligns, self._wait_for_tag = tags_frames, aligns, wait_for_tag
        self._sample_offset = sample_offset
        self._length_key = pmt.intern(length_tag) if length_tag else None
        self._start_name = length_tag or str(FRAME_TAG)
        self._frame_length = pmt.from_long(out_items)
        self.input_end: compat.EndWatch | None = None
        self.frames = 0  # converted so far
        self.padded_items = 0  # zeros put in place of missing input
        self.dropped_items = 0  # input that was part of no frame
        self._output: np.ndarray  # converted, and waiting for room
        self._wants_input = False
        self._begin_stream()

        frame_bytes = max(
            in_items * np.dtype(in_dtype).itemsize, out_items * np.dtype(out_dtype).itemsize
        )
        self._lanes = min(_LANES, max(2, _MAX_LANES_BYTES // frame_bytes))
        per_thread = max(self._lanes, min(_BATCH_BYTES // frame_bytes, _MAX_BATCH_FRAMES))
        batch = min(threads * per_thread, max(2, _MAX_BATCH_BYTES // frame_bytes))
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self.ask_for_buffers(batch * in_items, batch * out_items)

    def convert(self, frames: np.ndarray) -> np.ndarray:
        """Map (count, in_items) to a new array (count, out_items). Leave `frames` as it is."""
        raise NotImplementedError

    def convert_into(self, frames: np.ndarray, output: np.ndarray) -> None:
        """Write this in place of `convert` to save a copy: `output` is (count, out_items)."""
        output[:] = self.convert(frames)

    def tag_frames(self, key: Any, values: Iterable[Any], parts: int = 1) -> None:
        """From `convert`: tag the start of each new frame, or of its `parts`, with a PMT each."""
        add, tag = compat.native(self).add_item_tag, gr.tag_t()
        tag.key, tag.srcid = key, self.alias_pmt()
        offset, last = self.nitems_written(0), None
        for value in values:
            if value is not last:
                tag.value = last = value
            tag.offset = offset
            add(0, tag)
            offset += self._out_items // parts

    def sample_offset(self) -> int:
        return self._sample_offset

    def set_sample_offset(self, sample_offset: int) -> None:
        """Have frames begin this many items after their tags. It may be set while running."""
        self._sample_offset = self._framer.checked_offset(sample_offset)

    def on_start(self, resumed: bool) -> None:
        if self.input_end:
            self.input_end.reset()
        if not resumed:
            self._begin_stream()
            return
        # unlock() emptied every buffer, tags and all. If that lost items, the next tag will tell.
        self._framer.forget_marks()
        self._origin = self._tags_read = self._framer.position
        self._output = np.zeros(0)
        while self._tags and self._tags[-1][0] >= self._origin:
            self._tags.pop()

    def on_stop(self, finished: bool) -> None:
        if not (finished and self._wants_input) or self.error is not None:
            return  # halted, or ended from downstream
        framer = self._framer
        if framer.unclaimed > max(-framer.offset, 0):
            self.dropped_items += framer.unclaimed
            template = "no %s tag came in %d items, so nothing came out"
            self.warn(template, self._start_name, framer.unclaimed)
        elif framer.held:
            self.dropped_items += framer.held
            self.warn(
                "the stream ended %d items into a frame of %d; that partial frame is dropped",
                framer.held,
                self._in_items,
            )

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        # To ask for input that never comes is to be ended, with no chance to write more.
        unfinished = len(self._output) or (self.input_end and self._framer.held)
        self._wants_input = not unfinished
        return [int(self._wants_input)]

    def general_work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        self._wants_input = False
        items, space = input_items[0], output_items[0]
        if not len(self._output):
            room = len(space) // self._out_items
            batch = max(1, self._call_output_items // self._out_items)
            most = min(room, batch) if room >= self._lanes else batch
            cut = self._take(items, most) if len(items) else self._await_end()
            if cut is None:
                return 0
            size = len(cut.frames) * self._out_items
            if size > len(space):
                self._output = np.empty(size, space.dtype)
            if size:
                self._convert(cut, self._output if len(self._output) else space[:size])
            self.consume(0, cut.taken)  # only now may the block upstream write over these
            if size <= len(space):
                return size
        count = min(len(self._output), len(space))
        space[:count], self._output = self._output[:count], self._output[count:]
        return count

    def _begin_stream(self) -> None:
        shape = self._in_items, self._in_dtype, self._sample_offset
        self._framer = (
            Framer(*shape, self._wait_for_tag)
            if self._length_key is None
            else PacketFramer(*shape, pads=not self._aligns)
        )
        self._origin = 0  # the stream position that GNU Radio counts from
        self._tags_read = 0  # the stream position up to which tags have been collected
        self._tags: deque[tuple[int, Any]] = deque()
        self._output = np.zeros(0)
        self._ended = False
        self._poll_seconds = _POLL_SECONDS[0]

    def _take(self, items: np.ndarray, most_frames: int) -> Cut:
        framer = self._framer
        if self._sample_offset != framer.offset:
            framer.move_offset(self._sample_offset)
        count = framer.whole_frames(len(items), most_frames, self._lanes)
        self._collect_tags(count)
        cut = framer.cut(items[:count])
        self.dropped_items += cut.skipped + cut.spare
        if cut.skipped:
            self.warn("dropped %d items to align on a %s tag", cut.skipped, self._start_name)
        if cut.padded:
            self.warn("a frame was %d items short and is padded with zeros", cut.padded)
        if framer.waiting:
            self._forget_old_tags()
        self._poll_seconds = _POLL_SECONDS[0]
        return cut

    def _await_end(self) -> Cut | None:
        if self._ended:  # seen before this call, so no input can have slipped in between
            cut = self._framer.pad()
            self.warn("the stream ended mid-frame; padded it with %d zeros", cut.padded)
            return cut
        if self.input_end and self.input_end.ended():
            self._ended = True
        else:
            time.sleep(self._poll_seconds)
            self._poll_seconds = min(2 * self._poll_seconds, _POLL_SECONDS[1])
        return None

    def _collect_tags(self, count: int) -> None:
        """Read the tags on the next `count` items, unless they were read before."""
        origin, end = self._origin, self._framer.position + count
        if end <= self._tags_read:
            return
        tags = compat.native(self).get_tags_in_range(0, self._tags_read - origin, end - origin)
        self._tags_read = end
        marks = []
        for tag in tags:
            position = tag.offset + origin
            if tag.key is self._length_key:  # symbols are interned, and so are their wrappers
                self._begin_packet(position, tag)
            elif tag.key is FRAME_TAG:
                marks.append(position)
            else:
                self._tags.append((position, tag))
        if self._aligns and self._length_key is None:
            self._framer.mark(marks)

    def _begin_packet(self, position: int, tag: Any) -> None:
        assert isinstance(self._framer, PacketFramer)
        length = pmt.to_python(tag.value) if pmt.is_number(tag.value) else None
        if not isinstance(length, int) or length < 1:
            self.warn("ignored a %s tag of %.40s: it is no length", self._start_name, tag.value)
        elif (frames := self._framer.add_packet(position, length)) is None:
            self.warn("ignored a %s tag inside the packet before it", self._start_name)
        elif not frames:
            self.warn("dropped a packet of %d items, as a frame has %d", length, self._in_items)
        else:
            tag.value = pmt.from_long(frames * self._out_items)
            self._tags.append((position, tag))

    def _convert(self, cut: Cut, output: np.ndarray) -> None:
        count = len(cut.frames)
        self.convert_into(cut.frames, output.reshape(count, self._out_items))
        if self._tags_frames and self._length_key is not FRAME_TAG:
            self.tag_frames(FRAME_TAG, [self._frame_length] * count)
        self._forward_tags(cut.start, count * self._in_items - cut.padded)
        self.frames += count
        self.padded_items += cut.padded

    def _forward_tags(self, start: int, length: int) -> None:
        start -= self._framer.offset  # what displaced the frame tags displaced the others too
        written = self.nitems_written(0)
        # Rounding up on the way to the finer stream and down on the way back returns a tag
        # to the item that it started on.
        rounding = self._in_items - 1 if self._out_items > self._in_items else 0
        while self._tags and self._tags[0][0] < start + length:
            position, tag = self._tags.popleft()
            into = max(0, position - start)
            tag.offset = written + (into * self._out_items + rounding) // self._in_items
            self.add_item_tag(0, tag)

    def _forget_old_tags(self) -> None:
        before = self._framer.position - max(self._framer.offset, 0)
        while len(self._tags) > _MAX_WAITING_TAGS and self._tags[_MAX_WAITING_TAGS][0] < before:
            self._tags.popleft()
