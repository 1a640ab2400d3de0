"""From a place that the search proposes to a preamble, with its carrier and timing.

The search leaves the carrier offset known but for an even number of tones. Products of neighbouring
tones, which hardly depend on the channel, are correlated with the preamble's own to find that
number, and whether I and Q are swapped. Their phases give the rest of the offset, and the mean
delay. Every step takes all the waiting bursts at once.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from ...kernels.dsp.ofdm.acquisition import match_preambles
from ...kernels.dsp.ofdm.cleaning import HOP
from ..stream import SampleBuffer
from .cleaning import cleaned
from .nulling import null_heads
from .numerology import Numerology, preamble_cells, tone_bins
from .symbols import take_streams, windows_of
from .transform import transform

MAX_CARRIER_CYCLES = 0.1
# The sum of two correlations, each with a mean power of 1 for noise. Noise passes this once in
# 5e7 tries, and a preamble at -2.4 dB scores about 10.
_SCORE, _SCORE_AN_ANTENNA = 6.3, 0.55
_NEAR_MISS = 1.3


class Preamble(NamedTuple):
    start: int  # of the burst, for the path at the mean delay
    cycles: float  # the carrier offset a sample, once I and Q are in order
    iq_swapped: bool


class Heads(NamedTuple):
    """The first samples of bursts, with a row for each antenna of each."""

    samples: np.ndarray
    opening: int  # where the first FFT window begins in them
    levels: np.ndarray
    cycles: np.ndarray

    def spectra(self, starts: np.ndarray, size: int) -> np.ndarray:
        """(streams, windows, size), of the windows so many samples after the first."""
        starts = np.add.outer(np.full(len(self.samples), self.opening), starts)
        return transform(windows_of(self.samples, starts, self.levels, self.cycles, size))


def take_heads(
    numerology: Numerology, buffer: SampleBuffer, heads: np.ndarray, length: int, clean: bool
) -> Heads:
    """`length` samples from the first FFT window on. A row of `heads` is a `Preamble`."""
    margin, (source, origin) = (HOP + -length % HOP) * clean, buffer.whole()
    spans = heads.astype(np.intp)
    spans[:, 0] += numerology.opening - margin - origin
    spans[:, 1] = margin + length
    samples = np.empty((len(heads) * len(source), margin + length), np.complex64)
    levels = take_streams(source, spans, margin, samples)
    if clean and len(source) > 1:
        null_heads(samples, len(source))
    cycles = heads[:, 1].repeat(len(source))
    return Heads(cleaned(samples) if clean else samples, margin, levels, cycles)


@functools.cache
def _references(size: int) -> np.ndarray:
    """The preamble's products of neighbouring tones: as sent, and with I and Q swapped."""
    spectra, values = np.zeros((2, size), np.complex64), preamble_cells(size).sum(axis=0)
    spectra[:, tone_bins(size)] = values, values[::-1].conj()
    products = np.roll(spectra, -1, axis=1) * spectra.conj() / 2
    return np.ascontiguousarray(products.reshape(2, -1, 2).transpose(0, 2, 1))


def confirm_preambles(
    numerology: Numerology,
    buffer: SampleBuffer,
    starts: np.ndarray,
    angles: np.ndarray,
    crowded: np.ndarray,
    under_a_null: np.ndarray,
) -> list[Preamble | None]:
    """`angles` are the carrier's turns in half a preamble symbol, as the search found them.

    Where it found the band `crowded`, cleaned samples go first; elsewhere, after a near miss,
    or where the search may have seen it `under_a_null`.
    """
    size, period = numerology.preamble_fft, numerology.preamble_period
    places, best = np.zeros((len(starts), 3)), np.zeros((len(starts), 5))
    places[:, 0], places[:, 1] = starts, angles / (np.pi * size)
    least, reach = _SCORE + _SCORE_AN_ANTENNA * (buffer.antennas - 1), MAX_CARRIER_CYCLES * size / 2

    def match(chosen: np.ndarray, clean: bool) -> None:
        if len(tried := np.flatnonzero(chosen)):
            heads = take_heads(numerology, buffer, places[tried], period + size, clean)
            spectra, found = heads.spectra(np.array([0, period]), size), np.zeros((len(tried), 5))
            match_preambles(spectra, _references(size), round(reach), found)
            best[tried] = found

    match(~crowded, clean=False)
    near = (best[:, 0] > least - _NEAR_MISS) | under_a_null
    match(crowded | near & (best[:, 0] <= least), clean=True)
    match(crowded & (best[:, 0] <= least), clean=False)

    preambles: list[Preamble | None] = []
    for (start, fraction, _), (score, swapped, shift, rising, falling) in zip(
        places.tolist(), best.tolist()
    ):
        if not score > least:
            preambles.append(None)
            continue
        whole = 2 * shift / size
        # Both hold the delay's turn from tone to tone, and the carrier's from symbol to symbol
        # with opposite signs.
        turn = math.remainder(rising - falling - 4 * math.pi * whole * period, math.tau) / 2
        slope = rising - turn - math.tau * (whole * period - numerology.advance / size)
        delay = -math.remainder(slope, math.tau) * size / math.tau
        cycles = fraction + whole + turn / (math.tau * period)
        start = int(start) + round(min(max(delay, -size / 3), size / 3))
        preambles.append(Preamble(start, -cycles if swapped else cycles, bool(swapped)))
    return preambles
