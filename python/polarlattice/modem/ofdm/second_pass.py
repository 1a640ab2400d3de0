"""The second pass over an antenna of a failed burst: each cure is kept if it lowers the noise."""

import cmath
import functools
import math

import numpy as np

from . import faults
from .estimator import ChannelEstimate
from .streams import Streams

_MAX_REPEATS = 4
_LOUDEST = 1e6  # over the preamble's level; sums of squares of more could overflow
_WIDER_GAIN = 0.93  # more paths always fit the known cells a little better


def _prefix_cycles(stream: Streams) -> float:
    """The carrier offset that the cyclic prefixes show, within half a tone of the stream's.

    It is the middle of the Doppler spectrum, where a preamble in a fade may give any frequency.
    The method is van de Beek, Sandell and Börjesson's (1997).
    """
    size, advance, cycles = stream.numerology.fft, stream.numerology.advance, stream.cycles[0]
    starts = np.rint(stream.window_times()[0]).astype(np.intp)
    places = (starts[1:-1, None] + np.arange(advance - stream.numerology.prefix, advance)).ravel()
    turn = complex(np.vdot(stream.samples[0, places], stream.samples[0, places + size]))
    error = math.remainder(cmath.phase(turn) - math.tau * cycles * size, math.tau) if turn else 0.0
    return cycles + error / (math.tau * size)


class SecondPass:
    """Leaves the best that it finds in `stream`, `cells`, `channel` and `noise`."""

    def __init__(self, stream: Streams) -> None:
        numerology, own = stream.numerology, slice(stream.numerology.margin, stream.counts[0])
        levelled = stream.samples.astype(complex) / stream.levels[0]
        samples = np.where(np.abs(levelled) < _LOUDEST, levelled, 0).astype(np.complex64)
        samples[0, own], tones = faults.without_tones(samples[0, own])
        stream = stream.but(samples=samples, levels=np.ones(1))
        if not stream.drifts[0] and numerology.fft > 256:  # where the clock leaks between tones
            stream = stream.with_drift()
        self.stream, self.cells = stream, stream.cells()
        self.channel: ChannelEstimate = stream.channel(self.cells)
        self.noise = self.channel.whole_noise[0]

        retuned = stream.but(cycles=np.array([_prefix_cycles(stream)]))
        self._try(retuned, retuned.cells())
        # A path may have been in a fade during the preamble, on either side of the others.
        spare = min(max(numerology.prefix + 2 - 2 * stream.spreads[0], 6), 32)
        for more in (3, spare):
            self._try(self.stream.but(spreads=stream.spreads + more), self.cells, _WIDER_GAIN)
        # The channel estimate has absorbed part of each fault, so a cure that helps is repeated.
        images = functools.partial(faults.without_images, tones=[0.0, *tones])
        for cure, repeats in (
            (faults.without_dropouts, _MAX_REPEATS),
            (images, _MAX_REPEATS),
            (faults.without_leakage, 1),
        ):
            for _ in range(repeats):
                before, cells = self.noise, self.cells[0]
                fit = faults.Fit(self.channel.gains[0], self.channel.variances[0])
                if (cured := cure(self.stream, cells, fit)) is not cells:
                    self._try(self.stream, cured[None])
                if self.noise > 0.97 * before:
                    break

    def _try(self, stream: Streams, cells: np.ndarray, gain: float = 1.0) -> None:
        channel = stream.channel(cells)
        if channel.whole_noise[0] < gain * self.noise:
            self.stream, self.cells, self.channel = stream, cells, channel
            self.noise = channel.whole_noise[0]
