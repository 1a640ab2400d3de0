"""Fractional delays by a Kaiser-windowed sinc. The error is -70 dB over 85% of the band."""

import functools

import numpy as np

HALF_WIDTH = 16  # samples either side
_BETA = 7.5  # of the window: the least error over that band, of 6 to 8 in steps of 0.5
_WINDOW_POINTS = 4097


@functools.cache
def _window() -> tuple[np.ndarray, np.ndarray]:
    return np.linspace(-HALF_WIDTH, HALF_WIDTH, _WINDOW_POINTS), np.kaiser(_WINDOW_POINTS, _BETA)


def windowed_sinc(time_samples: np.ndarray) -> np.ndarray:
    return np.sinc(time_samples) * np.interp(time_samples, *_window(), left=0, right=0)


def delay_filters(delays: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The lags that some delay needs, and a row of weights on them for each delay.

    A whole delay takes one lag, and is exact.
    """
    whole = np.abs(delays - np.rint(delays)) < 1e-6
    delays = np.where(whole, np.rint(delays), delays)
    spans = np.floor(delays[~whole, None]) + np.arange(1 - HALF_WIDTH, HALF_WIDTH + 1)
    lags = np.union1d(delays[whole], spans)
    times = lags - delays[:, None]
    weights = np.where(whole[:, None], times == 0, windowed_sinc(times))
    return lags.astype(np.intp), weights.astype(np.float32)
