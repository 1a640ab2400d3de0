"""Single carrier between symbols and samples: pulse shaper, mixer and matched filter.

All are polyphase FIR filters. A value never depends on where in an array it is computed.
"""

import numpy as np

from ...jit import kernel, step
from ...simd.complex_lanes import (
    LANES,
    even_samples,
    load,
    odd_samples,
    repeated,
    save,
    times,
    total,
    unless_over,
    zipped_high,
    zipped_low,
)
from ..filters import fill_tone

BLOCK = 4 * LANES  # outputs that a filter makes at once
PHASE_TAPS = 2 * LANES + 1  # of one phase of a filter, which is one a symbol


@kernel(forceinline=True, _nrt=False, no_cpython_wrapper=True, fastmath={"contract"})
def _add_filtered(sums: tuple, source: np.ndarray, at: int, taps: np.ndarray, first: int) -> tuple:
    """Add Σ_k taps[first + k] source[at + k + i] to the BLOCK sums i, over PHASE_TAPS values of k.

    Taps a vector apart share their loads, which are the slow part as they are not aligned.
    """
    a, b, c, d = sums
    for k in range(LANES):
        near, far = taps[np.uintp(first + k)], taps[np.uintp(first + k + LANES)]
        v, w = load(source, at + k), load(source, at + k + LANES)
        x, y = load(source, at + k + 2 * LANES), load(source, at + k + 3 * LANES)
        a, b, c = a + v * near + w * far, b + w * near + x * far, c + x * near + y * far
        d = d + y * near + load(source, at + k + 4 * LANES) * far
    last, at = taps[np.uintp(first + 2 * LANES)], at + 2 * LANES
    a, b = a + load(source, at) * last, b + load(source, at + LANES) * last
    return a, b, c + load(source, at + 2 * LANES) * last, d + load(source, at + 3 * LANES) * last


@step
def _save_block(out: np.ndarray, at: int, sums: tuple) -> None:
    save(out, at, sums[0])
    save(out, at + LANES, sums[1])
    save(out, at + 2 * LANES, sums[2])
    save(out, at + 3 * LANES, sums[3])


@kernel
def interpolate(source: np.ndarray, taps: np.ndarray, out: np.ndarray) -> None:
    """out[n phases + p] = Σ_k taps[p PHASE_TAPS + k] source[n + k], for whole blocks of n."""
    phases, zero = len(taps) // PHASE_TAPS, repeated(0j)
    block = np.empty(BLOCK * phases, np.complex64)
    pairs, results = block.view(np.int64), out.view(np.int64)
    for at in range(0, len(out) // phases, BLOCK):
        for phase in range(phases):
            sums = _add_filtered((zero, zero, zero, zero), source, at, taps, phase * PHASE_TAPS)
            _save_block(block, phase * BLOCK, sums)
        if phases == 2:
            for i in range(0, BLOCK, LANES):
                even, odd = load(block, i), load(block, BLOCK + i)
                save(out, 2 * (at + i), zipped_low(even, odd))
                save(out, 2 * (at + i) + LANES, zipped_high(even, odd))
            continue
        for phase in range(phases):
            for i in range(BLOCK):
                results[np.uintp((at + i) * phases + phase)] = pairs[np.uintp(phase * BLOCK + i)]


@kernel(fastmath={"contract"})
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

    The taps for output k start at the sample time start + 2 k + delays[k // BLOCK]. A row of
    `table` holds the PHASE_TAPS even taps, and then the odd ones.
    """
    phases, width, zero = len(table) - 1, rows.shape[1], repeated(0j)
    last = 2 * (width - BLOCK - PHASE_TAPS - 1)
    for block in range(len(out) // BLOCK):
        time = start + 2 * BLOCK * block + delays[block]
        time = min(time, last) if time > 0 else 0.0
        whole = int(time)
        taps, sums = table[int((time - whole) * phases + 0.5)], (zero, zero, zero, zero)
        for odd in range(2):
            at = ((whole + odd) & 1) * width + ((whole + odd) >> 1)
            sums = _add_filtered(sums, rows, at, taps, odd * PHASE_TAPS)
        _save_block(out, BLOCK * block, sums)


@kernel(fastmath={"contract"}, no_cpython_wrapper=True)
def band_edge_products(rows: np.ndarray, first: int, windows: np.ndarray, out: np.ndarray) -> None:
    """Sum upper edge × conj(lower edge) over cells of 128 symbols, from the column `first`.

    The edges lie at ± a quarter of the sample rate, so mixing them down only changes signs and
    swaps I with Q. `windows` holds those signs and a low-pass filter: 16 taps for each row,
    each as both parts of a complex number.
    """
    width = rows.shape[1]
    w0, w1, w2, w3 = load(windows, 0), load(windows, 8), load(windows, 16), load(windows, 24)
    sums = np.empty((2, 32), np.complex64)
    for cell in range(len(out)):
        for i in range(32):
            at = first + 128 * cell + 4 * i
            sums[0, i] = total(load(rows, at) * w0 + load(rows, at + LANES) * w1)
            sums[1, i] = total(load(rows, width + at) * w2 + load(rows, width + at + LANES) * w3)
        powers = overlaps = repeated(0j)
        for i in range(0, 32, LANES):
            even, odd = load(sums, i), load(sums, 32 + i)
            powers, overlaps = powers + even * even - odd * odd, overlaps + even * odd
        real, imag = total(powers), total(overlaps)
        out[cell] = complex(real.real + real.imag, -2 * (imag.real + imag.imag))
