"""The OFDM header: the fields that every waveform sends, and a byte of tilt."""

import functools
from pathlib import Path

import numpy as np

from ...codes.shaped import ShapedCode, load
from ..header import HEADER_BYTES, Header

TILT_STEPS_PER_DB = 20
MAX_TILT_DB = 12


@functools.cache
def header_code() -> ShapedCode:
    return load(Path(__file__).with_name("header_code.json"))


def header_bytes(header: Header, tilt_db: float) -> bytes:
    return header.to_bytes() + bytes([round(tilt_db * TILT_STEPS_PER_DB)])


def read_header(data: bytes) -> tuple[Header, float]:
    """The shared fields, and the tilt."""
    return Header.from_bytes(data[:HEADER_BYTES]), data[HEADER_BYTES] / TILT_STEPS_PER_DB


def header_symbols(data: np.ndarray | bytes) -> np.ndarray:
    """A row of QPSK symbols for each header's bytes."""
    return header_code().encode(data, gain=0.5**0.5).view(np.complex64)
