"""A burst's samples to the cells of its symbols."""

import cmath
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft

from ...kernels.dsp.filters import mean_and_power
from ...kernels.dsp.ofdm_symbols import cut_windows, take_tones
from .numerology import Numerology, tone_count, tone_frequencies

# A signal has a mean of its own. That of N samples is DC only if its power passes this over N.
_DC_EVIDENCE = 6.0


class Baseband(NamedTuple):
    """Samples, and what must be taken out of them."""

    samples: np.ndarray
    dc: complex
    rms: float
    cycles: float  # the carrier offset a sample


def dc_and_rms(samples: np.ndarray) -> tuple[complex, float]:
    mean, power = mean_and_power(samples)
    own = _DC_EVIDENCE * power / len(samples)
    return (mean if abs(mean) ** 2 > own else 0j), math.sqrt(power) or 1.0


def windows_of(bursts: Sequence[Baseband], starts: np.ndarray, size: int) -> np.ndarray:
    """FFT windows (bursts, windows, size), from each burst's row of `starts`."""
    windows = np.empty((*starts.shape, size), np.complex64)
    unit = math.sqrt(tone_count(size)) / size
    for (samples, dc, rms, cycles), places, out in zip(bursts, starts, windows, strict=True):
        if not 0 <= places[0] <= places[-1] <= len(samples) - size:
            raise IndexError(f"FFT windows at {places} leave the {len(samples)} samples")
        cut_windows(samples, places, dc, unit / rms, cycles, out)
    return windows


def spectra_of(bursts: Sequence[Baseband], starts: np.ndarray, size: int) -> np.ndarray:
    """Their FFTs, in which a tone's power is about 1."""
    return fft.fft(windows_of(bursts, starts, size), overwrite_x=True)


def advance_turns(numerology: Numerology, size: int) -> np.ndarray:
    """What undoes, on each tone, the delay of a window that opens inside the prefix."""
    return np.exp(2j * np.pi * tone_frequencies(size) * numerology.advance).astype(np.complex64)


def cells_of(burst: Baseband, starts: np.ndarray, size: int, descrambler: np.ndarray) -> np.ndarray:
    """The tones (windows, tones) of one burst."""
    cells = np.empty((len(starts), tone_count(size)), np.complex64)
    take_tones(spectra_of([burst], starts[None], size)[0], descrambler[: len(cells)], cells)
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
