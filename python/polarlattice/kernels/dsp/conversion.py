"""The polyphase filter that takes a signal between the modem's sample rate and a radio's."""

import numpy as np

from ..jit import kernel
from ..simd.complex_lanes import LANES, load, repeated, total

TAPS_MULTIPLE = 2 * LANES


@kernel
def polyphase(
    samples: np.ndarray,
    bank: np.ndarray,
    taps: int,
    position: int,
    step: int,
    unit: int,
    out: np.ndarray,
) -> None:
    """Output k is a row of `bank` on the samples from (position + k step) / unit on.

    The fraction of that position chooses the row. A tap is stored in both its I and its Q.
    """
    phases = len(bank) // taps
    first, fraction = divmod(position, unit)
    whole_step, fraction_step = divmod(step, unit)
    to_phase = phases / unit
    for k in range(len(out)):
        row = taps * min(int((fraction + 0.5) * to_phase), phases - 1)
        a = b = repeated(0j)
        for tap in range(0, taps, TAPS_MULTIPLE):
            a = a + load(samples, first + tap) * load(bank, row + tap)
            b = b + load(samples, first + tap + LANES) * load(bank, row + tap + LANES)
        out[k] = total(a + b)
        first, fraction = first + whole_step, fraction + fraction_step
        if fraction >= unit:
            first, fraction = first + 1, fraction - unit
