"""Several files at once, and the limits on them."""

import errno
import io
import os
import resource
from pathlib import Path

import numpy as np
import pytest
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


def test_unfinished_files_keep_no_other_out_and_hold_no_descriptor(tmp_path, monkeypatch):
    inbox, descriptors, looks = Inbox(str(tmp_path / "a")), len(os.listdir("/dev/fd")), []
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)
    monkeypatch.setattr(os.path, "lexists", lambda name: looks.append(name))
    contents = [b"%20d" % number for number in range(300)]
    for data in contents[:200]:
        inbox.add(packets_of(data)[0])
    assert len(os.listdir("/dev/fd")) <= descriptors + 1
    for packet in [packet for data in contents[100:] for packet in packets_of(data)[::-1]]:
        inbox.add(packet)
    inbox.finish()
    assert [Path(file.name).read_bytes() for file in inbox.files if file.intact] == contents[100:]
    assert (len(inbox.files), inbox.unkept_packets, len(looks)) == (300, 0, 299)
    assert len(os.listdir(tmp_path)) == 300 + 100  # and the lists of gaps


def test_the_number_of_files_is_bounded_and_the_rest_counted(tmp_path, monkeypatch):
    monkeypatch.setattr(module, "MAX_FILES", 3)
    inbox = Inbox(str(tmp_path / "a"))
    for number in range(5):
        inbox.add(packets_of(bytes([number]) * 20)[0])
    inbox.add(packets_of(bytes(20))[1])
    inbox.close()
    assert inbox.unkept_packets == 2
    assert [(path.name, path.read_bytes()) for path in tmp_path.iterdir()] == [("a", bytes(20))]


def test_a_file_is_written_once_and_never_copied(tmp_path):
    (tmp_path / "a").touch(0o640)
    inbox, (first, last) = Inbox(str(tmp_path / "a")), packets_of(b"x" * 20)
    inbox.add(first)
    [draft] = [path.stat().st_ino for path in tmp_path.glob(".a.*")]
    inbox.add(last)
    [result] = [path.stat() for path in tmp_path.iterdir()]
    assert (result.st_ino, result.st_size, result.st_mode & 0o777) == (draft, 20, 0o640)


def test_what_fitted_is_kept_when_a_write_fails(tmp_path):
    inbox, limits = Inbox(str(tmp_path / "a")), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (45, limits[1]))
    try:
        with pytest.raises(OSError):
            for packet in packets_of(b"x" * 100):
                inbox.add(packet)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    inbox.finish()
    assert inbox.files[0].gaps == [(40, 100)] and (tmp_path / "a").read_bytes()[:40] == b"x" * 40


def test_a_file_that_cannot_be_finished_is_left_and_named(tmp_path, monkeypatch):
    def full(file):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(module, "_write_gap_list", full)
    inbox = Inbox(str(tmp_path / "a"))
    inbox.add(packets_of(b"x" * 20)[0])
    with pytest.raises(OSError, match="No space") as failure:
        inbox.finish()
    inbox.close()
    [left] = tmp_path.iterdir()
    assert left.name in str(failure.value) and left.read_bytes() == b"x" * 10 + bytes(10)
