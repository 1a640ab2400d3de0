"""From a stream of samples to the rows that an FFT takes, and from its spectra to cells.

Each kernel takes many bursts, with a row of `samples` for each antenna of each.
"""

import numpy as np

from ...jit import kernel
from ...simd.complex_lanes import (
    LANES,
    load,
    repeated,
    save,
    times,
    times_conjugate,
    total,
    unless_over,
)
from ..filters import fill_tone, mean_and_power

# A sample of this many times its symbol's mean power is an impulse. One in 6e7 of a Gaussian
# signal's is.
_IMPULSE_POWER = 18.0
# A signal has a mean of its own. That of N samples is DC only if its power passes this over N.
_DC_EVIDENCE = 6.0
_LOUDEST_POWER = 1e12  # over the preamble's; beyond it, later sums would overflow


@kernel
def take_bursts(
    source: np.ndarray, spans: np.ndarray, margin: int, samples: np.ndarray, levels: np.ndarray
) -> None:
    """Copy bursts from each antenna's row of `source`, without DC and with zeros after them.

    A row of `spans` is a burst's first sample, its count, and whether to conjugate it. `levels`
    gets each rms. That and the DC leave out the first `margin` samples, which may be another's.
    """
    for stream in range(len(samples)):
        burst, antenna = stream // len(source), stream % len(source)
        taken, out = source[antenna][spans[burst, 0] :][: spans[burst, 1]], samples[stream]
        mean, power = mean_and_power(taken[margin:])
        is_dc = (mean.real**2 + mean.imag**2) * (len(taken) - margin) > _DC_EVIDENCE * power
        dc, signs = repeated(mean * is_dc), repeated(1 - 1j if spans[burst, 2] else 1 + 1j)
        for step in range(0, len(taken), LANES):
            i = min(step, len(taken) - LANES)
            save(out, i, (load(taken, i) - dc) * signs)
        for i in range(np.uintp(len(taken)), np.uintp(len(out))):
            out[i] = 0
        levels[stream] = np.sqrt(power) if power > 0 else 1.0


@kernel(fastmath=True)
def cut_windows(
    samples: np.ndarray, starts: np.ndarray, scales: np.ndarray, cycles: np.ndarray, out: np.ndarray
) -> None:
    """out[s, r, i] = scales[s] samples[s, n] exp(-2πj cycles[s] n), with n = starts[s, r] + i.

    Impulses become zeros.
    """
    size = out.shape[2]
    tone, lanes = np.empty(size, np.complex64), np.empty(LANES, np.complex64)
    for stream in range(len(out)):
        source, windows, scale = samples[stream], out[stream], scales[stream]
        hop, turn = fill_tone(1 + 0j, -cycles[stream], lanes), 1 + 0j
        for i in range(0, size, LANES):
            save(tone, i, times(load(lanes, 0), repeated(turn)))
            turn *= hop
        for row in range(len(windows)):
            start, ceiling, mean = starts[stream, row], 1e37, 0.0
            for _ in range(2):  # the second time, a huge impulse no longer hides a smaller one
                limit, energy = repeated((1 + 1j) * ceiling), repeated(0j)
                for i in range(0, size, LANES):
                    kept = unless_over(load(source, start + i), limit)
                    energy = energy + kept * kept
                mean = (total(energy).real + total(energy).imag) / size
                ceiling = _IMPULSE_POWER * mean
            limit = repeated((1 + 1j) * (ceiling if mean * scale * scale < _LOUDEST_POWER else 0.0))
            angle = -2 * np.pi * (cycles[stream] * start % 1)
            carrier = repeated(scale * complex(np.cos(angle), np.sin(angle)))
            for i in range(0, size, LANES):
                kept = unless_over(load(source, start + i), limit)
                save(windows, row * size + i, times(times(kept, load(tone, i)), carrier))


@kernel(fastmath=True)
def fold_windows(
    wide: np.ndarray,
    starts: np.ndarray,
    reaches: np.ndarray,
    counts: np.ndarray,
    gains: np.ndarray,
    out: np.ndarray,
) -> None:
    """Taper, in place, windows that are wider than `out`'s on either side, and fold their ends.

    A symbol is cyclic, so its tones stay orthogonal while all else loses its skirts. The raised
    cosine `reaches` so far to either side of the narrow window's start, or ends sooner where a
    row's `counts` of samples do. The mean of the `gains` that its blocks had is taken out.
    """
    size = out.shape[2]
    half = (wide.shape[2] - size) // 2
    ramp, made = np.empty(2 * half, np.complex64), (1, 0)
    for stream in range(len(out)):
        for row in range(out.shape[1]):
            source, window, start = wide[stream, row], out[stream, row], starts[stream, row]
            high = max(min(reaches[stream], counts[stream] - start - half - size), -half)
            low = min(-reaches[stream], high)
            for n in range(-half, half if made != (low, high) else -half):
                along = min(max((n + 0.5 - low) / (high - low + 1e-9), 0), 1)
                ramp[n + half] = np.sin(np.pi / 2 * along) ** 2 * (1 + 1j)
            made, summed = (low, high), 1e-3
            for b in range((start + half) // LANES, (start + half + size) // LANES):
                summed += gains[stream, b]
            scale = np.float32(size / LANES / summed)
            for i in range(0, 2 * half, LANES):
                early, late = load(source, i), load(source, i + size)
                save(source, i + size, late + (early - late) * load(ramp, i))
            for i in range(0, 2 * half, LANES):
                save(source, i, load(source, i + size))
            for i in range(0, size, LANES):
                save(window, i, load(source, half + i) * scale)


@kernel
def take_tones(
    spectra: np.ndarray, factors: np.ndarray, early: np.ndarray, out: np.ndarray
) -> None:
    """Each row's tones, from the lowest frequency up and without DC, times `factors`.

    A row's window opened `early` by so much of a sample, which is taken out.
    """
    size, tones = spectra.shape[2], out.shape[2]
    half, lanes = tones // 2, np.empty(LANES, np.complex64)
    for stream in range(len(out)):
        bins, cells = spectra[stream], out[stream]
        for row in range(len(cells)):
            if early[stream, row] != 0:
                hop = repeated(fill_tone(1 + 0j, early[stream, row] / size, lanes))
                above, below = load(lanes, 0), times_conjugate(load(lanes, 0), hop)
                for k in range(row * size, row * size + size // 2, LANES):
                    mirror = (2 * row + 1) * size - LANES - k
                    save(bins, k, times(load(bins, k), above))
                    save(bins, mirror, times(load(bins, mirror), below))
                    above, below = times(above, hop), times_conjugate(below, hop)
            for step in range(0, half, LANES):
                k = min(step, half - LANES)
                at = row * tones + k
                save(cells, at, times(load(bins, (row + 1) * size - half + k), load(factors, at)))
                at += half
                save(cells, at, times(load(bins, row * size + 1 + k), load(factors, at)))
