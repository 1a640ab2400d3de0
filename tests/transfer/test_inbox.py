"""Several files at once, and the limits on them."""

import io

import numpy as np
from gnuradio.polarlattice.transfer import inbox as module
from gnuradio.polarlattice.transfer.inbox import Inbox
from gnuradio.polarlattice.transfer.packets import FilePackets


def packets_of(data):
    return list(FilePackets(io.BytesIO(data), 25))


def test_interleaved_and_repeated_files_are_each_written_once(tmp_path):
    rng = np.random.default_rng(0)
    contents = [rng.bytes(size) for size in (0, 1, 95, 95, 300)]
    packets = [packet for data in contents for packet in packets_of(data)] * 2 + [b"other"]
    inbox = Inbox(str(tmp_path / "a.b"))
    for index in rng.permutation(len(packets)):
        inbox.add(packets[index])
    assert inbox.complete and all(file.intact for file in inbox.files)
    assert sorted(path.read_bytes() for path in tmp_path.iterdir()) == sorted(contents)
    assert (inbox.foreign_packets, inbox.received_bytes, inbox.total_bytes) == (1, 491, 491)


def test_a_flood_of_unfinished_files_is_bounded_and_counted(tmp_path):
    inbox = Inbox(str(tmp_path / "a"))
    for number in range(100):
        inbox.add(packets_of(bytes([number]) * 20)[0])
    assert inbox.unkept_packets == 100 - module.MAX_UNFINISHED_FILES
    inbox.add(packets_of(bytes(20))[1])
    inbox.close()
    assert [(path.name, path.read_bytes()) for path in tmp_path.iterdir()] == [("a", bytes(20))]
