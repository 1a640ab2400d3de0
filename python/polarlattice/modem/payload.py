"""A payload as the data of whole codewords, and back: CRC-32, padding and the scrambler."""

import functools
import zlib
from collections.abc import Callable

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


def frame_count(code: ShapedCode, payload_bytes: int) -> int:
    return -(-(payload_bytes + CRC_BYTES) // (code.k // 8))


def bytes_in_frames(code: ShapedCode, frames: int) -> int:
    """The longest payload that this many codewords carry."""
    return max(min(frames * (code.k // 8) - CRC_BYTES, MAX_PAYLOAD_BYTES), 0)


def _crc(header: bytes, payload: bytes) -> bytes:
    return zlib.crc32(payload, zlib.crc32(header)).to_bytes(CRC_BYTES, "big")


def to_frames(code: ShapedCode, header: bytes, payload: bytes) -> np.ndarray:
    """The data of each codeword. Scrambled, so that no two codewords are alike."""
    size = frame_count(code, len(payload)) * (code.k // 8)
    data = np.frombuffer((payload + _crc(header, payload)).ljust(size, b"\0"), np.uint8)
    return (data ^ _repeated(_sequences()[0], size)).reshape(-1, code.k // 8)


def from_frames(frames: np.ndarray, header: bytes, payload_bytes: int) -> tuple[bytes, bool]:
    """The payload, and whether its CRC holds."""
    data = (frames.ravel() ^ _repeated(_sequences()[0], frames.size)).tobytes()
    payload, crc = data[:payload_bytes], data[payload_bytes : payload_bytes + CRC_BYTES]
    return payload, crc == _crc(header, payload)


def encode_payloads(
    code: ShapedCode,
    headers: list[bytes],
    payloads: list[bytes],
    transform: Callable[[np.ndarray], np.ndarray] = np.asarray,
) -> list[np.ndarray]:
    """Each payload's codewords (frames, n), through `transform`. Kernels take them all at once."""
    frames = [to_frames(code, header, payload) for header, payload in zip(headers, payloads)]
    codewords = transform(code.encode(np.concatenate(frames)))
    return np.split(codewords, np.cumsum([len(part) for part in frames[:-1]], dtype=int))
