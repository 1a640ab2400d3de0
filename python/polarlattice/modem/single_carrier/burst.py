"""Where each symbol of a burst stands, and what it holds. docs/burst-format.md is the reference."""

import functools
import math
from typing import NamedTuple

import numpy as np

from ...codes.shaped import ShapedCode
from ...kernels.dsp.single_carrier.chirps import CHIRP_SYMBOLS, RISING_CHIRP
from ...kernels.dsp.single_carrier.interleaving import add_pilots, deinterleave, interleave
from ...kernels.simd.complex_lanes import LANES
from ..payload import frame_count, phase_scrambler

MAX_BURST_SYMBOLS = 1 << 21  # bounds a receiver's memory; every preset's longest packet fits

PREAMBLE_SYMBOLS = 2 * CHIRP_SYMBOLS
HEADER_SYMBOLS = 256
GROUP_DATA = 16  # after the preamble, symbols come in groups: these, and then one pilot
GROUP_SYMBOLS = GROUP_DATA + 1
HEAD_SYMBOLS = PREAMBLE_SYMBOLS + HEADER_SYMBOLS // GROUP_DATA * GROUP_SYMBOLS
PILOT = (1 + 1j) / math.sqrt(2)

PREAMBLE = np.concatenate([RISING_CHIRP, RISING_CHIRP.conj()]).astype(np.complex64)

_NO_SYMBOLS = np.zeros(0, np.complex64)


class Known(NamedTuple):
    """Symbols whose values a receiver knows, in order."""

    places: np.ndarray
    values: np.ndarray


def scrambler(symbols: int, first: int = PREAMBLE_SYMBOLS) -> np.ndarray:
    """The quarter turns that keep the spectrum flat, from the preamble's end or from `first`."""
    return phase_scrambler(symbols - PREAMBLE_SYMBOLS)[first - PREAMBLE_SYMBOLS :]


def burst_symbols(code: ShapedCode, payload_bytes: int) -> int:
    """The length of a burst, without the pulse's tails."""
    groups = -(-frame_count(code, payload_bytes) * (code.n // 2) // GROUP_DATA)
    return HEAD_SYMBOLS + groups * GROUP_SYMBOLS


def to_symbols(codewords: np.ndarray, header: np.ndarray = _NO_SYMBOLS) -> np.ndarray:
    """Real samples (frames, n) as symbols of unit power behind `header`, from each frame in turn.

    A fade then falls evenly on all codewords, and each decoded one gives pilots to the others.
    """
    pairs = np.ascontiguousarray(codewords, np.float32).view(np.complex64)
    if pairs.shape[1] % LANES:
        raise ValueError(f"samples of shape {codewords.shape} are not codewords")
    symbols = np.empty(len(header) + pairs.size, np.complex64)
    symbols[: len(header)] = header
    interleave(pairs, math.sqrt(0.5), symbols[len(header) :])
    return symbols


def by_codeword(values: np.ndarray, frames: int) -> np.ndarray:
    """Undo the interleaving: a value for each payload symbol becomes (frames, n / 2)."""
    return values.reshape(-1, frames).T.copy()


def to_codewords(symbols: np.ndarray, frames: int, gain: float = 1.0) -> np.ndarray:
    """The inverse of `to_symbols`, times `gain`."""
    pairs = np.empty((frames, len(symbols) // frames), np.complex64)
    fill_codewords(symbols, gain, pairs)
    return pairs.view(np.float32)


def fill_codewords(symbols: np.ndarray, gain: float, pairs: np.ndarray) -> None:
    """`to_codewords`, into complex rows (frames, n / 2)."""
    if pairs.size != len(symbols) or pairs.shape[1] % LANES:
        raise ValueError(f"{len(symbols)} symbols do not make codewords of shape {pairs.shape}")
    deinterleave(symbols, gain * math.sqrt(2), pairs)


def assemble(data: np.ndarray) -> np.ndarray:
    """A burst from the symbols of header and payload. Zeros fill the last group."""
    if spare := -len(data) % GROUP_DATA:
        data = np.concatenate([data, np.zeros(spare, np.complex64)])
    symbols = np.empty(PREAMBLE_SYMBOLS + len(data) // GROUP_DATA * GROUP_SYMBOLS, np.complex64)
    symbols[:PREAMBLE_SYMBOLS] = PREAMBLE
    add_pilots(data, PILOT, GROUP_SYMBOLS, scrambler(len(symbols)), symbols[PREAMBLE_SYMBOLS:])
    return symbols


def assemble_heads(headers: np.ndarray) -> np.ndarray:
    """`assemble` for each row of header symbols."""
    turns = np.tile(scrambler(HEAD_SYMBOLS), len(headers))
    groups = np.empty_like(turns)
    add_pilots(headers.reshape(len(headers) * HEADER_SYMBOLS), PILOT, GROUP_SYMBOLS, turns, groups)
    return np.hstack([np.tile(PREAMBLE, (len(headers), 1)), groups.reshape(len(headers), -1)])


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
