"""From a place that the search proposes to the burst's carrier, timing, paths and header.

The search leaves the carrier offset known but for an even number of tones. Products of neighbouring
tones, which hardly depend on the channel, are correlated with the preamble's own to find that
number, and whether I and Q are swapped. Their phases give the rest of the offset, and the mean
delay. Every step takes all the waiting bursts at once.
"""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...kernels.dsp.ofdm import acquisition as kernels
from ...kernels.dsp.ofdm.symbols import dc_and_rms
from ..header import Header
from ..payload import phase_scrambler
from ..stream import SampleBuffer
from .estimator import estimate_channel
from .grid import free_cells, header_cells
from .header import MAX_TILT_DB, header_code, header_symbols, read_header
from .layout import head_layout, preamble_rows
from .numerology import HEADER_CELLS, Numerology, preamble_cells, tone_bins, tone_count
from .symbols import Baseband, advance_turns, cells_of, head_spectra
from .transform import transform

MAX_CARRIER_CYCLES = 0.1
# The sum of two correlations, each with a mean power of 1 for noise. Noise passes this once in
# 5e7 tries, and a preamble at -2.4 dB scores about 10.
_PREAMBLE_SCORE = 6.3
# A bin of the delay profile is a path above this many times the noise (e^-8 of its bins
# pass), and above the sidelobes of the strongest path through the Kaiser window.
_PATH_OVER_NOISE, _PATH_UNDER_PEAK, _KAISER_BETA = 8.0, 2e-5, 7.0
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


@functools.cache
def _references(size: int) -> np.ndarray:
    """The preamble's products of neighbouring tones: as sent, and with I and Q swapped."""
    spectra, values = np.zeros((2, size), np.complex64), preamble_cells(size).sum(axis=0)
    spectra[:, tone_bins(size)] = values, values[::-1].conj()
    products = np.roll(spectra, -1, axis=1) * spectra.conj() / 2
    return np.ascontiguousarray(products.reshape(2, -1, 2).transpose(0, 2, 1))


def confirm_preambles(
    numerology: Numerology, buffer: SampleBuffer, starts: np.ndarray, angles: np.ndarray
) -> list[Preamble | None]:
    """`angles` are the carrier's turns in half a preamble symbol, as the search found them."""
    size, period = numerology.preamble_fft, numerology.preamble_period
    firsts, fractions = (starts + numerology.opening).tolist(), (angles / (np.pi * size)).tolist()
    heads = [(first, cycles, False) for first, cycles in zip(firsts, fractions)]
    windows = _head_tables(numerology).preamble_starts
    spectra, best = (
        head_spectra(buffer, heads, period + size, windows, size)[0],
        np.empty((len(heads), 5)),
    )
    kernels.match_preambles(spectra, _references(size), round(MAX_CARRIER_CYCLES * size / 2), best)

    preambles: list[Preamble | None] = []
    for i, (score, swapped, shift, rising, falling) in enumerate(best.tolist()):
        if not score > _PREAMBLE_SCORE:
            preambles.append(None)
            continue
        whole = 2 * shift / size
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
    sounding: np.ndarray  # by bin: turns the preamble's spectra into the channel
    window: np.ndarray  # by bin
    noise_gain: float  # from a windowed tap's noise to a cell's
    places: np.ndarray  # the symbol and bin of the header's cells, and then of their pilots
    descrambler: np.ndarray  # for those
    times: np.ndarray  # of the header's symbols, in samples from the preamble's middle


@functools.lru_cache(16)
def _head_tables(numerology: Numerology) -> _HeadTables:
    size, symbols, tones = numerology.preamble_fft, numerology.symbols(0), numerology.tones
    sounding, window = np.zeros(size, np.complex64), np.ones(size, np.float32)
    values, count = preamble_cells(size).sum(axis=0), tone_count(size)
    sounding[tone_bins(size)] = values.conj() * advance_turns(numerology, size) / 2
    kaiser = np.kaiser(count + 1, _KAISER_BETA)
    window[tone_bins(size)] = np.delete(kaiser, count // 2)
    header_starts = numerology.preamble_samples + numerology.period * np.arange(symbols)
    cells = np.append(header_cells(numerology), np.flatnonzero(~free_cells(symbols, tones)))
    symbol, tone = np.divmod(cells, tones)
    turns = advance_turns(numerology, numerology.fft)[tone]
    return _HeadTables(
        np.array([0, numerology.preamble_period]),
        header_starts,
        sounding,
        window,
        2 * size**2 / float(np.sum(kaiser**2)),  # the preamble's tones have twice the power
        np.column_stack([symbol, tone_bins(numerology.fft)[tone]]),
        phase_scrambler(symbols * tones)[cells].conj() * turns,
        header_starts + (numerology.fft - size - numerology.preamble_period) / 2,
    )


def head_span(numerology: Numerology, start: int) -> tuple[int, int]:
    """The samples from which the header of a burst is read."""
    first = start + numerology.opening
    return first, first + int(_head_tables(numerology).header_starts[-1]) + numerology.fft


def _sound_channel(numerology: Numerology, spectra: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From each preamble's spectra: the smoothed gain of each bin, and what `find_paths` gives."""
    tables, raw, paths = (
        _head_tables(numerology),
        np.empty_like(spectra),
        np.empty((len(spectra), 5)),
    )
    kernels.sound_channels(spectra, tables.sounding, tables.window, raw)
    taps = transform(raw, inverse=True, scale=1 / raw.shape[-1])
    longest = numerology.prefix + 2 * numerology.ramp
    kernels.find_paths(taps, _PATH_OVER_NOISE, _PATH_UNDER_PEAK, longest, paths)
    return transform(taps[:, 0].copy()), paths


def _match_in_a_fade(
    numerology: Numerology, buffer: SampleBuffer, preamble: Preamble, spread: float
) -> np.ndarray:
    """The header's cells, where the channel may have changed altogether since the preamble."""
    samples, layout = (
        buffer.between(*head_span(numerology, preamble.start)),
        head_layout(numerology),
    )
    samples = samples.conj() if preamble.iq_swapped else samples
    dc, rms = dc_and_rms(samples)
    burst = Baseband(samples, dc, rms, preamble.cycles)
    starts = numerology.period * np.arange(len(layout.descrambler))
    cells = cells_of(burst, starts, numerology.fft, layout.descrambler)
    spread = min(spread, numerology.prefix) + 1
    gains = estimate_channel(numerology.fft, layout, cells, layout.sent, spread).gains
    return (cells * gains.conj())[preamble_rows(numerology) :].take(header_cells(numerology))[None]


def _decode_headers(matched: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Bytes and verdicts, from each header's cells times the conjugates of their gains."""
    soft = matched.view(np.float32)
    # The lattice decoder folds what passes ±1, and clipping also tames a tone.
    soft *= np.float32(0.4 * soft.shape[1]) / (np.abs(soft).sum(axis=1, keepdims=True) + 1e-20)
    data, ok = header_code().decode_scaled(np.maximum(np.minimum(soft, 1), -1))
    assert ok is not None
    return data, ok


def read_headers(
    numerology: Numerology, buffer: SampleBuffer, waiting: Sequence[tuple[int, Preamble]]
) -> list[Detection]:
    """A detection for each preamble, with the `end` that it is listed with."""
    tables, size, (first, end) = (
        _head_tables(numerology),
        numerology.preamble_fft,
        head_span(numerology, 0),
    )
    heads = [(start + first, cycles, swapped) for _, (start, cycles, swapped) in waiting]
    spectra, levels = head_spectra(buffer, heads, end - first, tables.preamble_starts, size)
    gains, paths = _sound_channel(numerology, spectra)
    spectra, _ = head_spectra(buffer, heads, end - first, tables.header_starts, numerology.fft)
    matched, radians = np.empty((len(heads), HEADER_CELLS), np.complex64), np.empty(len(heads))
    kernels.match_headers(
        spectra, gains, tables.places, tables.descrambler, tables.times, radians, matched
    )
    data, ok = _decode_headers(matched)
    for i in map(int, np.flatnonzero(~ok)) if preamble_rows(numerology) else ():
        matched = _match_in_a_fade(numerology, buffer, waiting[i][1], np.abs(paths[i, :3]).max())
        data[i : i + 1], ok[i : i + 1] = _decode_headers(matched)

    detections = []
    for i, ((end, preamble), sent) in enumerate(zip(waiting, header_symbols(data))):
        header, tilt_db = read_header(data[i].tobytes())
        *extent, noise, energy = paths[i].tolist()
        first, peak, last = map(int, extent)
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
                rms=float(levels[i]),
                snr=energy * size / tone_count(size) / (noise * tables.noise_gain) + 1e-3,
            )
        )
    return detections
