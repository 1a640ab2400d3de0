"""Other people's signals turned down in a stream of samples, before anything is known of ours.

What is narrow stands out in the spectrum of a short frame, and what is short in the power of a few
samples. Either is scaled by the usual power over its own, which is the weight that it deserves.
"""

import numpy as np

from ...jit import kernel
from ...simd.complex_lanes import LANES, dot, load, repeated, save, times_conjugate, total
from ..filters import power
from .fft import fft_rows
from .levels import quantile

FRAME, HOP = 128, 64
GATE = 4 * HOP  # one frame in so many samples is looked at
_BANDS = FRAME // LANES
# A frame is crowded if so many of its bands hold less than half their share of the power. Three
# always do, being outside the signal.
_EMPTY_BANDS = 11
_BIN_OVER_USUAL, _SMEARED = 3.0, 8.0
_BLOCK_OVER_USUAL, _HIT_OVER_USUAL = 2.5, 4.5
_EDGE_BLOCKS = 6
_NARROW = 0.6  # the squared correlations at lags 1 and 2; our own signal has 0.08
_DRIFT_ORDERS, _DRIFT_SAMPLES, _DRIFT_EVIDENCE = 6, 8192, 9.0


@kernel(fastmath=True, _nrt=False, no_cpython_wrapper=True)
def _cut_frame(samples: np.ndarray, first: int, window: np.ndarray, out: np.ndarray) -> complex:
    """Through the window and without its mean, which it returns."""
    sums = repeated(0j)
    for i in range(0, FRAME, LANES):
        sums = sums + load(samples, first + i)
    mean = total(sums) / FRAME
    for i in range(0, FRAME, LANES):
        save(out, i, (load(samples, first + i) - repeated(mean)) * load(window, i))
    return mean


@kernel(fastmath=True)
def whiten(
    source: np.ndarray,
    first: int,
    window: np.ndarray,
    forward: tuple,
    inverse: tuple,
    gated: bool,
    crowded: np.ndarray,
    out: np.ndarray,
) -> bool:
    """Copy each row from `first` on to `out`, with its loud bins turned down. Its ends fade.

    `window` has each of its values in both parts. If `gated`, only frames that follow a crowded
    one are changed, and they keep their mean. `crowded` marks those for each GATE samples. With no
    such frame, `out` is left as it is and the result is false.
    """
    length, any_crowded = out.shape[1], not gated
    frame, powers = np.empty(FRAME, np.complex64), np.empty(FRAME + 2, np.float32)
    smoothed = np.empty(FRAME, np.float32)
    for row in range(len(source) if gated else 0):
        for at in range(0, length - FRAME + 1, GATE):
            _cut_frame(source[row], first + at, window, frame)
            fft_rows(frame, forward[0], forward[1], forward[2], 1e-3, frame)
            summed, empty = 0.0, 0
            for band in range(_BANDS):
                bins = load(frame, band * LANES)
                powers[band] = total(dot(bins, bins)).real
                summed += powers[band]
            for band in range(_BANDS):
                empty += 2 * _BANDS * powers[band] < summed
            if empty >= _EMPTY_BANDS:
                crowded[at // GATE] = crowded[at // GATE + 1] = any_crowded = True
    for row in range(len(source) if any_crowded else 0):
        samples, cleaned = source[row], out[row]
        for i in range(0, length, LANES):
            save(cleaned, i, load(samples, first + i))
        for i in range(HOP):
            cleaned[i] *= window[i].real ** 2
            cleaned[length - 1 - i] *= window[i].real ** 2
        for at in range(0, length - FRAME + 1, HOP):
            if gated and not crowded[at // GATE]:
                continue
            mean = repeated(_cut_frame(samples, first + at, window, frame) * (not gated))
            fft_rows(frame, forward[0], forward[1], forward[2], 1 / FRAME, frame)
            for k in range(FRAME):
                powers[k + 1] = power(frame[k])
            powers[0], powers[FRAME + 1] = powers[FRAME], powers[1]
            for k in range(FRAME):
                smoothed[k] = powers[k] + powers[k + 1] + powers[k + 2]
            usual = np.float32(quantile(smoothed, 0.55, 7))
            for k in range(FRAME):
                loud = smoothed[k] > np.float32(_BIN_OVER_USUAL) * usual
                excess = np.float32(1) - (usual + usual) / smoothed[k] if loud else np.float32(0)
                frame[k] = complex(frame[k].real * excess, frame[k].imag * excess)
            fft_rows(frame, inverse[0], inverse[1], inverse[2], 1.0, frame)
            for i in range(0, FRAME, LANES):
                weights = load(window, i)
                removed = (load(frame, i) + mean * weights) * weights
                save(cleaned, at + i, load(cleaned, at + i) - removed)
        for i in range(0, length, LANES):  # a loud frame's end must not drown what follows it
            before, after = load(samples, first + i), load(cleaned, i)
            if total(dot(after, after) - dot(before, before) * _SMEARED).real > 0:
                save(cleaned, i, before)
    return any_crowded


@kernel(fastmath=True)
def soften_hits(samples: np.ndarray, counts: np.ndarray, gains: np.ndarray) -> None:
    """Turn down each loud run that is wide in frequency, among a row's first `counts` samples.

    `gains` come as ones, and get what each block of eight samples was multiplied by. Gating a
    narrow signal would spread it over the band, so that is left to the weights of the cells.
    """
    powers = np.empty(gains.shape[1], np.float32)
    for row in range(len(samples)):
        stream, blocks = samples[row], counts[row] // LANES
        for b in range(blocks):
            values = load(stream, b * LANES)
            powers[b] = total(dot(values, values)).real
        usual = quantile(powers[:blocks], 0.35, 8) / 0.81  # that quantile, for a Gaussian signal
        limit, end = _BLOCK_OVER_USUAL * usual, 0
        while end < blocks:
            start, energy, loud = end, 0.0, 0
            while end < blocks and (
                powers[end] > limit or (loud and end + 1 < blocks and powers[end + 1] > limit)
            ):
                energy, loud, end = energy + powers[end], loud + (powers[end] > limit), end + 1
            # A hit begins or ends at once, and the peak of a fading signal does not.
            before = after = 0.0
            for b in range(_EDGE_BLOCKS * (loud > 1)):
                before += powers[max(start - 2 - b, 0)] / _EDGE_BLOCKS
                after += powers[min(end + 1 + b, blocks - 1)] / _EDGE_BLOCKS
            around = max(usual, min(before, after)) * (end - start)
            if loud > 1 and energy > _HIT_OVER_USUAL * around:
                near = far = repeated(0j)
                for i in range(start * LANES, end * LANES, LANES):
                    at = min(i, blocks * LANES - LANES - 2)
                    values = load(stream, at)
                    near = near + times_conjugate(load(stream, at + 1), values)
                    far = far + times_conjugate(load(stream, at + 2), values)
                if power(total(near) / energy) + power(total(far) / energy) < _NARROW:
                    for b in range(start, end):
                        gains[row, b] = around / energy
                        save(stream, b * LANES, load(stream, b * LANES) * gains[row, b])
            end += 1


@kernel(fastmath=True)
def remove_drift(samples: np.ndarray, first: int, counts: np.ndarray) -> None:
    """Take a DC offset that changes out of each row's samples, from `first` up to `counts`.

    It is fitted by Legendre polynomials, of which only those count that explain more than the
    signal's own low frequencies would.
    """
    most = _DRIFT_SAMPLES // LANES + 1
    shapes, means = np.empty((_DRIFT_ORDERS, most)), np.empty(most, np.complex128)
    fitted, made = np.empty(_DRIFT_ORDERS, np.complex128), 0
    for row in range(len(samples)):
        stream, blocks = samples[row], (counts[row] - first) // LANES
        pieces = blocks * LANES // _DRIFT_SAMPLES + 1
        for piece in range(pieces):
            start = blocks * piece // pieces
            count, at = blocks * (piece + 1) // pieces - start, first + start * LANES
            for b in range(count if count != made else 0):
                x = (2 * b + 1) / count - 1
                shapes[0, b], shapes[1, b] = 1, x
                for k in range(2, _DRIFT_ORDERS):
                    shapes[k, b] = (
                        (2 * k - 1) * x * shapes[k - 1, b] - (k - 1) * shapes[k - 2, b]
                    ) / k
            made, left = count, 0.0
            for b in range(count):
                means[b] = total(load(stream, at + b * LANES)) * (1 / LANES)
            for k in range(_DRIFT_ORDERS):
                summed = 0j
                for b in range(count):
                    summed += complex(means[b].real * shapes[k, b], means[b].imag * shapes[k, b])
                fitted[k], left = summed * ((2 * k + 1) / count), 0.0
                for b in range(count):
                    means[b] -= complex(
                        fitted[k].real * shapes[k, b], fitted[k].imag * shapes[k, b]
                    )
                    left += power(means[b])
            for k in range(_DRIFT_ORDERS):
                if power(fitted[k]) * count**2 > _DRIFT_EVIDENCE * (2 * k + 1) * left:
                    # The first and the last piece reach the row's ends, at their own end's value.
                    low = -(first // LANES) if piece == 0 else 0
                    for b in range(low, count):
                        offset = repeated(fitted[k] * shapes[k, max(b, 0)])
                        save(stream, at + b * LANES, load(stream, at + b * LANES) - offset)
                    for i in range(at + count * LANES, counts[row] if piece == pieces - 1 else 0):
                        stream[i] -= fitted[k] * shapes[k, count - 1]
