"""Codewords to the samples of a burst."""

import functools
import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy import fft

from ...kernels.dsp.ofdm_symbols import add_symbols
from ..payload import phase_scrambler
from .grid import group_sizes, layer_amplitudes, make_grid
from .numerology import HEADER_CELLS, Numerology, preamble_cells, tone_bins, tone_count
from .tables import cached_tables


class _Bins(NamedTuple):
    """For each bin of each symbol's inverse FFT."""

    sources: np.ndarray  # its place among: the data, the header, a pilot
    factors: np.ndarray  # its scrambling, or zero where there is no tone


@cached_tables(24 << 20)
def _bins(numerology: Numerology, frames: int, combs: int) -> _Bins:
    grid, tones = make_grid(numerology, frames, combs), numerology.tones
    used = np.concatenate([*(group.ravel() for group in grid.groups), grid.header])
    by_cell = np.full(grid.symbols * tones, len(used))
    by_cell[used] = np.arange(len(used))
    shape = grid.symbols, numerology.fft
    bins = _Bins(np.zeros(shape, np.intp), np.zeros(shape, np.complex64))
    columns = tone_bins(numerology.fft)
    bins.sources[:, columns] = by_cell.reshape(-1, tones)
    bins.factors[:, columns] = phase_scrambler(len(by_cell)).reshape(-1, tones) / math.sqrt(tones)
    return bins


@functools.cache
def _ramp(length: int) -> np.ndarray:
    return (np.sin(np.pi / 2 * (np.arange(length) + 0.5) / length) ** 2).astype(np.float32)


@functools.lru_cache(16)
def _preamble(numerology: Numerology, rms: float) -> np.ndarray:
    size = numerology.preamble_fft
    spectra = np.zeros((2, size), np.complex64)
    spectra[:, tone_bins(size)] = preamble_cells(size) * (rms / math.sqrt(tone_count(size)))
    samples = np.zeros(numerology.preamble_samples + numerology.ramp, np.complex64)
    bodies = fft.ifft(spectra, norm="forward")
    add_symbols(bodies, numerology.prefix, _ramp(numerology.ramp), samples)
    return samples


def modulate(
    numerology: Numerology, tilt_db: float, header: np.ndarray, codewords: np.ndarray, rms: float
) -> np.ndarray:
    """One burst, from its header's symbols and its codewords (frames, n)."""
    spread = fft.fft(codewords.view(np.complex64), norm="ortho")
    frames, combs = spread.shape
    values, first = np.empty(spread.size + HEADER_CELLS + 1, np.complex64), 0
    for layers, groups in itertools.groupby(group_sizes(frames)):
        end = first + layers * len(list(groups))
        scales = layer_amplitudes(layers, tilt_db) * np.float32(rms * math.sqrt(0.5))
        tilted = spread[first:end].reshape(-1, layers, combs) * scales[:, None]
        values[first * combs : end * combs] = fft.fft(tilted, axis=1, norm="ortho").reshape(-1)
        first = end
    values[spread.size : -1], values[-1] = header * np.float32(rms), rms

    bins = _bins(numerology, frames, combs)
    spectra = values.take(bins.sources)
    spectra *= bins.factors
    samples = np.empty(numerology.burst_samples(spread.size), np.complex64)
    preamble = _preamble(numerology, rms)
    samples[: len(preamble)] = preamble
    bodies = fft.ifft(spectra, norm="forward", overwrite_x=True)
    rest = samples[numerology.preamble_samples :]
    add_symbols(bodies, numerology.prefix, _ramp(numerology.ramp), rest)
    return samples
