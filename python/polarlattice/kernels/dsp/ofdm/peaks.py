"""Lowering the peaks of OFDM symbols. modem/ofdm/peaks.py has the method."""

import numpy as np

from ...jit import kernel, step
from ...simd.complex_lanes import LANES, any_set, dot, even_samples, load, repeated, save
from ...simd.lanes import float_bits, less
from ..filters import power
from .fft import fft_rows

OVERSAMPLING = 4
_SWEEPS = 3  # a pulse can raise the peaks beside it; more sweeps gain nothing
_TOLERANCE = 1.04  # in power; a peak this close to the limit is not worth a pulse


@step
def _summit(wide: np.ndarray, start: int) -> int:
    """The strongest sample of the vector at `start`, or the top of the slope that it ends on."""
    peak, highest = start, np.float32(0)
    for i in range(start, start + LANES):
        here = power(wide[np.uintp(i)])
        peak = i if here > highest else peak
        highest = max(here, highest)
    for i in range(start + LANES, len(wide) if peak == start + LANES - 1 else 0):
        here = power(wide[np.uintp(i)])
        if here <= highest:
            break
        peak, highest = i, here
    return peak


@step
def _cancel_peaks(wide: np.ndarray, pulse: np.ndarray, limit: float) -> None:
    """Go round the symbol once, and bring each peak down to `limit`."""
    wrap, reach = len(wide) - 1, len(pulse) // 2 - LANES
    ceiling = float_bits(repeated((1 + 1j) * _TOLERANCE * limit * limit))
    for start in range(0, len(wide), LANES):
        samples = load(wide, start)
        if not any_set(less(ceiling, float_bits(dot(samples, samples)))):
            continue
        peak = _summit(wide, start)
        top = wide[np.uintp(peak)]
        excess = repeated(top) * (np.float32(1) - np.float32(limit) / np.sqrt(power(top)))
        first = (peak - reach) & -LANES
        for i in range(first, first + 2 * reach + LANES, LANES):
            part = load(pulse, i - peak + reach + LANES) * excess
            save(wide, i & wrap, load(wide, i & wrap) - part)


@kernel
def lower_peaks(
    spectra: np.ndarray,
    wide_tables: tuple,
    tables: tuple,
    pulse: np.ndarray,
    limit: float,
    weights: np.ndarray,
) -> None:
    """Replace each row of `spectra` by that of a symbol with lower peaks, times `weights`.

    The tables are those of the oversampled inverse FFT and of the FFT. `pulse` peaks at its
    middle, and has a vector of zeros at each end. It and `weights` are real, and stand in both
    parts of their complex numbers.
    """
    size = spectra.shape[1]
    padded = np.zeros(OVERSAMPLING * size, np.complex64)
    wide = np.empty(OVERSAMPLING * size, np.complex64)
    for row in range(len(spectra)):
        bins = spectra[row]
        for i in range(0, size // 2, LANES):
            save(padded, i, load(bins, i))
            save(padded, len(padded) - size // 2 + i, load(bins, size // 2 + i))
        fft_rows(padded, wide_tables[0], wide_tables[1], wide_tables[2], 1.0, wide)
        for _ in range(_SWEEPS):
            _cancel_peaks(wide, pulse, limit)
        for i in range(0, size, LANES):
            at = OVERSAMPLING * i
            low = even_samples(load(wide, at), load(wide, at + LANES))
            high = even_samples(load(wide, at + 2 * LANES), load(wide, at + 3 * LANES))
            save(bins, i, even_samples(low, high))
        fft_rows(bins, tables[0], tables[1], tables[2], 1.0, bins)
        for i in range(0, size, LANES):
            save(bins, i, load(bins, i) * load(weights, i))
