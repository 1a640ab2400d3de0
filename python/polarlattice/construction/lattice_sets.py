"""The nested sets of a lattice with no power constraint.

Arrays are (levels, code length), top level first. `dimension` is the partition chain's: 1 or 2.
"""

import math

import numpy as np
from numpy.typing import NDArray

from .channels import Floats, partition_channel
from .merging import bit_channels
from .metrics import demapper
from .noise import Constellation, scaled_noise

Sets = NDArray[np.bool_]

DEVIATIONS = (0.02, 4.0)  # beyond these a level is perfect or useless
_ORIGIN = Constellation(np.zeros(1), np.ones(1))
_PAPERS_ROUNDING = 1.05  # its own sigma of 0.338 puts the bottom lattice 0.6% over its share


def decoder_errors(deviation: float, wanted: Sets, floor: float = 1e-18) -> Floats:
    """The error probability of each wanted bit in the SC kernel itself, on the Z/2Z channel."""
    deviation = float(np.clip(deviation, *DEVIATIONS))
    noise = scaled_noise(_ORIGIN, deviation, 1.0)
    return noise.bit_errors(0, demapper(deviation), wanted, floor)


def bottom_error(n: int, sigma: float, levels: int, dimension: int) -> float:
    """The union bound on an error in the uncoded lattice below `levels` levels."""
    return n * math.erfc(2 ** (levels / dimension) / (sigma * math.sqrt(8)))


def count_levels(n: int, sigma: float, fer: float, dimension: int) -> int:
    """The least r whose bottom lattice fails at most fer / (r + 1) of the time."""
    levels = 0
    while bottom_error(n, sigma, levels, dimension) > fer * min(1, _PAPERS_ROUNDING / (levels + 1)):
        levels += 1
    return levels


def _cheapest(costs: Floats, budget: float) -> Sets:
    order = np.argsort(costs, kind="stable")
    chosen = np.zeros(costs.size, bool)
    chosen[order[np.cumsum(costs[order]) <= budget]] = True
    return chosen


def _share(errors: Floats, budget: float) -> float:
    """An equal part of the budget for each level that can carry a bit."""
    return budget / max(1, int(np.sum(errors.min(axis=1) <= budget)))


def equal_error_sets(errors: Floats, budget: float) -> Sets:
    """Each level takes its best bits, up to an equal share of the error budget."""
    sets = np.zeros(errors.shape, bool)
    below: Sets = np.ones(errors.shape[1], bool)
    share = _share(errors, budget)
    for level in reversed(range(len(errors))):
        below = sets[level] = _cheapest(np.where(below, errors[level], np.inf), share)
    return sets


def list_sets(errors: Floats, sigma: float, budget: float, list_size: float) -> Sets:
    """Sets on Z/2Z/... for a list decoder, which mends most errors of SC but not near neighbours.

    Where SC fails with probability p, a list of L loses the sent point with less than p^(L^0.3).
    That is a fit to simulations with L up to 32, and no bound.
    """
    sets = np.zeros(errors.shape, bool)
    below: Sets = np.ones(errors.shape[1], bool)
    share = _share(errors, budget)
    sc_share = share ** (list_size**-0.3)
    for level in reversed(range(len(errors))):
        deviation = float(np.clip(sigma / 2**level, *DEVIATIONS))
        # Farther neighbours count too. Either way, a row costs no more than it does under SC.
        costs = errors[level] / sc_share + 2 * neighbour_errors(deviation, below) / share
        costs = np.minimum(costs, errors[level] / share)
        below = sets[level] = _cheapest(np.where(below, costs, np.inf), 1)
    return sets


def capacity_sets(errors: Floats, entropy: Floats, budget: float) -> Sets:
    """All levels share one threshold on mutual information: the lowest that the budget allows."""
    # Deeper levels go first among equals, and a bit never precedes itself at a deeper level.
    ranks = np.maximum.accumulate(entropy[::-1], axis=0)
    order = np.argsort(ranks, axis=None, kind="stable")
    chosen = np.zeros(errors.size, bool)
    chosen[order[np.cumsum(errors[::-1].reshape(-1)[order]) <= budget]] = True
    return chosen.reshape(errors.shape)[::-1]


def reed_muller_sets(n: int) -> Sets:
    """RM(1, m), RM(3, m) and so on: the codes of the Barnes-Wall lattice of n = 2^m dimensions."""
    m = n.bit_length() - 1
    return _log2_weights(n) >= m - np.arange(1, m, 2)[:, None]


def _index_bits(n: int) -> NDArray[np.int8]:
    return np.array([(np.arange(n) >> b & 1).astype(np.int8) for b in range(n.bit_length() - 1)])


def _log2_weights(n: int) -> NDArray[np.int64]:
    """Row i of G holds 2^(the ones in i) ones."""
    return _index_bits(n).sum(axis=0)


def neighbour_errors(deviation: float, below: Sets) -> Floats:
    """For each row, about the chance that noise lands nearer to a neighbour that it leads.

    No list mends that. The codewords of a row's own weight w that begin with that row are flats,
    counted here from the zeros of its index. Each stands for as many lattice vectors as there are
    choices of its w signs that the code of the level `below` allows.
    """
    bits = _index_bits(below.size)
    log2_weights = bits.sum(axis=0)
    log2_words = ((1 - bits) * (1 + np.cumsum(bits, axis=0, dtype=np.int8))).sum(axis=0)
    least_below = int(log2_weights[below].min(initial=len(bits)))
    bhattacharyya = bit_channels(partition_channel(deviation), 1).bhattacharyya[0]
    log2_pairs = []
    for d in range(len(bits) + 1):
        log2_signs = sum(math.comb(d, j) for j in range(d - least_below + 1))
        distance = 2 ** (d / 2) / (2 * deviation)
        log2_tail = -(distance**2) / 2 / math.log(2) - math.log2(distance * math.sqrt(2 * math.pi))
        log2_pairs.append(min(log2_signs + log2_tail, 2**d * math.log2(bhattacharyya) - 1))
    return np.exp2(np.minimum(log2_words + np.array(log2_pairs)[log2_weights], 0))
