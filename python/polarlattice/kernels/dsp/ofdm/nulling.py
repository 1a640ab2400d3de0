"""The first antenna subtracted from the others. modem/ofdm/nulling.py has the method."""

import numpy as np

from ...jit import kernel
from ...simd.complex_lanes import LANES, load, repeated, save, times, times_conjugate, total
from ...simd.float_lanes import summed
from ..filters import power

_COHERENT = 0.6  # the squared correlation of two antennas, below which nothing is worth a null


@kernel(fastmath=True)
def null_segments(
    source: np.ndarray, first: int, lead: int, probe: int, segment: int, out: np.ndarray
) -> bool:
    """Copy the rows from `first` on to `out`, less the first row where they are like it.

    That is judged for each `segment`, on `probe` samples that begin `lead` before it. With one
    segment, `out` may be `source`. Returns whether anything was subtracted.
    """
    reference, changed = source[0], False
    for start in range(0, out.shape[1], segment):
        at, end = first + start - lead, min(start + segment, out.shape[1])
        for antenna in range(len(source)):
            own, nulled = source[antenna], out[antenna]
            products = ours = theirs = repeated(0j)
            for i in range(at, at + probe - LANES + 1 if antenna else at, LANES):
                a, b = load(own, i), load(reference, i)
                products, ours = products + times_conjugate(a, b), ours + a * a
                theirs = theirs + b * b
            product, energy = np.complex128(total(products)), np.float64(summed(theirs))
            alike = power(product) > _COHERENT * energy * summed(ours)
            ratio = np.complex64(product * (1 / energy) if alike else 0j)
            changed |= alike
            for i in range(start, end - LANES + 1, LANES):
                taken = times(load(reference, first + i), repeated(ratio))
                save(nulled, i, load(own, first + i) - taken)
            for i in range(end - (end - start) % LANES, end):
                nulled[i] = own[first + i] - ratio * reference[first + i]
    return changed
