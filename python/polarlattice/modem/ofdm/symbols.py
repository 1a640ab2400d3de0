"""A burst's samples to the cells of its symbols."""

import cmath
import math
from typing import NamedTuple

import numpy as np

from ...kernels.dsp.ofdm.symbols import cut_heads, cut_windows, take_tones
from ..stream import SampleBuffer
from .numerology import Numerology, tone_count, tone_frequencies
from .transform import transform


class Baseband(NamedTuple):
    """Samples, and what must be taken out of them."""

    samples: np.ndarray
    dc: complex
    rms: float
    cycles: float  # the carrier offset a sample


def _unit_tones(size: int) -> float:
    """The scale that gives each tone of a signal of unit power a power of 1 after the FFT."""
    return math.sqrt(tone_count(size)) / size


def windows_of(burst: Baseband, starts: np.ndarray, size: int) -> np.ndarray:
    """The FFT windows (windows, size) at these rising `starts`."""
    samples, dc, rms, cycles = burst
    if not 0 <= starts[0] <= starts[-1] <= len(samples) - size:
        raise IndexError(f"FFT windows at {starts} leave the {len(samples)} samples")
    windows = np.empty((len(starts), size), np.complex64)
    cut_windows(samples, starts, dc, _unit_tones(size) / rms, cycles, windows)
    return windows


def head_spectra(
    buffer: SampleBuffer,
    heads: list[tuple[int, float, bool]],
    length: int,
    starts: np.ndarray,
    size: int,
) -> tuple[np.ndarray, np.ndarray]:
    """The spectra (bursts, windows, size) and the rms of the first `length` samples of bursts.

    Each is given by its first sample, its carrier offset, and whether I and Q are swapped.
    """
    firsts = [first for first, _, _ in heads]
    source, table = buffer.between(min(firsts), max(firsts) + length), np.array(heads, float)
    table[:, 0] -= min(firsts)
    if starts[-1] + size > length:
        raise IndexError(f"FFT windows at {starts} leave the {length} samples")
    windows, levels = np.empty((len(heads), len(starts), size), np.complex64), np.empty(len(heads))
    cut_heads(source, table, length, starts, _unit_tones(size), levels, windows)
    return transform(windows), levels


def advance_turns(numerology: Numerology, size: int) -> np.ndarray:
    """What undoes, on each tone, the delay of a window that opens inside the prefix."""
    return np.exp(2j * np.pi * tone_frequencies(size) * numerology.advance).astype(np.complex64)


def cells_of(burst: Baseband, starts: np.ndarray, size: int, descrambler: np.ndarray) -> np.ndarray:
    """The tones (windows, tones) of one burst."""
    cells = np.empty((len(starts), tone_count(size)), np.complex64)
    spectra = transform(windows_of(burst, starts, size))
    take_tones(spectra, descrambler[: len(cells)].reshape(cells.shape), cells)
    return cells


def prefix_cycles(numerology: Numerology, burst: Baseband, starts: np.ndarray) -> float:
    """The carrier offset that the cyclic prefixes show, within half a tone of `burst.cycles`.

    It is the middle of the Doppler spectrum, where a preamble in a fade may give any frequency.
    The method is van de Beek, Sandell and Börjesson's (1997).
    """
    size, advance = numerology.fft, numerology.advance
    places = (starts[1:-1, None] + np.arange(advance - numerology.prefix, advance)).ravel()
    turn = complex(np.vdot(burst.samples[places], burst.samples[places + size]))
    expected = math.tau * burst.cycles * size
    error = math.remainder(cmath.phase(turn) - expected, math.tau) if turn else 0.0
    return burst.cycles + error / (math.tau * size)
