"""Keeping bursts within the converter's range."""

import numpy as np

from ..jit import kernel


@kernel
def limit_peak(rows: np.ndarray) -> None:
    """Scale a row of float32 values down, all alike, if any of them passes ±1."""
    all_bits = rows.view(np.int32)
    for row in range(len(rows)):
        parts, bits, highest = rows[row], all_bits[row], np.int32(0)
        for i in range(len(bits)):  # magnitudes are in the same order as their bits
            highest = max(highest, np.int32(bits[i] & 0x7FFFFFFF))
        peak = np.int32(highest).view(np.float32)
        if peak > 1:
            for i in range(len(parts)):
                parts[i] /= peak
