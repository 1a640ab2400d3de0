"""A payload as the data of whole codewords, and back: CRC-32, padding and the scrambler."""

import functools
import itertools
import math
import zlib

import numpy as np

from ..codes.shaped import ShapedCode

MAX_PAYLOAD_BYTES = 65535
CRC_BYTES = 4

_PERIOD = (1 << 15) - 1
_SEED = 0x4A80


@functools.cache
def _sequences() -> tuple[np.ndarray, np.ndarray]:
    """One period of the PRBS x^15 + x^14 + 1 as bytes, and one as quarter turns."""
    bits = [_SEED >> (14 - i) & 1 for i in range(15)]
    for i in range(15, _PERIOD):
        bits.append(bits[i - 14] ^ bits[i - 15])
    stream = np.tile(np.array(bits, np.uint8), 8)
    turns = 2 * stream[0 : 2 * _PERIOD : 2] + stream[1 : 2 * _PERIOD : 2]
    return np.packbits(stream), np.array([1, 1j, -1, -1j], np.complex64)[turns]


def _repeated(period: np.ndarray, count: int) -> np.ndarray:
    return period[:count] if count <= len(period) else np.resize(period, count)


def phase_scrambler(count: int) -> np.ndarray:
    """Pseudo-random quarter turns, which keep the spectrum flat. Do not write to them."""
    return _repeated(_sequences()[1], count)


@functools.lru_cache(16)
def byte_scrambler(frames: int, frame_bytes: int) -> np.ndarray:
    """It keeps any two codewords from being alike."""
    return _repeated(_sequences()[0], frames * frame_bytes).reshape(frames, frame_bytes)


def frame_count(code: ShapedCode, payload_bytes: int) -> int:
    return -(-(payload_bytes + CRC_BYTES) // (code.k // 8))


def bytes_in_frames(code: ShapedCode, frames: int) -> int:
    """The longest payload that this many codewords carry."""
    return max(min(frames * (code.k // 8) - CRC_BYTES, MAX_PAYLOAD_BYTES), 0)


def _crc(header: bytes, payload: bytes) -> bytes:
    return zlib.crc32(payload, zlib.crc32(header)).to_bytes(CRC_BYTES, "big")


def unscrambled(frames: np.ndarray) -> np.ndarray:
    """Of one payload (frames, bytes), or of a row of such."""
    return frames ^ byte_scrambler(*frames.shape[-2:])


def as_rows(data: np.ndarray) -> list[bytes]:
    """The bytes of each item along the first axis."""
    size = math.prod(data.shape[1:])
    return list(np.frombuffer(data.tobytes(), f"V{size}").tolist())


def checked_payload(data: bytes, header: bytes, payload_bytes: int) -> tuple[bytes, bool]:
    """The payload in unscrambled data, and whether its CRC holds."""
    payload, crc = data[:payload_bytes], data[payload_bytes : payload_bytes + CRC_BYTES]
    return payload, crc == _crc(header, payload)


def from_frames(frames: np.ndarray, header: bytes, payload_bytes: int) -> tuple[bytes, bool]:
    return checked_payload(unscrambled(frames).tobytes(), header, payload_bytes)


def to_frames(code: ShapedCode, headers: list[bytes], payloads: list[bytes]) -> np.ndarray:
    """The data (frames, k // 8) of all the payloads' codewords, in order."""
    size, counts = code.k // 8, [frame_count(code, len(payload)) for payload in payloads]
    padded = b"".join(
        (payload + _crc(header, payload)).ljust(count * size, b"\0")
        for header, payload, count in zip(headers, payloads, counts)
    )
    data = np.concatenate([byte_scrambler(count, size) for count in counts])
    data ^= np.frombuffer(padded, np.uint8).reshape(-1, size)
    return data


def encode_payloads(
    code: ShapedCode, headers: list[bytes], payloads: list[bytes]
) -> list[np.ndarray]:
    """Each payload's codewords (frames, n). Kernels take them all at once."""
    codewords = code.encode(to_frames(code, headers, payloads))
    counts = [frame_count(code, len(payload)) for payload in payloads]
    return [
        codewords[end - count : end] for count, end in zip(counts, itertools.accumulate(counts))
    ]
