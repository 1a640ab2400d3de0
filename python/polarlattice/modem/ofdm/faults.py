"""Faults of real front ends, found and taken out of a burst that failed.

Each test compares an estimate with what the signal alone would give, and leaves the burst as it is
unless the fault stands out. A burst that decodes never comes here.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft

from .numerology import tone_bins, tone_frequencies
from .streams import Streams
from .symbols import advance_turns

_MAX_TONES, _MAX_DROPOUTS, _MAX_LOST_SAMPLES = 3, 64, 64
_TONE_EVIDENCE = 9.0  # beyond the log of the number of bins; one clean burst in 8000 passes
_IMAGE_EVIDENCE = 4.0  # what the fit explains beyond chance, over the noise
_IMAGE_LEVEL = np.float32(0.2)
_DROPOUT_EVIDENCE = 2.0  # a symbol's residual over the others'
_QUIET = 0.1  # of a symbol's mean power; a signal is seldom that low for 7 samples


class Fit(NamedTuple):
    """The channel of one stream's cells."""

    gains: np.ndarray
    variances: np.ndarray


def _powers(values: np.ndarray) -> np.ndarray:
    return values.real**2 + values.imag**2


def _tone(cycles: float, count: int) -> np.ndarray:
    angles = (2 * np.pi * (cycles * np.arange(count) % 1)).astype(np.float32)
    return np.cos(angles) + np.complex64(1j) * np.sin(angles)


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
        mixed = samples[: 2 * half] * _tone(-cycles, 2 * half)
        early, late = mixed.reshape(2, -1).sum(axis=1)
        cycles += np.angle(late * early.conjugate()) / (2 * np.pi * half)
    return cycles


def without_tones(samples: np.ndarray) -> tuple[np.ndarray, list[float]]:
    """The samples, and the frequencies of the tones that were taken out."""
    found: list[float] = []
    while len(found) < _MAX_TONES and (cycles := _strongest_tone(samples)) is not None:
        tone = _tone(cycles, len(samples))
        samples = samples - tone * np.mean(samples * tone.conj())
        found.append(cycles)
    return samples, found


def _equalised(cells: np.ndarray, channel: Fit) -> np.ndarray:
    gains = channel.gains
    return cells * gains.conj() / (_powers(gains) + channel.variances)


def without_leakage(burst: Streams, cells: np.ndarray, channel: Fit) -> np.ndarray:
    """A gain that changes within a symbol leaks into other tones; this cancels its linear part."""
    numerology, layout, drift = burst.numerology, burst.layout, burst.drifts[0]
    if len(cells) < 2:
        return cells
    size, bins = numerology.fft, tone_bins(numerology.fft)
    clock = (-2j * np.pi * drift * tone_frequencies(size)).astype(np.complex64)
    slopes = np.gradient(channel.gains, axis=0) + clock * channel.gains
    spectra = np.zeros((len(cells), size), np.complex64)
    spectra[:, bins] = slopes * _equalised(cells, channel) * layout.descrambler.conj()
    times = ((np.arange(size) - (size - 1) / 2) / numerology.period).astype(np.float32)
    return cells - fft.fft(fft.ifft(spectra) * times)[:, bins] * layout.descrambler


def _known_errors(burst: Streams, cells: np.ndarray, channel: Fit) -> np.ndarray:
    places = burst.layout.known_rows(), burst.layout.tones
    return cells[places] - channel.gains[places] * burst.sent[0]


def without_images(
    burst: Streams, cells: np.ndarray, channel: Fit, tones: list[float]
) -> np.ndarray:
    """Take out both ends' I/Q images and what is left of `tones`, by a fit to the known cells.

    Subtracting a tone takes the signal's own part at its frequency too, which leaves a weak tone.
    """
    layout, count = burst.layout, burst.samples.shape[1]
    scrambler = layout.descrambler.conj() * advance_turns(burst.numerology, burst.numerology.fft)
    mirrored = (_equalised(cells, channel) * scrambler)[:, ::-1]
    shapes = [  # each at the level that it may have
        _IMAGE_LEVEL * channel.gains * (mirrored * scrambler).conj(),
        _IMAGE_LEVEL * burst.but(samples=burst.samples.conj()).cells()[0],
        *(burst.but(samples=_tone(f, count)[None]).cells()[0] * 2 / count**0.5 for f in tones),
    ]
    places, errors = (layout.known_rows(), layout.tones), _known_errors(burst, cells, channel)
    seen, noise = np.array([shape[places] for shape in shapes], complex), _powers(errors).mean()
    overlaps = seen.conj() @ errors
    amounts = np.linalg.solve(seen.conj() @ seen.T + (noise + 1e-12) * np.eye(len(seen)), overlaps)
    if not np.vdot(amounts, overlaps).real > noise * (len(shapes) + _IMAGE_EVIDENCE):
        return cells
    return cells - sum(shape * np.complex64(amount) for shape, amount in zip(shapes, amounts))


def _lost_samples(loudness: np.ndarray) -> np.ndarray:
    """Marks a symbol's blanked samples, and its quietest run if that is too quiet for a signal."""
    lost, limit, seven = loudness == 0, _QUIET * loudness.mean(), np.ones(7)
    means = np.convolve(loudness, seven, "same") / np.convolve(
        np.ones_like(loudness), seven, "same"
    )
    if means[middle := int(means.argmin())] < limit:
        loud = np.concatenate([[-1], np.flatnonzero(loudness > 2 * limit), [len(loudness)]])
        after = int(np.searchsorted(loud, middle))
        lost[loud[after - 1] + 1 : loud[after]] = True
    return lost


def without_dropouts(burst: Streams, cells: np.ndarray, channel: Fit) -> np.ndarray:
    """Fill in lost samples from the errors of their symbol's known cells, by least mean squares.

    K pilots can restore a run of up to about K samples.
    """
    layout, size, errors = burst.layout, burst.numerology.fft, _known_errors(burst, cells, channel)
    residuals = np.add.reduceat(_powers(errors), layout.row_ends[:-1]) / np.diff(layout.row_ends)
    typical = np.quantile(residuals, 0.4)
    spoilt = np.flatnonzero(residuals > _DROPOUT_EVIDENCE * typical)
    spoilt = np.sort(spoilt[np.argsort(-residuals[spoilt])][:_MAX_DROPOUTS])
    if not len(spoilt):
        return cells
    times, mended = np.ascontiguousarray(burst.window_times()[:, spoilt]), cells
    for row, window in zip(spoilt, burst.windows(times)[0]):
        loudness = _powers(window)
        lost = np.flatnonzero(_lost_samples(loudness))
        if not 0 < len(lost) <= _MAX_LOST_SAMPLES:
            continue
        # A filter after the loss smears it a little.
        near = np.unique(lost[:, None] + np.arange(-2, 3))
        distances = np.abs(near[:, None] - lost).min(axis=1)
        deviations = np.sqrt(loudness.mean()) * np.array([1, 0.25, 0.08])[distances]
        effects = np.exp(-2j * np.pi * np.outer(tone_frequencies(size), near))
        effects *= layout.descrambler[row, :, None] * deviations
        own = slice(layout.row_ends[row], layout.row_ends[row + 1])
        seen = effects[layout.tones[own]]
        normal = seen.conj().T @ seen + typical * np.eye(len(near))
        mended = cells.copy() if mended is cells else mended
        mended[row] -= effects @ np.linalg.solve(normal, seen.conj().T @ errors[own])
    return mended
