"""Other people's signals turned down in a stream of samples, before anything is known of ours.

What is narrow stands out in the spectrum of a short frame, and what is short in the power of a few
samples. Either is scaled by the usual power over its own, which is the weight that it deserves.
"""

import numpy as np

from ...jit import kernel
from ...simd.complex_lanes import (
    LANES,
    high_pairs,
    load,
    low_pairs,
    reciprocal,
    repeated,
    save,
    times_conjugate,
    total,
)
from ...simd.float_lanes import FLOATS, if_over, powers_at, splat, summed
from ...simd.lanes import load16, store
from ..filters import power
from .fft import fft_rows
from .levels import quantile

FRAME, HOP = 128, 64
GATE = 4 * HOP  # one frame in so many samples is looked at
_BANDS = FRAME // LANES
_BATCH = 16  # frames in one call of the FFT
# A frame is crowded if 11 of its bands hold under half their share of the power, or 9 under a
# quarter. Three always do, being outside the signal. Fading alone does it to one frame in 100.
_THIN_BANDS, _EMPTY_BANDS = 11, 9
_TURNING = 0.005  # of a mean's power: with more in the bins beside it, it is a slow carrier
_BIN_OVER_USUAL, _SMEARED = 3.0, 8.0
_BLOCK_OVER_USUAL, _HIT_OVER_USUAL = 2.5, 4.5
_EDGE_BLOCKS = 6
_NARROW = 0.6  # the squared correlations at lags 1 and 2; our own signal has 0.08
_DRIFT_ORDERS, _DRIFT_SAMPLES, _DRIFT_EVIDENCE = 6, 8192, 9.0


@kernel(fastmath=True, no_cpython_wrapper=True)
def _spectra(
    samples: np.ndarray,
    starts: np.ndarray,
    window: np.ndarray,
    forward: tuple,
    means: np.ndarray,
    out: np.ndarray,
) -> None:
    """Of the frames at `starts`, through the window and without their `means`."""
    for frame in range(len(starts)):
        first, sums = starts[frame], repeated(0j)
        for i in range(0, FRAME, LANES):
            sums = sums + load(samples, first + i)
        means[frame] = mean = total(sums) * np.float32(1 / FRAME)
        for i in range(0, FRAME, LANES):
            save(
                out,
                frame * FRAME + i,
                (load(samples, first + i) - repeated(mean)) * load(window, i),
            )
    fft_rows(out[: len(starts) * FRAME], forward[0], forward[1], forward[2], 1 / FRAME, out)


@kernel(fastmath=True, _nrt=False, no_cpython_wrapper=True)
def _is_crowded(spectra: np.ndarray, first: int, powers: np.ndarray) -> bool:
    for band in range(_BANDS):
        bins = load(spectra, first + band * LANES)
        powers[band] = summed(bins * bins)
    bands, zero, one = load16(powers, 0), splat(0), splat(1)
    mean = splat(summed(bands) / _BANDS)
    thin, empty = if_over(mean, bands * 2, one, zero), if_over(mean, bands * 4, one, zero)
    return summed(thin) >= _THIN_BANDS or summed(empty) >= _EMPTY_BANDS


@kernel(fastmath=True, _nrt=False, no_cpython_wrapper=True)
def _keep_excess(spectra: np.ndarray, first: int, powers: np.ndarray, smoothed: np.ndarray) -> None:
    """Leave of a frame's spectrum what is to be taken out of it."""
    for k in range(0, FRAME, FLOATS):
        store(powers, k + 1, powers_at(spectra, first + k))
    powers[0], powers[FRAME + 1] = powers[FRAME], powers[1]
    for k in range(0, FRAME, FLOATS):
        store(smoothed, k, load16(powers, k) + load16(powers, k + 1) + load16(powers, k + 2))
    usual = splat(quantile(smoothed, FRAME, 0.55, 7))
    for k in range(0, FRAME, FLOATS):
        own, at = load16(smoothed, k), first + k
        excess = splat(1) - (usual + usual) * reciprocal(own + usual * 1e-3)
        excess = if_over(own, usual * _BIN_OVER_USUAL, excess, splat(0))
        save(spectra, at, load(spectra, at) * low_pairs(excess, excess))
        save(spectra, at + LANES, load(spectra, at + LANES) * high_pairs(excess, excess))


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
    one are changed. `crowded` marks those for each GATE samples. With no
    such frame, `out` is left as it is and the result is false.
    """
    length, any_crowded = out.shape[1], not gated
    spectra, means = np.empty(_BATCH * FRAME, np.complex64), np.empty(_BATCH, np.complex64)
    powers, smoothed = np.empty(FRAME + 2, np.float32), np.empty(FRAME, np.float32)
    starts, last = np.empty(_BATCH, np.intp), length - FRAME
    for row in range(len(source) if gated else 0):
        samples = source[row][first:]
        for batch in range(0, last + 1, _BATCH * GATE):
            count = min((last - batch) // GATE + 1, _BATCH)
            for frame in range(count):
                starts[frame] = batch + frame * GATE
            _spectra(samples, starts[:count], window, forward, means, spectra)
            for frame in range(count):
                if _is_crowded(spectra, frame * FRAME, powers):
                    gate = starts[frame] // GATE
                    crowded[gate] = crowded[gate + 1] = any_crowded = True
    for row in range(len(source) if any_crowded else 0):
        samples, cleaned, count = source[row][first:], out[row], 0
        for i in range(0, length, LANES):
            save(cleaned, i, load(samples, i))
        for i in range(HOP):
            cleaned[i] *= window[i].real ** 2
            cleaned[length - 1 - i] *= window[i].real ** 2
        for at in range(0, last + 1, HOP):
            if crowded[at // GATE] or not gated:
                starts[count], count = at, count + 1
            if count == 0 or (count < _BATCH and at < last):
                continue
            _spectra(samples, starts[:count], window, forward, means, spectra)
            for frame in range(count):
                _keep_excess(spectra, frame * FRAME, powers, smoothed)
                # A steady DC offset stays, or it would make a step where the crowd begins.
                beside = power(spectra[frame * FRAME + 1]) + power(spectra[(frame + 1) * FRAME - 1])
                means[frame] *= not gated or beside > _TURNING * power(means[frame])
            fft_rows(spectra[: count * FRAME], inverse[0], inverse[1], inverse[2], 1.0, spectra)
            for frame in range(count):
                mean, start = repeated(means[frame]), starts[frame]
                for i in range(0, FRAME, LANES):
                    weights = load(window, i)
                    removed = (load(spectra, frame * FRAME + i) + mean * weights) * weights
                    save(cleaned, start + i, load(cleaned, start + i) - removed)
            count = 0
        for i in range(0, length, FLOATS):  # a loud frame's ends must not drown what lies beside it
            if gated and not (crowded[i // GATE] or crowded[max(i - HOP, 0) // GATE]):
                continue
            if summed(powers_at(cleaned, i) - powers_at(samples, i) * _SMEARED) > 0:
                save(cleaned, i, load(samples, i))
                save(cleaned, i + LANES, load(samples, i + LANES))
    return any_crowded


@kernel(fastmath=True)
def soften_hits(samples: np.ndarray, counts: np.ndarray, gains: np.ndarray) -> None:
    """Turn down each loud run that is wide in frequency, among a row's first `counts` samples.

    `gains` come as ones, and get what each block of eight samples was multiplied by. Gating a
    narrow signal would spread it over the band, so that is left to the weights of the cells.
    """
    powers = np.empty(gains.shape[1] + FLOATS, np.float32)
    for row in range(len(samples)):
        stream, blocks = samples[row], counts[row] // LANES
        for b in range(blocks):
            values = load(stream, b * LANES)
            powers[b] = summed(values * values)
        usual = quantile(powers, blocks, 0.35, 8) / 0.81  # that quantile, for a Gaussian signal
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
                overlap = 0j
                for b in range(count):
                    overlap += complex(means[b].real * shapes[k, b], means[b].imag * shapes[k, b])
                fitted[k], left = overlap * ((2 * k + 1) / count), 0.0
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
