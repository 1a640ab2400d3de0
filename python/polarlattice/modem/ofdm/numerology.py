"""The sizes of an OFDM burst's parts, and its preamble."""

import dataclasses
import functools
import math

import numpy as np

from ..payload import phase_scrambler

FFT_SIZES = (64, 128, 256, 512, 1024, 2048)
PILOT_SPACING, PILOT_STEP = 13, 5  # in tones; the pilots move by the step from symbol to symbol
HEADER_CELLS = 256
PREAMBLE_SYMBOLS = 2
MAX_DATA_CELLS = 1 << 21  # bounds a receiver's memory; every preset's longest packet fits

_SMALLEST_PREAMBLE_FFT = 256  # a shorter preamble is not found at the lowest rates' SNR
_PREAMBLE_PHASE = 16384  # where its values stand in the scrambler's sequence


def tone_count(fft: int) -> int:
    return fft * 13 // 16


@functools.cache
def tone_frequencies(fft: int) -> np.ndarray:
    """In cycles a sample, from the lowest up. There is no tone at DC."""
    half = tone_count(fft) // 2
    return np.delete(np.arange(-half, half + 1), half) / fft


@functools.cache
def tone_bins(fft: int) -> np.ndarray:
    return np.rint(tone_frequencies(fft) * fft).astype(np.intp) % fft


@functools.cache
def preamble_cells(fft: int) -> np.ndarray:
    """Two symbols of unit mean power: one on the even frequencies, and one on the odd."""
    values = phase_scrambler(_PREAMBLE_PHASE + tone_count(fft))[_PREAMBLE_PHASE:]
    parity = tone_bins(fft) % 2 == np.arange(PREAMBLE_SYMBOLS)[:, None]
    return (math.sqrt(2) * values * parity).astype(np.complex64)


@dataclasses.dataclass(frozen=True)
class Numerology:
    """A symbol is a ramp, a cyclic prefix and a body of `fft` samples."""

    fft: int
    prefix: int

    @functools.cached_property
    def tones(self) -> int:
        return tone_count(self.fft)

    @functools.cached_property
    def ramp(self) -> int:
        return max(self.fft // 32, 4)

    @functools.cached_property
    def period(self) -> int:
        return self.ramp + self.prefix + self.fft

    @functools.cached_property
    def preamble_fft(self) -> int:
        return max(self.fft, _SMALLEST_PREAMBLE_FFT)

    @functools.cached_property
    def preamble_period(self) -> int:
        return self.ramp + self.prefix + self.preamble_fft

    @functools.cached_property
    def preamble_samples(self) -> int:
        return PREAMBLE_SYMBOLS * self.preamble_period

    @functools.cached_property
    def advance(self) -> int:
        """A receiver opens its FFT window this long before the body of the middle path."""
        return self.prefix // 2

    @functools.cached_property
    def opening(self) -> int:
        """From the start of a symbol to that of its FFT window."""
        return self.ramp + self.prefix - self.advance

    @functools.cached_property
    def taper(self) -> int:
        """The most that a tapered FFT window reaches to either side, in whole half vectors."""
        return -(-(self.prefix // 2 + self.ramp) // 4) * 4

    @functools.cached_property
    def margin(self) -> int:
        """A receiver keeps this much around a burst's FFT windows, to move and to taper them."""
        return -(-(self.prefix + self.taper) // 8) * 8

    def symbols(self, data_cells: int) -> int:
        """How many follow the preamble."""
        return -(-(HEADER_CELLS + data_cells) // (self.tones - self.tones // PILOT_SPACING))

    def burst_samples(self, data_cells: int) -> int:
        return self.preamble_samples + self.symbols(data_cells) * self.period + self.ramp
