"""What GNU Radio's File Meta Sink writes: segments with headers, inline or in NAME.hdr.

A header begins with a serialized PMT dictionary of 149 bytes, whose keys come in any order. The
values are taken by their keys' serial form, so that reading needs no GNU Radio and a damaged
header never reaches PMT's parser.
"""

import functools
import math
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .recording import Recording, cut_short, read_span

TITLE = "a File Meta Sink's file"
HEADER_BYTES = 149
_COMPONENTS = {0: "i1", 1: "<i2", 2: "<i4", 5: "<f4", 6: "<f8"}  # by gr_file_types
_MAX_EXTRA_BYTES = 1 << 16  # of the user's dictionary, that are searched for rx_freq
_INT32, _DOUBLE, _UINT64 = (b"\x03", ">i"), (b"\x04", ">d"), (b"\x0b", ">Q")
_BOOL = (b"", ">?")  # the type is the value: 0 for true and 1 for false


class _Segment(NamedTuple):
    start: int
    size: int
    component: np.dtype
    sample_rate: float | None
    frequency_hz: float | None
    fault: str | None


def _value(header: bytes, key: str, kind: tuple[bytes, str]) -> Any:
    prefix, layout = b"\x07\x02" + struct.pack(">H", len(key)) + key.encode() + kind[0], kind[1]
    value = header.partition(prefix)[2]
    return struct.unpack_from(layout, value)[0] if len(value) >= struct.calcsize(layout) else None


def recognises(start: bytes) -> bool:
    keys = (b"strt", b"bytes", b"cplx", b"rx_rate", b"rx_time", b"version")
    return start[:4] in (b"\x09\x07\x02\x00", b"\x07\x07\x02\x00") and any(
        key in start[:HEADER_BYTES] for key in keys
    )


def detached_headers(path: Path) -> Path | None:
    headers = Path(f"{path}.hdr")
    if not headers.is_file():
        return None
    with open(headers, "rb") as file:
        return headers if recognises(file.read(HEADER_BYTES)) else None


def _component(header: bytes) -> np.dtype:
    if _value(header, "cplx", _BOOL) is not False:
        raise ValueError("its samples are real; the receiver needs complex ones")
    kind, item_bytes = _value(header, "type", _INT32), _value(header, "size", _INT32)
    if kind not in _COMPONENTS:
        raise ValueError(f"its type is {kind}; use bytes, shorts, ints, floats or doubles")
    component = np.dtype(_COMPONENTS[kind])
    if not item_bytes or item_bytes % component.itemsize:
        raise ValueError(f"its header states items of {item_bytes} bytes, of type {component}")
    return component


def _finite(value: float | None) -> float | None:
    return value if value is not None and 0 < value < math.inf else None


def _segments(path: Path, salvage: bool) -> Iterator[_Segment]:
    detached = detached_headers(path)
    data_bytes, header_bytes = path.stat().st_size, (detached or path).stat().st_size
    at = start = 0
    with open(detached or path, "rb") as file:
        while at < header_bytes:
            file.seek(at)
            header = file.read(HEADER_BYTES)
            length, size = _value(header, "strt", _UINT64), _value(header, "bytes", _UINT64)
            if length is None or size is None or not HEADER_BYTES <= length <= header_bytes - at:
                fault = f"its header at byte {at} is cut short or damaged"
                if not (salvage and at):
                    raise ValueError(fault + "; --format file-meta reads up to there" * (at > 0))
                yield _Segment(start, 0, np.dtype("u1"), None, None, fault)
                return
            header += file.read(min(length - HEADER_BYTES, _MAX_EXTRA_BYTES))
            at += length
            start = start if detached else at
            present, problem = data_bytes - start, None
            file.seek(at)
            if size > present:
                size, problem = present, cut_short("file-meta", size, present, salvage)
            elif size == 0 < present and not recognises(file.read(HEADER_BYTES)):
                size, problem = present, "it was not closed, so its last segment runs to its end"
            rate, frequency = (_value(header, key, _DOUBLE) for key in ("rx_rate", "rx_freq"))
            yield _Segment(
                start, size, _component(header), _finite(rate), _finite(frequency), problem
            )
            start += size
            at = at if detached else start
    if start < data_bytes:
        raise ValueError(f"its headers describe {start} bytes of the {data_bytes} in it")


def _pieces(path: Path, salvage: bool) -> Iterator[bytes]:
    with open(path, "rb") as file:
        for segment in _segments(path, salvage):
            file.seek(segment.start)
            yield from read_span(file, segment.size)


def read(path: Path, salvage: bool) -> Recording:
    first, total, faults = None, 0, {}
    for segment in _segments(path, salvage):
        if first is None or not total:  # the sink may begin with empty segments
            first = segment
        if segment.size and segment.component != first.component:
            raise ValueError(f"its type changes at byte {segment.start}")
        if segment.size and segment.sample_rate != first.sample_rate:
            faults["its sample rate changes, and the first is used throughout"] = True
        if segment.fault:
            faults[segment.fault] = True
        total += segment.size
    if first is None:
        raise ValueError("it is empty")
    return Recording(
        path,
        first.component,
        total,
        functools.partial(_pieces, path, salvage),
        first.sample_rate,
        first.frequency_hz,
        warnings=tuple(f"{path}: {fault}" for fault in faults),
    )
