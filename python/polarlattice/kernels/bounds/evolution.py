"""Density evolution of the int8 min-sum decoder itself.

The method is Mori and Tanaka's ("Performance of Polar Codes with the Construction using Density
Evolution").

Rounding, min-sum and saturation each merge outputs of a bit channel, so they degrade it, and
the error probabilities found here also bound those of exact SC decoding.
A density is indexed by the ratio plus 127, with positive ratios for the right bit.
"""

import numpy as np
from numpy.typing import NDArray

from ..jit import kernel, step
from ..simd.lanes import load8, store

Floats = NDArray[np.float64]
LIMIT = 127
DENSITY_SIZE = 2 * LIMIT + 1
_NEGLIGIBLE = 1e-30


@step
def _check(parent: Floats, child: Floats) -> None:
    right, wrong = 0.0, 0.0  # the mass at greater magnitudes
    for size in range(LIMIT, 0, -1):
        plus, minus = parent[LIMIT + size], parent[LIMIT - size]
        child[LIMIT + size] = plus * (plus + 2 * right) + minus * (minus + 2 * wrong)
        child[LIMIT - size] = 2 * (plus * (minus + wrong) + minus * right)
        right, wrong = right + plus, wrong + minus
    child[LIMIT] = parent[LIMIT] * (parent[LIMIT] + 2 * (right + wrong))


@step
def _variable(parent: Floats, child: Floats, sums: Floats) -> None:
    last = DENSITY_SIZE - 1
    while parent[last] == 0:
        last -= 1
    for i in range(sums.size):
        sums[i] = 0.0
    # Eight terms for each pass over `sums`; the parent has zeros to spare on both sides.
    for total in range(0, 2 * last + 1, 8):
        partial = load8(sums, total)
        for i in range(max(0, total - last), min(last, total + 7) + 1):
            if parent[i] > 0:
                partial = partial + load8(parent, total - i) * parent[i]
        store(sums, total, partial)
    for i in range(DENSITY_SIZE):
        child[i] = sums[i + LIMIT]
    for i in range(LIMIT):
        child[0] += sums[i]
        child[DENSITY_SIZE - 1] += sums[3 * LIMIT + 1 + i]


@kernel
def evolve(root: Floats, wanted_before: NDArray[np.int64], floor: float, errors: Floats) -> None:
    """Fill `errors` with a bound for each bit, exact where it is between `floor` and about 0.1.

    Subtrees with no wanted bit are skipped and get 1/2.
    """
    n = errors.size
    path = np.zeros((22, DENSITY_SIZE + 24))[:, 8:]
    sums = np.empty(4 * LIMIT + 16)
    for i in range(DENSITY_SIZE):
        path[0, i] = root[i]
    start, depth = 0, 0
    while start < n:
        size, density, bound = n >> depth, path[depth], 0.5
        if wanted_before[start + size] > wanted_before[start]:
            if depth and start & size:
                _variable(path[depth - 1], density, sums)
            elif depth:
                _check(path[depth - 1], density)
            total, wrong, mean, square = 0.0, 0.0, 0.0, 0.0
            for i in range(DENSITY_SIZE):
                total += density[i]
            for i in range(DENSITY_SIZE):
                mass = density[i] / total if density[i] > _NEGLIGIBLE else 0.0
                density[i] = mass
                wrong += mass if i < LIMIT else 0.0
                mean += mass * (i - LIMIT)
                square += mass * (i - LIMIT) ** 2
            if size == 1:
                bound = wrong + density[LIMIT] / 2
            elif (wrong + density[LIMIT]) * size < floor:
                bound = (wrong + density[LIMIT]) * size
            elif mean * mean * size > square - mean * mean:
                depth += 1
                continue
        for i in range(start, start + size):
            errors[i] = bound
        start += size
        while depth > 0 and start & (n >> depth) == 0:
            depth -= 1
