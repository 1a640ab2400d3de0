"""Frequency, gain and noise along a burst, from its known symbols.

Those are `sent`, at the rising symbol numbers `places`. They are summed in cells of `size`
symbols. Cell 0 is centred on symbol `centre`, and every cell has a known symbol at its centre.

The gain is pilot-aided (Cavers, IEEE Trans. Vehicular Technology, 1991), with a Kalman smoother in
place of the Wiener filter.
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
from ..filters import fill_tone, power
from .frequency import strongest_frequency
from .smoothing import smooth

_LEAST_NOISE = 1e-10
_SPAN = 64  # symbols of a tone that come from one table
_RAMP = (np.arange(LANES) * (1 + 1j)).astype(np.complex64)


@step
def is_run(places: np.ndarray, k: int) -> bool:
    """Whether a whole vector of known symbols follow each other from `k`, as in a burst's head."""
    last = k + LANES - 1
    return bool(last < len(places) and places[np.uintp(last)] - places[np.uintp(k)] == LANES - 1)


@kernel(fastmath=True, no_cpython_wrapper=True)
def known_errors(
    symbols: np.ndarray, gain: np.ndarray, places: np.ndarray, sent: np.ndarray
) -> np.ndarray:
    """Rows for the errors of the known symbols and for their gains, with zeros to whole vectors."""
    width, k = (len(places) + LANES - 1) // LANES * LANES, 0
    known = np.empty((2, width), np.complex64)
    save(known, width - LANES, repeated(0j))
    save(known, 2 * width - LANES, repeated(0j))
    while is_run(places, k):
        gains = load(gain, places[k])
        save(known, k, load(symbols, places[k]) - times(gains, load(sent, k)))
        save(known, width + k, gains)
        k += LANES
    for i in range(np.uintp(k), np.uintp(len(places))):
        place = np.uintp(places[i])
        known[0, i], known[1, i] = symbols[place] - gain[place] * sent[i], gain[place]
    return known


@step
def row_energy(rows: np.ndarray, row: int) -> float:
    sums, width = repeated(0j), rows.shape[1]
    for at in range(row * width, (row + 1) * width, LANES):
        sums = sums + load(rows, at) * load(rows, at)
    return float(total(sums).real + total(sums).imag)


@kernel(fastmath=True, no_cpython_wrapper=True)
def _correlate_cells(
    symbols: np.ndarray,
    places: np.ndarray,
    sent: np.ndarray,
    size: int,
    centre: int,
    sums: np.ndarray,
    weights: np.ndarray,
) -> float:
    """Each cell's correlation and energy sent. Returns the energy received at the known symbols."""
    k, received = 0, repeated(0j)
    for cell in range(len(sums)):
        correlation, energy, last = np.complex64(0), np.float32(0), centre + cell * size + size // 2
        while is_run(places, k) and places[k] + LANES - 1 <= last:
            values, own = load(symbols, places[k]), load(sent, k)
            correlation += total(times_conjugate(values, own))
            energy += total(dot(own, own)).real
            received, k = received + dot(values, values), k + LANES
        while k < len(places) and places[np.uintp(k)] <= last:
            value = symbols[np.uintp(places[np.uintp(k)])]
            correlation += value * np.conj(sent[np.uintp(k)])
            energy += power(sent[np.uintp(k)])
            received, k = received + power(value) * (1 / LANES), k + 1
        sums[cell], weights[cell] = correlation, energy
    return float(total(received).real)


@kernel(fastmath=True, no_cpython_wrapper=True)
def _follow(
    sums: np.ndarray, weights: np.ndarray, cycles: float, out: np.ndarray, leverage: np.ndarray
) -> None:
    """Each cell's smoothed gain, which turns by about `cycles` a cell, and its leverage."""
    count = len(sums)
    values, carrier = np.empty(count, np.complex128), np.empty(count, np.complex128)
    fill_tone(1 + 0j, cycles, carrier)
    for i in range(count):
        values[i] = sums[i] * np.conj(carrier[i]) * (1 / weights[i])
    if smooth(values, weights, 2.0, out, leverage):
        # Again, phase and amplitude apart: under phase noise the amplitude can average longer.
        line, trust, share = np.empty(count, np.complex128), np.empty(count), np.empty(count)
        mean, angle, before = 1e-30, 0.0, 1 + 0j
        for i in range(count):
            mean += power(out[i]) / count
        for i in range(count):
            change, strength = out[i] * np.conj(before), max(power(out[i]), 1e-3 * mean)
            angle += np.arctan2(change.imag, change.real)
            line[i] = angle + (values[i] * np.conj(out[i])).imag / strength
            trust[i], before = weights[i] * strength / mean, out[i]
        smooth(line, trust, 1.0, out, share)
        for i in range(count):
            turn = complex(np.cos(out[i].real), np.sin(out[i].real))
            line[i] = (values[i] * np.conj(turn)).real
            carrier[i] *= turn
        smooth(line, weights, 1.0, out, leverage)
        for i in range(count):
            leverage[i] = (leverage[i] + share[i]) / 2
    for i in range(count):
        out[i] *= carrier[i]


@kernel(fastmath=True, no_cpython_wrapper=True)
def _spread_gain(
    by_cell: np.ndarray,
    weights: np.ndarray,
    leverage: np.ndarray,
    size: int,
    centre: int,
    symbols: np.ndarray,
    places: np.ndarray,
    sent: np.ndarray,
    gain: np.ndarray,
) -> float:
    """Draw the gain through the cells' centres. Returns the noise, with the gain's own error."""
    for cell in range(len(by_cell) - 1):
        here = centre + cell * size
        slope = (by_cell[cell + 1] - by_cell[cell]) * (1 / size)
        if 0 < cell < len(by_cell) - 2:  # what runs over into the next cell is written again
            line = repeated(by_cell[cell]) + repeated(slope) * load(_RAMP, 0)
            for i in range(0, size, LANES):
                save(gain, here + i, line + repeated(slope) * i)
        else:
            for i in range(here if cell else 0, len(gain) if cell else here + size):
                gain[i] = by_cell[cell] + slope * (i - here)
    residual, fitted, gain_error = (
        row_energy(known_errors(symbols, gain, places, sent), 0),
        0.0,
        0.0,
    )
    for cell in range(len(by_cell)):
        fitted += leverage[cell]
        gain_error += leverage[cell] / weights[cell]
    return max(residual / (len(places) - fitted) * (1 + gain_error / len(by_cell)), _LEAST_NOISE)


@kernel
def track_gain(
    symbols: np.ndarray,
    places: np.ndarray,
    sent: np.ndarray,
    size: int,
    centre: int,
    limit: float,
    least_score: float,
    gain: np.ndarray,
) -> tuple[float, float]:
    """Fill `gain`. Returns the noise, and the gain's mean rotation within ±limit cycles a symbol.

    The noise is -1, and nothing is filled, where the power of the best steady carrier is less
    than `least_score` times its mean for noise.
    """
    count = len(symbols) // size + 1
    sums, weights = np.empty(count, np.complex128), np.empty(count)
    energy = _correlate_cells(symbols, places, sent, size, centre, sums, weights)
    cycles, peak = strongest_frequency(sums, limit * size, 1e30)
    if peak * peak < least_score * (energy + 1e-30):
        return -1.0, 0.0
    by_cell, leverage = np.empty(count, np.complex128), np.empty(count)
    _follow(sums, weights, cycles, by_cell, leverage)
    noise = _spread_gain(by_cell, weights, leverage, size, centre, symbols, places, sent, gain)
    return noise, cycles / size


@kernel(fastmath=True)
def remove_dc(
    symbols: np.ndarray,
    first: int,
    end: int,
    gain: np.ndarray,
    places: np.ndarray,
    sent: np.ndarray,
    cycles: float,
    least: float,
) -> float:
    """Subtract two tones from a range of symbols, and return their energy at the known ones.

    The receiver's DC turns by -cycles a symbol; the transmitter's has come through the channel.
    A tone whose energy there is below `least` is left.
    """
    fine, coarse = np.empty(_SPAN, np.complex64), np.empty((end - first) // _SPAN + 1, np.complex64)
    fill_tone(1 + 0j, -cycles, fine)
    fill_tone(1 + 0j, -cycles * _SPAN, coarse)
    known = known_errors(symbols, gain, places, sent)
    width = known.shape[1]
    turns, k = np.zeros(width, np.complex64), 0
    while is_run(places, k) and (places[k] - first) % LANES == 0:
        at = places[k] - first
        save(turns, k, times(load(fine, at % _SPAN), repeated(coarse[at // _SPAN])))
        k += LANES
    for i in range(np.uintp(k), np.uintp(len(places))):
        since = np.uintp(places[i] - first)
        turns[i] = fine[since % np.uintp(_SPAN)] * coarse[since // np.uintp(_SPAN)]
    a = b = c = d = repeated(0j)
    for k in range(0, width, LANES):
        errors, gains, tones = load(known, k), load(known, width + k), load(turns, k)
        a, b = a + times_conjugate(errors, tones), b + times_conjugate(errors, gains)
        c, d = c + times_conjugate(tones, gains), d + dot(gains, gains)
    with_tone, with_gain, overlap, energy = total(a), total(b), total(c), total(d).real + 1e-20
    dc = with_tone * (1 / len(places))
    leak = (with_gain - dc * overlap) * (1 / energy)
    removed = power(dc) * len(places) + power(leak) * energy
    if removed < least:
        return 0.0
    whole = (end - first) // LANES * LANES
    for i in range(0, whole, LANES):
        tones = times(load(fine, i % _SPAN), repeated(dc * coarse[i // _SPAN]))
        leaks = times(load(gain, first + i), repeated(leak))
        save(symbols, first + i, load(symbols, first + i) - tones - leaks)
    for i in range(whole, end - first):
        symbols[first + i] -= dc * coarse[i // _SPAN] * fine[i % _SPAN] + leak * gain[first + i]
    return removed


@kernel(fastmath=True)
def estimate_data(
    symbols: np.ndarray,
    gain: np.ndarray,
    noise: float,
    scrambler: np.ndarray,
    size: int,
    out: np.ndarray,
) -> float:
    """The data of groups of `size` symbols, without pilots or scrambler, and their SNR.

    The symbols are weighted for least mean square error, and scaled to a mean gain of one.
    A group's data fill whole vectors.
    """
    count, sums = len(symbols) // size * (size - 1), repeated(0j)
    for group in range(len(symbols) // size):
        for i in range(0, size - 1, LANES):
            at = group * size + i
            weight = reciprocal(dot(load(gain, at), load(gain, at)) + noise)
            expected = times(load(gain, at), load(scrambler, at))
            save(out, at - group, times_conjugate(load(symbols, at), expected) * weight)
            sums = sums + weight
    error = min(noise * total(sums).real / count, 0.999)
    for at in range(0, count, LANES):
        save(out, at, load(out, at) * (1 / (1 - error)))
    return 1 / error - 1


@kernel(fastmath=True, no_cpython_wrapper=True)
def correlate_around(
    on_time: np.ndarray, late: np.ndarray, gain: np.ndarray, sent: np.ndarray
) -> tuple[complex, complex]:
    """The correlation with `sent` on time, and that half a symbol late less that half early."""
    prompt = change = repeated(0j)
    for k in range(1, len(sent) - LANES + 1, LANES):
        expected = times(load(gain, k), load(sent, k))
        prompt = prompt + times_conjugate(load(on_time, k), expected)
        change = change + times_conjugate(load(late, k) - load(late, k - 1), expected)
    return complex(total(prompt)), complex(total(change))
