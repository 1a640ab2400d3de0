"""Bursts of one shape, from their samples to their cells and channel."""

import dataclasses
from typing import Any

import numpy as np

from ...kernels.dsp.ofdm.symbols import fold_windows, take_tones
from .clock import MAX_CLOCK_OFFSET, delay_drift
from .estimator import ChannelEstimate, estimate_channel
from .layout import Layout, preamble_rows
from .numerology import Numerology
from .symbols import windows_of
from .transform import transform

_FIRST_CLOCK_SAMPLES, _CLOCK_GROWTH = 24000, 4
_CLOCK_DOUBT_SAMPLES = 2.5  # how far off a drift estimate may be, over the symbols that gave it


@dataclasses.dataclass(frozen=True)
class Streams:
    """Each array has a row for each antenna of each burst.

    The samples have `numerology.margin` on either side of the FFT windows, and room for the
    slowest clock.
    """

    numerology: Numerology
    layout: Layout
    samples: np.ndarray
    counts: np.ndarray  # the samples after so many are only filling
    levels: np.ndarray  # the rms of the head
    sent: np.ndarray  # the known cells' values
    cycles: np.ndarray  # the carrier offset a sample
    openings: np.ndarray  # of the first row's FFT window
    spreads: np.ndarray  # the paths lie within so many samples of the middle one
    drifts: np.ndarray  # samples of delay a symbol

    def __getitem__(self, rows: np.ndarray) -> "Streams":
        """A copy of these streams."""
        arrays = list(vars(self).values())[2:]
        return Streams(self.numerology, self.layout, *(array[rows] for array in arrays))

    def but(self, **changes: Any) -> "Streams":
        return dataclasses.replace(self, **changes)

    def window_times(self, rows: int | None = None) -> np.ndarray:
        """Where the clock would have each FFT window begin."""
        count = len(self.layout.descrambler) if rows is None else rows
        periods = self.numerology.period + self.drifts
        return self.openings[:, None] + np.multiply.outer(periods, np.arange(count))

    def windows(self, times: np.ndarray, extra: int = 0) -> np.ndarray:
        """Those at `times`, with half of `extra` more samples on either side."""
        starts, size = np.rint(times).astype(np.intp) - extra // 2, self.numerology.fft
        return windows_of(self.samples, starts, self.levels, self.cycles, size, extra)

    def cells(self, rows: int | None = None) -> np.ndarray:
        """(streams, rows, tones)."""
        times = self.window_times(rows)
        return self._cells(self.windows(times), times)

    def tapered_cells(self, block_gains: np.ndarray, rows: int | None = None) -> np.ndarray:
        """Through windows that taper over all that the paths leave of the prefix and the ramps.

        A path at its limit then leaks -38 dB into the next symbol. `block_gains` are those that
        `softened` has given the samples.
        """
        numerology, times = self.numerology, self.window_times(rows)
        half = numerology.taper
        wide, starts = self.windows(times, 2 * half), np.rint(times).astype(np.intp) - half
        reaches = numerology.prefix // 2 + numerology.ramp - np.ceil(self.spreads).astype(np.intp)
        windows = np.empty((*times.shape, numerology.fft), np.complex64)
        reaches = np.maximum(reaches, numerology.ramp // 2)
        fold_windows(wide, starts, reaches, self.counts, block_gains, windows)
        return self._cells(windows, times)

    def _cells(self, windows: np.ndarray, times: np.ndarray) -> np.ndarray:
        cells = np.empty((*times.shape, self.numerology.tones), np.complex64)
        descrambler = self.layout.descrambler[: times.shape[1]]
        take_tones(transform(windows), descrambler, times - np.rint(times), cells)
        return cells

    def channel(self, cells: np.ndarray, weights: np.ndarray | None = None) -> ChannelEstimate:
        size = self.numerology.fft
        return estimate_channel(size, self.layout, cells, self.sent, self.spreads, weights)

    def with_drift(self) -> "Streams":
        """With the clock of the one burst that these are the antennas of.

        It is found on ever more symbols, each time with the windows where the last estimate put
        them.
        """
        numerology, total = self.numerology, len(self.layout.descrambler)
        doubt = most = MAX_CLOCK_OFFSET * numerology.period
        rows = max(_FIRST_CLOCK_SAMPLES // numerology.period, 8)
        drifts: np.ndarray = np.zeros(len(self.drifts))
        while True:
            cells = self.but(drifts=drifts).cells(min(rows, total))[:, preamble_rows(numerology) :]
            drifts = np.clip(drifts + delay_drift(cells, numerology.fft, doubt), -most, most)
            if rows >= total:
                return self.but(drifts=drifts)
            rows, doubt = rows * _CLOCK_GROWTH, min(_CLOCK_DOUBT_SAMPLES / rows, most)
