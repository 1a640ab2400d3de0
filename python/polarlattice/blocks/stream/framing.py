"""Cutting a stream into frames, so that the result does not depend on how the stream arrives."""

from collections import deque
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from ... import checks

MAX_OFFSET = 1 << 24


class Cut(NamedTuple):
    taken: int  # items used up; offer the others again
    start: int  # stream position of the first frame
    frames: np.ndarray  # (count, frame_items), perhaps a view of the items offered
    padded: int = 0  # zeros that stand for the lost end of the last frame
    skipped: int = 0  # items that belong to no frame
    spare: int = 0  # items behind a packet's last whole frame


class Framer:
    """Frames follow one another, and a mark that is off their grid moves the grid.

    A frame begins `offset` items after its mark. The stream's first item counts as a mark unless
    `wait_for_mark` is set.
    """

    def __init__(self, frame_items: int, dtype: Any, offset: int = 0, wait_for_mark: bool = False):
        self.frame_items = frame_items
        self.offset = self.checked_offset(offset)
        self.position = 0  # items taken so far
        self.waiting = wait_for_mark
        self._waiting_since = 0
        self._start = self.offset  # where the frame being gathered begins
        self._frame = np.zeros(frame_items, dtype)  # its items so far
        self._recent = np.zeros(0, dtype)  # the last items, for a frame that precedes its mark
        self._marks: deque[int] = deque()
        self._marked_start: int | None = None

    def checked_offset(self, offset: Any) -> int:
        return checks.whole("sample_offset", offset, 1 - self.frame_items, MAX_OFFSET)

    @property
    def held(self) -> int:
        """How many items of an unfinished frame have been taken."""
        return 0 if self.waiting else max(0, self.position - max(self._start, 0))

    @property
    def unclaimed(self) -> int:
        """How many items have been taken while waiting for a mark."""
        return self.position - self._waiting_since if self.waiting else 0

    def mark(self, positions: Iterable[int]) -> None:
        """Add marks, in order and at `position` or later."""
        self._marks.extend(positions)

    def on_grid(self, count: int) -> range:
        """Where the frames' own marks would be among the next `count` items."""
        first = self.position + (self._start - self.offset - self.position) % self.frame_items
        return range(first, self.position + count, self.frame_items)

    def whole_frames(self, count: int, most: int, multiple: int) -> int:
        """How many of `count` items to take, so as to end with a frame and need no copy later.

        That makes at `most` so many frames, and a `multiple` of frames if there are enough.
        """
        begun = self.position - self._start if not self.waiting else 0
        frames = min((begun + count) // self.frame_items, most)
        if frames > multiple:
            frames -= frames % multiple
        return frames * self.frame_items - begun if frames > 0 else count

    def forget_marks(self) -> None:
        """After a gap of unknown length: keep the unfinished frame only if the grid stays."""
        self._marks.clear()
        self._marked_start = None

    def move_offset(self, offset: int) -> None:
        """Change the offset, from the next mark on or, if none has come yet, the next frame."""
        if self._marked_start is None and not self._marks and not self.waiting:
            self._marks.append(self.on_grid(self.frame_items)[0])
        self.offset = offset

    def cut(self, items: np.ndarray) -> Cut:
        """Take items up to the next move of the grid, and return the frames that they complete."""
        move = self._next_move(self.position + len(items))
        if move is None:
            return self._gather(items)
        due, start = move
        if due > self.position:
            return self._gather(items[: due - self.position])
        self._marks.popleft()
        return self._move_grid(start)

    def pad(self) -> Cut:
        """Finish the frame being gathered with zeros."""
        missing = self._start + self.frame_items - self.position
        self._frame[self.frame_items - missing :] = 0
        cut = Cut(0, self._start, self._frame[np.newaxis].copy(), padded=missing)
        self._start = self.position
        return cut

    def _no_frames(self, taken: int = 0, skipped: int = 0) -> Cut:
        return Cut(taken, self._start, self._frame[np.newaxis][:0], skipped=skipped)

    def _next_move(self, end: int) -> tuple[int, int] | None:
        """Where the first mark off the grid takes effect, and where its frame begins."""
        marks, size = self._marks, self.frame_items
        to_due = max(self.offset, 0)
        while marks and marks[0] + to_due < end:
            start = marks[0] + self.offset
            if self.waiting or (start - self._start) % size:
                return marks[0] + to_due, start
            self._marked_start = start
            marks.popleft()
        return None

    def _move_grid(self, start: int) -> Cut:
        if self.held and self._marked_start == self._start:
            cut = self.pad()  # a real frame that lost samples keeps its place in the output
        else:
            since = self._waiting_since if self.waiting else self._start
            cut = self._no_frames(skipped=max(0, start - since))
        self._start = self._marked_start = start
        self.waiting = False
        early = self.position - start
        if early > 0:
            known = self._recent[-early:]
            self._frame[:early] = 0
            self._frame[early - len(known) : early] = known
        return cut

    def _gather(self, items: np.ndarray) -> Cut:
        size, taken, start = self.frame_items, len(items), self._start
        held = self.position - start
        self.position += taken
        if self.offset < 0:
            self._recent = np.concatenate([self._recent, items[self.offset :]])[self.offset :]
        if self.waiting:
            return self._no_frames(taken)
        if held < 0:
            items, held = items[-held:], 0
        count, rest = divmod(held + len(items), size)
        if count == 0:
            self._frame[held:rest] = items
            return self._no_frames(taken)
        whole = items[: len(items) - rest]
        frames = np.concatenate([self._frame[:held], whole]) if held else whole
        self._frame[:rest] = items[len(whole) :]
        self._start += count * size
        return Cut(taken, start, frames.reshape(count, size))


class PacketFramer(Framer):
    """For a tagged stream: frames begin with each packet, and none lies outside one.

    What is left of a packet after its whole frames is padded to one more if `pads`, or else spare.
    """

    def __init__(self, frame_items: int, dtype: Any, offset: int, pads: bool):
        super().__init__(frame_items, dtype, offset, wait_for_mark=True)
        self._pads = pads
        self._ends: deque[int] = deque()  # of runs of packets that share one grid
        self._last_end, self._last_was_whole = 0, False

    def add_packet(self, position: int, length: int) -> int | None:
        """The number of its frames, or None if it begins inside the packet before."""
        if position < self._last_end:
            return None
        if self._ends and self._last_was_whole and position == self._last_end:
            self._ends.pop()
        frames, rest = divmod(length, self.frame_items)
        self._last_end, self._last_was_whole = position + length, not rest
        self._ends.append(self._last_end)
        self.mark([position])
        return frames + bool(rest and self._pads)

    def forget_marks(self) -> None:
        super().forget_marks()
        self._ends.clear()
        self._last_end, self._waiting_since, self.waiting = 0, self.position, True

    def cut(self, items: np.ndarray) -> Cut:
        if not self._ends:
            return super().cut(items)
        end = self._ends[0] + self.offset
        cut = super().cut(items[: max(end - self.position, 0)])
        if self.position < end:
            return cut
        if self.held and self._pads:
            last = self.pad()
            cut = cut._replace(frames=np.concatenate([cut.frames, last.frames]), padded=last.padded)
        cut = cut._replace(spare=self.held)
        while self._marks and self._marks[0] < self._ends[0]:
            self._marks.popleft()
        self._ends.popleft()
        self._waiting_since, self.waiting = self.position, True
        return cut
