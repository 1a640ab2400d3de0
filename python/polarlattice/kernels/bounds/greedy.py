"""Algorithms 1 and 2 of the paper, on lists of binary symmetric channels (mass, crossover)."""

import math

import numpy as np

from ..jit import kernel, step


@step
def _bhattacharyya(crossover: float) -> float:
    return 2 * math.sqrt(crossover * (1 - crossover))


@step
def _entropy(crossover: float) -> float:
    if crossover <= 0:
        return 0.0
    nats = crossover * math.log(crossover) + (1 - crossover) * math.log1p(-crossover)
    return -nats / math.log(2)


@step
def _merge_cost(mass: np.ndarray, crossover: np.ndarray, a: int, b: int, by_entropy: bool) -> float:
    total = mass[a] + mass[b]
    p, x, y = mass[a] / total, crossover[a], crossover[b]
    mean = p * x + mass[b] / total * y
    if by_entropy:
        return total * _entropy(mean) - mass[a] * _entropy(x) - mass[b] * _entropy(y)
    return total * _bhattacharyya(mean) - mass[a] * _bhattacharyya(x) - mass[b] * _bhattacharyya(y)


@step
def _replay(winner: np.ndarray, cost: np.ndarray, entry: int) -> None:
    """Mend the tournament, whose root winner[1] is the cheapest entry, after one cost changed."""
    node = (len(cost) + entry) >> 1
    while node:
        left, right = winner[2 * node], winner[2 * node + 1]
        best = left if cost[left] <= cost[right] else right
        if best == winner[node] and best != entry:
            break
        winner[node] = best
        node >>= 1


@kernel
def merge(mass: np.ndarray, crossover: np.ndarray, symbols: int, by_entropy: bool) -> int:
    """Algorithm 2, in place on positive masses sorted by crossover. Returns how many remain."""
    size = len(mass)
    after, before = np.empty(size, np.int64), np.empty(size, np.int64)
    cost, winner = np.empty(size), np.empty(2 * size, np.int64)
    for i in range(size):
        before[i], after[i], winner[size + i] = i - 1, i + 1, i
        cost[i] = _merge_cost(mass, crossover, i, i + 1, by_entropy) if i + 1 < size else np.inf
    for node in range(size - 1, 0, -1):
        left, right = winner[2 * node], winner[2 * node + 1]
        winner[node] = left if cost[left] <= cost[right] else right
    for _ in range(size - symbols):
        kept = winner[1]
        gone = after[kept]
        total = mass[kept] + mass[gone]
        crossover[kept] += mass[gone] / total * (crossover[gone] - crossover[kept])
        mass[kept], after[kept], cost[gone] = total, after[gone], np.inf
        _replay(winner, cost, gone)
        if after[kept] < size:
            before[after[kept]] = kept
        for i in (kept, before[kept]):
            if i >= 0:
                last = after[i] == size
                cost[i] = np.inf if last else _merge_cost(mass, crossover, i, after[i], by_entropy)
                _replay(winner, cost, i)
    count, i = 0, 0
    while i < size:
        mass[count], crossover[count] = mass[i], crossover[i]
        count, i = count + 1, after[i]
    return count


@kernel
def polarise(mass: np.ndarray, crossover: np.ndarray, better: bool, out: np.ndarray) -> int:
    """Write the masses and crossovers of Q⊗Q (better) or Q⊠Q to out's rows; return their count."""
    count = 0
    for i in range(len(mass)):
        for j in range(i + 1):
            pair, x, y = mass[i] * mass[j] * (1 if i == j else 2), crossover[i], crossover[j]
            differ = x * (1 - y) + y * (1 - x)
            if not better:
                outcomes = ((pair, differ), (0.0, 0.0))
            else:
                wrong = min(x * (1 - y), y * (1 - x))
                outcomes = (
                    (pair * (1 - differ), x * y / (1 - differ)),
                    (pair * differ, wrong / differ),
                )
            for weight, error in outcomes:
                if weight > 0:
                    out[0, count], out[1, count] = weight, min(error, 0.5)
                    count += 1
    return count
