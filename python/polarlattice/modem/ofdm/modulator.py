"""Packets to the samples of bursts. Bursts of one size go through each kernel together."""

import functools
import itertools
import math
from typing import NamedTuple

import numpy as np

from ...codes.shaped import ShapedCode
from ...kernels.dsp.ofdm.sending import fill_cells, join_symbols
from ...kernels.dsp.peaks import limit_peak
from ..header import Header
from ..payload import frame_count, phase_scrambler, to_frames
from .grid import group_sizes, layer_amplitudes, make_grid
from .header import header_bytes, header_symbols
from .numerology import Numerology, preamble_cells, tone_bins, tone_count
from .peaks import limit_papr
from .tables import cached_tables
from .transform import transform


class _Bins(NamedTuple):
    """The input of each symbol's inverse FFT, flattened."""

    scrambler: np.ndarray  # zero where there is no tone
    header: np.ndarray
    data: np.ndarray  # (frames, combs)


@cached_tables(24 << 20)
def _bins(numerology: Numerology, frames: int, combs: int) -> _Bins:
    grid, tones, size = make_grid(numerology, frames, combs), numerology.tones, numerology.fft
    places = (size * np.arange(grid.symbols)[:, None] + tone_bins(size)).ravel().astype(np.int32)
    scrambler = np.zeros(grid.symbols * size, np.complex64)
    scrambler[places] = phase_scrambler(len(places)) / math.sqrt(tones)
    return _Bins(scrambler, places[grid.header], places[np.concatenate(grid.groups)])


@functools.lru_cache(64)
def mixing(frames: int, tilt_db: float) -> tuple[np.ndarray, np.ndarray]:
    """Each codeword's amplitude, and where each group begins, as `fill_cells` takes them."""
    sizes = group_sizes(frames)
    amplitudes = np.concatenate([layer_amplitudes(size, tilt_db) for size in sizes])
    return amplitudes, np.cumsum([0, *sizes])


@functools.cache
def _ramp(length: int) -> np.ndarray:
    return (np.sin(np.pi / 2 * (np.arange(length) + 0.5) / length) ** 2).astype(np.float32)


def _samples(
    numerology: Numerology, head: np.ndarray, spectra: np.ndarray, rms: float, papr_db: float | None
) -> np.ndarray:
    """A row for each of `spectra` (bursts, symbols, size), which are overwritten, behind `head`."""
    count, symbols, size = spectra.shape
    if papr_db is not None:
        limit_papr(spectra.reshape(-1, size), rms, papr_db)
    period = numerology.ramp + numerology.prefix + size
    samples = np.empty((count, len(head) + symbols * period), np.complex64)
    bodies = transform(spectra, inverse=True)
    join_symbols(head, bodies, numerology.prefix, _ramp(numerology.ramp), samples)
    return samples


@functools.lru_cache(32)
def _preamble(numerology: Numerology, rms: float, papr_db: float | None) -> np.ndarray:
    size = numerology.preamble_fft
    spectra = np.zeros((1, 2, size), np.complex64)
    spectra[..., tone_bins(size)] = preamble_cells(size) * (rms / math.sqrt(tone_count(size)))
    return _samples(numerology, np.zeros(numerology.ramp, np.complex64), spectra, rms, papr_db)[0]


def spread_codewords(codewords: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
    """Real samples (frames, n) to each comb's value (frames, n / 2), in place or into `out`."""
    return transform(codewords.view(np.complex64), scale=codewords.shape[1] ** -0.5, out=out)


def modulate(
    numerology: Numerology,
    tilt_db: float,
    headers: np.ndarray,
    spread: np.ndarray,
    rms: float,
    papr_db: float | None = None,
) -> np.ndarray:
    """Bursts (..., samples) from headers' symbols (..., 256) and codewords (..., frames, combs)."""
    shape, (frames, combs) = spread.shape[:-2], spread.shape[-2:]
    bins, count = _bins(numerology, frames, combs), math.prod(shape)
    blank = (bins.scrambler.view(np.float32) * np.float32(rms)).view(np.complex64)
    spectra = np.empty((count, len(blank)), np.complex64)
    sent = headers.reshape(count, len(bins.header)), spread.reshape(count, frames, combs)
    fill_cells(blank, bins.header, bins.data, *mixing(frames, tilt_db), *sent, spectra)
    head, spectra = _preamble(numerology, rms, papr_db), spectra.reshape(count, -1, numerology.fft)
    samples = _samples(numerology, head, spectra, rms, papr_db)
    limit_peak(samples.view(np.float32))
    return samples.reshape(*shape, -1)


def modulate_packets(
    numerology: Numerology,
    tilt_db: float,
    code: ShapedCode,
    headers: list[Header],
    payloads: list[bytes],
    rms: float,
    papr_db: float | None = None,
) -> list[np.ndarray]:
    """A burst for each payload."""
    fields = [header_bytes(header, tilt_db) for header in headers]
    heads = header_symbols(b"".join(fields))
    spread = spread_codewords(code.encode(to_frames(code, fields, payloads)))
    bursts: list[np.ndarray] = []
    for frames, alike in itertools.groupby(frame_count(code, len(part)) for part in payloads):
        count = len(list(alike))
        own, spread = spread[: count * frames].reshape(count, frames, -1), spread[count * frames :]
        bursts.extend(modulate(numerology, tilt_db, heads[:count], own, rms, papr_db))
        heads = heads[count:]
    return bursts
