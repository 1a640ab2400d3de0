"""FFTs of short rows, on whole vectors.

It is Bailey's four-step FFT ("FFTs in External or Hierarchical Memory", 1990), with a row read as
vectors of eight samples: an FFT along the vectors, twiddles, a transpose, and 8-point DFTs.
scipy's FFT uses 16-byte vectors, and benchmarks/modem_constants.py shows it to be slower. No
product is fused with a sum, so every CPU gives the same values.
"""

from typing import Any

import numpy as np

from ...jit import kernel, step
from ...simd.complex_lanes import LANES, even_samples, load, odd_samples, repeated, save, swapped

SHORTEST = LANES * LANES


def fft_tables(size: int, inverse: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The twiddles of both steps, as `_turned` takes them, and where the first leaves each bin."""
    count, turn = size // LANES, (2j if inverse else -2j) * np.pi
    along = np.exp(turn * np.arange(count) / count)
    across = np.exp(turn * np.outer(np.arange(count), np.arange(LANES)) / size)
    along, across = (
        np.stack([w.real * (1 + 1j), w.imag * (-1 + 1j)], 1).astype(np.complex64).ravel()
        for w in (along, across)
    )
    bits = count.bit_length() - 1
    return along, across, LANES * np.array([int(f"{k:0{bits}b}"[::-1], 2) for k in range(count)])


@step
def _turned(samples: Any, cosines: Any, sines: Any) -> Any:
    """A complex product, from (cos, cos) and (-sin, sin) in each lane."""
    return samples * cosines + swapped(samples) * sines


@step
def _twiddled(samples: Any, along: np.ndarray, k: int) -> Any:
    cosines, sines = along[np.uintp(2 * k)], along[np.uintp(2 * k + 1)]
    return _turned(samples, repeated(cosines), repeated(sines))


@step
def _dft4(a: Any, b: Any, c: Any, d: Any, quarter: Any) -> tuple:
    side = swapped(b - d) * quarter
    return (a + c) + (b + d), (a - c) + side, (a + c) - (b + d), (a - c) - side


@step
def _dealt(v: tuple) -> tuple:
    """The even samples of eight vectors, and then the odd. Three of these make a transpose."""
    a, b, c, d, e, f, g, h = v
    return (
        even_samples(a, b), even_samples(c, d), even_samples(e, f), even_samples(g, h),
        odd_samples(a, b), odd_samples(c, d), odd_samples(e, f), odd_samples(g, h),
    )  # fmt: skip


@step
def _along(rows: np.ndarray, first: int, along: np.ndarray, quarter: Any, work: np.ndarray) -> None:
    """An FFT in each lane, by decimation in frequency, which leaves its bins bit-reversed."""
    size = span = len(work)
    source, stride = rows, 1
    while span >= 4 * LANES:
        span >>= 2
        for k in range(span // LANES):
            for i in range(k * LANES, size, 4 * span):
                at = first + i
                a, b = load(source, at), load(source, at + span)
                c, d = load(source, at + 2 * span), load(source, at + 3 * span)
                a, b, c, d = _dft4(a, b, c, d, quarter)
                if k:
                    b, c = _twiddled(b, along, k * stride), _twiddled(c, along, 2 * k * stride)
                    d = _twiddled(d, along, 3 * k * stride)
                save(work, i, a)
                save(work, i + span, c)
                save(work, i + 2 * span, b)
                save(work, i + 3 * span, d)
        source, first, stride = work, 0, 4 * stride
    for i in range(0, size if span > LANES else 0, 2 * LANES):
        a, b = load(work, i), load(work, i + LANES)
        save(work, i, a + b)
        save(work, i + LANES, a - b)


@step
def _bin(work: np.ndarray, across: np.ndarray, places: np.ndarray, k: int) -> Any:
    at = 2 * LANES * k
    return _turned(load(work, places[np.uintp(k)]), load(across, at), load(across, at + LANES))


@kernel
def fft_rows(
    rows: np.ndarray,
    along: np.ndarray,
    across: np.ndarray,
    places: np.ndarray,
    scale: float,
    out: np.ndarray,
) -> None:
    """`scale` times the transform of each row of flat `rows`, which `out` may be."""
    count = len(places)
    work, quarter = np.empty(count * LANES, np.complex64), repeated(along[count // 2 + 1])
    for first in range(0, len(rows), len(work)):
        _along(rows, first, along, quarter, work)
        for k in range(0, count, LANES):
            v = (
                _bin(work, across, places, k), _bin(work, across, places, k + 1),
                _bin(work, across, places, k + 2), _bin(work, across, places, k + 3),
                _bin(work, across, places, k + 4), _bin(work, across, places, k + 5),
                _bin(work, across, places, k + 6), _bin(work, across, places, k + 7),
            )  # fmt: skip
            v = _dealt(_dealt(_dealt(v)))
            evens = _dft4(v[0], v[2], v[4], v[6], quarter)
            a, b, c, d = _dft4(v[1], v[3], v[5], v[7], quarter)
            b, d = _twiddled(b, along, count // 8), _twiddled(d, along, 3 * count // 8)
            odds = a, b, swapped(c) * quarter, d
            for i in range(4):
                save(out, first + k + i * count, (evens[i] + odds[i]) * scale)
                save(out, first + k + (i + 4) * count, (evens[i] - odds[i]) * scale)
