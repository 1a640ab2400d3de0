"""A file's way into packets and back."""

import io
import zlib

import numpy as np
import pytest
from gnuradio.polarlattice.transfer.packets import HEADER, FileAssembler, FilePackets


def test_version_1_of_the_file_header():
    assert list(FilePackets(io.BytesIO(b"123456789"), 20)) == [
        bytes.fromhex("5046 01 cbf43926 00000009 00000000") + b"12345",
        bytes.fromhex("5046 01 cbf43926 00000009 00000005") + b"6789",
    ]


@pytest.mark.parametrize("seed", range(20))
def test_any_order_overlap_and_loss(seed):
    rng = np.random.default_rng(seed)
    data = rng.integers(1, 256, rng.integers(1, 300), np.uint8)
    packets = [
        p for size in rng.integers(16, 60, 2) for p in FilePackets(io.BytesIO(data), int(size))
    ]
    assembler, arrived = FileAssembler(io.BytesIO()), np.zeros(len(data), bool)
    for index in rng.integers(len(packets), size=rng.integers(1, 2 * len(packets))):
        assert assembler.add(packets[index])
        arrived[HEADER.unpack_from(packets[index])[-1] :][: len(packets[index]) - HEADER.size] = (
            True
        )
    edges = np.flatnonzero(np.diff(np.concatenate([[True], arrived, [True]])))
    assert assembler.gaps() == [tuple(pair) for pair in edges.reshape(-1, 2)]
    assert (assembler.received_bytes, assembler.intact()) == (arrived.sum(), arrived.all())
    assembler.write_to(output := io.BytesIO())
    assert output.getvalue() == (data * arrived).tobytes()


def test_other_traffic_stays_out_of_the_file():
    assembler, crc = FileAssembler(io.BytesIO()), zlib.crc32(b"abcd")
    packets = [
        b"hello",
        HEADER.pack(b"PF", 2, crc, 4, 0) + b"XX",
        HEADER.pack(b"PF", 1, crc, 4, 0) + b"ab",
        HEADER.pack(b"PF", 1, crc + 1, 4, 2) + b"XX",
        HEADER.pack(b"PF", 1, crc, 4, 3) + b"XX",
        HEADER.pack(b"PF", 1, crc, 4, 2) + b"cX",
    ]
    assert [assembler.add(packet) for packet in packets] == [0, 0, 1, 0, 0, 1]
    assert (assembler.foreign_packets, assembler.newer_packets) == (3, 1)
    assert assembler.complete and not assembler.intact()
