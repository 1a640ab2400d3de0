"""From the spectra of preambles and headers to carrier, paths and soft bits, a burst to a row.

modem/ofdm/acquisition.py has the method.
"""

from typing import Any

import numpy as np

from ...jit import kernel, step
from ...simd.complex_lanes import (
    LANES,
    dot,
    even_samples,
    load,
    odd_samples,
    reciprocal,
    repeated,
    save,
    square_root,
    swapped,
    times_conjugate,
    total,
)
from ..filters import power


@step
def _softened(product: Any, products: np.ndarray, at: int) -> Any:
    """Save it over the root of its size, so that a tone in the band does not outweigh the rest."""
    size = square_root(dot(product, product)) + 1e-20
    save(products, at, product * reciprocal(square_root(size)))
    return size


@kernel(forceinline=True, _nrt=False, no_cpython_wrapper=True, fastmath=True)
def _correlate(products: np.ndarray, first: int, references: np.ndarray, kind: int) -> tuple:
    """With the reference of this kind as sent, and with the one for swapped I and Q."""
    half = references.shape[2]
    a = b = c = d = repeated(0j)
    for j in range(0, half, LANES):
        values = load(products, first + j)
        own, other = load(references, kind * half + j), load(references, (2 + kind) * half + j)
        a, b = a + values * own, b + swapped(values) * own
        c, d = c + values * other, d + swapped(values) * other
    w, x, y, z = total(a), total(b), total(c), total(d)
    return complex(w.real + w.imag, x.real - x.imag), complex(y.real + y.imag, z.real - z.imag)


@kernel(fastmath=True)
def match_preambles(
    spectra: np.ndarray, references: np.ndarray, reach: int, best: np.ndarray
) -> None:
    """Correlate the products of neighbouring tones with each reference's, at ±`reach` shifts.

    `spectra` has a row for each antenna of each burst. A burst's row of `best` gets the highest
    score, its reference and shift, and the two sums' angles.
    """
    antennas, half = len(spectra) // len(best), spectra.shape[2] // 2
    width, shifts = half + 2 * reach, 2 * reach + 1
    products, evens = np.empty((2, width), np.complex64), np.empty(half + 1, np.complex64)
    sums = np.empty((antennas, shifts, 2, 2), np.complex64)  # by reference, and rising or falling
    for stream in range(len(spectra)):
        first, second = spectra[stream, 0], spectra[stream, 1]
        burst, antenna = stream // antennas, stream % antennas
        for j in range(0, half, LANES):
            save(evens, j, even_samples(load(first, 2 * j), load(first, 2 * j + LANES)))
        evens[half] = first[0]
        risings = fallings = repeated(1e-30 + 0j)
        for j in range(0, half, LANES):
            odd, at = odd_samples(load(second, 2 * j), load(second, 2 * j + LANES)), reach + j
            risings = risings + _softened(times_conjugate(odd, load(evens, j)), products, at)
            falling = times_conjugate(load(evens, j + 1), odd)
            fallings = fallings + _softened(falling, products, width + at)
        for kind in range(2):
            for j in range(reach):
                products[kind, j] = products[kind, half + j]
                products[kind, reach + half + j] = products[kind, reach + j]
            scale = 1 / np.sqrt(total(fallings if kind else risings).real)
            for shift in range(shifts):
                own, other = _correlate(products, kind * width + shift, references, kind)
                sums[antenna, shift, 0, kind] = own * scale
                sums[antenna, shift, 1, kind] = other * scale
        top = -1.0
        for trial in range(2 * shifts if antenna == antennas - 1 else 0):
            shift, reference = trial // 2, trial % 2
            up, down, rising, falling = 0j, 0j, 0.0, 0.0
            for each in range(antennas):
                one, two = sums[each, shift, reference, 0], sums[each, shift, reference, 1]
                rising, falling = rising + power(one), falling + power(two)
                up, down = up + one * power(one), down + two * power(two)
            score = np.sqrt(rising) + np.sqrt(falling)
            if score > top:
                best[burst, 0] = top = score
                best[burst, 1], best[burst, 2] = reference, shift - reach
                best[burst, 3] = np.arctan2(up.imag, up.real)
                best[burst, 4] = np.arctan2(down.imag, down.real)


@kernel(fastmath=True)
def sound_channels(
    spectra: np.ndarray, sounding: np.ndarray, window: np.ndarray, out: np.ndarray
) -> None:
    """Each preamble's gains by bin: in out[:, 0] as they are, and in out[:, 1] through `window`."""
    size = len(window)
    for burst in range(len(spectra)):
        raw = out[burst, 0]
        for k in range(size):
            raw[k] = spectra[burst, k & 1, k] * sounding[k]
        # A gap at DC would spread each path over all delays.
        raw[0] = (raw[1] + raw[size - 1]) * (2 / 3) - (raw[2] + raw[size - 2]) * (1 / 6)
        for k in range(size):
            out[burst, 1, k] = raw[k] * window[k]


@step
def _extent(profile: np.ndarray, floor: float, peak: int, longest: int) -> tuple[int, int]:
    """The first and last delay over `floor`, at most `longest` apart: the weaker end gives way."""
    mask, first, last = len(profile) - 1, peak - longest, peak + longest
    while True:
        while first < peak and not profile[first & mask] > floor:
            first += 1
        while last > peak and not profile[last & mask] > floor:
            last -= 1
        if last - first <= longest:
            return first, last
        if last == peak or (first < peak and profile[first & mask] < profile[last & mask]):
            first += 1
        else:
            last -= 1


@kernel(fastmath=True)
def find_paths(
    taps: np.ndarray, over_noise: float, under_peak: float, longest: int, out: np.ndarray
) -> None:
    """From the windowed taps[:, 1], find the paths, and zero the other delays of taps[:, 0].

    A row of `out` gets the first, the strongest and the last delay, the power of a windowed tap's
    noise, and the energy of the taps that are kept.
    """
    size = taps.shape[2]
    profile = np.empty(size, np.float32)
    for burst in range(len(taps)):
        for delay in range(size):
            profile[delay] = power(taps[burst, 1, delay])
        peak = 0
        for delay in range(-size // 4 - 8, size // 4 + 9):
            if profile[delay] > profile[peak]:
                peak = delay
        # The mean of the bins that are not far above that mean. Of noise's, 2% are, with 7% of
        # its power.
        noise = profile[peak]
        for _ in range(14):
            ceiling, summed, count = np.float32(4) * noise, np.float32(1e-30), np.float32(1e-9)
            for delay in range(size):
                quiet = np.float32(profile[delay] <= ceiling)
                summed, count = summed + quiet * profile[delay], count + quiet
            noise, before = summed / count * np.float32(1.08), noise
            if noise == before:
                break
        floor = max(over_noise * noise, under_peak * profile[peak])
        first, last = _extent(profile, floor, peak, longest)
        energy = 0.0
        for delay in range(first - 1, last + 2):
            energy += power(taps[burst, 0, delay & (size - 1)])
        for delay in range(last + 2, first - 1 + size):
            taps[burst, 0, delay & (size - 1)] = 0
        out[burst, 0], out[burst, 1], out[burst, 2] = first, peak, last
        out[burst, 3], out[burst, 4] = noise, energy


@kernel(fastmath=True)
def match_headers(
    spectra: np.ndarray,
    gains: np.ndarray,
    weights: np.ndarray,
    places: np.ndarray,
    factors: np.ndarray,
    times: np.ndarray,
    radians: np.ndarray,
    out: np.ndarray,
) -> None:
    """Each header's cells times the conjugates of their gains, turned back by the pilots' phase.

    The antennas of a burst are added with their `weights`.
    A row of `places` is a cell's symbol and bin, and `factors` descramble them: the header's cells
    first, and then the pilots. `radians` gets the turn in a sample, from a line through the
    pilots' phases against the symbols' `times`.
    """
    cells, stride = out.shape[1], gains.shape[1] // spectra.shape[2]
    pilots = np.empty(len(times), np.complex64)
    antennas = len(spectra) // len(out)
    for burst in range(len(out)):
        for symbol in range(len(times)):
            pilots[symbol] = 0
        for i in range(len(places)):
            symbol, k, value = places[i, 0], places[i, 1], np.complex64(0)
            for stream in range(burst * antennas, (burst + 1) * antennas):
                gain = np.conj(gains[stream, k * stride]) * weights[stream]
                value += spectra[stream, symbol, k] * gain * factors[i]
            if i < cells:
                out[burst, i] = value
            else:
                pilots[symbol] += value
        moment, inertia = 0.0, 1e-20
        for symbol in range(len(times)):
            weight = np.sqrt(power(pilots[symbol])) * times[symbol]
            moment += weight * np.arctan2(pilots[symbol].imag, pilots[symbol].real)
            inertia += weight * times[symbol]
        radians[burst] = moment / inertia
        for symbol in range(len(times)):
            angle = radians[burst] * times[symbol]
            pilots[symbol] = complex(np.cos(angle), -np.sin(angle))
        for i in range(cells):
            out[burst, i] *= pilots[places[i, 0]]
