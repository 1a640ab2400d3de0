"""The one-way link's frames as bytes, and the erasure code across a block of them."""

import struct
from typing import Any, NamedTuple

from ..frames import (
    NUMBER_MODULUS,
    ONE_WAY_MAGIC,
    Fragment,
    MalformedFrame,
    check_start,
    pack_fragments,
    unpack_fragments,
)
from ..settings import MAX_BLOCK_BURSTS

VERSION = 1
HEADER = struct.Struct(">2sBHIIBBB")
SHARE_HEADER = struct.Struct(">HI")


class Frame(NamedTuple):
    """One share of a block. The data shares come first, and then those of parity."""

    link_id: int
    source: int
    block: int
    position: int  # in the block
    data_shares: int  # 0 in a data frame, as the block may still grow
    parity_shares: int
    share: bytes


def pack(frame: Frame) -> bytes:
    fields = frame._replace(block=frame.block % NUMBER_MODULUS)[:-1]
    return HEADER.pack(ONE_WAY_MAGIC, VERSION, *fields) + frame.share


def unpack(payload: bytes) -> Frame:
    """The frame, or one of the three errors of the two-way link's frames."""
    check_start(payload, ONE_WAY_MAGIC, VERSION, HEADER.size + SHARE_HEADER.size)
    _, _, link_id, source, block, position, data, parity = HEADER.unpack_from(payload)
    total = (data or position + 1) + parity
    if total > MAX_BLOCK_BURSTS or not data <= position < total:
        raise MalformedFrame("it lies outside its block")
    return Frame(link_id, source, block, position, data, parity, payload[HEADER.size :])


def pack_share(first: int, fragments: tuple[Fragment, ...]) -> bytes:
    """`first` numbers the first fragment's datagram, or the next datagram if there is none."""
    data = pack_fragments(fragments)
    return SHARE_HEADER.pack(len(data), first % NUMBER_MODULUS) + data


def unpack_share(share: bytes) -> tuple[int, tuple[Fragment, ...]]:
    """It passes over the zeros that follow a repaired share."""
    length, first = SHARE_HEADER.unpack_from(share)
    if (end := SHARE_HEADER.size + length) > len(share):
        raise MalformedFrame("its share is cut short")
    return first, unpack_fragments(share[:end], SHARE_HEADER.size)


def erasure_library() -> Any:
    import zfec  # only a link with an erasure code needs it

    return zfec


def parity_of(shares: list[bytes], count: int) -> list[bytes]:
    """Reed-Solomon parity over these data shares, with zeros after the shorter ones."""
    size, total = max(map(len, shares)), len(shares) + count
    padded = [share.ljust(size, b"\0") for share in shares]
    return list(erasure_library().Encoder(len(shares), total).encode(padded)[len(shares) :])


def repaired(shares: dict[int, bytes], data: int, parity: int) -> list[bytes]:
    """All of a block's `data` shares, from that many of any kind, by their positions."""
    positions = sorted(shares)[:data]
    size = len(shares[positions[-1]])
    if positions[-1] >= data + parity or any(len(shares[at]) > size for at in positions):
        raise MalformedFrame("the shares of its block disagree")
    padded = [shares[at].ljust(size, b"\0") for at in positions]
    decoder = erasure_library().Decoder(data, data + parity)
    return [bytes(share) for share in decoder.decode(padded, positions)]
