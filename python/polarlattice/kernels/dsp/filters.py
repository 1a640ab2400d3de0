"""What both waveforms use: cleaning, resampling and measuring samples.

A value never depends on where in an array it is computed, so neither does a receiver's output.
"""

import numpy as np

from ..jit import kernel, step
from ..simd.complex_lanes import LANES, dot, load, repeated, total

SMALLEST, LARGEST = 1e-15, 1e15  # sums of squares of these stay normal in float32


@step
def power(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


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
