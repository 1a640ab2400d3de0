"""One burst's samples with carrier, DC and level taken out, and its matched filter."""

import functools
import math
from typing import NamedTuple

import numpy as np

from ...kernels.dsp.equaliser import REACH
from ...kernels.dsp.filters import BLOCK, filter_symbols, mix_down
from .pulse import TAIL_SYMBOLS, polyphase, root_raised_cosine

# Samples are used this far beyond the outer symbols. It is less than the pulse's tail, so a burst
# is decoded from its own samples alone, however strong its neighbours and wherever a stream ends.
GUARD_SAMPLES = 8
MARGIN_SYMBOLS = REACH + 2 * BLOCK
_IMPULSE_LIMIT = 30.0  # samples this many times the header's level are blanked
_HALF = 2 * TAIL_SYMBOLS
_MATCHED_FILTER = polyphase(lambda time: root_raised_cosine(time / 2) / 2, _HALF, 256)


class Tuning(NamedTuple):
    """What the start of a burst says about all of it. Samples come at 2 a symbol."""

    start: float  # the sample number of the first symbol's centre
    cycles_per_symbol: float
    dc: complex
    rms: float


def span(start: float, symbols: int, stretch: float = 0.0) -> tuple[int, int]:
    """The samples of a burst whose last symbol is `stretch` samples late."""
    first = math.floor(start) - GUARD_SAMPLES
    return first, first + 2 * (symbols - 1 + round(stretch / 2) + GUARD_SAMPLES)


@functools.lru_cache(8)
def block_symbols(symbols: int) -> np.ndarray:
    """The symbol number in the middle of each block that the matched filter times as one."""
    return np.arange(-REACH, symbols + REACH, BLOCK) + (BLOCK - 1) / 2


class Baseband:
    """The samples of a `span` of so many symbols, between zeros, as `mix_down` lays them out."""

    def __init__(self, samples: np.ndarray, symbols: int, tuning: Tuning) -> None:
        self.symbols = symbols
        self.rows = np.empty((2, len(samples) // 2 + 2 * MARGIN_SYMBOLS), np.complex64)
        self._start = 2 * MARGIN_SYMBOLS + GUARD_SAMPLES + tuning.start % 1
        mixer = tuning.dc, 1 / tuning.rms, tuning.cycles_per_symbol / 2, _IMPULSE_LIMIT
        mix_down(samples, *mixer, MARGIN_SYMBOLS, self.rows)

    def filter(self, delays: np.ndarray, half_symbols_late: int, out: np.ndarray) -> None:
        start = self._start - _HALF - 2 * REACH + half_symbols_late
        filter_symbols(self.rows, _MATCHED_FILTER, start, delays, out)


class Matched:
    """The matched filter's output, given how many samples late each of `block_symbols` is.

    `rows` is what the equaliser's kernels read.
    """

    def __init__(self, baseband: Baseband, delays: np.ndarray) -> None:
        self._baseband, self._delays = baseband, delays
        self.rows = np.empty((2, BLOCK * len(delays)), np.complex64)
        self.on_time = self._row(0)

    def late(self) -> np.ndarray:
        """Half a symbol after each symbol. Only now is the second row filled."""
        return self._row(1)

    def _row(self, number: int) -> np.ndarray:
        row = self.rows[number]
        self._baseband.filter(self._delays, number, row)
        return row[REACH : REACH + self._baseband.symbols]
