"""The usual level among powers of which some are far higher."""

import numpy as np

from ...jit import kernel

_DEPTH = 2.0**-32  # the lowest answer, over the mean


@kernel(fastmath=True, _nrt=False, no_cpython_wrapper=True)
def quantile(powers: np.ndarray, share: float, steps: int) -> float:
    """By bisection of its logarithm, which needs no sorting. Eight steps give it to 5%."""
    summed = np.float32(0)
    for i in range(len(powers)):
        summed += powers[i]
    high = 4.0 * summed / len(powers) + 1e-25
    low = high * _DEPTH
    for _ in range(steps):
        middle, below = np.float32(np.sqrt(low * high)), np.float32(0)
        for i in range(len(powers)):
            below += np.float32(powers[i] < middle)
        if below > share * len(powers):
            high = middle
        else:
            low = middle
    return np.sqrt(low * high)
