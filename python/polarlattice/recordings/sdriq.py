"""SDRangel's recordings: a header of 32 bytes, then values of 16 bits, or of 24 bits in 32."""

import functools
import struct
import zlib
from pathlib import Path

import numpy as np

from .recording import Recording, file_span

TITLE = "an SDRangel recording"
_HEADER = struct.Struct("<IQQIII")  # sample rate, frequency, time, bits, filler, CRC-32 of those
_COMPONENTS = {16: "<i2", 24: "<i4"}


def recognises(start: bytes) -> bool:
    if len(start) < _HEADER.size:
        return False
    *_, bits, _, crc = _HEADER.unpack_from(start)
    return bits in _COMPONENTS and crc == zlib.crc32(start[: _HEADER.size - 4])


def read(path: Path, salvage: bool) -> Recording:
    with open(path, "rb") as file:
        header = file.read(_HEADER.size)
    if len(header) < _HEADER.size:
        raise ValueError(f"it is shorter than a header of {_HEADER.size} bytes")
    sample_rate, frequency_hz, _, bits, _, _ = _HEADER.unpack(header)
    if bits not in _COMPONENTS:
        raise ValueError(f"its header states {bits} bits a value, and not 16 or 24")
    faults = () if recognises(header) else (f"{path}: its header fails its checksum",)
    if faults and not salvage:
        raise ValueError("its header fails its checksum; --format sdriq reads it regardless")
    size, component = path.stat().st_size - _HEADER.size, np.dtype(_COMPONENTS[bits])
    return Recording(
        path,
        component,
        size,
        functools.partial(file_span, path, _HEADER.size, size),
        float(sample_rate) or None,
        float(frequency_hz),
        warnings=faults,
        channels=1,
        gain=2 ** (8 * component.itemsize - bits),
    )
