"""From any number of samples a symbol to 2, by a Kaiser-windowed polyphase filter."""

import functools
import math

import numpy as np
from scipy import special

from ...kernels.dsp.filters import resample
from ..stream import SampleBuffer
from .pulse import paired, polyphase

_RESAMPLER_TAIL_SYMBOLS = 3


def low_pass(time_symbols: np.ndarray) -> np.ndarray:
    """Flat to 0.7 of the symbol rate, and 55 dB down from 1.3, which would alias onto that."""
    inside = np.maximum(1 - (time_symbols / _RESAMPLER_TAIL_SYMBOLS) ** 2, 0)
    return np.sinc(2 * time_symbols) * (special.i0(5 * np.sqrt(inside)) - 1) / (special.i0(5) - 1)


@functools.lru_cache(8)
def _table(sps: float) -> np.ndarray:
    half = math.ceil(_RESAMPLER_TAIL_SYMBOLS * sps)
    taps = polyphase(lambda time: 2 / sps * low_pass(time / sps), half, math.ceil(1024 / sps))
    table = paired(taps[:, 1:])  # the first tap is zero
    # The zeros that fill the last vector go first, where they do not make the output wait.
    return np.roll(table, table.shape[1] - 2 * half, axis=1)


class Resampler:
    """Brings a stream to 2 samples a symbol. Output m is taken at the input time m sps / 2."""

    def __init__(self, sps: float) -> None:
        self._pace = sps / 2
        self._table = _table(sps)
        self._ahead = math.ceil(_RESAMPLER_TAIL_SYMBOLS * sps)  # taps after an output's time
        self._behind = self._table.shape[1] - 1 - self._ahead
        self._input = SampleBuffer(self._behind)

    def convert(self, samples: np.ndarray, output: SampleBuffer) -> None:
        held = self._input
        held.append_usable(samples)
        first = output.end
        end = math.ceil((held.end - self._ahead) / self._pace) + 1
        while end > first and int((end - 1) * self._pace) + self._ahead >= held.end:
            end -= 1
        if end > first:
            source = held.between(held.first, held.end)
            origin = held.first + self._behind
            resample(source, origin, self._table, first, self._pace, output.extend(end - first))
            held.forget_before(int(end * self._pace) - self._behind)
