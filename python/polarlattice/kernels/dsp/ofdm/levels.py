"""The usual level among powers of which some are far higher."""

import numpy as np

from ...jit import kernel
from ...simd.float_lanes import FLOATS, if_over, splat, summed
from ...simd.lanes import load16

_OCTAVES = 32  # of the answers, down from four times the mean
_STEPS = tuple(2.0 ** (_OCTAVES / 2 ** (step + 2)) for step in range(10))


@kernel(fastmath=True, _nrt=False, no_cpython_wrapper=True)
def quantile(powers: np.ndarray, count: int, share: float, steps: int) -> float:
    """Of the first `count`, by bisection of its logarithm. Eight steps give it to 5%.

    The array must have room for a whole vector after them.
    """
    whole, zero, one = count // FLOATS * FLOATS, splat(0), splat(1)
    for i in range(count, whole + FLOATS if count > whole else 0):
        powers[i] = 0
    sums = zero
    for i in range(0, count, FLOATS):
        sums = sums + load16(powers, i)
    level = (4.0 * summed(sums) / count + 1e-25) * 2.0 ** (-_OCTAVES / 2)
    for step in range(steps):
        limit, above = splat(level), zero
        for i in range(0, count, FLOATS):
            above = above + if_over(load16(powers, i), limit, one, zero)
        level *= _STEPS[step] if summed(above) > (1 - share) * count else 1 / _STEPS[step]
    return level
