"""Keeping bursts within the converter's range."""

import numpy as np

from ..jit import kernel
from ..simd.lanes import load16, maximum, store

_MAGNITUDE = 0x7FFFFFFF


@kernel
def limit_peak(rows: np.ndarray) -> None:
    """Scale a row of 16 or more float32 values down, all alike, if any of them passes ±1."""
    all_bits, size = rows.view(np.int32), rows.shape[1]
    highest = np.empty(16, np.int32)
    for row in range(len(rows)):
        parts, bits = rows[row], all_bits[row]
        lanes = load16(bits, size - 16) & _MAGNITUDE
        for i in range(0, size - 16, 16):  # magnitudes are in the same order as their bits
            lanes = maximum(lanes, load16(bits, i) & _MAGNITUDE)
        store(highest, 0, lanes)
        for i in range(16):
            highest[0] = max(highest[0], highest[i])
        peak = np.int32(highest[0]).view(np.float32)
        if peak > 1:
            for i in range(len(parts)):
                parts[i] /= peak
