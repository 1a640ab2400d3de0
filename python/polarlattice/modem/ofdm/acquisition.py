"""From a place that the search proposes to the burst's carrier, timing, paths and header.

The search leaves the carrier offset known but for an even number of tones. Products of neighbouring
tones, which hardly depend on the channel, are correlated with the preamble's own to find that
number, and whether I and Q are swapped. Their phases give the rest of the offset, and the mean
delay.

Every step takes all the waiting bursts at once. `take` stands in for indexing by arrays, whose
result is transposed in memory: its sums would round otherwise for one burst than for many.
"""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft

from ...kernels.dsp.ofdm_search import path_extents
from ..header import Header
from ..payload import phase_scrambler
from ..stream import SampleBuffer
from .estimator import estimate_channel
from .grid import header_cells, scattered_pilots
from .header import MAX_TILT_DB, header_code, header_symbols, read_header
from .layout import head_layout, preamble_rows
from .numerology import Numerology, preamble_cells, tone_bins, tone_count
from .symbols import Baseband, advance_turns, cells_of, dc_and_rms, spectra_of

MAX_CARRIER_CYCLES = 0.1
# The sum of two correlations, each with a mean power of 1 for noise. Noise passes this once in
# 5e7 tries, and a preamble at -2.4 dB scores about 10.
_PREAMBLE_SCORE = 6.3
# A bin of the delay profile is a path above this many times the median bin (e^-8 of noise's bins
# pass), and above the sidelobes of the strongest path through the Kaiser window.
_PATH_OVER_MEDIAN, _PATH_UNDER_PEAK, _KAISER_BETA = 11.5, 2e-5, 7.0
_LOBE_SAMPLES = 1  # the least by which that window widens the paths on either side


class Preamble(NamedTuple):
    start: int  # of the burst, for the path at the mean delay
    cycles: float  # the carrier offset a sample, once I and Q are in order
    iq_swapped: bool


class Detection(NamedTuple):
    """A preamble, and the header after it unless that was unreadable."""

    end: int  # it is known once the stream has reached this sample
    header: Header | None
    tilt_db: float
    symbols: np.ndarray  # the header's, as they were sent
    start: int  # of the burst, for a path midway between the first and the last
    spread: float  # from that path to the farthest, in samples
    strongest: int  # the start for the strongest path
    cycles: float
    iq_swapped: bool
    rms: float
    snr: float


def _neighbour_products(spectra: np.ndarray) -> np.ndarray:
    """Each odd tone times the conjugate of the even one below it, and each even likewise."""
    even, odd = spectra[:, 0, 0::2], spectra[:, 1, 1::2]
    products = np.empty((len(spectra), 2, even.shape[1]), np.complex64)
    products[:, 0] = odd * even.conj()
    products[:, 1, :-1], products[:, 1, -1] = even[:, 1:], even[:, 0]
    products[:, 1] *= odd.conj()
    return products


@functools.cache
def _references(size: int) -> np.ndarray:
    """What correlates those products with the preamble's: as sent, and with I and Q swapped."""
    spectra = np.zeros((2, 2, size), np.complex64)
    spectra[0][:, tone_bins(size)] = preamble_cells(size)
    spectra[1][:, tone_bins(size)] = preamble_cells(size)[:, ::-1].conj()
    return fft.fft(_neighbour_products(spectra) / 2).conj()


def _baseband(samples: np.ndarray, cycles: float, iq_swapped: bool = False) -> Baseband:
    samples = samples.conj() if iq_swapped else samples
    return Baseband(samples, *dc_and_rms(samples), cycles)


def confirm_preambles(
    numerology: Numerology, buffer: SampleBuffer, starts: np.ndarray, angles: np.ndarray
) -> list[Preamble | None]:
    """`angles` are the carrier's turns in half a preamble symbol, as the search found them."""
    size, period = numerology.preamble_fft, numerology.preamble_period
    opening = numerology.opening
    fractions = (angles / (np.pi * size)).tolist()
    bursts = [
        _baseband(buffer.between(start + opening, start + opening + period + size), cycles)
        for start, cycles in zip(starts.tolist(), fractions)
    ]
    products = _neighbour_products(spectra_of(bursts, np.tile([0, period], (len(bursts), 1)), size))
    magnitudes = np.abs(products) + np.float32(1e-20)
    softened = products / np.sqrt(magnitudes * magnitudes.sum(axis=2, keepdims=True))
    correlations = fft.ifft(fft.fft(softened)[:, None] * _references(size))
    reach = round(MAX_CARRIER_CYCLES * size / 2)
    correlations = correlations.take(np.arange(-reach, reach + 1), axis=3)
    scores = np.abs(correlations).sum(axis=2).reshape(len(bursts), -1)

    preambles: list[Preamble | None] = []
    for i, best in enumerate(scores.argmax(axis=1).tolist()):
        if not scores[i, best] > _PREAMBLE_SCORE:
            preambles.append(None)
            continue
        swapped, column = divmod(best, 2 * reach + 1)
        whole = 2 * (column - reach) / size
        rising, falling = (math.atan2(z.imag, z.real) for z in correlations[i, swapped, :, column])
        # Both hold the delay's turn from tone to tone, and the carrier's from symbol to symbol
        # with opposite signs.
        turn = math.remainder(rising - falling - 4 * math.pi * whole * period, math.tau) / 2
        slope = rising - turn - math.tau * (whole * period - numerology.advance / size)
        delay = -math.remainder(slope, math.tau) * size / math.tau
        cycles = fractions[i] + whole + turn / (math.tau * period)
        start = int(starts[i]) + round(min(max(delay, -size / 3), size / 3))
        preambles.append(Preamble(start, -cycles if swapped else cycles, bool(swapped)))
    return preambles


class _HeadTables(NamedTuple):
    preamble_starts: np.ndarray
    header_starts: np.ndarray
    sounding: np.ndarray  # by bin: turns the sum of the preamble's spectra into the channel
    window: np.ndarray  # by bin
    descrambler: np.ndarray
    pilots: np.ndarray  # by cell number
    times: np.ndarray  # of the header's symbols, in samples from the preamble's middle


@functools.lru_cache(16)
def _head_tables(numerology: Numerology) -> _HeadTables:
    size, symbols, tones = numerology.preamble_fft, numerology.symbols(0), numerology.tones
    sounding, window = np.zeros((2, size), np.complex64), np.zeros(size, np.float32)
    sounding[:, tone_bins(size)] = preamble_cells(size).conj() * advance_turns(numerology, size) / 2
    window[tone_bins(size)] = np.delete(
        np.kaiser(tone_count(size) + 1, _KAISER_BETA), tone_count(size) // 2
    )
    window[0] = 1
    header_starts = numerology.preamble_samples + numerology.period * np.arange(symbols)
    descrambler = phase_scrambler(symbols * tones).reshape(-1, tones).conj()
    return _HeadTables(
        np.array([0, numerology.preamble_period]),
        header_starts,
        sounding,
        window,
        descrambler * advance_turns(numerology, numerology.fft),
        scattered_pilots(symbols, tones) + tones * np.arange(symbols)[:, None],
        header_starts + (numerology.fft - size - numerology.preamble_period) / 2,
    )


def head_span(numerology: Numerology, start: int) -> tuple[int, int]:
    """The samples from which the header of a burst is read."""
    first = start + numerology.opening
    return first, first + int(_head_tables(numerology).header_starts[-1]) + numerology.fft


def _sound_channel(
    numerology: Numerology, bursts: Sequence[Baseband]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """From each preamble: the smoothed gain of each tone, the paths' extent, and the SNR."""
    tables, size = _head_tables(numerology), numerology.preamble_fft
    spectra = spectra_of(bursts, np.tile(tables.preamble_starts, (len(bursts), 1)), size)
    raw = spectra[:, 0] * tables.sounding[0] + spectra[:, 1] * tables.sounding[1]
    # A gap at DC would spread each path over all delays.
    raw[:, 0] = (raw[:, 1] + raw[:, -1]) * (2 / 3) - (raw[:, 2] + raw[:, -2]) / 6
    taps = fft.ifft(np.stack([raw, raw * tables.window]))
    profiles = taps[1].real ** 2 + taps[1].imag ** 2
    medians = np.partition(profiles, size // 2)[:, size // 2]
    floors = np.maximum(_PATH_OVER_MEDIAN * medians, _PATH_UNDER_PEAK * profiles.max(axis=1))
    extents = np.empty((len(bursts), 3), np.intp)
    path_extents(profiles, floors, numerology.prefix + 2 * numerology.ramp, extents)
    after_first = (np.arange(size) - extents[:, :1] + 1) % size
    taps[0] *= after_first <= extents[:, 2:] - extents[:, :1] + 2
    gains = fft.fft(taps[0]).take(tone_bins(numerology.fft) * (size // numerology.fft), axis=1)
    # The preamble's tones have twice the power, and an exponential's median is ln 2 of its mean.
    noises = 2 * medians / math.log(2) * size**2 / np.sum(tables.window**2) + 1e-9
    return gains, extents, np.mean(gains.real**2 + gains.imag**2, axis=1) / noises + 1e-3


def _match_in_a_fade(numerology: Numerology, burst: Baseband, spread: int) -> np.ndarray:
    """The header's cells, where the channel may have changed altogether since the preamble."""
    layout, lead = head_layout(numerology), preamble_rows(numerology)
    starts = numerology.period * np.arange(len(layout.descrambler))
    cells = cells_of(burst, starts, numerology.fft, layout.descrambler)
    spread = min(spread, numerology.prefix) + 1
    gains = estimate_channel(numerology.fft, layout, cells, layout.sent, spread).gains
    return (cells * gains.conj())[None, lead:]


def _decode_headers(numerology: Numerology, matched: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Bytes and verdicts, from each burst's cells times the conjugates of their gains."""
    cells = matched.reshape(len(matched), -1).take(header_cells(numerology), axis=1)
    soft = cells.view(np.float32)
    # The lattice decoder folds what passes ±1, and clipping also tames a tone.
    soft *= np.float32(0.4) / (np.abs(soft).mean(axis=1, keepdims=True) + np.float32(1e-20))
    data, ok = header_code().decode_scaled(np.clip(soft, -1, 1))
    assert ok is not None
    return data, ok


def read_headers(
    numerology: Numerology, buffer: SampleBuffer, waiting: Sequence[tuple[int, Preamble]]
) -> list[Detection]:
    """A detection for each preamble, with the `end` that it is listed with."""
    tables, count = _head_tables(numerology), len(waiting)
    bursts = [
        _baseband(buffer.between(*head_span(numerology, start)), cycles, swapped)
        for _, (start, cycles, swapped) in waiting
    ]
    gains, extents, snrs = _sound_channel(numerology, bursts)
    spectra = spectra_of(bursts, np.tile(tables.header_starts, (count, 1)), numerology.fft)
    matched = (
        spectra.take(tone_bins(numerology.fft), axis=2) * tables.descrambler * gains[:, None].conj()
    )
    # What is left of the carrier offset, by a line through the pilots' phases.
    pilots = matched.reshape(count, -1).take(tables.pilots, axis=1).sum(axis=2)
    weights = np.abs(pilots) * tables.times + 1e-20
    radians = (weights * np.angle(pilots)).sum(axis=1) / (weights * tables.times).sum(axis=1)
    matched *= np.exp(-1j * np.outer(radians, tables.times)).astype(np.complex64)[..., None]

    data, ok = _decode_headers(numerology, matched)
    for i in np.flatnonzero(~ok).tolist() if preamble_rows(numerology) else ():
        spread = int(np.abs(extents[i]).max())
        data[i : i + 1], ok[i : i + 1] = _decode_headers(
            numerology, _match_in_a_fade(numerology, bursts[i], spread)
        )

    detections = []
    for i, ((end, preamble), sent) in enumerate(zip(waiting, header_symbols(data))):
        header, tilt_db = read_header(data[i].tobytes())
        first, peak, last = extents[i].tolist()
        # Where the paths overrun the prefix, the strongest stays inside it.
        middle = min(max((first + last) // 2, peak - numerology.advance), peak + numerology.advance)
        detections.append(
            Detection(
                end=end,
                header=header if ok[i] and tilt_db <= MAX_TILT_DB else None,
                tilt_db=tilt_db,
                symbols=sent,
                start=preamble.start + middle,
                spread=max(last - middle, middle - first, 1 + _LOBE_SAMPLES) - _LOBE_SAMPLES,
                strongest=preamble.start + peak,
                cycles=preamble.cycles + float(radians[i]) / math.tau,
                iq_swapped=preamble.iq_swapped,
                rms=bursts[i].rms,
                snr=float(snrs[i]),
            )
        )
    return detections
