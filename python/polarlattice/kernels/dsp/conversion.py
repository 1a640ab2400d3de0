"""The polyphase filter that takes a signal between the modem's sample rate and a radio's."""

import numpy as np

from ..jit import kernel


@kernel(fastmath=True)
def polyphase(
    real: np.ndarray,
    imag: np.ndarray,
    bank: np.ndarray,
    position: int,
    step: int,
    unit: int,
    out: np.ndarray,
) -> None:
    """Output k is a row of `bank` on the input from (position + k step) / unit on.

    The fraction of that position chooses the row.
    """
    phases, taps = bank.shape
    first, fraction = divmod(position, unit)
    whole_step, fraction_step = divmod(step, unit)
    to_phase = phases / unit
    for k in range(len(out)):
        row = bank[min(int((fraction + 0.5) * to_phase), phases - 1)]
        real_part, imag_part = real[first : first + taps], imag[first : first + taps]
        i = q = np.float32(0)
        for tap in range(taps):
            i += row[tap] * real_part[tap]
            q += row[tap] * imag_part[tap]
        out[k] = complex(i, q)
        first, fraction = first + whole_step, fraction + fraction_step
        if fraction >= unit:
            first, fraction = first + 1, fraction - unit
