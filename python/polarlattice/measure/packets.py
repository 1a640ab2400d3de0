"""Test packets, version 1. docs/measure.md defines the format."""

import functools
import hashlib
import struct
import zlib
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..codes.presets import RATES
from ..modem.header import SEQUENCE_MODULUS

MAGIC, VERSION = b"PT", 1
_FIELDS = struct.Struct(">2sBIIIH")
HEADER_BYTES = _FIELDS.size + 4
MAX_COUNT = (1 << 32) - 1


class Stamp(NamedTuple):
    """The header of a test packet. Any one of them tells the receiver what the whole run holds."""

    run: int
    number: int  # from 0; the burst's sequence number is this modulo 65536
    total: int  # of packets in the run, or 0 while it has no set end
    rates: tuple[float, ...] = ()  # presets that take turns, slowest first; () for one code


def cycle_of(rates: Iterable[float]) -> tuple[float, ...]:
    cycle = tuple(sorted(set(rates)))
    if len(cycle) > 1 and (others := [rate for rate in cycle if rate not in RATES]):
        raise ValueError(
            f"rate {others[0]:g} is not a preset's; several rates must be from 0.25 to 4, "
            "in steps of 0.25"
        )
    return cycle if len(cycle) > 1 else ()


def _pattern(sequence: int, size: int) -> bytes:
    # It follows from the burst's header alone, so that bit errors count where no packet is good.
    seed = MAGIC + struct.pack(">BH", VERSION, sequence % SEQUENCE_MODULUS)
    return hashlib.shake_128(seed).digest(size)


def make_packet(stamp: Stamp, size: int) -> bytes:
    """
    >>> read_stamp(make_packet(Stamp(run=7, number=3, total=10, rates=(1.0, 2.0)), 100))
    Stamp(run=7, number=3, total=10, rates=(1.0, 2.0))
    """
    if size <= HEADER_BYTES:
        raise ValueError(f"a test packet has at least {HEADER_BYTES + 1} bytes, not {size}")
    mask = sum(1 << RATES.index(rate) for rate in stamp.rates)
    fields = _FIELDS.pack(MAGIC, VERSION, stamp.run, stamp.number, stamp.total, mask)
    check = zlib.crc32(fields).to_bytes(4, "big")
    return fields + check + _pattern(stamp.number, size - HEADER_BYTES)


def read_stamp(payload: bytes) -> Stamp | None:
    """None unless it is intact, which it can be in a damaged packet."""
    if len(payload) <= HEADER_BYTES or not payload.startswith(MAGIC + bytes([VERSION])):
        return None
    fields, check = payload[: _FIELDS.size], payload[_FIELDS.size : HEADER_BYTES]
    _, _, run, number, total, mask = _FIELDS.unpack(fields)
    if zlib.crc32(fields).to_bytes(4, "big") != check or 0 < total <= number:
        return None
    return Stamp(run, number, total, _rates_of(mask))


@functools.lru_cache(16)
def _rates_of(mask: int) -> tuple[float, ...]:
    return tuple(rate for bit, rate in enumerate(RATES) if mask >> bit & 1)


def is_file_packet(payload: bytes) -> bool:
    """Whether it begins like a packet of `tx`, as a damaged one often still does."""
    return payload.startswith(b"PF\x01")


def is_newer(payload: bytes) -> bool:
    return payload[:2] == MAGIC and VERSION < int.from_bytes(payload[2:3], "big") < ord(" ")


def bit_errors(payload: bytes, sequence: int) -> tuple[int, int]:
    """The wrong bits of the pattern in a received payload, and all its bits."""
    received = payload[HEADER_BYTES:]
    if received == (sent := _pattern(sequence, len(received))):
        return 0, 8 * len(sent)
    wrong = np.frombuffer(received, np.uint8) ^ np.frombuffer(sent, np.uint8)
    return int(np.count_nonzero(np.unpackbits(wrong))), 8 * len(sent)
