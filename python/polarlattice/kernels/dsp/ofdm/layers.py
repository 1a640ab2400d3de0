"""Mixing the layers of a group, and MMSE decision feedback across them, for eight combs at once.

modem/ofdm/layers.py has the method. Each comb has the upper triangle of a matrix: the feedback
taps, and on the diagonal the forward filter's output. `taps` holds the first column of all the
combs of a batch, eight combs at a time, then the second and so on, so that a layer reads in order.
"""

import numpy as np

from ...jit import kernel, step
from ...simd.complex_lanes import (
    LANES,
    dot,
    load,
    reciprocal,
    repeated,
    save,
    times,
    times_conjugate,
    total,
)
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


@kernel(fastmath=True, _nrt=False, no_cpython_wrapper=True)
def _weigh_cells(
    cells: np.ndarray,
    gains: np.ndarray,
    noises: np.ndarray,
    places: np.ndarray,
    first: int,
    snrs: np.ndarray,
    matched: np.ndarray,
) -> None:
    """Each cell's SNR and matched output, for a run of combs. A shorter group repeats."""
    (layers, combs), last = places.shape, places.shape[0] * _RUN
    for i in range(layers):
        for c in range(_RUN):
            place, item = places[i, np.uintp((first + c) & (combs - 1))], i * _RUN + c
            row, tone = np.uintp(place >> 11), np.uintp(place & 2047)
            snrs[np.uintp(item)], matched[np.uintp(item)] = gains[row, tone], cells[row, tone]
            snrs[np.uintp(last + item)] = noises[row]
    for at in range(0, last, LANES):
        gain = load(snrs, at)
        strength = dot(gain, gain)  # real numbers stand in both parts of a lane
        noise = dot(load(snrs, last + at), repeated(1 + 0j))
        weight = reciprocal(noise + strength * _LEAST_NOISE)
        save(snrs, at, strength * weight)
        save(matched, at, times_conjugate(load(matched, at), gain) * weight)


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
    cells: np.ndarray,
    gains: np.ndarray,
    noises: np.ndarray,
    places: np.ndarray,
    amplitudes: np.ndarray,
    group: int,
    taps: np.ndarray,
    errors: np.ndarray,
) -> None:
    """Fill one group's part of `taps`, and its row of `errors`: each layer's mean square error.

    `places[i, c]` is the row, shifted left by 11, plus the tone of comb c's cell i. `noises` has
    the noise of each row.
    """
    (layers, combs), twiddles = places.shape, _twiddles(len(places))
    snrs, matched = np.empty(2 * layers * _RUN, np.complex64), np.empty(layers * _RUN, np.complex64)
    matrix, outputs = (
        np.empty(_item(0, layers), np.complex64),
        np.empty(layers * _RUN, np.complex64),
    )
    sums = np.zeros(layers * LANES, np.complex64)
    for first in range(0, combs, _RUN):
        _weigh_cells(cells, gains, noises, places, first, snrs, matched)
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


@kernel(fastmath=True)
def mix_layers(
    spread: np.ndarray, amplitudes: np.ndarray, places: np.ndarray, spectra: np.ndarray
) -> None:
    """Multiply a transmitter's flat `spectra`, at a group's `places`, by its combs' outputs."""
    layers, combs = places.shape
    weights, mixed = _twiddles(layers), np.empty(combs, np.complex64)
    for i in range(layers):
        for j in range(layers):
            weights[i, j] = np.conj(weights[i, j]) * (amplitudes[j] / np.sqrt(layers))
        for c in range(0, combs, LANES):
            straight = crossed = repeated(0j)
            for j in range(layers):
                values, weight = load(spread, j * combs + c), weights[np.uintp(i), np.uintp(j)]
                straight, crossed = straight + values * weight.real, crossed + values * weight.imag
            save(mixed, c, straight + times(crossed, repeated(1j)))
        for c in range(combs):
            spectra[np.uintp(places[i, c])] *= mixed[c]
