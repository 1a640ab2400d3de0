"""The channel model's filters: a tapped delay line that changes with time, and a resampler.

Every sample takes the same arithmetic wherever a call begins, so cuts change no bit.
"""

import numpy as np

from ...jit import kernel
from ...simd.complex_lanes import LANES, load, repeated, save, times, total

_RAMP = (np.arange(LANES) * (1 + 1j)).astype(np.complex64)


@kernel
def next_knot(
    rays: np.ndarray, turns: np.ndarray, steady: np.ndarray, shapes: np.ndarray, knots: np.ndarray
) -> None:
    """Move knots[1] to knots[0], put the taps that the rays now give there, and turn the rays."""
    for tap in range(knots.shape[1]):
        knots[0, tap] = knots[1, tap]
        knots[1, tap] = 0
    for path in range(rays.shape[0]):
        gain = steady[path]
        for ray in range(rays.shape[1]):
            gain += rays[path, ray]
            rays[path, ray] *= turns[path, ray]
        real, imag = np.float32(gain.real), np.float32(gain.imag)
        for tap in range(knots.shape[1]):
            knots[1, tap] += np.complex64(
                complex(real * shapes[path, tap], imag * shapes[path, tap])
            )


@kernel
def delay_line(
    samples: np.ndarray,
    offsets: np.ndarray,
    rays: np.ndarray,
    turns: np.ndarray,
    steady: np.ndarray,
    shapes: np.ndarray,
    knots: np.ndarray,
    spacing: int,
    since_knot: int,
    out: np.ndarray,
) -> int:
    """out[n] = Σ taps[k] samples[n + offsets[k]], with taps that go straight from knot to knot.

    `samples` and `out` end with LANES spare items. Returns the new `since_knot`.
    """
    count, done = len(out) - LANES, 0
    zero, j, ramp = repeated(np.complex64(0)), repeated(np.complex64(1j)), load(_RAMP, 0)
    while done < count:
        if since_knot == spacing:
            next_knot(rays, turns, steady, shapes, knots)
            since_knot = 0
        run = min(spacing - since_knot, count - done)
        for first in range(0, run, LANES):
            old_i = old_q = new_i = new_q = zero
            for tap in range(len(offsets)):
                x, old, new = (
                    load(samples, done + first + offsets[tap]),
                    knots[0, tap],
                    knots[1, tap],
                )
                old_i, old_q = old_i + x * old.real, old_q + x * old.imag
                new_i, new_q = new_i + x * new.real, new_q + x * new.imag
            before, after = old_i + times(old_q, j), new_i + times(new_q, j)
            share = (ramp + np.float32(since_knot + first)) * np.float32(1 / spacing)
            save(out, done + first, before + (after - before) * share)
        done += run
        since_knot += run
    return since_knot


@kernel
def resample(
    samples: np.ndarray, table: np.ndarray, fraction: float, pace: float, out: np.ndarray
) -> tuple[int, int, float]:
    """Interpolate every `pace` samples, with the nearest of the table's rows.

    Returns the samples made, the samples used up and the new `fraction`.
    """
    made = used = 0
    phases, width = table.shape[0] - 1, table.shape[1]
    while used + width <= len(samples) and made < len(out):
        row, sums = int(fraction * phases + 0.5) * width, repeated(np.complex64(0))
        for tap in range(0, width, LANES):
            sums = sums + load(samples, used + tap) * load(table, row + tap)
        out[made] = total(sums)
        made += 1
        fraction += pace
        used += int(fraction)
        fraction -= int(fraction)
    return made, used, fraction
