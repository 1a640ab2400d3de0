"""Where each symbol of a burst stands, and what it holds. docs/burst-format.md is the reference."""

import functools
import math
from typing import NamedTuple

import numpy as np

from ...codes.shaped import ShapedCode
from ...kernels.dsp.chirps import CHIRP_SYMBOLS, RISING_CHIRP
from ...kernels.dsp.interleaving import add_pilots, transpose_scaled
from ..payload import frame_count, phase_scrambler

MAX_BURST_SYMBOLS = 1 << 21  # bounds a receiver's memory; every preset's longest packet fits

PREAMBLE_SYMBOLS = 2 * CHIRP_SYMBOLS
HEADER_SYMBOLS = 256
GROUP_DATA = 16  # after the preamble, symbols come in groups: these, and then one pilot
GROUP_SYMBOLS = GROUP_DATA + 1
HEAD_SYMBOLS = PREAMBLE_SYMBOLS + HEADER_SYMBOLS // GROUP_DATA * GROUP_SYMBOLS
PILOT = (1 + 1j) / math.sqrt(2)

PREAMBLE = np.concatenate([RISING_CHIRP, RISING_CHIRP.conj()]).astype(np.complex64)


class Known(NamedTuple):
    """Symbols whose values a receiver knows, in order."""

    places: np.ndarray
    values: np.ndarray


def scrambler(symbols: int) -> np.ndarray:
    """The quarter turns of the symbols after the preamble, which keep the spectrum flat."""
    return phase_scrambler(symbols - PREAMBLE_SYMBOLS)


def burst_symbols(code: ShapedCode, payload_bytes: int) -> int:
    """The length of a burst, without the pulse's tails."""
    groups = -(-frame_count(code, payload_bytes) * (code.n // 2) // GROUP_DATA)
    return HEAD_SYMBOLS + groups * GROUP_SYMBOLS


def to_symbols(codewords: np.ndarray) -> np.ndarray:
    """Real samples (frames, n) as symbols of unit power, one from each codeword in turn.

    A fade then falls evenly on all codewords, and each decoded one gives pilots to the others.
    """
    pairs = np.ascontiguousarray(codewords, np.float32).view(np.complex64).ravel()
    symbols = np.empty(len(pairs), np.complex64)
    transpose_scaled(pairs, len(codewords), math.sqrt(0.5), symbols)
    return symbols


def by_codeword(values: np.ndarray, frames: int) -> np.ndarray:
    """Undo the interleaving: a value for each payload symbol becomes (frames, n / 2)."""
    return values.reshape(-1, frames).T.copy()


def to_codewords(
    symbols: np.ndarray, frames: int, gain: float = 1.0, out: np.ndarray | None = None
) -> np.ndarray:
    """The inverse of `to_symbols`, times `gain`. `out` takes them as pairs, in one row."""
    pairs = np.empty(len(symbols), np.complex64) if out is None else out
    if len(pairs) != len(symbols) or len(symbols) % frames:
        raise ValueError(f"{len(symbols)} symbols do not make {frames} frames in {len(pairs)}")
    transpose_scaled(symbols, len(symbols) // frames, gain * math.sqrt(2), pairs)
    return pairs.view(np.float32).reshape(frames, -1)


def assemble(data: np.ndarray) -> np.ndarray:
    """A burst from the symbols of header and payload. Zeros fill the last group."""
    if spare := -len(data) % GROUP_DATA:
        data = np.concatenate([data, np.zeros(spare, np.complex64)])
    symbols = np.empty(PREAMBLE_SYMBOLS + len(data) // GROUP_DATA * GROUP_SYMBOLS, np.complex64)
    symbols[:PREAMBLE_SYMBOLS] = PREAMBLE
    add_pilots(data, PILOT, GROUP_SYMBOLS, scrambler(len(symbols)), symbols[PREAMBLE_SYMBOLS:])
    return symbols


def payload_part(values: np.ndarray, count: int) -> np.ndarray:
    """Of a value for each symbol of a burst, those of the payload's `count` symbols."""
    return values[HEAD_SYMBOLS:].reshape(-1, GROUP_SYMBOLS)[:, :GROUP_DATA].ravel()[:count]


@functools.lru_cache(8)
def _pilots(first: int, symbols: int) -> Known:
    """The places up to `first` and those of the later pilots, with the values of the pilots."""
    places = np.arange(first + GROUP_DATA, symbols, GROUP_SYMBOLS)
    values = np.complex64(PILOT) * scrambler(symbols)[places - PREAMBLE_SYMBOLS]
    return Known(np.concatenate([np.arange(first), places]), np.pad(values, (first, 0)))


def known_symbols(head: np.ndarray, symbols: int) -> Known:
    """The given start of a burst, which ends at a group's edge, and every pilot after it."""
    places, pilots = _pilots(len(head), symbols)
    values = pilots.copy()
    values[: len(head)] = head
    return Known(places, values)
