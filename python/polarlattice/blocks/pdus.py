"""PDUs to and from Python values, checked on the way in."""

import functools
import math
import struct
from collections.abc import Callable, Mapping
from typing import Any

import pmt

Pmt = Any

# PMT's serial form, as its ZeroMQ blocks send it. The library's own calls take 3 to 11 times as
# long to build a PDU: see benchmarks/pdu_building.py.
_NIL, _PAIR, _DICT, _U8VECTOR = b"\x06", b"\x07", b"\x09", b"\x0a\x00"
_TRUE, _FALSE, _DOUBLE, _INT64 = b"\x00", b"\x01", b"\x04", b"\x0d"


def is_real(value: Pmt) -> bool:
    return bool(pmt.is_real(value) or pmt.is_integer(value) or pmt.is_uint64(value))


def to_real(name: str, value: Pmt) -> int | float:
    if not is_real(value):
        raise ValueError(f"its {name} is not a real number")
    if pmt.is_real(value):
        return float(pmt.to_double(value))
    return int(pmt.to_uint64(value) if pmt.is_uint64(value) else pmt.to_long(value))


def read_pdu(message: Pmt, max_bytes: int) -> tuple[dict[str, Pmt], bytes]:
    """The metadata by name, and the payload. A ValueError says what is wrong with the message."""
    if not pmt.is_pair(message) or not pmt.is_u8vector(pmt.cdr(message)):
        raise ValueError("it is not a pair of metadata and a vector of bytes (u8vector)")
    length = pmt.length(pmt.cdr(message))
    if not 1 <= length <= max_bytes:
        raise ValueError(f"it has {length} bytes, and a packet carries 1 to {max_bytes}")
    metadata: dict[str, Pmt] = {}
    entries = pmt.car(message)
    while not pmt.is_null(entries):  # pmt.is_dict looks at the first entry only
        if not pmt.is_pair(entries) or not pmt.is_pair(entry := pmt.car(entries)):
            raise ValueError("its metadata is neither a dictionary nor PMT_NIL")
        if pmt.is_symbol(pmt.car(entry)):
            metadata.setdefault(pmt.symbol_to_string(pmt.car(entry)), pmt.cdr(entry))
        entries = pmt.cdr(entries)
    return metadata, pmt.serialize_str(pmt.cdr(message))[-length:]  # no list of integers is made


@functools.lru_cache(256)
def _serialized_symbol(name: str) -> bytes:
    return bytes(pmt.serialize_str(pmt.intern(name)))


def _serialized_list(values: list[float]) -> bytes:
    return bytes(pmt.serialize_str(pmt.init_f64vector(len(values), values)))


def _entry_writer(key: str, kind: type) -> Callable[[Any], bytes]:
    head = _DICT + _PAIR + _serialized_symbol(key)
    if kind is type(None):
        return lambda value: b""
    if kind is bool:
        return (head + _FALSE, head + _TRUE).__getitem__
    if issubclass(kind, float | int):
        tag, number = (_DOUBLE, "d") if issubclass(kind, float) else (_INT64, "q")
        return functools.partial(struct.Struct(f">{len(head) + 1}s{number}").pack, head + tag)
    known: dict[type, Callable[[Any], bytes]] = {str: _serialized_symbol, list: _serialized_list}
    serialize = known.get(kind, pmt.serialize_str)
    return lambda value: head + serialize(value)


@functools.lru_cache(64)
def _entry_writers(keys: tuple[str, ...], *kinds: type) -> list[Callable[[Any], bytes]]:
    return list(map(_entry_writer, keys, kinds))


def _serialized_dict(values: Mapping[str, Any]) -> bytes:
    writers = _entry_writers(tuple(values), *map(type, values.values()))
    return b"".join([write(value) for write, value in zip(writers, values.values())]) + _NIL


def make_dict(values: Mapping[str, Any]) -> Pmt:
    """A PMT dictionary of numbers, strings, lists of floats and ready PMTs, without any None."""
    return pmt.deserialize_str(_serialized_dict(values))


def make_pdu(payload: bytes, metadata: Mapping[str, Any] | None = None) -> Pmt:
    vector = _U8VECTOR + struct.pack(">IBx", len(payload), 1) + payload  # one byte of padding
    return pmt.deserialize_str(_PAIR + _serialized_dict(metadata or {}) + vector)


def read_time(value: Pmt) -> tuple[int, float]:
    """Whole and fractional seconds from a number, a pair, or a tuple as gr-uhd has it."""
    if pmt.is_tuple(value) and pmt.length(value) == 2:
        parts = [pmt.tuple_ref(value, 0), pmt.tuple_ref(value, 1)]
    elif pmt.is_pair(value):
        parts = [pmt.car(value), pmt.cdr(value)]
    else:
        parts = [value, pmt.from_long(0)]
    seconds, more = (to_real("time", part) for part in parts)
    if not (0 <= seconds < 2**62 and 0 <= more < 2**62):
        raise ValueError(f"its time, {seconds + more} s, is negative or out of range")
    return math.floor(seconds), seconds % 1 + more


def make_time(seconds: int, more_seconds: float) -> Pmt:
    """The tuple of gr-uhd's time tags: uint64 seconds, and a double from 0 to 1."""
    carry, fraction = divmod(float(more_seconds), 1.0)
    return pmt.make_tuple(pmt.from_uint64(seconds + int(carry)), pmt.from_double(fraction))
