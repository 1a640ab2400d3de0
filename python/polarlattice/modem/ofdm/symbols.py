"""Bursts' samples to the spectra of their symbols. A stream is one antenna of one burst."""

import functools
import math

import numpy as np

from ...kernels.dsp.ofdm.symbols import cut_windows, take_bursts
from ...kernels.simd.complex_lanes import LANES
from .numerology import Numerology, tone_count, tone_frequencies


def take_streams(
    source: np.ndarray, spans: np.ndarray, margin: int, samples: np.ndarray
) -> np.ndarray:
    """Fill the rows of `samples` from `source` (antennas, count), and return the rms of each.

    A row of `spans` is a burst's first sample, its count, and whether I and Q are swapped. The
    first `margin` samples come before the burst.
    """
    (first, count, _), (_, most, _) = spans.min(axis=0), spans.max(axis=0)
    inside = first >= 0 and (spans[:, 0] + spans[:, 1]).max() <= source.shape[1]
    if not (inside and margin + LANES <= count and most <= samples.shape[1]):
        raise IndexError(f"the bursts at {spans.tolist()} leave the {source.shape[1]} samples")
    if len(samples) != len(spans) * len(source):
        raise IndexError(f"{len(samples)} streams cannot hold {len(spans)} bursts")
    levels = np.empty(len(samples))
    take_bursts(source, spans, margin, samples, levels)
    return levels


def windows_of(
    samples: np.ndarray,
    starts: np.ndarray,
    levels: np.ndarray,
    cycles: np.ndarray,
    size: int,
    extra: int = 0,
) -> np.ndarray:
    """The FFT windows (streams, rows, size + extra) at `starts` (streams, rows).

    Each stream is mixed down by its `cycles` a sample, and scaled so that each tone of a signal
    of that level has a power of 1 after the FFT.
    """
    if not 0 <= starts.min() <= starts.max() <= samples.shape[1] - size - extra:
        raise IndexError(f"FFT windows at {starts} leave the {samples.shape[1]} samples")
    windows = np.empty((*starts.shape, size + extra), np.complex64)
    cut_windows(samples, starts, math.sqrt(tone_count(size)) / size / levels, cycles, windows)
    return windows


@functools.lru_cache(32)
def advance_turns(numerology: Numerology, size: int) -> np.ndarray:
    """What undoes, on each tone, the delay of a window that opens inside the prefix."""
    return np.exp(2j * np.pi * tone_frequencies(size) * numerology.advance).astype(np.complex64)
