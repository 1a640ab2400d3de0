"""A file as packets, and back.

Every packet states the file's size and its own place in it, so any one of them is enough for a
receiver to know what is missing, at the start and the end too.
"""

import bisect
import contextlib
import itertools
import os
import struct
import sys
import tempfile
import zlib
from collections.abc import Iterator
from typing import BinaryIO

MAGIC = b"PF"
VERSION = 1
HEADER = struct.Struct(">2sBIII")  # magic, version, the file's CRC-32, its size, this offset
MAX_FILE_BYTES = (1 << 32) - 1
_COPY_BYTES = 1 << 20


def _pieces(file: BinaryIO, start: int, end: int, size: int = _COPY_BYTES) -> Iterator[bytes]:
    file.seek(start)
    for offset in range(start, end, size):
        wanted = min(size, end - offset)
        piece = file.read(wanted)
        if len(piece) != wanted:
            raise OSError("the file shrank while it was being read; send a copy of it")
        yield piece


def _crc32(file: BinaryIO, size: int) -> int:
    crc = 0
    for piece in _pieces(file, 0, size):
        crc = zlib.crc32(piece, crc)
    return crc


@contextlib.contextmanager
def open_seekable(path: str) -> Iterator[BinaryIO]:
    """The first packet states the size and the CRC, so a pipe or "-" is read to its end first."""
    with contextlib.ExitStack() as stack:
        file = sys.stdin.buffer if path == "-" else stack.enter_context(open(path, "rb"))
        if path != "-" and os.path.isfile(path) and os.path.getsize(path):
            yield file
            return
        copy = stack.enter_context(tempfile.TemporaryFile())
        while copy.tell() <= MAX_FILE_BYTES and (piece := file.read(_COPY_BYTES)):
            copy.write(piece)
        yield copy


def file_identity(payload: bytes) -> tuple[int, int] | None:
    """The CRC-32 and the size of the file that a packet is part of, or None if it is of none."""
    if len(payload) < HEADER.size:
        return None
    magic, version, crc, size, offset = HEADER.unpack_from(payload)
    fits = offset + len(payload) - HEADER.size <= size
    return (crc, size) if (magic, version) == (MAGIC, VERSION) and fits else None


def is_newer_format(payload: bytes) -> bool:
    return len(payload) >= HEADER.size and payload.startswith(MAGIC) and payload[2] > VERSION


class FilePackets:
    """The packets of a seekable file, each of at most `packet_bytes` with its header."""

    def __init__(self, file: BinaryIO, packet_bytes: int) -> None:
        if packet_bytes <= HEADER.size:
            raise ValueError(
                f"a packet of {packet_bytes} bytes has no room for data after its "
                f"{HEADER.size}-byte file header; use {HEADER.size + 1} or more"
            )
        self.size = file.seek(0, 2)
        if self.size > MAX_FILE_BYTES:
            raise ValueError(f"the file is larger than {MAX_FILE_BYTES} bytes; send it in parts")
        self._file, self._step = file, packet_bytes - HEADER.size
        self._crc = _crc32(file, self.size)

    def __len__(self) -> int:
        return max(-(-self.size // self._step), 1)

    def __iter__(self) -> Iterator[bytes]:
        pieces = _pieces(self._file, 0, self.size, self._step) if self.size else iter([b""])
        for number, piece in enumerate(pieces):
            yield HEADER.pack(MAGIC, VERSION, self._crc, self.size, number * self._step) + piece

    def batches(self, size: int, passes: int = 1) -> Iterator[list[bytes]]:
        """All the packets, `passes` times over, in lists of `size`."""
        packets = itertools.chain.from_iterable(itertools.repeat(self, passes))
        while batch := list(itertools.islice(packets, size)):
            yield batch


class FileAssembler:
    """Puts packets at their places in a scratch file, in any order and with any repeats.

    The first packet chooses the file. Packets of other files, and other traffic, are counted.
    """

    def __init__(self, scratch: BinaryIO) -> None:
        self.scratch = scratch
        self._crc = 0
        self._edges: list[int] = []  # start, end, start, end, ... of what has arrived
        self.size: int | None = None
        self.received_bytes = 0
        self.foreign_packets = 0
        self.newer_packets = 0

    def add(self, payload: bytes) -> bool:
        """Take one packet, and say whether it belongs to the file."""
        identity = file_identity(payload)
        if identity is None or (self.size is not None and identity != (self._crc, self.size)):
            newer = is_newer_format(payload)
            self.newer_packets += newer
            self.foreign_packets += not newer
            return False
        self._crc, self.size = identity
        if data := payload[HEADER.size :]:
            offset = HEADER.unpack_from(payload)[-1]
            self.scratch.seek(offset)
            written = 0
            while written < len(data):  # a disk that fills up takes a part, and then raises
                written += self.scratch.write(data[written:])
            self._mark(offset, offset + len(data))
        return True

    def _mark(self, start: int, end: int) -> None:
        # An odd position lies inside a stretch that has arrived, which then absorbs that edge.
        low, high = bisect.bisect_left(self._edges, start), bisect.bisect_right(self._edges, end)
        cuts = [start, *self._edges[low:high], end]
        fresh = zip(cuts[low % 2 :: 2], cuts[low % 2 + 1 :: 2])
        self.received_bytes += sum(last - first for first, last in fresh)
        self._edges[low:high] = [start] * (1 - low % 2) + [end] * (1 - high % 2)

    def _stretches(self) -> list[tuple[int, int]]:
        return list(zip(self._edges[::2], self._edges[1::2], strict=True))

    @property
    def complete(self) -> bool:
        return self.received_bytes == self.size

    def gaps(self) -> list[tuple[int, int]]:
        """The missing byte ranges, each as its first offset and the one after its last."""
        edges = [0, *self._edges, self.size or 0]
        return [(a, b) for a, b in zip(edges[::2], edges[1::2], strict=True) if a < b]

    def intact(self) -> bool:
        """Whether every byte is here and the whole matches the sender's CRC-32."""
        return self.complete and _crc32(self.scratch, self.size or 0) == self._crc

    def write_to(self, output: BinaryIO) -> None:
        """Write the file with zeros in its gaps."""
        position, size = 0, self.size or 0
        for start, end in [*self._stretches(), (size, size)]:
            for offset in range(position, start, _COPY_BYTES):
                output.write(bytes(min(_COPY_BYTES, start - offset)))
            output.writelines(_pieces(self.scratch, start, end))
            position = end
