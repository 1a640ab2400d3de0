"""A channel's paths, from tones of unequal weight.

Weights that leave gaps in the band give each path high sidelobes, so the paths are taken out one
by one: orthogonal least squares (Chen, Billings and Luo, 1989), on a grid of half samples.
"""

import numpy as np

from ...jit import kernel
from ..filters import power

_MOST_PATHS = 32
_OVER_NOISE, _UNDER_ALL = 10.0, 2e-5  # a path's least energy
_LEAST_NEW = 0.02  # of a delay's energy, so that rounding cannot pass for a path


@kernel(fastmath=True)
def weighted_paths(
    correlations: np.ndarray,
    overlaps: np.ndarray,
    energies: np.ndarray,
    tones: int,
    reach: int,
    out: np.ndarray,
) -> None:
    """A row of `out` gets the first and the last delay, within ±`reach`, and the paths' SNR.

    By delay, `correlations` is the inverse DFT of the weighted tones, and `overlaps` that of the
    weights. `energies` are those of the tones.
    """
    count, mask = 2 * reach + 1, correlations.shape[1] - 1
    left, norms = np.empty(count, np.complex128), np.empty(count)
    taken = np.empty((min(_MOST_PATHS, tones // 3), count), np.complex128)
    for stream in range(len(out)):
        whole, energy = overlaps[stream, 0].real + 1e-30, energies[stream]
        for d in range(count):
            left[d], norms[d] = correlations[stream, (d - reach) & mask], whole
        first, last = count, -1
        for path in range(len(taken)):
            best, gain = reach, 0.0
            for d in range(count):
                explained = power(left[d]) / max(norms[d], _LEAST_NEW * whole)
                if explained > gain:
                    best, gain = d, explained
            noise = max(energy - gain, 0.0) / (tones - path - 1)
            if path and not gain > max(_OVER_NOISE * noise, _UNDER_ALL * energies[stream]):
                break
            first, last, energy = min(first, best), max(last, best), energy - gain
            scale, own = 1 / np.sqrt(max(norms[best], _LEAST_NEW * whole)), taken[path]
            for d in range(count):
                own[d] = overlaps[stream, (d - best) & mask] * scale
            for before in range(path):
                share = np.conj(taken[before, best]) * scale
                for d in range(count):
                    own[d] -= taken[before, d] * share
            amount = left[best] * scale
            for d in range(count):
                left[d] -= own[d] * amount
                norms[d] -= power(own[d])
        out[stream, 0], out[stream, 1] = first - reach, last - reach
        out[stream, 2] = energies[stream] / (max(energy, 0.0) + 1e-30) - 1
