"""The paper's own construction: Algorithms 1 and 2, which merge the cheapest neighbours first.

Algorithm 1 as printed descends from the root for every bit. Bits share their ancestors, so one
walk of the tree gives the same numbers. Its first quantisation, by equal steps of capacity, lumps
nearly all of a clean channel into one symbol, so Algorithm 2 makes the root list as well. For the
step as printed, pass `quantise(channel, symbols)` as the channel.
"""

import math

import numpy as np

from .. import checks
from ..kernels.bounds import greedy
from .channels import Channel, Floats
from .merging import BitChannels

MAX_SYMBOLS = 256
MAX_WORK = 1 << 28  # n·K²: a few minutes
MERITS = ("bhattacharyya", "entropy")


def _bhattacharyya(channel: Channel) -> float:
    return float(2 * channel.mass @ np.sqrt(channel.crossover * (1 - channel.crossover)))


def _entropy(crossover: Floats) -> Floats:
    x = np.maximum(crossover, 1e-300)
    return -(x * np.log(x) + (1 - x) * np.log1p(-x)) / math.log(2)


def _checked(channel: Channel) -> Channel:
    mass, crossover = (np.asarray(part, np.float64) for part in channel)
    if mass.ndim != 1 or mass.shape != crossover.shape or not 0 < mass.sum() < math.inf:
        raise ValueError("a channel needs one crossover for each mass, and some mass")
    if not np.all((mass >= 0) & (crossover >= 0) & (crossover <= 0.5)):
        raise ValueError("a channel needs masses of 0 or more, and crossovers from 0 to 1/2")
    return Channel(mass[mass > 0] / mass.sum(), crossover[mass > 0])


def quantise(channel: Channel, symbols: int) -> Channel:
    """Step 2 of Algorithm 1: join the outputs within each of `symbols` equal steps of capacity."""
    symbols = checks.whole("symbols", symbols, 2, MAX_SYMBOLS)
    mass, crossover = _checked(channel)
    capacity = np.maximum(1 - _entropy(crossover), 1e-300)
    steps = np.minimum(symbols * capacity / capacity.max(), symbols - 1).astype(int)
    total, errors = (np.bincount(steps, w).astype(float)[::-1] for w in (mass, mass * crossover))
    return Channel(total[total > 0], errors[total > 0] / total[total > 0])


def _merge(channel: Channel, symbols: int, merit: str) -> Channel:
    order = np.argsort(channel.crossover)
    mass, crossover = channel.mass[order], channel.crossover[order]
    size = greedy.merge(mass, crossover, symbols, merit == "entropy")
    return Channel(mass[:size] / mass[:size].sum(), crossover[:size])


def bit_channels(
    channel: Channel, n: int, symbols: int = 64, merit: str = "bhattacharyya"
) -> BitChannels:
    """Polarise `channel` to length `n`, keeping K = `symbols` output magnitudes at each node.

    Merges lose the least of `merit`: "bhattacharyya", or "entropy" for the capacity rule.
    """
    n, symbols = checks.whole("n", n, 1), checks.whole("symbols", symbols, 2, MAX_SYMBOLS)
    root = _checked(channel)
    if n & (n - 1):
        raise ValueError(f"n={n} is not a power of two")
    if n * max(symbols, 16) ** 2 > MAX_WORK:
        raise ValueError(
            f"n={n} with symbols={symbols} is too much for the greedy construction; keep "
            f"n·symbols² within {MAX_WORK} and n within {MAX_WORK >> 8}, or use the fast one"
        )
    if merit not in MERITS:
        raise ValueError(f"merit={merit!r} is unknown; use one of {MERITS}")
    bounds = np.empty((3, n))
    pairs = np.empty((2, symbols * (symbols + 1)))

    def descend(node: Channel, z: float, start: int, size: int) -> None:
        if size == 1:
            entropy = float(node.mass @ _entropy(node.crossover))
            error = float(node.mass @ node.crossover)
            bounds[:, start] = min(error, z), z, min(entropy, z)
            return
        for better in (False, True):
            child = Channel(*pairs[:, : greedy.polarise(*node, better, pairs)])
            child_z = z * z if better else min(_bhattacharyya(child), z * (2 - z))
            descend(_merge(child, symbols, merit), child_z, start + better * size // 2, size // 2)

    descend(_merge(root, symbols, merit), _bhattacharyya(root), 0, n)
    return BitChannels(*bounds)
