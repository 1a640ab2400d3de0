"""From any number of samples a symbol to 2, by a Kaiser-windowed polyphase filter."""

import functools
import math

import numpy as np

from ...kernels.dsp.filters import resample
from ..stream import SampleBuffer
from .pulse import paired, polyphase

_RESAMPLER_TAIL_SYMBOLS = 3


@functools.lru_cache(8)
def _low_pass(sps: float) -> np.ndarray:
    """Flat over the signal at any frequency offset, and 55 dB down where it would alias onto it."""

    def shape(time_samples: np.ndarray) -> np.ndarray:
        time = time_samples / sps
        inside = np.maximum(1 - (time / _RESAMPLER_TAIL_SYMBOLS) ** 2, 0)
        return 2 / sps * np.sinc(2 * time) * (np.i0(5 * np.sqrt(inside)) - 1) / (np.i0(5) - 1)

    half = math.ceil(_RESAMPLER_TAIL_SYMBOLS * sps)
    table = paired(polyphase(shape, half, math.ceil(1024 / sps))[:, 1:])  # the first tap is zero
    # The zeros that fill the last vector go first, where they do not make the output wait.
    return np.roll(table, table.shape[1] - 2 * half, axis=1)


class Resampler:
    """Brings a stream to 2 samples a symbol. Output m is taken at the input time m sps / 2."""

    def __init__(self, sps: float) -> None:
        self._pace = sps / 2
        self._table = _low_pass(sps)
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
