"""Interference turned down in the samples, for the search and the head of a burst."""

import functools

import numpy as np

from ...kernels.dsp.ofdm.cleaning import FRAME, GATE, HOP, soften_hits, whiten
from ...kernels.dsp.ofdm.fft import fft_tables
from ...kernels.simd.complex_lanes import LANES


@functools.cache
def _tables() -> tuple[np.ndarray, tuple[np.ndarray, ...], tuple[np.ndarray, ...]]:
    window = np.sin(np.pi * (np.arange(FRAME) + 0.5) / FRAME) * (1 + 1j)
    return window.astype(np.complex64), fft_tables(FRAME, False), fft_tables(FRAME, True)


def whitened(
    source: np.ndarray, first: int, count: int, where_crowded: bool
) -> tuple[np.ndarray | None, np.ndarray]:
    """`count` samples of each row, a multiple of HOP, and which of their GATEs were crowded.

    They are None if only crowded ones were to be changed, and there were none.
    """
    if count % HOP or not 0 <= first <= source.shape[1] - count <= source.shape[1] - FRAME:
        raise IndexError(f"{count} samples from {first} are no frames of {source.shape[1]}")
    out, crowded = np.empty((len(source), count), np.complex64), np.zeros(count // GATE + 2, bool)
    changed = whiten(source, first, *_tables(), where_crowded, crowded, out)
    return out if changed else None, crowded


def softened(samples: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Turn down short, wide hits in place. Returns the gain of each block of LANES samples."""
    if not 2 * LANES <= counts.min() <= counts.max() <= samples.shape[1]:
        raise IndexError(f"counts of {counts} do not fit {samples.shape[1]} samples")
    gains = np.ones((len(samples), samples.shape[1] // LANES + 1), np.float32)
    soften_hits(samples, counts, gains)
    return gains


def cleaned(samples: np.ndarray) -> np.ndarray:
    """Short rows, a multiple of HOP long, with all that stands out turned down. Their ends fade."""
    out = whitened(samples, 0, samples.shape[1], where_crowded=False)[0]
    assert out is not None
    softened(out, np.full(len(out), out.shape[1]))
    return out
