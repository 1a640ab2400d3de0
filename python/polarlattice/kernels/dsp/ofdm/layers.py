"""MMSE decision feedback across the layers of a group, for many combs at once.

modem/ofdm/layers.py has the method. Each comb has the upper triangle of a matrix: the feedback
taps, and on the diagonal the forward filter's output. `taps` holds the first column of all the
combs of a batch, eight combs at a time, then the second and so on, so that a layer reads in order.
While a run of combs is factored, an item has all their real parts, and then the imaginary ones.
"""

from typing import Any

import numpy as np

from ...jit import kernel, step
from ...simd.complex_lanes import (
    LANES,
    high_pairs,
    load,
    low_pairs,
    reciprocal,
    repeated,
    save,
    times_conjugate,
)
from ...simd.float_lanes import FLOATS, powers_at, splat, summed
from ...simd.lanes import load16, prefetch, store
from ..filters import fill_tone

_LEAST_NOISE = 2e-6  # of a cell's signal; with less, float32 could not factor the matrix
_RUN = 2 * FLOATS  # combs factored side by side, so that no step waits for the one before


@step
def _item(row: int, column: int) -> int:
    return (column * (column + 1) // 2 + row) * 2 * _RUN


@step
def _column(column: int, comb: int, combs: int) -> int:
    """Where a column of the eight combs from `comb` begins, in the `taps` of so many `combs`."""
    return column * (column + 1) // 2 * combs + (column + 1) * comb


@kernel(no_cpython_wrapper=True)
def _twiddles(layers: int) -> np.ndarray:
    """The matrix of an inverse DFT."""
    twiddles = np.empty((layers, layers), np.complex64)
    for i in range(layers):
        fill_tone(1 + 0j, i / layers, twiddles[i])
    return twiddles


@kernel
def combine_cells(
    cells: np.ndarray,
    gains: np.ndarray,
    variances: np.ndarray,
    matched: np.ndarray,
    snrs: np.ndarray,
) -> None:
    """Each cell's matched output and SNR, summed over the antennas: (bursts, antennas, cells)."""
    antennas, count = cells.shape[1:]
    for burst in range(len(cells)):
        values, channel, noises = cells[burst], gains[burst], variances[burst]
        for start in range(0, count, 2 * LANES):
            i = min(start, count - 2 * LANES)
            low = high = snr = repeated(0j)
            for at in range(i, antennas * count, count):
                one, two = load(channel, at), load(channel, at + LANES)
                strengths = powers_at(channel, at)
                weights = reciprocal(load16(noises, at) + strengths * _LEAST_NOISE + 1e-30)
                snr = snr + strengths * weights
                low = low + times_conjugate(load(values, at), one) * low_pairs(weights, weights)
                product = times_conjugate(load(values, at + LANES), two)
                high = high + product * high_pairs(weights, weights)
            save(matched, burst * count + i, low)
            save(matched, burst * count + i + LANES, high)
            store(snrs, burst * count + i, snr)


@step
def _get(items: np.ndarray, at: int) -> tuple:
    return load16(items, at), load16(items, at + _RUN)


@step
def _put(items: np.ndarray, at: int, real: Any, imag: Any) -> None:
    store(items, at, real)
    store(items, at + _RUN, imag)


@kernel(fastmath=True, _nrt=False, no_cpython_wrapper=True)
def _gather(
    matched: np.ndarray, snrs: np.ndarray, places: np.ndarray, first: int, cells: np.ndarray
) -> None:
    """For each cell of a run of combs: real parts, imaginary parts and SNRs. Few combs repeat."""
    layers, combs = places.shape
    for i in range(layers):
        for c in range(_RUN):
            place, at = np.uintp(places[i, np.uintp((first + c) & (combs - 1))]), 3 * i * _RUN + c
            cells[np.uintp(at)], cells[np.uintp(at + _RUN)] = (
                matched[place].real,
                matched[place].imag,
            )
            cells[np.uintp(at + 2 * _RUN)] = snrs[place]


@kernel(fastmath=True, _nrt=False, no_cpython_wrapper=True)
def _normal_equations(
    cells: np.ndarray,
    twiddles: np.ndarray,
    amplitudes: np.ndarray,
    matrix: np.ndarray,
    outputs: np.ndarray,
) -> None:
    """BᴴB + I and Bᴴy for a run of combs. But for the amplitudes, BᴴB is circulant."""
    layers = len(amplitudes)
    for i in range(layers):
        gain, one = amplitudes[i] / np.sqrt(layers), splat(1.0 if i == 0 else 0.0)
        for c in range(0, _RUN, FLOATS):
            lag_real = lag_imag = a = b = x = y = splat(0)
            for j in range(layers):
                twiddle, at = twiddles[np.uintp(i), np.uintp(j)], 3 * j * _RUN + c
                (real, imag), snr = _get(cells, at), load16(cells, at + 2 * _RUN)
                lag_real, lag_imag = lag_real + snr * twiddle.real, lag_imag - snr * twiddle.imag
                a, b = a + real * twiddle.real, b + imag * twiddle.imag
                x, y = x + real * twiddle.imag, y + imag * twiddle.real
            _put(outputs, 2 * i * _RUN + c, (a - b) * gain, (x + y) * gain)
            for row in range(layers - i):
                scale = (
                    amplitudes[np.uintp(row)]
                    * amplitudes[np.uintp(row + i)]
                    * np.float32(1 / layers)
                )
                _put(matrix, _item(row, row + i) + c, lag_real * scale + one, lag_imag * scale)


@kernel(fastmath=True, _nrt=False, no_cpython_wrapper=True)
def _eliminate(layers: int, matrix: np.ndarray, outputs: np.ndarray, errors: np.ndarray) -> None:
    """Turn the `matrix` of a run into its taps, and add each layer's error to `errors`."""
    for j in range(layers - 1, -1, -1):
        for c in range(0, _RUN, FLOATS):
            pivot, last = _item(j, j) + c, _item(0, j) + c
            error, (out_real, out_imag) = (
                reciprocal(load16(matrix, pivot)),
                _get(outputs, 2 * j * _RUN + c),
            )
            store(errors, j * FLOATS, load16(errors, j * FLOATS) + error)
            _put(matrix, pivot, out_real * error, out_imag * error)
            for column in range(j - 1, -1, -1):
                own, first, at = _item(column, j) + c, _item(0, column) + c, 2 * column * _RUN + c
                a, b = load16(matrix, own) * error, load16(matrix, own + _RUN) * error
                real, imag = _get(outputs, at)
                _put(
                    outputs,
                    at,
                    real - out_real * a + out_imag * b,
                    imag - out_real * b - out_imag * a,
                )
                for i in range(0, 2 * (column + 1) * _RUN, 2 * _RUN):
                    (real, imag), (x, y) = _get(matrix, first + i), _get(matrix, last + i)
                    _put(matrix, first + i, real - x * a - y * b, imag - y * a + x * b)
                _put(matrix, own, a, b)


@kernel
def factor_combs(
    all_matched: np.ndarray,
    all_snrs: np.ndarray,
    places: np.ndarray,
    amplitudes: np.ndarray,
    first_group: int,
    taps: np.ndarray,
    errors: np.ndarray,
) -> None:
    """Fill `taps`, and a row of `errors` for each group: each layer's mean square error.

    `places[g, i, c]` is the cell i of comb c in a burst's group g. The groups are counted through
    the bursts, which are the rows of the cells, and those from `first_group` on are taken.
    """
    (groups, layers, combs), twiddles = places.shape, _twiddles(places.shape[1])
    cells, outputs = (
        np.empty(3 * layers * _RUN, np.float32),
        np.empty(2 * layers * _RUN, np.float32),
    )
    matrix, sums = np.empty(_item(0, layers), np.float32), np.empty(layers * FLOATS, np.float32)
    ahead = all_snrs.shape[1] * _RUN // (groups * combs) + 1  # cells for each run
    for group in range(len(errors)):
        burst, own = (first_group + group) // groups, places[(first_group + group) % groups]
        matched, snrs = all_matched[burst], all_snrs[burst]
        parts = matched.view(np.float32)
        for i in range(layers):
            store(sums, i * FLOATS, splat(0))
        for first in range(0, combs, _RUN):
            # Cells are read in no order, so the next burst's are fetched meanwhile.
            start = len(snrs) + first // _RUN * ahead
            for i in range(start, start + ahead * (groups == 1), FLOATS):
                prefetch(snrs, i)
                prefetch(parts, 2 * i)
                prefetch(parts, 2 * i + FLOATS)
            _gather(matched, snrs, own, first, cells)
            _normal_equations(cells, twiddles, amplitudes, matrix, outputs)
            _eliminate(layers, matrix, outputs, sums)
            for j in range(layers):
                at = _column(j, group * combs + first, len(errors) * combs)
                for c in range(0, min(combs, _RUN), FLOATS):
                    for i in range(j + 1):
                        real, imag = _get(matrix, _item(i, j) + c)
                        save(taps, at + i * LANES, low_pairs(real, imag))
                        if combs > LANES:
                            save(taps, at + (j + 1 + i) * LANES, high_pairs(real, imag))
                    at += (j + 1) * FLOATS
        for i in range(layers):
            errors[group, i] = summed(load16(sums, i * FLOATS)) / max(combs, _RUN)


@kernel
def estimate_layer(taps: np.ndarray, decided: np.ndarray, layer: int, out: np.ndarray) -> None:
    """A layer's MMSE estimate (groups, combs), given the layers before it in `decided`."""
    count = out.size
    for c in range(0, count, LANES):
        column = _column(layer, c, count)
        estimate = load(taps, column + layer * LANES)
        for i in range(layer):
            tap = load(taps, column + i * LANES)
            estimate = estimate - times_conjugate(load(decided, i * count + c), tap)
        save(out, c, estimate)


@kernel
def scale_layer(
    estimates: np.ndarray, layer: int, unbiased: np.ndarray, scales: np.ndarray, symbols: np.ndarray
) -> None:
    """Write each group's row of `estimates` to `symbols` unbiased, and then scale it in place."""
    (groups, layers), combs = scales.shape, estimates.shape[1]
    for group in range(groups):
        for c in range(0, combs, LANES):
            values = load(estimates, group * combs + c)
            save(symbols, (group * layers + layer) * combs + c, values * unbiased[group, layer])
            save(estimates, group * combs + c, values * scales[group, layer])
