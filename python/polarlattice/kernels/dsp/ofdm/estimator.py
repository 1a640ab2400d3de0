"""The channel over a window of OFDM symbols, fitted to its known cells.

modem/ofdm/estimator.py describes the model and makes its tables. A known cell has a row, a tone
and a value sent; those of row s are numbers `row_ends[s]` up to `row_ends[s + 1]`.
"""

import numpy as np

from ...jit import kernel
from ...simd.complex_lanes import LANES, high_pairs, load, low_pairs, repeated, save, times
from ...simd.lanes import load16
from ..filters import power

ORDERS = LANES  # the most polynomials in time: a vector holds one coefficient for each
# An order counts as present if its energy passes that of noise by this many standard deviations.
_EVIDENCE = 2.0
_LEAST_NOISE = 1e-5  # of the signal's power


@kernel(fastmath=True, no_cpython_wrapper=True)
def _correlate(
    cells: np.ndarray,
    row_ends: np.ndarray,
    tones: np.ndarray,
    sent: np.ndarray,
    turns: np.ndarray,
    in_time: np.ndarray,
    in_frequency: np.ndarray,
    out: np.ndarray,
) -> float:
    """Correlate the known cells with each basis function. Returns their energy."""
    ranks, width = in_frequency.shape
    by_tone, energy = np.zeros(width * ORDERS, np.complex64), 0.0
    for row in range(len(cells)):
        weights = times(load(in_time, row * ORDERS), repeated(np.conj(turns[row])))
        for i in range(np.uintp(row_ends[row]), np.uintp(row_ends[row + 1])):
            value, at = cells[row, np.uintp(tones[i])], tones[i] * ORDERS
            energy += power(value)
            save(
                by_tone, at, load(by_tone, at) + times(weights, repeated(value * np.conj(sent[i])))
            )
    sums = np.empty(ORDERS, np.complex64)
    for rank in range(ranks):
        shape = in_frequency[rank]
        a = b = c = d = repeated(0j)  # so that no sum waits for the one before
        for k in range(0, width, 4):
            a = a + load(by_tone, k * ORDERS) * shape[np.uintp(k)]
            b = b + load(by_tone, (k + 1) * ORDERS) * shape[np.uintp(k + 1)]
            c = c + load(by_tone, (k + 2) * ORDERS) * shape[np.uintp(k + 2)]
            d = d + load(by_tone, (k + 3) * ORDERS) * shape[np.uintp(k + 3)]
        save(sums, 0, (a + b) + (c + d))
        for order in range(out.shape[1] // ranks):
            out[0, order * ranks + rank] = sums[order].real
            out[1, order * ranks + rank] = sums[order].imag
    return energy


@kernel(fastmath=True, no_cpython_wrapper=True)
def _solve(
    factor: np.ndarray, priors: np.ndarray, energy: float, known: int, values: np.ndarray
) -> tuple[int, float]:
    """Turn correlations into coefficients. Returns the orders kept, and their degrees of freedom.

    Forward substitution leaves what each function explains beyond those before it, in white
    noise. Back substitution then shrinks each coefficient by its Wiener gain.
    """
    count, ranks = len(factor), len(priors)
    real, imag = values[0], values[1]
    explained, shares, left = np.zeros(count // ranks), np.zeros(count // ranks), energy
    noise, orders = 0.0, 1
    for order in range(len(explained)):
        for rank in range(ranks):
            i = order * ranks + rank
            line, a, b = factor[i], 0.0, 0.0
            for j in range(i):
                a, b = a + line[j] * real[j], b + line[j] * imag[j]
            real[i], imag[i] = (real[i] - a) / line[i], (imag[i] - b) / line[i]
            explained[order] += real[i] ** 2 + imag[i] ** 2
            shares[order] += line[i] ** 2 * priors[rank]
        left -= explained[order]
        noise = max(left / (known - (order + 1) * ranks), _LEAST_NOISE * energy / known) + 1e-30
        chance = noise * (ranks + _EVIDENCE * np.sqrt(ranks))
        if order and explained[order] > chance * (1 + 0.5 * (order - orders)):  # more, after a gap
            orders = order + 1
        elif order > orders:
            break
    freedom = 0.0
    for i in range(orders * ranks - 1, -1, -1):
        line, order = factor[i], i // ranks
        variance = max(explained[order] - ranks * noise, 0.3 * ranks * noise) / shares[order]
        signal = variance * priors[i % ranks] * line[i] ** 2
        gain = signal / (signal + noise)
        a, b = real[i] * gain / line[i], imag[i] * gain / line[i]
        real[i], imag[i] = a, b
        freedom += gain
        for j in range(i):
            real[j] -= line[j] * a
            imag[j] -= line[j] * b
    return orders, freedom


@kernel(fastmath=True, no_cpython_wrapper=True)
def _expand(
    values: np.ndarray,
    orders: int,
    turns: np.ndarray,
    in_time: np.ndarray,
    in_frequency: np.ndarray,
    gains: np.ndarray,
) -> None:
    ranks, width = in_frequency.shape
    by_order = np.empty((orders, width), np.complex64)
    for order in range(orders):
        for step in range(0, width, 2 * LANES):
            k, a, b = min(step, width - 2 * LANES), repeated(0j), repeated(0j)
            for rank in range(ranks):
                shape, i = load16(in_frequency, rank * width + k), np.uintp(order * ranks + rank)
                a, b = a + shape * values[0, i], b + shape * values[1, i]
            save(by_order, order * width + k, low_pairs(a, b))
            save(by_order, order * width + k + LANES, high_pairs(a, b))
    for row in range(len(gains)):
        for step in range(0, width, LANES):
            k, sums = min(step, width - LANES), repeated(0j)
            for order in range(orders):
                sums = sums + load(by_order, order * width + k) * in_time[row, order].real
            save(gains, row * width + k, times(sums, repeated(turns[row])))


@kernel(fastmath=True, no_cpython_wrapper=True)
def _follow_phase(
    cells: np.ndarray,
    row_ends: np.ndarray,
    tones: np.ndarray,
    sent: np.ndarray,
    freedom: float,
    gains: np.ndarray,
) -> tuple[float, float, float]:
    """Take out each symbol's common phase error, if the known cells show more than noise would.

    Returns the residual energy, the signal's mean power, and the degrees of freedom now used.
    """
    rows = len(cells)
    errors, strengths, residual, signal = np.empty(rows), np.empty(rows), 0.0, 0.0
    for row in range(rows):
        error, strength, misfit = np.float32(0), np.float32(1e-20), np.float32(0)
        for i in range(np.uintp(row_ends[row]), np.uintp(row_ends[row + 1])):
            k = np.uintp(tones[i])
            expected = gains[row, k] * sent[i]
            misfit += power(cells[row, k] - expected)
            error += (cells[row, k] * np.conj(expected)).imag
            strength += power(expected)
        errors[row], strengths[row] = error / strength, strength
        residual += float(misfit)
        signal += strength / ((row_ends[row + 1] - row_ends[row]) * power(sent[row_ends[row]]))
    explained = weight = 0.0
    for row in range(rows):
        explained += errors[row] ** 2 * strengths[row]
        weight += strengths[row]
    known = row_ends[rows] - row_ends[0]
    half_noise = max(residual - explained, 0.0) / (2 * (known - freedom) - rows) + 1e-30
    if explained > half_noise * (rows + 3 * np.sqrt(2 * rows)):
        # Rows with few known cells are the ones that the fit cannot follow, so they set this.
        variance = max(
            (explained - rows * half_noise) / weight, np.mean(errors**2 - half_noise / strengths)
        )
        for row in range(rows):
            gain = variance / (variance + half_noise / strengths[row])
            angle = gain * np.arctan(errors[row])
            turn = np.complex64(complex(np.cos(angle), np.sin(angle)))
            for tone in range(gains.shape[1]):
                gains[row, tone] *= turn
            residual -= (2 * gain - gain**2) * errors[row] ** 2 * strengths[row]
            freedom += gain / 2
    return residual, signal / rows, freedom


@kernel(fastmath=True)
def fit_channel(
    cells: np.ndarray,
    row_ends: np.ndarray,
    tones: np.ndarray,
    sent: np.ndarray,
    radians: float,
    in_time: np.ndarray,
    in_frequency: np.ndarray,
    priors: np.ndarray,
    factor: np.ndarray,
    gains: np.ndarray,
) -> tuple[float, float, float, float, float]:
    """Fill `gains`, for a channel that turns by about `radians` a symbol.

    Returns the signal's power, the noise, the estimate's error as a share of the noise, and the
    turn a symbol: at the middle of the band, and its growth from tone to tone.
    """
    rows, width = cells.shape
    turns, values = np.empty(rows, np.complex64), np.empty((2, len(factor)))
    for row in range(rows):
        turns[row] = complex(np.cos(radians * row), np.sin(radians * row))
    known = row_ends[rows] - row_ends[0]
    energy = _correlate(cells, row_ends, tones, sent, turns, in_time, in_frequency, values)
    orders, freedom = _solve(factor, priors, energy, known, values)
    _expand(values, orders, turns, in_time, in_frequency, gains)

    early = (rows - 1) // 2
    turn, weighted, moment, spread, mass = 0j, 0j, 0.0, 0.0, 1e-30
    for k in range(width):
        change = gains[min(early + 1, rows - 1), k] * np.conj(gains[early, k])
        strength, place = power(gains[early, k]), k - (width - 1) / 2
        turn, weighted, mass = turn + change, weighted + place * change, mass + strength
        moment, spread = moment + place * strength, spread + place * place * strength
    angle, centre = np.arctan2(turn.imag, turn.real), moment / mass
    growth = (weighted * complex(np.cos(angle), -np.sin(angle))).imag
    growth /= spread - centre * moment + 1e-30

    residual, signal, freedom = _follow_phase(cells, row_ends, tones, sent, freedom, gains)
    noise = max(residual / (known - freedom), _LEAST_NOISE * signal) + 1e-20
    # Most data cells lie far from the header, where only the pilots inform the fit.
    return signal, noise, 1.5 * freedom / known, angle - growth * centre, growth
