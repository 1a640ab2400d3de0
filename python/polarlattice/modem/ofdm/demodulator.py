"""A whole burst's samples to its cells and their channel."""

import dataclasses

import numpy as np

from .clock import MAX_CLOCK_OFFSET, delay_drift
from .estimator import ChannelEstimate, estimate_channel
from .layout import Layout, preamble_rows
from .numerology import Numerology, tone_frequencies
from .symbols import Baseband, cells_of

_FIRST_CLOCK_SAMPLES, _CLOCK_GROWTH = 24000, 4
_CLOCK_DOUBT_SAMPLES = 2.5  # how far off a drift estimate may be, over the symbols that gave it


@dataclasses.dataclass
class Demodulator:
    """The samples begin with the first row's FFT window, and have room for the slowest clock."""

    numerology: Numerology
    layout: Layout
    baseband: Baseband
    sent: np.ndarray  # the known cells' values
    spread: float  # the paths lie within so many samples of the middle one
    drift: float = 0.0  # samples of delay a symbol

    def window_starts(self, rows: int | None = None) -> tuple[np.ndarray, np.ndarray]:
        """In whole samples, and as the clock would have them."""
        count = len(self.layout.descrambler) if rows is None else rows
        if not self.drift:
            starts = np.arange(0, count * self.numerology.period, self.numerology.period)
            return starts, starts
        times = np.arange(count) * (self.numerology.period + self.drift)
        return np.rint(times).astype(np.intp), times

    def cells(self, baseband: Baseband | None = None, rows: int | None = None) -> np.ndarray:
        """Of this burst, or of other samples taken in the same way."""
        size, (starts, times) = self.numerology.fft, self.window_starts(rows)
        cells = cells_of(baseband or self.baseband, starts, size, self.layout.descrambler)
        if self.drift:
            turns = 2 * np.pi * tone_frequencies(size)
            angles = np.outer((times - starts).astype(np.float32), turns.astype(np.float32))
            cells *= np.cos(angles) + np.complex64(1j) * np.sin(angles)
        return cells

    def channel(self, cells: np.ndarray) -> ChannelEstimate:
        return estimate_channel(self.numerology.fft, self.layout, cells, self.sent, self.spread)

    def cells_and_channel(self) -> tuple[np.ndarray, ChannelEstimate]:
        cells = self.cells()
        return cells, self.channel(cells)

    def find_drift(self) -> None:
        """On ever more symbols, each time with the FFT windows where the last estimate put them."""
        numerology, total = self.numerology, len(self.layout.descrambler)
        doubt = most = MAX_CLOCK_OFFSET * numerology.period
        rows, self.drift = max(_FIRST_CLOCK_SAMPLES // numerology.period, 8), 0.0
        while True:
            cells = self.cells(rows=min(rows, total))[preamble_rows(numerology) :]
            drift = self.drift + delay_drift(cells, numerology.fft, doubt)
            self.drift = min(max(drift, -most), most)
            if rows >= total:
                return
            rows, doubt = rows * _CLOCK_GROWTH, min(_CLOCK_DOUBT_SAMPLES / rows, most)
