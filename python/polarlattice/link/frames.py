"""The two-way link's frames as bytes. One frame is the payload of one burst."""

import struct
from typing import NamedTuple

from ..codes.presets import RATES

MAGIC, ONE_WAY_MAGIC = b"PL", b"PS"
KINDS = {MAGIC: "two-way", ONE_WAY_MAGIC: "one-way"}
VERSION = 1
HEADER = struct.Struct(">2sBBHIIIIIIHBBh")
FRAGMENT_HEADER = struct.Struct(">HHHH")
MAX_DATAGRAM_BYTES = 9000
MAX_LINK_ID = 0xFFFF
WINDOW_DATAGRAMS = 4096
ACK_BITS = 32
NUMBER_MODULUS = 1 << 32
NOBODY = 0  # the destination of a node that has no peer

_POLL = 0x01
_TICKS_PER_SECOND = 10_000
_STEPS_PER_DB = 10
_MAX_TILT_STEPS = 120


class ForeignFrame(ValueError):
    """Another link's frame, or some other protocol's packet."""


class UnknownVersion(ValueError):
    """A frame of another version of the format."""


class MalformedFrame(ValueError):
    """A frame that breaks the format."""


class Report(NamedTuple):
    """What a receiver asks its peer to send with, and the SNR that it sees."""

    rate_index: int = 0  # into the presets' rates
    tilt_db: float = 0.0
    snr_db: float = 0.0


class Ack(NamedTuple):
    """Bit i of `bitmap` says that frame `newest` − i has arrived."""

    newest: int = 0
    bitmap: int = 0
    delay_seconds: float = 0.0  # from the arrival of `newest` to the start of this burst


class Fragment(NamedTuple):
    """A datagram, or a part of one."""

    place: int  # the datagram's number, less the frame's floor
    size: int  # of the whole datagram
    offset: int
    data: bytes


class Frame(NamedTuple):
    link_id: int
    source: int
    destination: int
    number: int
    floor: int  # the sender will send no datagram below this number again
    poll: bool  # asks for a prompt acknowledgement
    ack: Ack
    report: Report
    fragments: tuple[Fragment, ...] = ()


def unwrap(number: int, near: int) -> int:
    """The count closest to `near` that is sent as `number`."""
    half = NUMBER_MODULUS // 2
    return near + (number - near + half) % NUMBER_MODULUS - half


def pack(frame: Frame) -> bytes:
    ack, report = frame.ack, frame.report
    header = HEADER.pack(
        MAGIC,
        VERSION,
        _POLL if frame.poll else 0,
        frame.link_id,
        frame.source,
        frame.destination,
        frame.number % NUMBER_MODULUS,
        frame.floor % NUMBER_MODULUS,
        ack.newest % NUMBER_MODULUS,
        ack.bitmap,
        min(round(ack.delay_seconds * _TICKS_PER_SECOND), 0xFFFF),
        report.rate_index,
        round(report.tilt_db * _STEPS_PER_DB),
        round(report.snr_db * _STEPS_PER_DB),
    )
    return header + pack_fragments(frame.fragments)


def pack_fragments(fragments: tuple[Fragment, ...]) -> bytes:
    return b"".join(
        FRAGMENT_HEADER.pack(place, size, offset, len(data)) + data
        for place, size, offset, data in fragments
    )


def check_start(payload: bytes, magic: bytes, version: int, header_bytes: int) -> None:
    if not payload.startswith(magic):
        raise ForeignFrame("it does not start with the link's magic")
    if payload[2:3] not in (b"", bytes([version])):
        raise UnknownVersion(f"it has version {payload[2]}, and this end knows {version}")
    if len(payload) < header_bytes:
        raise MalformedFrame("its header is cut short")


def unpack(payload: bytes) -> Frame:
    """The frame, or one of this file's three errors."""
    check_start(payload, MAGIC, VERSION, HEADER.size)
    (_, _, flags, link_id, source, destination, number, floor, newest, bitmap, ticks, rate_index,
     tilt, snr) = HEADER.unpack_from(payload)  # fmt: skip
    if source == NOBODY or rate_index >= len(RATES) or tilt > _MAX_TILT_STEPS:
        raise MalformedFrame("its source, rate or tilt is out of range")
    fragments = unpack_fragments(payload, HEADER.size)
    if destination == NOBODY and (fragments or bitmap):
        raise MalformedFrame("it has data or acknowledgements, and no destination")
    ack = Ack(newest, bitmap, ticks / _TICKS_PER_SECOND)
    report = Report(rate_index, tilt / _STEPS_PER_DB, snr / _STEPS_PER_DB)
    poll = bool(flags & _POLL)
    return Frame(link_id, source, destination, number, floor, poll, ack, report, fragments)


def unpack_fragments(payload: bytes, position: int) -> tuple[Fragment, ...]:
    """Those from `position` to the end."""
    fragments = []
    while position < len(payload):
        start = position + FRAGMENT_HEADER.size
        if start > len(payload):
            raise MalformedFrame("a fragment's header is cut short")
        place, size, offset, length = FRAGMENT_HEADER.unpack_from(payload, position)
        position = start + length
        if position > len(payload):
            raise MalformedFrame("a fragment is cut short")
        if place >= WINDOW_DATAGRAMS or not offset + length <= size <= MAX_DATAGRAM_BYTES:
            raise MalformedFrame("a fragment lies outside the window or its datagram")
        fragments.append(Fragment(place, size, offset, payload[start:position]))
    return tuple(fragments)
