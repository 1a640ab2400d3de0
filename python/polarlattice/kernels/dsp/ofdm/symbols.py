"""Between a stream of samples and the rows that an FFT takes or gives."""

import numpy as np

from ...jit import kernel
from ...simd.complex_lanes import LANES, dot, load, repeated, save, times, total, unless_over
from ..filters import fill_tone, mean_and_power

# A sample of this many times its symbol's mean power is an impulse. One in 6e7 of a Gaussian
# signal's is.
_IMPULSE_POWER = 18.0
# A signal has a mean of its own. That of N samples is DC only if its power passes this over N.
_DC_EVIDENCE = 6.0
_LOUDEST_POWER = 1e12  # over the preamble's; beyond it, later sums would overflow


@kernel(fastmath=True)
def cut_windows(
    source: np.ndarray,
    starts: np.ndarray,
    dc: complex,
    scale: float,
    cycles: float,
    out: np.ndarray,
) -> None:
    """out[r, i] = scale (source[n] - dc) exp(-2πj cycles n), with n = starts[r] + i.

    Impulses become zeros.
    """
    size = out.shape[1]
    tone = np.empty(size, np.complex64)
    fill_tone(1 + 0j, -cycles, tone)
    offset = repeated(dc)
    for row in range(len(starts)):
        start, ceiling, mean = starts[row], 1e37, 0.0
        for _ in range(2):  # the second time, a huge impulse no longer hides a smaller one
            limit, energy = repeated((1 + 1j) * ceiling), repeated(0j)
            for i in range(0, size, LANES):
                kept = unless_over(load(source, start + i) - offset, limit)
                energy = energy + dot(kept, kept)
            mean = total(energy).real / size
            ceiling = _IMPULSE_POWER * mean
        limit = repeated((1 + 1j) * (ceiling if mean * scale * scale < _LOUDEST_POWER else 0.0))
        angle = -2 * np.pi * (cycles * start % 1)
        carrier = repeated(scale * complex(np.cos(angle), np.sin(angle)))
        for i in range(0, size, LANES):
            kept = unless_over(load(source, start + i) - offset, limit)
            save(out, row * size + i, times(times(kept, load(tone, i)), carrier))


@kernel
def dc_and_rms(samples: np.ndarray) -> tuple[complex, float]:
    mean, power = mean_and_power(samples)
    is_dc = (mean.real**2 + mean.imag**2) * len(samples) > _DC_EVIDENCE * power
    return complex(mean) if is_dc else 0j, np.sqrt(power) if power > 0 else 1.0


@kernel
def cut_heads(
    source: np.ndarray,
    heads: np.ndarray,
    length: int,
    starts: np.ndarray,
    scale: float,
    levels: np.ndarray,
    out: np.ndarray,
) -> None:
    """`cut_windows` for many bursts, each at the DC and rms of its own `length` samples.

    A row of `heads` is a burst's first sample, its cycles a sample, and whether to conjugate it.
    `levels` gets the rms.
    """
    samples = np.empty(length, np.complex64)
    for burst in range(len(heads)):
        signs = repeated(1 - 1j if heads[burst, 2] else 1 + 1j)
        for step in range(0, length, LANES):
            i = min(step, length - LANES)
            save(samples, i, load(source, int(heads[burst, 0]) + i) * signs)
        dc, rms = dc_and_rms(samples)
        levels[burst] = rms
        cut_windows(samples, starts, dc, scale / rms, heads[burst, 1], out[burst])


@kernel
def take_tones(spectra: np.ndarray, factors: np.ndarray, out: np.ndarray) -> None:
    """Each row's tones, from the lowest frequency up and without DC, times `factors`."""
    size, tones = spectra.shape[1], out.shape[1]
    half = tones // 2
    for row in range(len(out)):
        for step in range(0, half, LANES):
            k = min(step, half - LANES)
            at = row * tones + k
            save(out, at, times(load(spectra, (row + 1) * size - half + k), load(factors, at)))
            at += half
            save(out, at, times(load(spectra, row * size + 1 + k), load(factors, at)))


@kernel(fastmath=True)
def add_symbols(bodies: np.ndarray, prefix: int, ramp: np.ndarray, out: np.ndarray) -> None:
    """Write each row behind its cyclic prefix, with a cyclic `ramp` before and after.

    The first ramp is added to what `out` holds, and each other to the one that it overlaps.
    """
    size, edge = bodies.shape[1], len(ramp)
    for row in range(len(bodies)):
        body, at = bodies[row], row * (edge + prefix + size)
        for i in range(edge):
            out[np.uintp(at + i)] += body[np.uintp(size - prefix - edge + i)] * ramp[i]
        for i in range(prefix):
            out[np.uintp(at + edge + i)] = body[np.uintp(size - prefix + i)]
        at += edge + prefix
        for i in range(0, size, LANES):
            save(out, at + i, load(body, i))
        for i in range(edge):
            out[np.uintp(at + size + i)] = body[i] * ramp[np.uintp(edge - 1 - i)]
