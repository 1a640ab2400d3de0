"""The burst header: its fields, its code, and the numbers that name payload codes."""

import functools
import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..codes.presets import preset
from ..codes.shaped import ShapedCode, load
from .payload import as_rows

FORMAT_VERSION = 1
SEQUENCE_MODULUS = 1 << 16
HEADER_BYTES = 6
_PRESET_NUMBERS = 256  # four bits of length and four of rate; custom codes take the rest
_CODE_NUMBERS = 1 << 12


class Header(NamedTuple):
    code_number: int
    payload_bytes: int
    sequence: int
    version: int = FORMAT_VERSION

    def to_bytes(self) -> bytes:
        word = (
            self.version << 44 | self.code_number << 32 | self.payload_bytes << 16 | self.sequence
        )
        return word.to_bytes(HEADER_BYTES, "big")

    @classmethod
    def from_bytes(cls, data: bytes) -> "Header":
        word = int.from_bytes(data, "big")
        return cls(word >> 32 & 0xFFF, word >> 16 & 0xFFFF, word & 0xFFFF, word >> 44)


@functools.cache
def header_code() -> ShapedCode:
    return load(Path(__file__).with_name("header_code.json"))


def encode_headers(headers: Sequence[Header]) -> np.ndarray:
    """A row of symbols for each header."""
    data = np.frombuffer(b"".join(header.to_bytes() for header in headers), np.uint8)
    codewords = header_code().encode(data.reshape(-1, HEADER_BYTES))
    return codewords.view(np.complex64) * np.float32(math.sqrt(0.5))


def decode_headers(symbols: np.ndarray) -> list[Header | None]:
    """The header in each row of symbols of unit gain, or None where its CRC fails."""
    data, ok = header_code().decode(symbols.view(np.float32) * np.float32(math.sqrt(2)))
    assert ok is not None
    return [Header.from_bytes(row) if good else None for row, good in zip(as_rows(data), ok)]


@functools.cache
def _preset(number: int) -> ShapedCode | None:
    try:
        return preset(16 << (number >> 4), ((number & 15) + 1) / 4)
    except ValueError:
        return None


def code_number(code: ShapedCode) -> int:
    """The twelve bits by which a header names a code."""
    if not isinstance(code, ShapedCode):
        raise TypeError(f"code={code!r} is not a code; use pl.preset, pl.design or pl.load")
    length, quarters = code.n.bit_length() - 5, round(4 * code.rate)
    if length < 16 and 1 <= quarters <= 16:
        number = length << 4 | quarters - 1
        if (shipped := _preset(number)) and shipped.fingerprint == code.fingerprint:
            return number
    return _PRESET_NUMBERS + int(code.fingerprint, 16) % (_CODE_NUMBERS - _PRESET_NUMBERS)


class CodeBook:
    """The codes that a receiver knows: every preset, and the ones it is given, which go first."""

    def __init__(self, codes: Iterable[ShapedCode]) -> None:
        self.given: dict[int, ShapedCode] = {}
        for code in [codes] if isinstance(codes, ShapedCode) else codes:
            other = self.given.setdefault(code_number(code), code)
            if other.fingerprint != code.fingerprint:
                raise ValueError(
                    f"a header cannot tell the codes {other.fingerprint} and {code.fingerprint} "
                    "apart; design one of them again with another seed"
                )

    def find(self, number: int) -> ShapedCode | None:
        return self.given.get(number) or (_preset(number) if number < _PRESET_NUMBERS else None)
