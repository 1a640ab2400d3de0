"""Cancelling a linear equaliser's error by its values at the known symbols.

Where the channel has a notch, the error is strong and narrow in frequency, so its values at the
pilots tell much of it everywhere. Each decoded codeword tells more. This is the linear MMSE
estimate given those symbols: a decision-feedback equaliser in its noise-predictive form (Belfiore
and Park, Proceedings of the IEEE, 1979), fed from both sides and only with certain symbols.
"""

import numpy as np
from scipy import fft

from .burst import GROUP_SYMBOLS, HEAD_SYMBOLS, Known
from .tracking import ChannelEstimate

_BINS = 120 * GROUP_SYMBOLS
_HEAD_USED = 2 * GROUP_SYMBOLS  # of its symbols; more would only slow the solver
_MAX_ITERATIONS = 40
_TOLERANCE = 0.02  # of the error that will be left, in power


def error_given_pilots(spectrum: np.ndarray) -> float:
    """What is left of an error with this spectrum at the data symbols. Its size divides by 17."""
    aliases = spectrum.reshape(GROUP_SYMBOLS, -1)
    told = (aliases**2).sum(axis=0) / aliases.sum(axis=0)
    return float((aliases.sum(axis=0) - told).mean() / (GROUP_SYMBOLS - 1))


def _interpolated(
    spectrum: np.ndarray, places: np.ndarray, errors: np.ndarray, floor: float
) -> np.ndarray:
    """The expected error everywhere, given `errors` at `places`, by conjugate gradients."""
    whole, result = np.zeros((2, len(spectrum)), np.complex64)
    residual, direction = errors.copy(), errors.copy()
    energy = float(np.sum(np.abs(residual) ** 2))
    for _ in range(_MAX_ITERATIONS):
        if not energy > _TOLERANCE * floor * len(places):
            break
        whole[places] = direction
        spread = fft.ifft(fft.fft(whole) * spectrum, overwrite_x=True)
        seen = spread[places]
        step = np.float32(energy / (np.sum((direction.conj() * seen).real) + 1e-30))
        result += step * spread
        residual -= step * seen
        before, energy = energy, float(np.sum(np.abs(residual) ** 2))
        direction = residual + np.float32(energy / before) * direction
    return result


def cancel_errors(
    symbols: np.ndarray, channel: ChannelEstimate, known: Known, spectrum: np.ndarray
) -> tuple[np.ndarray, ChannelEstimate]:
    """Take and give what `equalise` returns. `spectrum` is the error's, over the burst or more."""
    expected, power = float(spectrum.mean()), float(np.mean(np.abs(channel.gain) ** 2)) + 1e-20
    # Error that the channel does not explain is taken to be white.
    spectrum = spectrum + np.float32(max(channel.noise / (channel.noise + power) - expected, 0))
    bins = np.arange(_BINS) * len(spectrum) // _BINS
    left = min(error_given_pilots(spectrum[bins].astype(float)), 0.99)
    gain = (channel.gain + np.float32(1e-10)) / np.float32(max(1 - expected, 0.01))
    estimates = symbols / gain
    places, sent = (part[HEAD_SYMBOLS - _HEAD_USED :] for part in known)
    estimates += _interpolated(spectrum, places, sent - estimates[places], left)[: len(symbols)]
    unbiased = estimates * channel.gain / np.float32(1 - left)
    return unbiased, channel._replace(noise=power * left / (1 - left))
