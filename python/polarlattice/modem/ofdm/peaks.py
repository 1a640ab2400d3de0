"""Lower peaks for OFDM, at the price of some distortion on the tones.

Each symbol is oversampled, and a short pulse of the signal's own bandwidth is subtracted from each
peak over a limit, in turn and cyclically. What then lies outside the tones is dropped. The result
is still an OFDM symbol, so the spectrum keeps its shoulders and a receiver need not be told. The
ramps between symbols add up to 1, so they make no new peak.
"""

import functools

import numpy as np

from ...kernels.dsp.ofdm.fft import fft_tables
from ...kernels.dsp.ofdm.peaks import OVERSAMPLING, lower_peaks
from ...kernels.simd.complex_lanes import LANES
from .numerology import tone_bins

# On Gaussian tones, in dB: the PAPR that results, the limit over the mean power that gives it, the
# change in that power, and the distortion. No limit gives a lower PAPR than the first row's.
_PAPRS, _LIMITS, _POWERS, _DISTORTIONS = np.array(
    [
        (3.41, 0, -2.92, -10.0),
        (3.67, 1, -2.22, -11.3),
        (3.99, 2, -1.61, -12.9),
        (4.42, 3, -1.09, -14.9),
        (4.98, 4, -0.67, -17.3),
        (5.64, 5, -0.37, -20.3),
        (6.43, 6, -0.17, -24.1),
        (7.31, 7, -0.07, -28.9),
        (8.24, 8, -0.02, -35.0),
        (9.17, 9, 0, -42.8),
        (10.11, 10, 0, -52.3),
        (20.11, 20, 0, -150),
    ]
).T
LOWEST_PAPR_DB = float(_PAPRS[0])
_PULSE_REACH, _PULSE_CUTOFF = 32, 0.38  # in fine samples each way, and in cycles a sample
# The optimum is flat, so leaving room for a real radio's own distortion costs under 0.1 dB.
_MARGIN_DB = 1.0


def distortion_db(papr_db: float) -> float:
    """The power of the error on the tones, over the signal's."""
    return float(np.interp(papr_db, _PAPRS, _DISTORTIONS))


def best_papr_db(snr_db: float) -> float:
    """The PAPR that needs the least peak power, where the decoder needs `snr_db`."""
    paprs = np.arange(40, 121) / 10  # lower ones are slow to make, and gain 0.1 dB at most
    distortions = 10 ** (np.interp(paprs, _PAPRS, _DISTORTIONS) / 10)
    noises = (10 ** (-(snr_db + _MARGIN_DB) / 10) - distortions) / (1 + distortions)
    return float(paprs[np.argmax(noises / 10 ** (paprs / 10))])


@functools.cache
def _tables(size: int) -> tuple[tuple, tuple, np.ndarray]:
    times = np.arange(-_PULSE_REACH, _PULSE_REACH + 1) / OVERSAMPLING
    pulse = np.sinc(2 * _PULSE_CUTOFF * times) * np.kaiser(len(times), 1.5)
    return (
        fft_tables(OVERSAMPLING * size, True),
        fft_tables(size, False),
        (np.pad(pulse, (LANES, LANES - 1)) * (1 + 1j)).astype(np.complex64),
    )


@functools.lru_cache(64)
def _limit_and_weights(size: int, papr_db: float) -> tuple[float, np.ndarray]:
    limit, level = (10 ** (np.interp(papr_db, _PAPRS, dbs) / 20) for dbs in (_LIMITS, _POWERS))
    weights = np.zeros(size, np.complex64)
    weights[tone_bins(size)] = (1 + 1j) / (size * level)
    return float(limit), weights


def limit_papr(spectra: np.ndarray, rms: float, papr_db: float) -> None:
    """Change the spectra (symbols, size) of symbols of this `rms`, which they keep."""
    limit, weights = _limit_and_weights(spectra.shape[1], papr_db)
    lower_peaks(spectra, *_tables(spectra.shape[1]), rms * limit, weights)
