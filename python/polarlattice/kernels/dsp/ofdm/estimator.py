"""The channel over a window of OFDM symbols, fitted to its known cells.

modem/ofdm/estimator.py describes the model and makes its tables. A known cell has a row, a tone,
a value sent and a weight; those of row s are numbers `row_ends[s]` up to `row_ends[s + 1]`.
"""

import numpy as np

from ...jit import kernel
from ...simd.complex_lanes import LANES, high_pairs, load, low_pairs, repeated, save, times
from ...simd.float_lanes import FLOATS, splat, summed
from ...simd.lanes import load16, store
from ..filters import power

ORDERS = LANES  # the most polynomials in time: a vector holds one coefficient for each
# An order counts as present if its energy passes that of noise by this many standard deviations.
_EVIDENCE = 2.0
_LEAST_NOISE = 1e-5  # of the signal's power
_RIDGE = 1e-5  # over the rounding of the weighted sums


@kernel(fastmath=True, no_cpython_wrapper=True)
def _correlate(
    cells: np.ndarray,
    row_ends: np.ndarray,
    tones: np.ndarray,
    sent: np.ndarray,
    weights: np.ndarray,
    turns: np.ndarray,
    in_time: np.ndarray,
    in_frequency: np.ndarray,
    out: np.ndarray,
) -> float:
    """Correlate the known cells with each basis function. Returns their energy."""
    ranks, width = in_frequency.shape
    by_tone, energy = np.zeros(width * ORDERS, np.complex64), 0.0
    for row in range(len(cells)):
        shapes = times(load(in_time, row * ORDERS), repeated(np.conj(turns[row])))
        for i in range(np.uintp(row_ends[row]), np.uintp(row_ends[row + 1])):
            value, at = cells[row, np.uintp(tones[i])], tones[i] * ORDERS
            energy += power(value) * weights[i]
            matched = repeated(value * np.conj(sent[i])) * weights[i]
            save(by_tone, at, load(by_tone, at) + times(shapes, matched))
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
def _factor_order(
    order: int,
    row_ends: np.ndarray,
    tones: np.ndarray,
    sent: np.ndarray,
    weights: np.ndarray,
    in_time: np.ndarray,
    in_frequency: np.ndarray,
    factor: np.ndarray,
) -> None:
    """One more order's rows of the Cholesky factor of the weighted normal equations."""
    (ranks, width), first = in_frequency.shape, order * len(in_frequency)
    whole = -(-width // FLOATS) * FLOATS
    by_tone, shaped = np.zeros((order + 1, whole), np.float32), np.empty(whole, np.float32)
    for row in range(len(row_ends) - 1):
        for other in range(order + 1):
            pair = in_time[row, order].real * in_time[row, other].real
            for i in range(np.uintp(row_ends[row]), np.uintp(row_ends[row + 1])):
                # A last vector that overlaps the one before has zeros where it does.
                place = tones[i] + (whole - width) * (tones[i] >= width // FLOATS * FLOATS)
                by_tone[other, np.uintp(place)] += pair * weights[i] * power(sent[i])
    for other in range(order + 1):
        for i in range(ranks):
            for k in range(0, whole, FLOATS):
                shape = load16(in_frequency, i * width + min(k, width - FLOATS))
                store(shaped, k, load16(by_tone, other * whole + k) * shape)
            for j in range(i + 1):
                sums = splat(0)
                for k in range(0, whole, FLOATS):
                    shape = load16(in_frequency, j * width + min(k, width - FLOATS))
                    sums = sums + load16(shaped, k) * shape
                factor[first + i, other * ranks + j] = summed(sums)
                factor[first + j, other * ranks + i] = summed(sums)
    ridge = _RIDGE * factor[first, first] + 1e-30
    for i in range(first, first + ranks):
        line = factor[i]
        for j in range(i + 1):
            above, left = factor[j], line[j]
            for k in range(j):
                left -= line[k] * above[k]
            line[j] = left / above[j] if j < i else np.sqrt(max(left, 0.0) + ridge)


@kernel(fastmath=True, no_cpython_wrapper=True)
def _solve(
    factor: np.ndarray,
    weighted: bool,
    known_cells: tuple,
    in_time: np.ndarray,
    in_frequency: np.ndarray,
    priors: np.ndarray,
    energy: float,
    values: np.ndarray,
) -> tuple[int, float]:
    """Turn correlations into coefficients. Returns the orders kept, and their degrees of freedom.

    Forward substitution leaves what each function explains beyond those before it, in white
    noise. Back substitution then shrinks each coefficient by its Wiener gain. If the cells are
    `weighted`, the `factor` is made here, as far as it is needed.
    """
    row_ends, tones, sent, weights = known_cells
    count, ranks, known = values.shape[1], len(priors), row_ends[-1] - row_ends[0]
    real, imag = values[0], values[1]
    explained, shares, left = np.zeros(count // ranks), np.zeros(count // ranks), energy
    noise, orders = 0.0, 1
    for order in range(len(explained)):
        if weighted:
            _factor_order(order, row_ends, tones, sent, weights, in_time, in_frequency, factor)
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
        elif order + weighted > orders:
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
    weights: np.ndarray,
    freedom: float,
    gains: np.ndarray,
) -> tuple[float, float, float, float]:
    """Take out each symbol's common phase error, if the known cells show more than noise would.

    Returns the residual energy, the signal's mean power, the degrees of freedom now used, and the
    errors' kurtosis.
    """
    rows = len(cells)
    errors, strengths, residual, signal = np.empty(rows), np.empty(rows), 0.0, 0.0
    squares = 0.0
    for row in range(rows):
        error, strength, misfit = np.float32(0), np.float32(1e-20), np.float32(0)
        level = square = np.float32(0)
        for i in range(np.uintp(row_ends[row]), np.uintp(row_ends[row + 1])):
            k = np.uintp(tones[i])
            expected = gains[row, k] * sent[i]
            miss = power(cells[row, k] - expected) * weights[i]
            misfit, square, level = misfit + miss, square + miss * miss, level + power(expected)
            error += (cells[row, k] * np.conj(expected)).imag * weights[i]
            strength += power(expected) * weights[i]
        errors[row], strengths[row] = error / strength, strength
        residual, squares = residual + float(misfit), squares + float(square)
        signal += level / ((row_ends[row + 1] - row_ends[row]) * power(sent[row_ends[row]]))
    explained = weight = 0.0
    for row in range(rows):
        explained += errors[row] ** 2 * strengths[row]
        weight += strengths[row]
    known = row_ends[rows] - row_ends[0]
    kurtosis = squares * known / (residual**2 + 1e-60)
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
    return residual, signal / rows, freedom, kurtosis


@kernel(fastmath=True, _nrt=False, no_cpython_wrapper=True)
def _turn(gains: np.ndarray) -> tuple[float, float]:
    """The turn in a symbol: at the middle of the band, and its growth from tone to tone."""
    rows, width = gains.shape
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
    return angle - growth * centre, growth


@kernel(fastmath=True)
def fit_channels(
    streams: np.ndarray,
    cells: np.ndarray,
    row_ends: np.ndarray,
    tones: np.ndarray,
    sent: np.ndarray,
    weights: np.ndarray,
    weighted: bool,
    windows: np.ndarray,
    unknowns: np.ndarray,
    in_times: np.ndarray,
    in_frequency: np.ndarray,
    priors: np.ndarray,
    factors: np.ndarray,
    gains: np.ndarray,
    variances: np.ndarray,
    figures: np.ndarray,
) -> None:
    """Fill the `gains` of these `streams`, and the `variances` that white noise would give.

    A row of `windows` has the first and the end row of a fit, the first row that it serves, and
    its model's place in `unknowns`, `in_times` and `factors`. Unless `weighted`,
    `weights` is one row of ones. A row of `figures` gets the means over the windows of: the
    signal's power, the noise, the estimate's error as a share of the noise, what `_turn` gives,
    and the errors' kurtosis.
    """
    width, longest = cells.shape[2], in_times.shape[1]
    turns, kept = np.empty(longest, np.complex64), np.empty(longest * width, np.complex64)
    own_factor = np.empty(factors.shape[1:] if weighted else (0, 0))
    for stream in streams:
        radians, sums = 0.0, figures[stream]
        values_sent, own_weights = sent[stream], weights[stream * weighted]
        for window in range(len(windows)):
            first, end, used = windows[window, 0], windows[window, 1], windows[window, 2]
            model = windows[window, 3]
            values = np.empty((2, unknowns[model]))
            seen, fitted = cells[stream][first:end], gains[stream][first:end]
            ends, in_time, flat = row_ends[first : end + 1], in_times[model], fitted.reshape(-1)
            for i in range((used - first) * width):
                kept[i] = flat[i]
            for row in range(end - first):
                turns[row] = complex(np.cos(radians * row), np.sin(radians * row))
            energy = _correlate(
                seen, ends, tones, values_sent, own_weights, turns, in_time, in_frequency, values
            )
            factor, known_cells = (
                own_factor if weighted else factors[model],
                (ends, tones, values_sent, own_weights),
            )
            orders, freedom = _solve(
                factor, weighted, known_cells, in_time, in_frequency, priors, energy, values
            )
            _expand(values, orders, turns, in_time, in_frequency, fitted)
            turn, growth = _turn(fitted)
            radians += (turn - radians) / 2  # half way, as fading makes each window's turn noisy
            residual, signal, freedom, kurtosis = _follow_phase(
                seen, ends, tones, values_sent, own_weights, freedom, fitted
            )
            known = ends[-1] - ends[0]
            noise = max(residual / (known - freedom), _LEAST_NOISE * signal) + 1e-20
            # Most data cells lie far from the header, where only the pilots inform the fit.
            error = 1.5 * freedom / known
            for i in range((used - first) * width):
                flat[i] = kept[i]
            served = variances[stream][used:end].reshape(-1)
            for i in range(len(served)):
                served[i] = noise * (1 + error)
            for i, figure in enumerate((signal, noise, error, turn, growth, kurtosis)):
                sums[i] += figure / len(windows)
