"""The search for the OFDM preamble, and for the drift of a burst's clock.

The metric is Schmidl and Cox's correlation of a symbol's two halves ("Robust frequency and timing
synchronization for OFDM", 1997), taken for two symbols. The halves of the first are equal and
those of the second opposite, so a tone, which correlates alike in both, scores nothing.
"""

import numpy as np

from ...jit import kernel
from ...simd.complex_lanes import LANES, dot, load, repeated, times_conjugate, total
from ..filters import fill_tone, power

HALF_BLOCKS = 8  # half a preamble symbol; the metric is taken once a block
PEAK_BLOCKS = 12  # a peak is the highest score this far to either side
_LEAST_BALANCE = 0.12  # of the symbols' squared correlations; less is one symbol, and chance
_DROWNED = 3.0  # a symbol with this many times the other's power is under someone else's burst


@kernel(fastmath=True, no_cpython_wrapper=True)
def _half_correlations(source: np.ndarray, block: int, width: int) -> tuple:
    """From each block on: the correlation coefficient of `width` blocks, half a symbol apart, and
    the geometric mean of their powers."""
    count, lag = len(source) // block, HALF_BLOCKS * block
    sums, products = np.empty(count, np.complex64), np.empty(count, np.complex64)
    energies = np.empty(count, np.float32)
    for b in range(count):
        plain = squared = lagged = repeated(0j)
        ahead = lag if b + HALF_BLOCKS < count else 0
        for i in range(b * block, (b + 1) * block, LANES):
            samples = load(source, i)
            plain, squared = plain + samples, squared + dot(samples, samples)
            lagged = lagged + times_conjugate(load(source, i + ahead), samples)
        sums[b], energies[b], products[b] = total(plain), total(squared).real, total(lagged)
    # Each window is summed afresh: a running sum would never forget a huge sample.
    share = 1 / (width * block)
    totals, variances = np.empty(count, np.complex128), np.empty(count)
    coefficients = np.empty(count, np.complex128)
    for b in range(count - width + 1):
        plain_sum, product, energy = np.complex64(0), np.complex64(0), np.float32(0)
        for i in range(np.uintp(b), np.uintp(b + width)):
            plain_sum, product, energy = (
                plain_sum + sums[i],
                product + products[i],
                energy + energies[i],
            )
        totals[b], coefficients[b] = plain_sum, product
        # The floor is float32's rounding of a large DC.
        variances[b] = max(energy - power(totals[b]) * share, 3e-6 * energy) + 1e-40
    for b in range(count - width + 1 - HALF_BLOCKS):
        covariance = coefficients[b] - totals[b + HALF_BLOCKS] * np.conj(totals[b]) * share
        variances[b] = np.sqrt(variances[b] * variances[b + HALF_BLOCKS])
        coefficients[b] = covariance * (1 / variances[b])
    return coefficients[: count - width + 1 - HALF_BLOCKS], variances


@kernel(fastmath=True)
def find_preambles(
    source: np.ndarray,
    first: int,
    end: int,
    block: int,
    width: int,
    spacing: int,
    threshold: float,
    peaks: np.ndarray,
) -> int:
    """Search each antenna's row from sample `first` to `end`. Returns the number of peaks.

    A row of `peaks` gets the block, the carrier's turn in half a symbol, whether one symbol was
    drowned, and the score. The two are `spacing` blocks apart. Blocks within PEAK_BLOCKS of either
    end of those that can be scored are not judged.
    """
    count = (end - first) // block - width + 1 - HALF_BLOCKS - spacing
    scores, turns = np.zeros(count), np.zeros(count, np.complex128)
    drowned = np.zeros(count, np.bool_)
    for antenna in range(len(source)):
        coefficients, powers = _half_correlations(source[antenna][first:end], block, width)
        for b in range(count):
            one, two = coefficients[b], coefficients[b + spacing]
            # One symbol alone scores only if the other, which is then the louder, cannot.
            early = powers[b] > _DROWNED * powers[b + spacing]
            late = powers[b + spacing] > _DROWNED * powers[b]
            least = min(power(two) if early else power(one), power(one) if late else power(two))
            score = min(power(one - two) / 4, 2.25 * least)
            score *= least > _LEAST_BALANCE * max(power(one), power(two))
            scores[b] += score
            turns[b] += complex((one - two).real * score, (one - two).imag * score)
            drowned[b] |= early | late
    found = 0
    for b in range(PEAK_BLOCKS, count - PEAK_BLOCKS):
        highest = scores[b] > threshold
        for step in range(1, PEAK_BLOCKS + 1):
            if not highest:
                break
            highest = scores[b] > scores[b - step] and scores[b] >= scores[b + step]
        if highest:
            peaks[found, 0], peaks[found, 2], peaks[found, 3] = b, drowned[b], scores[b]
            peaks[found, 1] = np.arctan2(turns[b].imag, turns[b].real)
            found += 1
    return found


@kernel(fastmath=True)
def drift_scores(correlations: np.ndarray, cycles: np.ndarray, out: np.ndarray) -> None:
    """out[i] = Σ_m |Σ_t correlations[t, m] exp(2πj cycles[i] (m + 1) t)|²."""
    count = correlations.shape[1]
    turns, sums = np.empty(count + 1, np.complex128), np.empty(count, np.complex128)
    for i in range(len(cycles)):
        fill_tone(1 + 0j, cycles[i], turns)
        sums[:], out[i] = 0, 0
        for t in range(len(correlations) - 1, -1, -1):
            for m in range(count):  # innermost, so that no step waits for the one before
                sums[m] = sums[m] * turns[m + 1] + correlations[t, m]
        for m in range(count):
            out[i] += power(sums[m])
