"""The DFTs that every burst takes."""

import functools

import numpy as np
from scipy import fft

from ...kernels.dsp.ofdm.fft import SHORTEST, fft_rows, fft_tables

_LONGEST = 1 << 13  # of the kernel's rows, with their tables in the cache
_tables = functools.cache(fft_tables)


def transform(
    rows: np.ndarray, inverse: bool = False, scale: float = 1.0, out: np.ndarray | None = None
) -> np.ndarray:
    """`scale` times the plain sums of the DFT along the last axis, in place or into `out`.

    Both are contiguous complex64, and that axis is a power of two long.
    """
    out, size = rows if out is None else out, rows.shape[-1]
    if size & (size - 1) or out.shape != rows.shape or not out.flags.carray:
        raise ValueError(f"rows of shape {rows.shape} cannot be transformed into {out.shape}")
    if SHORTEST <= size <= _LONGEST:
        fft_rows(rows.ravel(), *_tables(size, inverse), scale, out.ravel())
    else:
        sums = fft.ifft(rows, norm="forward") if inverse else fft.fft(rows)
        np.multiply(sums, np.float32(scale), out=out)
    return out
