"""Codewords to a single-carrier burst's symbols, and back."""

import numpy as np

from ..jit import kernel
from ..simd.complex_lanes import LANES, load, save, times


@kernel
def transpose_scaled(source: np.ndarray, rows: int, scale: float, out: np.ndarray) -> None:
    """Read `source` as so many rows, and write it to `out` column by column, times `scale`."""
    pairs, results, columns = source.view(np.int64), out.view(np.int64), len(source) // rows
    if rows < columns:  # the longer loop goes inside
        for row in range(rows):
            for column in range(columns):
                results[np.uintp(column * rows + row)] = pairs[np.uintp(row * columns + column)]
    else:
        for column in range(columns):
            for row in range(rows):
                results[np.uintp(column * rows + row)] = pairs[np.uintp(row * columns + column)]
    whole = len(out) // LANES * LANES
    for i in range(0, whole, LANES):
        save(out, i, load(out, i) * scale)
    for i in range(whole, len(out)):
        out[i] *= scale


@kernel
def add_pilots(
    data: np.ndarray, pilot: complex, size: int, scrambler: np.ndarray, out: np.ndarray
) -> None:
    """Scrambled groups of `size` symbols, which end in the pilot. Their data fill whole vectors."""
    for group in range(len(out) // size):
        for at in range(group * size, (group + 1) * size - 1, LANES):
            save(out, at, times(load(data, at - group), load(scrambler, at)))
        out[(group + 1) * size - 1] = pilot * scrambler[(group + 1) * size - 1]
