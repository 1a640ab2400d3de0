"""Bursts among other people's signals: a noise variance for each cell, found blind.

The layered decoder is exact for any such variances, so this serves against whatever is not white.

1. In the samples, a drifting DC offset is taken out, and hits that are short and wide are turned
   down. The FFT windows are tapered, so that what is narrow stays so.
2. Energy alone shows what is louder than the signal, and gives the first variances.
3. With those as weights, the paths are found again and the channel is fitted.
4. The variances are found anew. What is strong shows in any cell's energy beyond the channel's
   own. What is weak shows in the known cells' errors: of a whole symbol, along a tone, and in a
   patch. Elsewhere a cell gets the floor. Steps 3 and 4 are taken twice.
"""

import math
from typing import NamedTuple

import numpy as np

from ...kernels.dsp.ofdm.cleaning import remove_drift
from ...kernels.dsp.ofdm.paths import weighted_paths
from ...kernels.dsp.ofdm.variances import HIT, blind_variances, find_variances
from .cleaning import softened
from .estimator import ChannelEstimate, estimate_channel
from .layers import weakest_snrs, weigh_cells
from .layout import layout_of, preamble_rows
from .numerology import Numerology, tone_count, tone_frequencies
from .streams import Streams
from .transform import transform

_ROUNDS = 2
_WEAKEST_ANTENNA = 1 / 16  # of the best one's SNR; the paths of a weaker one do not matter
_OUTSIDE_BAND = 0.05  # of the interference's power, on either side of the band that is reported


def _gaussian(deviation: float) -> np.ndarray:
    reach = math.floor(2.2 * deviation)
    return np.exp(-0.5 * (np.arange(-reach, reach + 1) / deviation) ** 2).astype(np.float32)


# In symbols and in tones: for energy, along a tone, and for a patch.
_FILTERS = (
    *(taps / taps.sum() for taps in map(_gaussian, (0.6, 1.2))),
    *map(_gaussian, (6, 1, 1.5, 3)),
)


class Weighted(NamedTuple):
    streams: Streams  # with the timing and the carrier that were found
    cells: np.ndarray
    channel: ChannelEstimate  # its noise is the floor, and its variances are each cell's own
    softened: np.ndarray  # the power that was taken out of the samples, over what they usually had


def weigh(streams: Streams, antennas: int) -> Weighted:
    """Demodulate with weights. The streams' samples are changed."""
    numerology, layout = streams.numerology, streams.layout
    remove_drift(streams.samples, numerology.margin, streams.counts)
    gains = softened(streams.samples, streams.counts)
    head = preamble_rows(numerology) + numerology.symbols(0)
    cells = streams.tapered_cells(gains, head)
    variances, known = _blind(cells), layout.known_cells()
    floors, channel = np.empty(len(cells), np.float32), None
    for _ in range(_ROUNDS):
        streams = _aligned(streams, antennas, cells[:, :head], variances[:, :head])
        if channel:
            turns = channel.of_bursts(channel.radians_per_row, antennas).repeat(antennas)
            streams = streams.but(cycles=streams.cycles + turns / (math.tau * numerology.period))
        cells = streams.tapered_cells(gains)
        variances = variances if channel else _blind(cells)
        doubts = variances.reshape(len(cells), -1).take(known, axis=1)
        channel = streams.channel(cells, doubts.min(axis=1, keepdims=True) / doubts)
        # The fit has taken some of the noise, and its own error adds to it.
        allowances = (1 + channel.error) / (1 - channel.error / 1.5)
        find_variances(
            cells, channel.gains, layout.row_ends, known, streams.sent, _FILTERS, allowances,
            variances, floors,
        )  # fmt: skip
    assert channel
    channel = channel._replace(variances=variances, noise=floors / (1 + channel.error))
    return Weighted(streams, cells, channel, (1 / gains).mean(axis=1) - 1)


def warm_up_late_kernels(numerology: Numerology) -> None:
    """Those that a burst reaches last, on made-up cells, so that a second core can compile them."""
    layout = layout_of(numerology, 1, 512)
    cells = np.ones((1, *layout.descrambler.shape), np.complex64)
    sent, one = np.ones((1, len(layout.tones)), np.complex64), np.ones(1)
    gains = estimate_channel(numerology.fft, layout, cells, sent, one).gains
    variances, floors = _blind(cells), np.empty(1, np.float32)
    flat = (array.reshape(1, 1, -1) for array in (cells, gains, np.ones_like(variances)))
    weakest_snrs(0.0, *weigh_cells(*flat), layout.groups)
    known = layout.known_cells()
    find_variances(cells, gains, layout.row_ends, known, sent, _FILTERS, one, variances, floors)


def _blind(cells: np.ndarray) -> np.ndarray:
    variances = np.empty(cells.shape, np.float32)
    blind_variances(cells, _FILTERS, variances)
    return variances


def _aligned(streams: Streams, antennas: int, cells: np.ndarray, variances: np.ndarray) -> Streams:
    """With the windows and the spread for the paths that the known cells of these rows show."""
    numerology, layout, (count, rows, tones) = streams.numerology, streams.layout, cells.shape
    sent, known = np.zeros((count, rows * tones), np.complex64), layout.row_ends[rows]
    sent[:, layout.known_cells()[:known]] = streams.sent[:, :known]
    sent = sent.reshape(cells.shape)
    weighted = sent.conj() * (variances.min(axis=(1, 2), keepdims=True) / variances)
    sums, weights = (weighted * cells).sum(axis=1), (weighted * sent).real.sum(axis=1)
    by_delay, half = np.zeros((2, count, 2 * numerology.fft), np.complex64), tones // 2
    for spectra, values in zip(by_delay, (sums, weights)):
        spectra[:, -half:], spectra[:, 1 : half + 1] = values[:, :half], values[:, half:]
    energies, paths = (np.abs(sums) ** 2 / (weights + 1e-20)).sum(1, float), np.empty((count, 3))
    reach = 2 * numerology.prefix
    weighted_paths(*transform(by_delay, inverse=True), energies, tones, reach, paths)

    first, last = span_of_paths(*paths.T.reshape(3, -1, antennas)).repeat(antennas, axis=1) / 2
    room = numerology.margin - numerology.taper
    openings = streams.openings + np.rint((first + last) / 2).astype(np.intp)
    openings = np.clip(openings, numerology.margin - room, numerology.margin + room)
    middles = openings - streams.openings
    spreads = np.maximum(last - middles, middles - first) + 0.5 + (streams.drifts != 0)
    return streams.but(openings=openings, spreads=np.minimum(spreads, numerology.prefix))


def span_of_paths(firsts: np.ndarray, lasts: np.ndarray, snrs: np.ndarray) -> np.ndarray:
    """Each burst's first and last delay, over the antennas that count: (bursts, antennas)."""
    best = snrs.max(axis=1, keepdims=True)
    unheard = snrs < np.minimum(np.maximum(_WEAKEST_ANTENNA * best, 0.1), best)
    firsts, lasts = np.where(unheard, np.inf, firsts), np.where(unheard, -np.inf, lasts)
    return np.array([firsts.min(axis=1), lasts.max(axis=1)])


def describe(weighted: Weighted) -> np.ndarray:
    """For each stream, the first five fields of an `Interference`, and its power over the floor."""
    channel, size = weighted.channel, weighted.streams.numerology.fft
    floors = channel.whole_noise.astype(np.float32)[:, None]
    hit = channel.variances > HIT * floors[:, None]
    by_tone = np.maximum(channel.variances.mean(axis=1) - floors, 0)
    by_tone += (weighted.softened * (channel.signal + channel.noise))[:, None]
    sums = by_tone.cumsum(axis=1, dtype=float) + 1e-30
    low, high = (
        tone_frequencies(size)[(sums < share * sums[:, -1:]).sum(axis=1)] + weighted.streams.cycles
        for share in (_OUTSIDE_BAND, 1 - _OUTSIDE_BAND)
    )
    power = sums[:, -1] / tone_count(size)
    return np.column_stack(
        [
            low - 0.5 / size,
            high + 0.5 / size,
            hit.mean(axis=(1, 2)),
            hit.any(axis=2).mean(axis=1),
            10 * np.log10(channel.signal / power + 1e-12),
            power / channel.noise,
        ]
    )
