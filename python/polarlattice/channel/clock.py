"""The offset between two sample clocks."""

import functools

import numpy as np

from ..kernels.dsp.channel.paths import resample
from .interpolation import HALF_WIDTH, windowed_sinc

_PHASES = 4096  # taking the nearest costs an error of -70 dB at the band's edge
_PAST = HALF_WIDTH - 1


@functools.cache
def _table() -> np.ndarray:
    times = np.arange(-_PAST, HALF_WIDTH + 1) - np.arange(_PHASES + 1)[:, None] / _PHASES
    return (windowed_sinc(times) * (1 + 1j)).astype(np.complex64)  # a weight for I and for Q


class Clock:
    """Takes a sample every `pace` samples of its input."""

    def __init__(self) -> None:
        self.pace = 1.0
        self._held = np.zeros(_PAST, np.complex64)
        self._fraction = 0.0
        self._made = self._used = 0

    @property
    def lookahead(self) -> int:
        return 0 if self.pace == 1 and self._fraction == 0 else HALF_WIDTH

    def output_index(self, input_index: int) -> int:
        return self._made + round((input_index - self._used - self._fraction) / self.pace)

    def feed(self, samples: np.ndarray) -> np.ndarray:
        held = np.concatenate([self._held, samples])
        if self.lookahead:
            out: np.ndarray = np.empty(int(len(held) / self.pace) + 1, np.complex64)
            made, used, self._fraction = resample(held, _table(), self._fraction, self.pace, out)
            out = out[:made]
        else:
            out = held[_PAST:]
            made = used = len(out)
        self._held = held[used:].copy()
        self._made, self._used = self._made + made, self._used + used
        return out
