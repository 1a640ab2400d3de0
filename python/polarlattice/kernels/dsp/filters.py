"""The modem's filters.

A value never depends on where in an array it is computed, so neither does a receiver's output.
"""

import numpy as np

from ..jit import kernel, step
from ..simd.complex_lanes import (
    LANES,
    dot,
    even_samples,
    load,
    odd_samples,
    repeated,
    save,
    times,
    total,
    unless_over,
)

BLOCK = 4 * LANES  # samples that weighted_sum makes at once

SMALLEST, LARGEST = 1e-15, 1e15  # sums of squares of these stay normal in float32


@step
def power(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@step
def weighted_sum(
    source: np.ndarray, base: int, offsets: np.ndarray, taps: np.ndarray, out: np.ndarray, at: int
) -> None:
    """out[at + i] = Σ_k taps[k] source[base + offsets[k] + i], for the BLOCK values of i."""
    a = b = c = d = repeated(0j)
    for k in range(len(taps)):
        position, tap = base + offsets[np.uintp(k)], taps[np.uintp(k)]
        a = a + load(source, position) * tap
        b = b + load(source, position + LANES) * tap
        c = c + load(source, position + 2 * LANES) * tap
        d = d + load(source, position + 3 * LANES) * tap
    save(out, at, a)
    save(out, at + LANES, b)
    save(out, at + 2 * LANES, c)
    save(out, at + 3 * LANES, d)


@step
def fill_tone(first: complex, cycles: float, out: np.ndarray) -> complex:
    """out[i] = first exp(2πj cycles i). Returns the value that would come next."""
    advance = complex(np.cos(2 * np.pi * cycles), np.sin(2 * np.pi * cycles))
    for i in range(len(out)):
        out[i] = first
        first *= advance
    return first


@kernel
def copy_usable(source: np.ndarray, out: np.ndarray) -> None:
    """Copy floats, with zero in place of NaN and of magnitudes outside the working range."""
    for i in range(len(source)):
        size = abs(source[i])
        usable = (size > np.float32(SMALLEST)) & (size < np.float32(LARGEST))
        out[i] = source[i] if usable else np.float32(0)


@kernel
def resample(
    source: np.ndarray, origin: int, table: np.ndarray, first: int, pace: float, out: np.ndarray
) -> None:
    """Filter at the input times (first + i) * pace, with the nearest row of a polyphase table.

    For a time t, the taps start at sample floor(t) - origin of `source`. They come in whole
    vectors, each real tap as both parts of a complex number.
    """
    phases, length = table.shape[0] - 1, table.shape[1]
    for i in range(len(out)):
        time = (first + i) * pace
        whole = int(time)
        row = int((time - whole) * phases + 0.5) * length
        sums = repeated(0j)
        for k in range(0, length, LANES):
            sums = sums + load(source, whole - origin + k) * load(table, row + k)
        out[i] = total(sums)


@kernel
def mean_and_power(samples: np.ndarray) -> tuple[complex, float]:
    """The mean of the samples that fill whole vectors, and their power about it."""
    count = len(samples) // LANES * LANES
    sums = energies = repeated(0j)
    for i in range(0, count, LANES):
        sums = sums + load(samples, i)
    mean = total(sums) * (1 / count)
    for i in range(0, count, LANES):
        centred = load(samples, i) - repeated(mean)
        energies = energies + dot(centred, centred)
    return mean, total(energies).real / count


@kernel
def mix_down(
    source: np.ndarray,
    dc: complex,
    scale: float,
    cycles: float,
    limit: float,
    first: int,
    out: np.ndarray,
) -> None:
    """scale (source[i] - dc) exp(-2πj cycles i), or zero where that passes `limit`.

    Even samples go to the first row of `out` and odd ones to the second, from column `first`
    and between zeros. Filters that give one output a symbol then read along the rows.
    """
    width, pairs = out.shape[1], len(source) // 2
    turns = np.empty(2 * LANES, np.complex64)
    advance = fill_tone(1 + 0j, -cycles, turns)
    offset, ceiling = repeated(dc), repeated((1 + 1j) * min((limit / scale) ** 2, 1e37))
    carrier = scale + 0j
    for pair in range(0, pairs, LANES):
        at, factor = pair, repeated(carrier)
        if pair + LANES > pairs:  # the last vector overlaps the one before
            at = pairs - LANES
            factor = repeated(carrier * np.conj(turns[2 * (pair - at)]))
        low = times(unless_over(load(source, 2 * at) - offset, ceiling), load(turns, 0))
        high = times(
            unless_over(load(source, 2 * at + LANES) - offset, ceiling), load(turns, LANES)
        )
        save(out, first + at, times(even_samples(low, high), factor))
        save(out, width + first + at, times(odd_samples(low, high), factor))
        carrier *= advance
    for column in range(first):
        out[0, column] = out[1, column] = 0
    for column in range(first + pairs, width):
        out[0, column] = out[1, column] = 0


@kernel
def filter_symbols(
    rows: np.ndarray, table: np.ndarray, start: float, delays: np.ndarray, out: np.ndarray
) -> None:
    """Filter the rows of `mix_down` to one output a symbol, with the nearest row of `table`.

    The taps for output k start at the sample time start + 2 k + delays[k // BLOCK].
    """
    phases, length = len(table) - 1, table.shape[1]
    offsets = np.empty(length + 1, np.intp)
    for k in range(length + 1):
        offsets[k] = k % 2 * rows.shape[1] + k // 2
    last = 2 * (rows.shape[1] - BLOCK - 1) - length
    for block in range(len(out) // BLOCK):
        time = start + 2 * BLOCK * block + delays[block]
        time = min(time, last) if time > 0 else 0.0
        whole = int(time)
        taps = table[int((time - whole) * phases + 0.5)]
        weighted_sum(rows, whole // 2, offsets[whole % 2 :], taps, out, BLOCK * block)


@kernel
def band_edge_products(rows: np.ndarray, first: int, windows: np.ndarray, out: np.ndarray) -> None:
    """Sum upper edge × conj(lower edge) over cells of 128 symbols, from the column `first`.

    The edges lie at ± a quarter of the sample rate, so mixing them down only changes signs and
    swaps I with Q. `windows` holds those signs and a low-pass filter: 16 taps for each row,
    each as both parts of a complex number.
    """
    width = rows.shape[1]
    w0, w1, w2, w3 = load(windows, 0), load(windows, 8), load(windows, 16), load(windows, 24)
    for cell in range(len(out)):
        real = imag = np.float32(0)
        for at in range(first + 128 * cell, first + 128 * (cell + 1), 4):
            even = total(load(rows, at) * w0 + load(rows, at + LANES) * w1)
            odd = total(load(rows, width + at) * w2 + load(rows, width + at + LANES) * w3)
            real += power(even) - power(odd)
            imag += even.real * odd.real + even.imag * odd.imag
        out[cell] = complex(real, -2 * imag)
