"""Faults of real front ends, found and taken out of a burst that failed.

Each test compares an estimate with what the signal alone would give, and leaves the burst as it is
unless the fault stands out. A burst that decodes never comes here.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft

from .estimator import ChannelEstimate
from .layout import Layout
from .numerology import Numerology, tone_bins, tone_frequencies
from .symbols import advance_turns

_MAX_TONES = 3
_TONE_EVIDENCE = 9.0  # beyond the log of the number of bins; one clean burst in 8000 passes
_IMAGE_EVIDENCE = 8.0  # likewise, one in 3000
_BURST_EVIDENCE = 4.0  # a symbol's residual over the others'


class KnownParts(NamedTuple):
    """What a receiver knows of a burst before its payload."""

    numerology: Numerology
    layout: Layout
    sent: np.ndarray  # the known cells' values
    drift: float  # the clock's, in samples a symbol; cells no longer show it from row to row


def _powers(values: np.ndarray) -> np.ndarray:
    return values.real**2 + values.imag**2


def _strongest_tone(samples: np.ndarray) -> float | None:
    """In cycles a sample. The periodogram's peak is judged against the bins around it."""
    size = fft.next_fast_len(2 * len(samples))
    spectrum = _powers(fft.fft(samples, size))
    peak, reach = int(spectrum.argmax()), max(size // 128, 48)
    floor = np.median(spectrum.take(np.arange(peak - reach, peak + reach), mode="wrap")) / np.log(2)
    if not spectrum[peak] > floor * (np.log(size) + _TONE_EVIDENCE):
        return None
    cycles, half = peak / size, len(samples) // 2
    for _ in range(2):  # by the turn between the burst's halves
        mixed = samples[: 2 * half] * np.exp(-2j * np.pi * cycles * np.arange(2 * half))
        early, late = mixed.reshape(2, -1).sum(axis=1)
        cycles += np.angle(late * early.conjugate()) / (2 * np.pi * half)
    return cycles


def without_tones(samples: np.ndarray) -> np.ndarray:
    for _ in range(_MAX_TONES):
        if (cycles := _strongest_tone(samples)) is None:
            break
        tone = np.exp(2j * np.pi * cycles * np.arange(len(samples))).astype(np.complex64)
        samples = samples - tone * np.mean(samples * tone.conj())
    return samples


def _image_ratio(products: np.ndarray, energy: float) -> complex:
    """The b of x + b conj(x), or 0 where a proper signal would give as much by chance.

    `products` are of values with their mirrors, in which each pair counts twice.
    """
    summed = complex(products.sum())
    if not abs(summed) ** 2 > 2 * _IMAGE_EVIDENCE * _powers(products).sum():
        return 0j
    circularity = summed / energy
    return circularity / (1 + max(1 - abs(circularity) ** 2, 0) ** 0.5)


def without_receiver_image(samples: np.ndarray) -> np.ndarray:
    """By the circularity of the samples (Anttila, Valkama and Renfors, 2008)."""
    ratio = _image_ratio(samples**2, float(_powers(samples).sum()))
    return samples - np.complex64(ratio) * samples.conj() if ratio else samples


def _equalised(cells: np.ndarray, channel: ChannelEstimate) -> np.ndarray:
    gains = channel.gains
    return cells * gains.conj() / (_powers(gains) + channel.noises[:, None])


def without_transmitter_image(
    burst: KnownParts, cells: np.ndarray, channel: ChannelEstimate
) -> np.ndarray:
    """This image has passed the channel, so it shows in the circularity of the equalised cells."""
    numerology, layout, _, _ = burst
    scrambler = layout.descrambler.conj() * advance_turns(numerology, numerology.fft)
    sent = _equalised(cells, channel) * scrambler
    mirrored = sent[:, ::-1]
    trust = _powers(channel.gains) / (_powers(channel.gains) + channel.noises[:, None])
    ratio = _image_ratio(sent * mirrored, float(np.sum(trust * trust[:, ::-1])))
    if not ratio:
        return cells
    return cells - np.complex64(ratio) * channel.gains * (mirrored * scrambler).conj()


def without_leakage(burst: KnownParts, cells: np.ndarray, channel: ChannelEstimate) -> np.ndarray:
    """A gain that changes within a symbol leaks into other tones; this cancels its linear part."""
    numerology, layout, _, drift = burst
    if len(cells) < 2:
        return cells
    size, bins = numerology.fft, tone_bins(numerology.fft)
    clock = (-2j * np.pi * drift * tone_frequencies(size)).astype(np.complex64)
    slopes = np.gradient(channel.gains, axis=0) + clock * channel.gains
    spectra = np.zeros((len(cells), size), np.complex64)
    spectra[:, bins] = slopes * _equalised(cells, channel) * layout.descrambler.conj()
    times = ((np.arange(size) - (size - 1) / 2) / numerology.period).astype(np.float32)
    return cells - fft.fft(fft.ifft(spectra) * times)[:, bins] * layout.descrambler


def without_dropouts(burst: KnownParts, cells: np.ndarray, channel: ChannelEstimate) -> np.ndarray:
    """Fill in a short run of lost samples in a symbol, from the errors of its known cells.

    The run is put where the symbol is quietest. K pilots can restore up to about K samples.
    """
    numerology, layout, sent, _ = burst
    rows, size = layout.known_rows(), numerology.fft
    errors = cells[rows, layout.tones] - channel.gains[rows, layout.tones] * sent
    counts = np.diff(layout.row_ends)
    residuals = np.add.reduceat(_powers(errors), layout.row_ends[:-1]) / counts
    typical = np.quantile(residuals, 0.4)
    spoilt = np.flatnonzero(residuals > _BURST_EVIDENCE * typical)
    mended = cells.copy() if len(spoilt) else cells
    for row in spoilt[np.argsort(-residuals[spoilt])][:64]:
        spectrum = np.zeros(size, complex)
        spectrum[tone_bins(size)] = cells[row] * layout.descrambler[row].conj()
        loudness, length = _powers(fft.ifft(spectrum)), 16
        sums = np.convolve(loudness, np.ones(length - 4), "full")
        sums /= np.convolve(np.ones(size), np.ones(length - 4), "full")
        run = 2 + int(sums[2:-2].argmin()) + 2 - np.arange(length)
        effects = np.exp(-2j * np.pi * np.outer(tone_frequencies(size), run))
        effects *= layout.descrambler[row, :, None]
        own = slice(layout.row_ends[row], layout.row_ends[row + 1])
        seen = effects[layout.tones[own]]
        normal = seen.conj().T @ seen + typical / loudness.mean() * np.eye(length)
        mended[row] -= effects @ np.linalg.solve(normal, seen.conj().T @ errors[own])
    return mended


CELL_MENDERS = (without_transmitter_image, without_dropouts, without_leakage)
