"""WAV with I and Q as two channels, and RF64 (EBU Tech 3306), its form for over 4 GB.

The standard library's `wave` reads neither floats nor RF64, and scipy's loads RF64 only from 1.14.
"""

import contextlib
import functools
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ..storage import PathLike, atomic_write
from .datatypes import to_bytes
from .recording import MAX_CHANNELS, Append, Recording, cut_short, file_span

DEFAULT_SAMPLE_RATE = 1e6
MAX_RIFF_BYTES = 0xFFFFFFFE
_SEE_DS64 = 0xFFFFFFFF
_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_COMPONENTS = {
    (_PCM, 8): "u1",
    (_PCM, 16): "<i2",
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


def recognises(start: bytes) -> bool:
    return start[:4] in (b"RIFF", b"RF64", b"BW64") and start[8:12] == b"WAVE"


def _find_data(file: BinaryIO) -> tuple[dict[bytes, bytes], int]:
    """Go to the first sample. Returns how each chunk before it begins, and the stated size."""
    if not recognises(file.read(12)):
        raise ValueError("it does not begin with RIFF or RF64, and WAVE")
    chunks: dict[bytes, bytes] = {}
    for _ in range(_MAX_CHUNKS):
        if len(head := file.read(_CHUNK.size)) < _CHUNK.size:
            raise ValueError("its header is cut short, or a chunk's size is wrong: no data follows")
        name, size = _CHUNK.unpack(head)
        if name == b"data":
            if size == _SEE_DS64 and len(chunks.get(b"ds64", b"")) >= 16:
                [size] = struct.unpack_from("<Q", chunks[b"ds64"], 8)
            return chunks, size
        end = file.tell() + size + size % 2
        chunks[name] = file.read(min(size, 40))
        file.seek(end)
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
            "save it as PCM of 8, 16 or 32 bits, or as floats"
        )
    if sample_bytes != channels * bits // 8:
        raise ValueError(f"its header states {sample_bytes} bytes for {channels} {bits}-bit values")
    return np.dtype(_COMPONENTS[encoding, bits]), float(sample_rate) or None, channels // 2


def _is_trailer(file: BinaryIO, start: int, file_bytes: int) -> bool:
    """Whether what lies from `start` on is a chunk or a tag, and not more samples."""
    if file_bytes - start < _CHUNK.size:
        return True
    file.seek(start)
    name, size = _CHUNK.unpack(file.read(_CHUNK.size))
    is_chunk = name.rstrip(b" _").isalnum() and start + _CHUNK.size + size <= file_bytes
    return is_chunk or name[:3] == b"ID3" or (name[:3], file_bytes - start) == (b"TAG", _ID3_BYTES)


def read(path: Path, salvage: bool) -> Recording:
    file_bytes, faults = path.stat().st_size, []
    with open(path, "rb") as file:
        chunks, size = _find_data(file)
        component, sample_rate, antennas = _sample_format(chunks.get(b"fmt ", b""))
        start = file.tell()
        present = file_bytes - start
        if size == _SEE_DS64:  # from a program that wrote to a pipe, and could not go back
            size = present
        elif size > present:
            faults.append(cut_short("wav", size, present, salvage))
        elif not _is_trailer(file, start + size + size % 2, file_bytes):
            faults.append(f"its header states {size} bytes of samples, but {present} follow")
            if size and not salvage:  # 0 is what a recorder leaves when it is killed
                raise ValueError(f"{faults[0]}; --format wav reads them all")
    size = present if faults else size
    warnings = tuple(f"{path}: {fault}; reading to its end" for fault in faults)
    pieces = functools.partial(file_span, path, start, size)
    return Recording(
        path, component, size, pieces, sample_rate, warnings=warnings, channels=antennas
    )


def _header(encoding: int, bits: int, sample_rate: int, antennas: int, data_bytes: int) -> bytes:
    """Of one length for any size: a JUNK chunk keeps the place of RF64's ds64."""
    width = antennas * bits // 4
    fmt = _FMT.pack(
        encoding, 2 * antennas, sample_rate, min(sample_rate * width, _SEE_DS64), width, bits
    )
    riff_bytes = 4 + 3 * _CHUNK.size + _DS64.size + _FMT.size + data_bytes
    large = riff_bytes > MAX_RIFF_BYTES
    parts = [
        _CHUNK.pack(b"RF64", _SEE_DS64) if large else _CHUNK.pack(b"RIFF", riff_bytes),
        b"WAVE",
        _CHUNK.pack(b"ds64" if large else b"JUNK", _DS64.size),
        _DS64.pack(riff_bytes, data_bytes, data_bytes // width, 0) if large else bytes(_DS64.size),
        _CHUNK.pack(b"fmt ", _FMT.size),
        fmt,
        _CHUNK.pack(b"data", _SEE_DS64 if large else data_bytes),
    ]
    return b"".join(parts)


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
        data_bytes = file.tell() - start
        file.seek(0)
        file.write(_header(encoding, bits, rate, antennas, data_bytes))
