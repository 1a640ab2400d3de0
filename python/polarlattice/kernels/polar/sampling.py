"""The paper's shaper: SC on the prior, in integers alone, so that both ends draw the same bits.

Ratios are in units of 1/64 nat. `softplus[d]` is ln(1 + e^-d) in those units, and
`chances[d]` is 2^32 / (1 + e^d); both end in zero.
"""

import numpy as np
from numpy.typing import NDArray

from ..jit import kernel

Integers = NDArray[np.int32]
GIVEN, DECIDED, DRAWN = 0, 1, 2
LARGEST_RATIO = 1 << 20


@kernel(_nrt=False)
def _descend(llr: Integers, sums: Integers, index: int, softplus: Integers) -> int:
    """The ratio of bit `index`. A node of m positions keeps its ratios at [m, 2m)."""
    half, last = index & -index, softplus.size - 1
    if index:
        for i in range(half):
            a, b = llr[2 * half + i], llr[3 * half + i]
            total = b + a * (1 - 2 * (sums[index - half + i] & 1))
            llr[half + i] = max(-LARGEST_RATIO, min(total, LARGEST_RATIO))
    else:
        half = sums.size
    while half > 1:
        half >>= 1
        for i in range(half):
            a, b = llr[2 * half + i], llr[3 * half + i]
            correction = softplus[min(abs(a + b), last)] - softplus[min(abs(a - b), last)]
            llr[half + i] = max(min(a, b), -max(a, b)) + correction
    return llr[1]


@kernel(_nrt=False)
def sample_level(
    prior: Integers,
    channel: Integers,
    actions: NDArray[np.uint8],
    draws: NDArray[np.uint32],
    softplus: Integers,
    chances: NDArray[np.uint32],
    bits: NDArray[np.uint8],
    sums: Integers,
) -> None:
    """Complete each frame's `bits`, and write its integer codeword to `sums`.

    `prior` and `channel` have rows of 2n, with the ratios in their second halves. One that no
    action needs has no rows.
    """
    for frame in range(bits.shape[0]):
        codeword = sums[frame]
        for index in range(actions.size):
            if prior.shape[0]:
                ratio = _descend(prior[frame], codeword, index, softplus)
                if actions[index] == DRAWN:
                    unlikely = draws[index] < chances[min(abs(ratio), chances.size - 1)]
                    bits[frame, index] = unlikely != (ratio < 0)
            if channel.shape[0]:
                ratio = _descend(channel[frame], codeword, index, softplus)
                if actions[index] == DECIDED:
                    bits[frame, index] = ratio < 0
            codeword[index] = bits[frame, index]
            half = 1
            while index & half:
                for i in range(index + 1 - 2 * half, index + 1 - half):
                    codeword[i] += codeword[i + half]
                half *= 2
