"""The noise along a burst, where another signal covers only a part of it."""

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from .burst import HEAD_SYMBOLS, Known
from .tracking import ChannelEstimate

# By chance, fewer than one burst in a thousand passes either ratio at either length.
_ERRORS, _ERROR_RATIO = 9, 5.0  # known symbols that are averaged, and their excess over the floor
_POWERS, _POWER_RATIO = 17, 3.5  # the same for the power of all symbols


def local_noise(symbols: np.ndarray, channel: ChannelEstimate, known: Known) -> np.ndarray | None:
    """A variance for each symbol, or None if the noise is even.

    A weak signal shows in the errors of the known symbols, and a strong one in any symbol's power.
    """
    gain, places = channel.gain, known.places
    errors = np.abs(symbols[places] - gain[places] * known.values).astype(float) ** 2
    if errors[HEAD_SYMBOLS:].mean() < channel.noise / 2:
        return None  # noise prediction has cancelled them, or only the head was hit
    smoothed = np.interp(np.arange(len(symbols)), places, uniform_filter1d(errors, _ERRORS))
    floor = 1.3 * np.percentile(smoothed[::8], 25) + 1e-12  # 1.3 makes it the mean of even noise
    expected = np.abs(gain) ** 2 + floor
    powers = uniform_filter1d(np.abs(symbols).astype(float) ** 2, _POWERS)
    excess = np.where(powers > _POWER_RATIO * expected, powers - expected, 0)
    if not excess.any() and smoothed.max() < _ERROR_RATIO * floor:
        return None
    excess = maximum_filter1d(excess, _POWERS // 2)
    return np.maximum(np.maximum(smoothed, excess), floor).astype(np.float32)
