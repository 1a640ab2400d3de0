"""A DC offset that moves during a burst, as polynomials through the means of short blocks.

The fit is blind, so each term takes a little of the signal with it. The known symbols can put
that right afterwards.
"""

import numpy as np

from ...jit import kernel
from ...simd.complex_lanes import LANES, dot, load, repeated, total
from ..filters import mean_and_power, power

BLOCK = 64
MAX_DEGREE = 10
TERM_EVIDENCE = 3.0  # variances that each term must explain; chance explains 1
PART_SAMPLES = 1 << 13  # a polynomial spans once to twice so many, or a shorter burst


@kernel(no_cpython_wrapper=True)
def _fit(means: np.ndarray, variance: float, fitted: np.ndarray) -> None:
    """Least squares by the polynomials that are orthonormal on the blocks (Forsythe, 1957)."""
    count = len(means)
    rows = np.zeros((3, count))
    before, current, times = rows[0], rows[1], rows[2]
    sums = np.zeros(count, np.complex128)
    for i in range(count):
        current[i], times[i] = 1 / np.sqrt(count), i - (count - 1) / 2
    norm = evidence = best = 0.0
    for degree in range(min(MAX_DEGREE, count // 4) + 1):
        amount = 0j
        for i in range(count):
            amount += current[i] * means[i]
        evidence += power(amount) - TERM_EVIDENCE * variance
        is_best = degree == 0 or evidence > best
        best, energy = evidence if is_best else best, 0.0
        for i in range(count):
            sums[i] += amount * current[i]
            if is_best:
                fitted[i] = sums[i]
            before[i], current[i] = current[i], times[i] * current[i] - norm * before[i]
            energy += current[i] ** 2
        norm = np.sqrt(energy)
        for i in range(count):
            current[i] /= norm


@kernel
def steadied(samples: np.ndarray, least: float) -> tuple[np.ndarray, complex, float, bool]:
    """A copy without its drift, its mean, its power about that, and whether there was a drift.

    With no drift of `least` times the signal's power, the samples themselves are returned.
    """
    count = len(samples) // BLOCK
    means, mean = np.empty(count, np.complex64), 0j
    for i in range(count):
        sums = repeated(0j)
        for at in range(i * BLOCK, (i + 1) * BLOCK, LANES):
            sums = sums + load(samples, at)
        means[i] = total(sums) * np.float32(1 / BLOCK)
        mean += means[i] * (1 / count)
    energies, between = repeated(0j), 0.0
    for i in range(count):
        sums, centre = repeated(0j), repeated(means[i])
        for at in range(i * BLOCK, (i + 1) * BLOCK, LANES):
            sums = sums + dot(load(samples, at) - centre, load(samples, at) - centre)
        energies, between = energies + sums, between + power(means[i] - mean)
    within, between = total(energies).real / (count * BLOCK), between / count
    if not between > least * within:
        return samples, mean, within + between, False
    fitted, parts = np.empty(count, np.complex64), max(1, len(samples) // PART_SAMPLES)
    for part in range(parts):
        first, end = count * part // parts, count * (part + 1) // parts
        _fit(means[first:end], 2 * within / BLOCK, fitted[first:end])  # at 2 samples a symbol
    drift = 0.0
    for i in range(count):
        drift += power(fitted[i] - mean) / count
    if not drift > least * within:
        return samples, mean, within + between, False
    out = np.empty(len(samples), np.complex64)
    for i in range(count - 1):  # straight lines between the blocks' centres, and beyond the last
        centre = i * BLOCK + BLOCK // 2
        first, end = centre if i else 0, centre + BLOCK if i < count - 2 else len(samples)
        start, slope = (
            fitted[i] - np.complex64(mean),
            (fitted[i + 1] - fitted[i]) * np.float32(1 / BLOCK),
        )
        for n in range(np.uintp(first), np.uintp(end)):
            out[n] = samples[n] - start - slope * np.float32(np.intp(n) - centre + 0.5)
    return out, mean, float(mean_and_power(out)[1]), True
