"""WAV with I and Q as two channels, and RF64 (EBU Tech 3306), its form for over 4 GB.

The standard library's `wave` reads neither floats nor RF64, and scipy's loads RF64 only from 1.14.
"""

import contextlib
import functools
import struct
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from ..storage import PathLike, atomic_write
from .datatypes import INT24, to_bytes
from .pipes import PipeReader
from .recording import CHUNK_BYTES, MAX_CHANNELS, Append, Recording, cut_short, file_span

TITLE = "WAV"
DEFAULT_SAMPLE_RATE = 1e6
MAX_RIFF_BYTES = 0xFFFFFFFE
_SEE_DS64 = 0xFFFFFFFF
_WRAP = 1 << 32
_MAGICS = (b"RIFF", b"RF64", b"BW64")
_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_COMPONENTS: dict[tuple[int, int], Any] = {
    (_PCM, 8): "u1",
    (_PCM, 16): "<i2",
    (_PCM, 24): INT24,
    (_PCM, 32): "<i4",
    (_FLOAT, 32): "<f4",
    (_FLOAT, 64): "<f8",
}
_WRITTEN = {"ci8": (_PCM, 8), "ci16": (_PCM, 16), "cf32": (_FLOAT, 32)}
_CHUNK = struct.Struct("<4sI")
_FMT = struct.Struct("<HHIIHH")  # encoding, channels, sample rate, bytes/s, bytes a sample, bits
_DS64 = struct.Struct("<QQQI")  # RIFF bytes, data bytes, samples, entries in a table
_MAX_CHUNKS = 1000
_ID3_BYTES = 128  # a tag that players append outside any chunk
_MAX_TRAILER_BYTES = 1 << 24
_TAGS = (b"LIST", b"id3 ", b"ID3 ")


def recognises(start: bytes) -> bool:
    return start[:4] in _MAGICS and start[8:12] == b"WAVE"


def may_begin_with(start: bytes) -> bool:
    """Whether it is too early to tell."""
    return len(start) < 12 and any(magic.startswith(start[:4]) for magic in _MAGICS)


def _find_data(
    read: Callable[[int], bytes], skip: Callable[[int], object]
) -> tuple[dict[bytes, bytes], int]:
    """Go to the first sample. Returns how each chunk before it begins, and the stated size."""
    if not recognises(read(12)):
        raise ValueError("it does not begin with RIFF or RF64, and WAVE")
    chunks: dict[bytes, bytes] = {}
    for _ in range(_MAX_CHUNKS):
        if len(head := read(_CHUNK.size)) < _CHUNK.size:
            raise ValueError("its header is cut short, or a chunk's size is wrong: no data follows")
        name, size = _CHUNK.unpack(head)
        if name == b"data":
            if size == _SEE_DS64 and len(chunks.get(b"ds64", b"")) >= 16:
                [size] = struct.unpack_from("<Q", chunks[b"ds64"], 8)
            return chunks, size
        chunks[name] = read(min(size, 40))
        skip(size + size % 2 - len(chunks[name]))
    raise ValueError(f"it has no data among its first {_MAX_CHUNKS} chunks")


def _sample_format(fmt: bytes) -> tuple[np.dtype, float | None, int]:
    if len(fmt) < _FMT.size:
        raise ValueError("it has no whole fmt chunk before its data")
    encoding, channels, sample_rate, _, sample_bytes, bits = _FMT.unpack_from(fmt)
    if encoding == _EXTENSIBLE:
        encoding = int.from_bytes(fmt[24:26], "little")
    if channels % 2 or not 2 <= channels <= 2 * MAX_CHANNELS:
        raise ValueError(f"its channel count is {channels}; each antenna needs two, I and Q")
    if (encoding, bits) not in _COMPONENTS:
        raise ValueError(
            f"it has {bits}-bit samples in encoding {encoding}; "
            "save it as PCM of 8, 16, 24 or 32 bits, or as floats"
        )
    if sample_bytes != channels * bits // 8:
        raise ValueError(f"its header states {sample_bytes} bytes for {channels} {bits}-bit values")
    return np.dtype(_COMPONENTS[encoding, bits]), float(sample_rate) or None, channels // 2


def _is_placeholder(size: int) -> bool:
    """What a program states that writes to a pipe and cannot go back: about 2 or 4 GiB."""
    return any(0 <= limit - size <= 1 << 16 for limit in (1 << 31, _SEE_DS64))


def _is_trailer(file: BinaryIO, start: int, file_bytes: int) -> bool:
    """Whether what lies from `start` on is a chunk or a tag, and not more samples."""
    if not _CHUNK.size <= file_bytes - start <= _MAX_TRAILER_BYTES:
        return file_bytes - start < _CHUNK.size
    file.seek(start)
    name, size = _CHUNK.unpack(file.read(_CHUNK.size))
    is_chunk = name.rstrip(b" _").isalnum() and start + _CHUNK.size + size <= file_bytes
    return is_chunk or name[:3] == b"ID3" or (name[:3], file_bytes - start) == (b"TAG", _ID3_BYTES)


def read(path: Path, salvage: bool) -> Recording:
    file_bytes, faults = path.stat().st_size, []
    with open(path, "rb") as file:
        chunks, stated = _find_data(file.read, lambda count: file.seek(count, 1))
        component, sample_rate, antennas = _sample_format(chunks.get(b"fmt ", b""))
        start = file.tell()
        present = file_bytes - start
        # A recorder that passes 4 GiB with no RF64 keeps the low 32 bits of the length.
        size = stated + max(present - stated, 0) // _WRAP * _WRAP
        if size > present or not _is_trailer(file, start + size + size % 2, file_bytes):
            size = present
            if stated > present and not _is_placeholder(stated):
                faults.append(cut_short("wav", stated, present, salvage))
            elif not _is_placeholder(stated):
                faults.append(f"its header states {stated} bytes of samples, but {present} follow")
                if stated and not salvage:  # 0 is what a recorder leaves when it is killed
                    raise ValueError(f"{faults[0]}; --format wav reads them all")
    warnings = tuple(f"{path}: {fault}; reading to its end" for fault in faults)
    pieces = functools.partial(file_span, path, start, size)
    return Recording(
        path, component, size, pieces, sample_rate, warnings=warnings, channels=antennas
    )


def read_pipe(path: Path, arrivals: Iterator[bytes]) -> Recording:
    """Waits for the header. Its length is believed only if a tag follows there."""
    pipe = PipeReader(arrivals)
    try:
        chunks, size = _find_data(pipe.read, lambda count: sum(map(len, pipe.span(count))))
        component, sample_rate, antennas = _sample_format(chunks.get(b"fmt ", b""))
    except ValueError as error:
        raise ValueError(f"cannot read {path} as {TITLE}: {error}") from None

    def pieces() -> Iterator[bytes]:
        yield from pipe.span(size)
        if size and (following := pipe.read(4)):
            if following in _TAGS:
                return
            yield following
        yield from pipe.span()

    return Recording(path, component, None, pieces, sample_rate, channels=antennas, is_pipe=True)


def _header(encoding: int, bits: int, sample_rate: int, antennas: int, data_bytes: int) -> bytes:
    """The plain 44 bytes, which some SDR programs insist on, or RF64's where they cannot serve."""
    width = antennas * bits // 4
    speed = min(sample_rate * width, _SEE_DS64)
    fmt = _CHUNK.pack(b"fmt ", _FMT.size)
    fmt += _FMT.pack(encoding, 2 * antennas, sample_rate, speed, width, bits)
    riff_bytes = 4 + len(fmt) + _CHUNK.size + data_bytes
    if riff_bytes <= MAX_RIFF_BYTES:
        return _CHUNK.pack(b"RIFF", riff_bytes) + b"WAVE" + fmt + _CHUNK.pack(b"data", data_bytes)
    ds64 = _CHUNK.pack(b"ds64", _DS64.size)
    ds64 += _DS64.pack(riff_bytes + _CHUNK.size + _DS64.size, data_bytes, data_bytes // width, 0)
    return _CHUNK.pack(b"RF64", _SEE_DS64) + b"WAVE" + ds64 + fmt + _CHUNK.pack(b"data", _SEE_DS64)


def _move_up(file: BinaryIO, start: int, end: int, distance: int) -> None:
    file.flush()
    with open(file.name, "rb") as source:
        for first in reversed(range(start, end, CHUNK_BYTES)):
            source.seek(first)
            file.seek(first + distance)
            file.write(source.read(min(CHUNK_BYTES, end - first)))


@contextlib.contextmanager
def write(
    path: PathLike, datatype: str, sample_rate: float | None, antennas: int
) -> Iterator[Append]:
    rate = round(sample_rate or DEFAULT_SAMPLE_RATE)
    if not 1 <= rate < 1 << 32:
        raise ValueError(f"WAV cannot state a sample rate of {sample_rate:g}; use SigMF")
    encoding, bits = _WRITTEN[datatype]
    component = np.dtype(_COMPONENTS[encoding, bits])
    with atomic_write(path) as file:
        start = file.write(_header(encoding, bits, rate, antennas, 0))
        yield lambda samples: file.write(to_bytes(samples, component))
        end = file.tell()
        header = _header(encoding, bits, rate, antennas, end - start)
        if len(header) > start:
            _move_up(file, start, end, len(header) - start)
        file.seek(0)
        file.write(header)
