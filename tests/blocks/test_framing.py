"""The framer, on arrays whose values are their positions plus one."""

import numpy as np
import pytest
from gnuradio.polarlattice.blocks.stream.framing import Framer, PacketFramer


def frames_of(length, marks=(), size=8, pieces=None, **options):
    framer, stream = Framer(size, np.int32, **options), np.arange(1, length + 1, dtype=np.int32)
    frames, skipped, marks = [], 0, list(marks)
    while framer.position < length:
        end = length if pieces is None else min(length, framer.position + next(pieces))
        framer.mark(mark for mark in marks if mark < end)
        marks = [mark for mark in marks if mark >= end]
        cut = framer.cut(stream[framer.position : end])
        frames += cut.frames.tolist()
        skipped += cut.skipped
    return frames, skipped, framer.held


def run(first, last):
    return list(range(first, last + 1))


def test_frames_are_counted_from_the_first_item():
    assert frames_of(19) == ([run(1, 8), run(9, 16)], 0, 3)


def test_items_before_the_first_mark_are_skipped():
    assert frames_of(19, [3, 11]) == ([run(4, 11), run(12, 19)], 3, 0)


def test_waiting_skips_more_than_a_frame():
    assert frames_of(28, [20], wait_for_mark=True) == ([run(21, 28)], 20, 0)


def test_a_frame_that_lost_items_keeps_its_place():
    assert frames_of(13, [0, 5]) == ([[*run(1, 5), 0, 0, 0], run(6, 13)], 0, 0)


def test_items_inserted_between_frames_are_skipped():
    assert frames_of(18, [0, 10]) == ([run(1, 8), run(11, 18)], 2, 0)


@pytest.mark.parametrize("marks", [(), (0, 8)])
def test_offsets(marks):
    assert frames_of(27, marks, offset=11) == ([run(12, 19), run(20, 27)], 0, 0)
    assert frames_of(13, marks, offset=-3) == ([[0, 0, 0, *run(1, 5)], run(6, 13)], 0, 0)


def test_a_frame_may_begin_before_a_mark_that_moves_the_grid():
    assert frames_of(11, [6], offset=-3, wait_for_mark=True)[0] == [run(4, 11)]


def test_the_offset_moves_on_a_stream_without_marks():
    framer, stream = Framer(8, np.int32), np.arange(1, 19, dtype=np.int32)
    frames = framer.cut(stream[:4]).frames.tolist()
    framer.move_offset(2)
    while framer.position < len(stream):
        frames += framer.cut(stream[framer.position :]).frames.tolist()
    assert frames == [run(1, 8), run(11, 18)]


def test_nothing_depends_on_how_the_stream_arrives():
    random = np.random.default_rng(1)
    for _ in range(500):
        marks = np.cumsum(random.choice([8, 8, 8, 8, 0, 1, 5, 13, 24], 12)).tolist()
        options = {"offset": int(random.integers(-7, 20)), "wait_for_mark": random.random() < 0.3}
        pieces = iter(random.integers(1, random.choice([2, 6, 30]), 1000).tolist())
        assert frames_of(150, marks, pieces=pieces, **options) == frames_of(150, marks, **options)


def test_packets_give_their_own_frames_however_the_stream_arrives():
    random = np.random.default_rng(2)
    for _ in range(500):
        pads = bool(random.integers(2))
        offset = 0 if pads else int(random.integers(-7, 20))
        lengths, gaps = random.choice([8, 8, 16, 1, 5, 13, 24], 8), random.choice([0, 0, 3, 9], 8)
        packets = list(zip((7 + np.cumsum(lengths + gaps) - lengths).tolist(), lengths.tolist()))
        stream, expected = np.arange(1, sum(packets[-1]) + 30, dtype=np.int32), []
        for start, length in packets:
            items = [*stream[start + offset :][:length], *[0] * (-length % 8 * pads)]
            expected += [items[i : i + 8] for i in range(0, len(items) - 7, 8)]
        framer, frames, promised = PacketFramer(8, np.int32, offset, pads), [], 0
        while framer.position < len(stream):
            end = framer.position + random.integers(1, random.choice([2, 6, 60]))
            while packets and packets[0][0] < end:
                promised += framer.add_packet(*packets.pop(0))
            frames += framer.cut(stream[framer.position : end]).frames.tolist()
        assert frames == expected and promised == len(frames)
