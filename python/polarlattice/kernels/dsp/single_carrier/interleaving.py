"""Codewords to a single-carrier burst's symbols, and back."""

import numpy as np

from ...jit import kernel
from ...simd.complex_lanes import LANES, gather, load, save, scatter, times


@kernel
def interleave(codewords: np.ndarray, scale: float, symbols: np.ndarray) -> None:
    """A sample from each row in turn, times `scale`. The rows fill whole vectors."""
    frames, length = codewords.shape
    for i in range(0, length, LANES):
        for frame in range(frames):
            scatter(
                symbols, i * frames + frame, frames, load(codewords, frame * length + i) * scale
            )


@kernel
def deinterleave(symbols: np.ndarray, scale: float, codewords: np.ndarray) -> None:
    """The inverse of `interleave`, but for `scale`."""
    frames, length = codewords.shape
    for i in range(0, length, LANES):
        for frame in range(frames):
            save(codewords, frame * length + i, gather(symbols, i * frames + frame, frames) * scale)


@kernel
def add_pilots(
    data: np.ndarray, pilot: complex, size: int, scrambler: np.ndarray, out: np.ndarray
) -> None:
    """Scrambled groups of `size` symbols, which end in the pilot. Their data fill whole vectors."""
    for group in range(len(out) // size):
        for at in range(group * size, (group + 1) * size - 1, LANES):
            save(out, at, times(load(data, at - group), load(scrambler, at)))
        out[(group + 1) * size - 1] = pilot * scrambler[(group + 1) * size - 1]
