"""Lowering the peaks of OFDM symbols. modem/ofdm/peaks.py has the method."""

import numpy as np

from ...jit import kernel, step
from ...simd.complex_lanes import LANES, any_set, dot, even_samples, load, repeated, save
from ...simd.lanes import float_bits, less, load16, maximum, store, upper2, upper4, upper8
from ..filters import power
from .fft import fft_rows

OVERSAMPLING = 4
_MOST_SWEEPS = 8  # a pulse can raise the peaks beside it; three or four are usual
_TOLERANCE = 1.04  # in power; a peak this close to the limit is not worth a pulse
_STRIDE = 29  # in vectors; peaks far apart need not wait for each other's pulses
_LANE_NUMBERS = np.arange(2 * LANES, dtype=np.int32) // 2


@step
def _strongest(wide: np.ndarray, start: int, scratch: np.ndarray) -> int:
    """Of the vector at `start`. Each lane's number rides in the lowest bits of its power."""
    samples = load(wide, start)
    keys = (float_bits(dot(samples, samples)) & -LANES) | load16(_LANE_NUMBERS, 0)
    keys = maximum(keys, upper8(keys))
    keys = maximum(keys, upper4(keys))
    store(scratch, 0, maximum(keys, upper2(keys)))
    return start + (scratch[0] & (LANES - 1))


@step
def _cancel_peaks(
    wide: np.ndarray, pulse: np.ndarray, limit: float, starts: np.ndarray, scratch: np.ndarray
) -> int:
    """Bring each peak down to `limit`, and count them. They are random, so nothing branches."""
    wrap, reach, count = len(wide) - 1, len(pulse) // 2 - LANES, 0
    ceiling = float_bits(repeated((1 + 1j) * _TOLERANCE * limit * limit))
    for i in range(0, len(wide), LANES):
        starts[np.uintp(count)] = start = (i * _STRIDE) & wrap
        samples = load(wide, start)
        count += any_set(less(ceiling, float_bits(dot(samples, samples))))
    for k in range(count):
        start = starts[k]
        peak = _strongest(wide, start, scratch)
        top = wide[np.uintp(peak)]
        before, after = wide[np.uintp((peak - 1) & wrap)], wide[np.uintp((peak + 1) & wrap)]
        is_summit = np.float32(power(top) >= max(power(before), power(after)))
        share = np.float32(1) - np.float32(limit) / np.sqrt(power(top))
        excess = repeated(top) * (max(share, np.float32(0)) * is_summit)
        for i in range(start - reach, start + reach + LANES, LANES):
            part = load(pulse, i - peak + reach + LANES) * excess
            save(wide, i & wrap, load(wide, i & wrap) - part)
    return count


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
    middle, and reaches whole vectors each way, with one of zeros beyond. It and `weights` are real,
    and stand in both parts of their complex numbers.
    """
    size = spectra.shape[1]
    padded = np.zeros(OVERSAMPLING * size, np.complex64)
    room = np.empty(len(padded) + LANES, np.complex64)
    wide = room[-np.intp(room.ctypes.data) // room.itemsize % LANES :][: len(padded)]  # cache lines
    starts, scratch = np.empty(len(wide) // LANES, np.intp), np.empty(2 * LANES, np.int32)
    for row in range(len(spectra)):
        bins = spectra[row]
        for i in range(0, size // 2, LANES):
            save(padded, i, load(bins, i))
            save(padded, len(padded) - size // 2 + i, load(bins, size // 2 + i))
        fft_rows(padded, wide_tables[0], wide_tables[1], wide_tables[2], 1.0, wide)
        for _ in range(_MOST_SWEEPS):
            if not _cancel_peaks(wide, pulse, limit, starts, scratch):
                break
        for i in range(0, size, LANES):
            at = OVERSAMPLING * i
            low = even_samples(load(wide, at), load(wide, at + LANES))
            high = even_samples(load(wide, at + 2 * LANES), load(wide, at + 3 * LANES))
            save(bins, i, even_samples(low, high))
        fft_rows(bins, tables[0], tables[1], tables[2], 1.0, bins)
        for i in range(0, size, LANES):
            save(bins, i, load(bins, i) * load(weights, i))
