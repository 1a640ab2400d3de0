"""Polarise a mixture of binary symmetric channels, merging outputs on a fixed grid."""

import numpy as np
from numpy.typing import NDArray

from ..jit import kernel

Floats = NDArray[np.float64]

# A crossover finds its bin by its exponent and leading mantissa bits: no logarithm is taken.
KEY_SHIFT = 45
HALF_KEY = int(np.float64(0.5).view(np.int64)) >> KEY_SHIFT
_PERFECT = 1e-15  # bounds the Bhattacharyya parameter of every bit in a subtree
_USELESS = 1e-6  # bounds the sum of their capacities


@kernel
def merge(mass: Floats, crossover: Floats, bin_of_key: NDArray[np.uint8], merged: Floats) -> int:
    """Merge into the rows (mass, crossover) of `merged`, and count the symbols left."""
    keys = crossover.view(np.int64)
    merged[:] = 0.0
    for i in range(mass.size):
        target = bin_of_key[min(max(HALF_KEY - (keys[i] >> KEY_SHIFT), 0), bin_of_key.size - 1)]
        merged[0, target] += mass[i]
        merged[1, target] += mass[i] * crossover[i]
    total = 0.0
    for i in range(merged.shape[1]):
        total += merged[0, i]
    count = 0
    for i in range(merged.shape[1]):
        weight, errors = merged[0, i], merged[1, i]
        if weight > 1e-40:
            merged[0, count] = weight / total
            merged[1, count] = max(errors / weight, 1e-100)
            count += 1
    return count


@kernel
def _split(parent: Floats, symbols: int, better: bool, mass: Floats, crossover: Floats) -> int:
    """Write the outputs of one of the two polarised channels, and count them."""
    count = 0
    for i in range(symbols):
        for j in range(i + 1):
            weight = parent[0, i] * parent[0, j] * (1.0 if i == j else 2.0)
            a, b = parent[1, i], parent[1, j]
            differ = a + b - 2 * a * b
            if better:
                mass[count] = weight * (1 - differ)
                crossover[count] = a * b / (1 - differ)
                count += 1
                mass[count] = weight * differ
                crossover[count] = (min(a, b) - a * b) / differ
            else:
                mass[count] = weight
                crossover[count] = differ
            count += 1
    return count


@kernel
def _fill_perfect(z: float, start: int, size: int, bounds: Floats) -> None:
    """Below a nearly perfect channel, Z -> (2Z - Z^2, Z^2) is bound enough."""
    bounds[1, start] = z
    span = size
    while span > 1:
        for i in range(start, start + size, span):
            parent = bounds[1, i]
            bounds[1, i] = parent * (2 - parent)
            bounds[1, i + span // 2] = max(parent * parent, 1e-150)
        span //= 2
    for i in range(start, start + size):
        bounds[0, i] = bounds[1, i] / 2
        bounds[2, i] = bounds[1, i]


@kernel
def polarise(
    root: Floats, root_symbols: int, bin_of_key: NDArray[np.uint8], depth: int, bounds: Floats
) -> None:
    """Fill the rows (error, Bhattacharyya, entropy) of `bounds` in one walk of the tree."""
    bins = root.shape[1]
    path = np.empty((depth + 1, 2, bins))
    symbols = np.empty(depth + 1, np.int64)
    z = np.empty(depth + 1)
    mass, crossover = np.empty(bins * (bins + 1)), np.empty(bins * (bins + 1))
    for i in range(bins):
        path[0, 0, i], path[0, 1, i] = root[0, i], root[1, i]
    symbols[0], z[0] = root_symbols, 1.0
    start, at = 0, 0
    while start < 1 << depth:
        size = 1 << (depth - at)
        if at > 0:
            better = start & size != 0
            count = _split(path[at - 1], symbols[at - 1], better, mass, crossover)
            symbols[at] = merge(mass[:count], crossover[:count], bin_of_key, path[at])
            z[at] = z[at - 1] ** 2 if better else z[at - 1] * (2 - z[at - 1])
        error, merged_z, entropy = 0.0, 0.0, 0.0
        for i in range(symbols[at]):
            weight, x = path[at, 0, i], path[at, 1, i]
            error += weight * x
            merged_z += 2 * weight * np.sqrt(x * (1 - x))
            entropy -= weight * (x * np.log(x) + (1 - x) * np.log1p(-x)) / np.log(2.0)
        z[at] = min(z[at], merged_z)
        if size == 1:
            bounds[0, start], bounds[1, start] = min(error, z[at] / 2), z[at]
            bounds[2, start] = min(entropy, z[at])
        elif z[at] * size < _PERFECT:
            _fill_perfect(z[at], start, size, bounds)
        elif (1 - entropy) * size < _USELESS:
            for i in range(start, start + size):
                bounds[0, i], bounds[1, i], bounds[2, i] = 0.5, 1.0, 1.0
        else:
            at += 1
            continue
        start += size
        while at > 0 and start & (1 << (depth - at)) == 0:
            at -= 1
