"""From a preamble to the burst's paths and header. Every step takes all the waiting bursts at once.

A header that fails is tried again in cleaned samples, and then as if the channel had changed since
the preamble.
"""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...kernels.dsp.ofdm import acquisition as kernels
from ..header import Header
from ..payload import as_rows, phase_scrambler
from ..stream import SampleBuffer
from .grid import free_cells, header_cells
from .header import MAX_TILT_DB, header_code, header_symbols, read_header
from .layout import head_layout, preamble_rows
from .numerology import HEADER_CELLS, Numerology, preamble_cells, tone_bins, tone_count
from .preambles import Heads, Preamble, take_heads
from .streams import Streams
from .symbols import advance_turns
from .transform import transform
from .weighting import span_of_paths

# A bin of the delay profile is a path above this many times the noise (e^-8 of its bins
# pass), and above the sidelobes of the strongest path through the Kaiser window.
_PATH_OVER_NOISE, _PATH_UNDER_PEAK, _KAISER_BETA = 8.0, 2e-5, 7.0
_LOBE_SAMPLES = 1  # the least by which that window widens the paths on either side


class Detection(NamedTuple):
    """A preamble, and the header after it unless that was unreadable."""

    end: int  # it is known once the stream has reached this sample
    header: Header | None
    tilt_db: float
    fields: bytes  # of both, which the payload's CRC covers
    symbols: np.ndarray  # the header's, as they were sent
    start: int  # of the burst, for a path midway between the first and the last
    spread: float  # from that path to the farthest, in samples
    strongest: int  # the start for the strongest path
    cycles: float
    iq_swapped: bool
    levels: list[float]  # each antenna's rms
    level_db: float
    snr: float
    cleaned: bool  # the header needed that, so the paths are only roughly known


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


def _match(numerology: Numerology, heads: Heads, count: int) -> tuple[np.ndarray, np.ndarray]:
    """For each of `count` bursts: its header's cells times the conjugates of their gains, and
    the first, the strongest and the last delay, the SNR, and the carrier's turn in a sample.
    """
    tables, size = _head_tables(numerology), numerology.preamble_fft
    gains, paths = _sound_channel(numerology, heads.spectra(tables.preamble_starts, size))
    noises = paths[:, 3] * tables.noise_gain
    matched, radians = np.empty((count, HEADER_CELLS), np.complex64), np.empty(count)
    weights = 1 / (noises + 1e-4).astype(np.float32)
    kernels.match_headers(
        heads.spectra(tables.header_starts, numerology.fft), gains, weights,
        tables.places, tables.descrambler, tables.times, radians, matched,
    )  # fmt: skip
    firsts, peaks, lasts = paths[:, :3].T.reshape(3, count, -1)
    snrs = (paths[:, 4] * (size / tone_count(size)) / noises).reshape(count, -1)
    (first, last), peak = span_of_paths(firsts, lasts, snrs), peaks[range(count), snrs.argmax(1)]
    return matched, np.column_stack([first, peak, last, snrs.sum(axis=1) + 1e-3, radians])


def _match_in_a_fade(numerology: Numerology, heads: Heads, spreads: np.ndarray) -> np.ndarray:
    """The headers' cells, where the channel may have changed altogether since the preamble."""
    layout, (count, length) = head_layout(numerology), heads.samples.shape
    streams = Streams(
        numerology, layout, heads.samples, np.full(count, length), heads.levels,
        np.tile(layout.sent, (count, 1)), heads.cycles, np.full(count, heads.opening),
        np.minimum(spreads, numerology.prefix).repeat(count // len(spreads)) + 1, np.zeros(count),
    )  # fmt: skip
    cells = streams.cells()
    channel = streams.channel(cells)
    matched = cells * channel.gains.conj() / (channel.variances + np.float32(1e-4))
    matched = matched[:, preamble_rows(numerology) :].reshape(count, -1)
    return matched.take(header_cells(numerology), 1).reshape(len(spreads), -1, HEADER_CELLS).sum(1)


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
    preambles, (first, end) = np.array([entry[1] for entry in waiting]), head_span(numerology, 0)
    heads = take_heads(numerology, buffer, preambles, end - first, clean=False)
    matched, figures = _match(numerology, heads, len(waiting))
    (data, ok), cleaned = _decode_headers(matched), np.zeros(len(waiting), bool)
    if len(failed := np.flatnonzero(~ok)):
        again = take_heads(numerology, buffer, preambles[failed], end - first, clean=True)
        matched, clean_figures = _match(numerology, again, len(failed))
        data[failed], ok[failed] = _decode_headers(matched)
        cleaned[failed] = ok[failed]
        figures[cleaned] = clean_figures[ok[failed]]
        figures[cleaned, 0] = figures[cleaned, 2] = figures[cleaned, 1]  # a notch looks like paths
    if preamble_rows(numerology) and len(failed := np.flatnonzero(~ok)):
        again = take_heads(numerology, buffer, preambles[failed], end - first, clean=False)
        matched = _match_in_a_fade(numerology, again, np.abs(figures[failed, :3]).max(axis=1))
        data[failed], ok[failed] = _decode_headers(matched)

    levels, detections = heads.levels.reshape(len(waiting), -1), []
    longest, advance = numerology.prefix + 2 * numerology.ramp, numerology.advance
    for (end, preamble), fields, good, sent, figure, rms, level_db, was_cleaned in zip(
        waiting, as_rows(data), ok.tolist(), header_symbols(data), figures.tolist(),
        levels.tolist(), (10 * np.log10((levels**2).mean(axis=1))).tolist(), cleaned.tolist(),
    ):  # fmt: skip
        header, tilt_db = read_header(fields)
        first, peak, last = int(figure[0]), int(figure[1]), int(figure[2])
        # Where the paths overrun the prefix, the strongest stays inside it.
        middle = min(max((first + last) // 2, peak - advance), peak + advance)
        spread = min(max(last - middle, middle - first, 1 + _LOBE_SAMPLES), longest) - _LOBE_SAMPLES
        detections.append(
            Detection(
                end, header if good and tilt_db <= MAX_TILT_DB else None, tilt_db, fields, sent,
                preamble.start + middle, spread, preamble.start + peak,
                preamble.cycles + figure[4] / math.tau, preamble.iq_swapped, rms, level_db,
                figure[3], was_cleaned,
            )
        )  # fmt: skip
    return detections
