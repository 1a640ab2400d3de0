"""Where each symbol of a burst stands, and what it holds. docs/burst-format.md is the reference."""

import functools
import math
from typing import NamedTuple

import numpy as np

from ...codes.shaped import ShapedCode
from ...kernels.dsp.chirps import CHIRP_SYMBOLS, RISING_CHIRP
from ..payload import frame_count, phase_scrambler

MAX_BURST_SYMBOLS = 1 << 21  # bounds a receiver's memory; every preset's longest packet fits

PREAMBLE_SYMBOLS = 2 * CHIRP_SYMBOLS
HEADER_SYMBOLS = 256
GROUP_DATA = 16  # after the preamble, symbols come in groups: these, and then one pilot
GROUP_SYMBOLS = GROUP_DATA + 1
HEAD_SYMBOLS = PREAMBLE_SYMBOLS + HEADER_SYMBOLS // GROUP_DATA * GROUP_SYMBOLS
PILOT = np.complex64((1 + 1j) / np.sqrt(2))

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
    pairs = np.ascontiguousarray(codewords, np.float32).view(np.complex64)
    return pairs.T.ravel() * np.float32(np.sqrt(0.5))


def by_codeword(values: np.ndarray, frames: int) -> np.ndarray:
    """Undo the interleaving: a value for each payload symbol becomes (frames, n / 2)."""
    return values.reshape(-1, frames).T.copy()


def to_codewords(symbols: np.ndarray, frames: int, gain: float = 1.0) -> np.ndarray:
    """The inverse of `to_symbols`, times `gain`."""
    codewords = by_codeword(symbols, frames).view(np.float32)
    codewords *= np.float32(gain * math.sqrt(2))
    return codewords


def assemble(data: np.ndarray) -> np.ndarray:
    """Bursts from the symbols of header and payload, along the last axis.

    Zeros fill the last group.
    """
    *bursts, count = data.shape
    if spare := -count % GROUP_DATA:
        data = np.concatenate([data, np.zeros((*bursts, spare), np.complex64)], axis=-1)
    groups = (count + spare) // GROUP_DATA
    body = np.full((*bursts, groups, GROUP_SYMBOLS), PILOT)
    body[..., :GROUP_DATA] = data.reshape(*bursts, groups, GROUP_DATA)
    symbols = np.empty((*bursts, PREAMBLE_SYMBOLS + groups * GROUP_SYMBOLS), np.complex64)
    symbols[..., :PREAMBLE_SYMBOLS] = PREAMBLE
    symbols[..., PREAMBLE_SYMBOLS:] = body.reshape(*bursts, -1) * scrambler(symbols.shape[-1])
    return symbols


def payload_part(values: np.ndarray, count: int) -> np.ndarray:
    """Of a value for each symbol of a burst, those of the payload's `count` symbols."""
    return values[HEAD_SYMBOLS:].reshape(-1, GROUP_SYMBOLS)[:, :GROUP_DATA].ravel()[:count]


@functools.lru_cache(8)
def _pilots(first: int, symbols: int) -> Known:
    """The places up to `first` and those of the later pilots, with the values of the pilots."""
    places = np.arange(first + GROUP_DATA, symbols, GROUP_SYMBOLS)
    values = PILOT * scrambler(symbols)[places - PREAMBLE_SYMBOLS]
    return Known(np.concatenate([np.arange(first), places]), values)


def known_symbols(head: np.ndarray, symbols: int) -> Known:
    """The given start of a burst, which ends at a group's edge, and every pilot after it."""
    places, pilots = _pilots(len(head), symbols)
    return Known(places, np.concatenate([head, pilots]))
