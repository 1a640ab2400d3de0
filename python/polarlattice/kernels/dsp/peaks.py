"""Keeping a burst within the converter's range."""

import numpy as np

from ..jit import kernel


@kernel
def limit_peak(parts: np.ndarray) -> None:
    """Scale float32 values down, all alike, if any passes ±1."""
    bits, highest = parts.view(np.int32), np.int32(0)
    for i in range(len(bits)):  # magnitudes are in the same order as their bits
        highest = max(highest, np.int32(bits[i] & 0x7FFFFFFF))
    peak = np.int32(highest).view(np.float32)
    if peak > 1:
        for i in range(len(parts)):
            parts[i] /= peak
