"""Bounds for every bit channel under exact SC decoding, by degrading merges on a fixed grid.

Degrading merges are Tal and Vardy's ("How to Construct Polar Codes").
"""

import functools
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..kernels.bounds import merging
from .channels import Channel, Floats

MAX_LENGTH = 1 << 20
_LARGEST_LLR = 36.0


class BitChannels(NamedTuple):
    """Upper bounds for each u_i given the output and u_0 .. u_(i-1); the entropy is in bits."""

    error: Floats
    bhattacharyya: Floats
    entropy: Floats


@functools.cache
def _bin_of_key(bins: int) -> NDArray[np.uint8]:
    """The grid: even in the square root of the log-likelihood ratio."""
    keys = merging.HALF_KEY - np.arange(60 * 128)
    crossover = (keys << merging.KEY_SHIFT).view(np.float64)
    llr = np.log((1 - crossover) / crossover)
    return np.minimum(bins * np.sqrt(llr / _LARGEST_LLR), bins - 1).astype(np.uint8)


def bit_channels(channel: Channel, n: int, bins: int = 64) -> BitChannels:
    """Polarise `channel` to length `n`, keeping at most `bins` output magnitudes at each node."""
    if not 1 <= n <= MAX_LENGTH or n & (n - 1):
        raise ValueError(f"n={n} is not a power of two from 1 to {MAX_LENGTH}")
    if not 2 <= bins <= 256:
        raise ValueError(f"bins={bins} is out of range; use 2 to 256")
    mass, crossover = (np.ascontiguousarray(part, np.float64) for part in channel)
    if mass.ndim != 1 or mass.shape != crossover.shape or not mass.sum() > 0:
        raise ValueError("a channel needs one crossover for each mass, and some mass")
    root, bounds = np.empty((2, bins)), np.empty((3, n))
    symbols = merging.merge(mass, crossover, _bin_of_key(bins), root)
    merging.polarise(root, symbols, _bin_of_key(bins), int(n).bit_length() - 1, bounds)
    return BitChannels(*bounds)
