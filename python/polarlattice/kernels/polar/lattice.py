"""Lattice points of any size: 64-bit arithmetic around the decoder's narrow lanes."""

import numpy as np

from ..jit import kernel


@kernel
def transform(values: np.ndarray, n: int, sign: int) -> None:
    """Multiply each run of `n` values by G over the integers (sign 1), or by its inverse (-1)."""
    for start in range(0, values.size, n):
        frame = values[start : start + n]
        for i in range(0, n, 4):
            frame[i + 2] += sign * frame[i + 3]
            frame[i] += sign * (frame[i + 1] + frame[i + 2])
            frame[i + 1] += sign * frame[i + 3]
        span = 4
        while span < n:
            for block in range(0, n, 2 * span):
                left, right = frame[block : block + span], frame[block + span : block + 2 * span]
                if sign > 0:
                    for i in range(span):
                        left[i] += right[i]
                else:
                    for i in range(span):
                        left[i] -= right[i]
            span *= 2


@kernel
def reduce(samples: np.ndarray, period: float, unit: float, reduced: np.ndarray) -> None:
    """Each sample modulo `period`, in `unit`s. Both are powers of two, so nothing is rounded."""
    per_period, per_unit = 1 / period, 1 / unit
    for i in range(samples.size):
        reduced[i] = (samples[i] - period * np.rint(samples[i] * per_period)) * per_unit


@kernel
def restore(samples: np.ndarray, noise: np.ndarray, unit: float, points: np.ndarray) -> None:
    """The multiples of `unit` that the samples are, once rid of `noise`, which is in `unit`s."""
    for i in range(samples.size):
        scaled = samples[i] / unit
        whole = np.rint(scaled)
        points[i] = (np.int64(whole) + np.int64(np.rint(scaled - whole - noise[i]))) * np.int64(
            unit
        )
