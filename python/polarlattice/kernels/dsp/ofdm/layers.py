"""MMSE decision feedback across the layers of a group, for eight combs at once.

modem/ofdm/layers.py has the method. Each comb has the upper triangle of a matrix: the feedback
taps, and on the diagonal the forward filter's output. `taps` holds the first column of all the
combs of a batch, eight combs at a time, then the second and so on, so that a layer reads in order.
"""

import numpy as np

from ...jit import kernel, step
from ...simd.complex_lanes import (
    LANES,
    dot,
    high_pairs,
    load,
    low_pairs,
    real_parts,
    reciprocal,
    repeated,
    save,
    times,
    times_conjugate,
    total,
)
from ...simd.lanes import load16, store
from ..filters import fill_tone

_LEAST_NOISE = 2e-6  # of a cell's signal; with less, float32 could not factor the matrix
_RUN = 4 * LANES  # combs factored side by side, so that no step waits for the one before


@step
def _item(row: int, column: int) -> int:
    return (column * (column + 1) // 2 + row) * _RUN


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
            low = high = summed = repeated(0j)
            for at in range(i, antennas * count, count):
                one, two = load(channel, at), load(channel, at + LANES)
                strengths = real_parts(dot(one, one), dot(two, two))
                weights = reciprocal(load16(noises, at) + strengths * _LEAST_NOISE + 1e-30)
                summed = summed + strengths * weights
                low = low + times_conjugate(load(values, at), one) * low_pairs(weights, weights)
                product = times_conjugate(load(values, at + LANES), two)
                high = high + product * high_pairs(weights, weights)
            save(matched, burst * count + i, low)
            save(matched, burst * count + i + LANES, high)
            store(snrs, burst * count + i, summed)


@kernel(fastmath=True, _nrt=False, no_cpython_wrapper=True)
def _gather(
    all_matched: np.ndarray,
    all_snrs: np.ndarray,
    places: np.ndarray,
    first: int,
    snrs: np.ndarray,
    matched: np.ndarray,
) -> None:
    """The cells of a run of combs, with each SNR in both parts. A shorter group repeats."""
    layers, combs = places.shape
    for i in range(layers):
        for c in range(_RUN):
            place, item = np.uintp(places[i, np.uintp((first + c) & (combs - 1))]), i * _RUN + c
            matched[np.uintp(item)] = all_matched[place]
            snrs[np.uintp(item)] = complex(all_snrs[place], all_snrs[place])


@kernel(fastmath=True, _nrt=False, no_cpython_wrapper=True)
def _normal_equations(
    snrs: np.ndarray,
    matched: np.ndarray,
    twiddles: np.ndarray,
    amplitudes: np.ndarray,
    matrix: np.ndarray,
    outputs: np.ndarray,
) -> None:
    """BᴴB + I and Bᴴy for a run of combs. But for the amplitudes, BᴴB is circulant."""
    layers, zero = len(amplitudes), repeated(0j)
    for i in range(layers):
        gain, one = amplitudes[i] / np.sqrt(layers), repeated(1 + 0j if i == 0 else 0j)
        for c in range(0, _RUN, 2 * LANES):
            lag0 = lag1 = straight0 = straight1 = crossed0 = crossed1 = zero
            for j in range(layers):
                twiddle, at = twiddles[np.uintp(i), np.uintp(j)], j * _RUN + c
                lag0 = lag0 + load(snrs, at) * repeated(np.conj(twiddle))
                lag1 = lag1 + load(snrs, at + LANES) * repeated(np.conj(twiddle))
                low, high = load(matched, at), load(matched, at + LANES)
                straight0, crossed0 = straight0 + low * twiddle.real, crossed0 + low * twiddle.imag
                straight1 = straight1 + high * twiddle.real
                crossed1 = crossed1 + high * twiddle.imag
            save(outputs, i * _RUN + c, (straight0 + times(crossed0, repeated(1j))) * gain)
            save(outputs, i * _RUN + c + LANES, (straight1 + times(crossed1, repeated(1j))) * gain)
            for row in range(layers - i):
                scale = (
                    amplitudes[np.uintp(row)] * amplitudes[np.uintp(row + i)] / np.float32(layers)
                )
                save(matrix, _item(row, row + i) + c, lag0 * scale + one)
                save(matrix, _item(row, row + i) + c + LANES, lag1 * scale + one)


@kernel(fastmath=True, _nrt=False, no_cpython_wrapper=True)
def _eliminate(layers: int, matrix: np.ndarray, outputs: np.ndarray, errors: np.ndarray) -> None:
    """Turn the `matrix` of a run into its taps, and add each layer's error to `errors`."""
    for j in range(layers - 1, -1, -1):
        pivot = _item(j, j)
        for c in range(0, _RUN, LANES):
            error = reciprocal(dot(load(matrix, pivot + c), repeated(1 + 0j)))
            save(errors, j * LANES, load(errors, j * LANES) + error)
            save(matrix, pivot + c, error)
        for column in range(j - 1, -1, -1):
            own, first = _item(column, j), _item(0, column)
            for c in range(0, _RUN, LANES):
                at = column * _RUN + c
                tap = load(matrix, own + c) * load(matrix, pivot + c)
                save(outputs, at, load(outputs, at) - times(load(outputs, j * _RUN + c), tap))
                for i in range(c, (column + 1) * _RUN, _RUN):
                    change = times_conjugate(load(matrix, _item(0, j) + i), tap)
                    save(matrix, first + i, load(matrix, first + i) - change)
                save(matrix, own + c, tap)
        for c in range(0, _RUN, LANES):
            save(matrix, pivot + c, load(matrix, pivot + c) * load(outputs, j * _RUN + c))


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
    snrs, matched = np.empty(layers * _RUN, np.complex64), np.empty(layers * _RUN, np.complex64)
    matrix, outputs = (
        np.empty(_item(0, layers), np.complex64),
        np.empty(layers * _RUN, np.complex64),
    )
    sums = np.empty(layers * LANES, np.complex64)
    for group in range(len(errors)):
        burst, own = (first_group + group) // groups, places[(first_group + group) % groups]
        for i in range(layers):
            save(sums, i * LANES, repeated(0j))
        for first in range(0, combs, _RUN):
            _gather(all_matched[burst], all_snrs[burst], own, first, snrs, matched)
            _normal_equations(snrs, matched, twiddles, amplitudes, matrix, outputs)
            _eliminate(layers, matrix, outputs, sums)
            for j in range(layers):
                at = _column(j, group * combs + first, len(errors) * combs)
                for c in range(0, min(combs, _RUN), LANES):
                    for i in range(j + 1):
                        save(taps, at, load(matrix, _item(i, j) + c))
                        at += LANES
        for i in range(layers):
            errors[group, i] = total(load(sums, i * LANES)).real / max(combs, _RUN)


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
