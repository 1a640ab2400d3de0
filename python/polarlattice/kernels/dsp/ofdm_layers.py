"""Mixing the layers of a group, and MMSE decision feedback across them, for eight combs at once.

modem/ofdm/layers.py has the method. A group's `taps` hold, for each eight combs, the upper
triangle of a matrix by columns: the feedback taps, and on the diagonal the forward filter's output.
"""

import numpy as np

from ..jit import kernel, step
from ..simd.complex_lanes import (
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
from .filters import fill_tone

_LEAST_NOISE = 2e-6  # of a cell's signal; with less, float32 could not factor the matrix


@step
def _item(row: int, column: int) -> int:
    return (column * (column + 1) // 2 + row) * LANES


@kernel(no_cpython_wrapper=True)
def _twiddles(layers: int) -> np.ndarray:
    """The matrix of an inverse DFT."""
    twiddles = np.empty((layers, layers), np.complex64)
    for i in range(layers):
        fill_tone(1 + 0j, i / layers, twiddles[i])
    return twiddles


@kernel(fastmath=True)
def factor_combs(
    cells: np.ndarray,
    gains: np.ndarray,
    noises: np.ndarray,
    places: np.ndarray,
    amplitudes: np.ndarray,
    taps: np.ndarray,
    errors: np.ndarray,
) -> None:
    """Fill one group's `taps`, and `errors` with each layer's mean square error.

    `places[i, c]` is the row, shifted left by 11, plus the tone of comb c's cell i. `noises` has
    the noise of each row.
    """
    layers, combs = places.shape
    twiddles = _twiddles(layers)
    snrs, matched = np.empty((layers, combs), np.complex64), np.empty((layers, combs), np.complex64)
    floors = np.empty(combs, np.complex64)
    for i in range(layers):
        for c in range(combs):
            row, tone = np.uintp(places[i, c] >> 11), np.uintp(places[i, c] & 2047)
            snrs[i, c], matched[i, c] = gains[row, tone], cells[row, tone]
            floors[c] = complex(noises[row], noises[row])
        for c in range(0, combs, LANES):
            gain, at = load(snrs, i * combs + c), i * combs + c
            strength = dot(gain, gain)  # real numbers stand in both parts of a lane
            weight = reciprocal(load(floors, c) + strength * _LEAST_NOISE)
            save(snrs, at, strength * weight)
            save(matched, at, times_conjugate(load(matched, at), gain) * weight)

    size, unit = _item(0, layers), 1 / np.sqrt(layers)
    lags, outputs = np.empty(layers * LANES, np.complex64), np.empty(layers * LANES, np.complex64)
    sums = np.zeros(layers * LANES, np.complex64)
    for c in range(0, combs, LANES):
        base = c // LANES * size
        for i in range(layers):
            lag = straight = crossed = repeated(0j)
            for j in range(layers):
                twiddle, values = twiddles[np.uintp(i), np.uintp(j)], load(matched, j * combs + c)
                lag = lag + load(snrs, j * combs + c) * repeated(twiddle)
                straight = straight + values * twiddle.real
                crossed = crossed + values * twiddle.imag
            save(lags, i * LANES, lag)
            output = straight + times(crossed, repeated(1j))
            save(outputs, i * LANES, output * (amplitudes[i] * unit))
        for j in range(layers):
            scale = amplitudes[j] / layers
            for i in range(j):
                entry = times_conjugate(
                    repeated(scale * amplitudes[i] + 0j), load(lags, (j - i) * LANES)
                )
                save(taps, base + _item(i, j), entry)
            save(
                taps, base + _item(j, j), load(lags, 0) * (scale * amplitudes[j]) + repeated(1 + 0j)
            )
        for j in range(layers - 1, -1, -1):
            # The pivot is real; this puts it in both parts of each lane.
            error = reciprocal(times(repeated(1 + 1j), load(taps, base + _item(j, j))))
            output = load(outputs, j * LANES)
            save(sums, j * LANES, load(sums, j * LANES) + error)
            save(taps, base + _item(j, j), output * error)
            for column in range(j - 1, -1, -1):
                tap = load(taps, base + _item(column, j)) * error
                for i in range(column + 1):
                    at = base + _item(i, column)
                    save(
                        taps,
                        at,
                        load(taps, at) - times_conjugate(load(taps, base + _item(i, j)), tap),
                    )
                save(taps, base + _item(column, j), tap)
                save(outputs, column * LANES, load(outputs, column * LANES) - times(tap, output))
    for i in range(layers):
        errors[i] = total(load(sums, i * LANES)).real / combs


@kernel
def estimate_layer(taps: np.ndarray, decided: np.ndarray, layer: int, out: np.ndarray) -> None:
    """A layer's MMSE estimate (groups, combs), given the layers before it in `decided`."""
    count, size = out.size, _item(0, len(decided))
    for c in range(0, count, LANES):
        base = c // LANES * size
        estimate = load(taps, base + _item(layer, layer))
        for i in range(layer):
            tap = load(taps, base + _item(i, layer))
            estimate = estimate - times_conjugate(load(decided, i * count + c), tap)
        save(out, c, estimate)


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
