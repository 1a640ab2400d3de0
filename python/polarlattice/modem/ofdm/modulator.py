"""Codewords to the samples of a burst."""

import functools
import math
from typing import NamedTuple

import numpy as np

from ...kernels.dsp.ofdm.layers import mix_layers
from ...kernels.dsp.ofdm.symbols import add_symbols
from ..payload import phase_scrambler
from .grid import layer_amplitudes, make_grid
from .numerology import Numerology, preamble_cells, tone_bins, tone_count
from .tables import cached_tables
from .transform import transform


class _Bins(NamedTuple):
    """The input of each symbol's inverse FFT, flattened."""

    scrambler: np.ndarray  # zero where there is no tone
    header: np.ndarray
    groups: tuple[np.ndarray, ...]


@cached_tables(24 << 20)
def _bins(numerology: Numerology, frames: int, combs: int) -> _Bins:
    grid, tones, size = make_grid(numerology, frames, combs), numerology.tones, numerology.fft
    places = (size * np.arange(grid.symbols)[:, None] + tone_bins(size)).ravel().astype(np.int32)
    scrambler = np.zeros(grid.symbols * size, np.complex64)
    scrambler[places] = phase_scrambler(len(places)) / math.sqrt(tones)
    return _Bins(
        scrambler,
        places[grid.header].astype(np.intp),
        tuple(places[cells] for cells in grid.groups),
    )


@functools.cache
def _ramp(length: int) -> np.ndarray:
    return (np.sin(np.pi / 2 * (np.arange(length) + 0.5) / length) ** 2).astype(np.float32)


@functools.lru_cache(16)
def _preamble(numerology: Numerology, rms: float) -> np.ndarray:
    size = numerology.preamble_fft
    spectra = np.zeros((2, size), np.complex64)
    spectra[:, tone_bins(size)] = preamble_cells(size) * (rms / math.sqrt(tone_count(size)))
    samples = np.zeros(numerology.preamble_samples + numerology.ramp, np.complex64)
    bodies = transform(spectra, inverse=True)
    add_symbols(bodies, numerology.prefix, _ramp(numerology.ramp), samples)
    return samples


def spread_codewords(codewords: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
    """Real samples (frames, n) to each comb's value (frames, n / 2), in place or into `out`."""
    return transform(codewords.view(np.complex64), scale=codewords.shape[1] ** -0.5, out=out)


def modulate(
    numerology: Numerology, tilt_db: float, header: np.ndarray, spread: np.ndarray, rms: float
) -> np.ndarray:
    """One burst, from its header's symbols and its spread codewords."""
    bins, first = _bins(numerology, *spread.shape), 0
    spectra = (bins.scrambler.view(np.float32) * np.float32(rms)).view(np.complex64)
    spectra[bins.header] *= header
    for places in bins.groups:
        layers = len(places)
        mix_layers(
            spread[first : first + layers], layer_amplitudes(layers, tilt_db), places, spectra
        )
        first += layers
    samples = np.empty(numerology.burst_samples(spread.size), np.complex64)
    preamble = _preamble(numerology, rms)
    samples[: len(preamble)] = preamble
    bodies = transform(spectra.reshape(-1, numerology.fft), inverse=True)
    rest = samples[numerology.preamble_samples :]
    add_symbols(bodies, numerology.prefix, _ramp(numerology.ramp), rest)
    return samples
