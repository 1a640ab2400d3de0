"""The frequency of a tone in noise.

It is the peak of the periodogram, refined by a parabola: the maximum-likelihood estimate of Rife
and Boorstyn (IEEE Trans. Information Theory, 1974).
"""

import numpy as np

from ...jit import kernel
from ...simd.complex_lanes import LANES, load, repeated, save, times
from ..filters import fill_tone, power


@kernel(fastmath=True, no_cpython_wrapper=True)
def _padded_fft(values: np.ndarray, merged: int, size: int) -> np.ndarray:
    """The FFT of the sums of `merged` items, as vectors of bins in bit-reversed order.

    Each lane is an FFT an eighth as long, of the values detuned by the lane's number of bins.
    Kernels cannot call scipy's; and benchmarks/modem_constants.py shows that call to be slower.
    """
    spectrum, turns = np.zeros(size, np.complex64), np.empty(size // LANES + LANES, np.complex64)
    fill_tone(1 + 0j, -1 / size, turns[:LANES])
    detuning, advance = repeated(1 + 0j), load(turns, 0)
    for first in range(0, len(values), merged):
        at, value = first // merged * LANES & size - 1, 0j
        for i in range(first, min(first + merged, len(values))):
            value += values[np.uintp(i)]
        save(spectrum, at, load(spectrum, at) + times(detuning, repeated(value)))
        detuning = times(detuning, advance)
    fill_tone(1 + 0j, -LANES / size, turns[: size // (2 * LANES)])
    half, stride = size // 2, 1
    while half >= LANES:
        for k in range(half // LANES):
            turn = repeated(turns[k * stride])
            for i in range(k * LANES, size, 2 * half):
                a, b = load(spectrum, i), load(spectrum, i + half)
                save(spectrum, i, a + b)
                save(spectrum, i + half, times(a - b, turn))
        half, stride = half // 2, stride * 2
    return spectrum


@kernel(fastmath=True)
def strongest_frequency(values: np.ndarray, limit: float, certainty: float) -> tuple[float, float]:
    """The cycles an item within ±limit at which the spectrum peaks, and its magnitude there.

    `certainty` is the log-likelihood that the peak stands for. The less it is, the more the answer
    is drawn to zero, as by a normal prior that has `limit` at three standard deviations.
    """
    merged = max(min(int(0.25 / limit), len(values) // 48), 1)  # items added up beforehand
    size = 16
    while size * merged < 4 * len(values):
        size *= 2
    spectrum, edge = _padded_fft(values, merged, size), limit * merged * size
    reach = int(edge) + 2
    scores, peak, reverse = np.empty(2 * reach + 1), 0.0, 0
    for i in range(len(scores)):
        lane = (i - reach) & LANES - 1
        if i == 0 or lane == 0:
            rest, reverse, bit = (i - reach) >> 3, 0, size // 2
            while bit >= LANES:
                reverse, rest, bit = reverse + bit * (rest & 1), rest >> 1, bit >> 1
        scores[i] = np.sqrt(power(spectrum[np.uintp(reverse + lane)]))
        peak = max(peak, scores[i])
    pull = 4.5 * peak / (certainty * edge * edge)
    for i in range(len(scores)):
        scores[i] -= pull * ((i - reach) * (i - reach))
    best, highest = reach, scores[reach]
    for i in range(1, len(scores) - 1):
        if scores[i] > highest:
            best, highest = i, scores[i]
    bend = 2 * scores[best] - scores[best - 1] - scores[best + 1]
    shift = (scores[best + 1] - scores[best - 1]) / (2 * bend) if bend > 0 else 0.0
    return min(max((best - reach + shift) / edge, -1.0), 1.0) * limit, peak
