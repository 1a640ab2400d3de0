"""The second pass over a burst that failed: each cure is kept if it lowers the noise."""

import dataclasses
import functools

import numpy as np

from . import interference
from .demodulator import Demodulator
from .estimator import ChannelEstimate
from .symbols import Baseband, prefix_cycles

_MAX_REPEATS = 4
_LOUDEST = 1e6  # over the preamble's level; sums of squares of more could overflow
_WIDER_GAIN = 0.93  # more paths always fit the known cells a little better


class SecondPass:
    """Leaves the best that it finds in `burst`, `cells` and `channel`."""

    def __init__(self, burst: Demodulator, taken: int) -> None:
        """The burst's samples from number `taken` on are only filling."""
        samples, dc, rms, cycles = burst.baseband
        levelled = (samples[:taken].astype(complex) - dc) / rms
        levelled = np.where(np.abs(levelled) < _LOUDEST, levelled, 0).astype(np.complex64)
        cleaned = np.zeros_like(samples)
        cleaned[:taken], tones = interference.without_tones(levelled)
        self.burst = burst = dataclasses.replace(burst, baseband=Baseband(cleaned, 0j, 1.0, cycles))
        if not burst.drift and burst.numerology.fft > 256:  # where the clock leaks between tones
            burst.find_drift()
        self.cells = burst.cells()
        self.channel: ChannelEstimate = burst.channel(self.cells)

        cycles = prefix_cycles(burst.numerology, burst.baseband, burst.window_starts()[0])
        retuned = dataclasses.replace(burst, baseband=burst.baseband._replace(cycles=cycles))
        self._try(retuned, retuned.cells())
        # A path may have been in a fade during the preamble, on either side of the others.
        spare = min(max(burst.numerology.prefix + 2 - 2 * burst.spread, 6), 32)
        for spread in (burst.spread + 3, burst.spread + spare):
            self._try(dataclasses.replace(self.burst, spread=spread), self.cells, _WIDER_GAIN)
        # The channel estimate has absorbed part of each fault, so a cure that helps is repeated.
        images = functools.partial(interference.without_images, tones=[0.0, *tones])
        for cure in (interference.without_dropouts, images):
            for _ in range(_MAX_REPEATS):
                before = self.channel.noises.mean()
                self._try(self.burst, cure(self.burst, self.cells, self.channel))
                if self.channel.noises.mean() > 0.97 * before:
                    break
        self._try(self.burst, interference.without_leakage(self.burst, self.cells, self.channel))

    def _try(self, burst: Demodulator, cells: np.ndarray, gain: float = 1.0) -> None:
        if burst is self.burst and cells is self.cells:
            return
        channel = burst.channel(cells)
        if channel.noises.mean() < gain * self.channel.noises.mean():
            self.burst, self.cells, self.channel = burst, cells, channel
