"""Faults of a radio's front end, on arrays. Each call returns new complex64 samples.

Levels are in dB over `power`, the signal's mean power. That is measured on the samples unless it is
given, so give it when they hold gaps or noise. A fault of the transmitter goes before `Channel`,
and one of the receiver after it.
"""

import cmath
import math

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from .samples import as_complex64


def with_image(samples: ArrayLike, level_db: float, phase_deg: float = 0.0) -> np.ndarray:
    """I/Q imbalance: the mirrored spectrum is added, `level_db` from the signal.

    >>> with_image([1, 1j], -20).astype(complex).round(3).tolist()
    [(1.1+0j), 0.9j]
    """
    result = _copy(samples)
    return result + np.complex64(_phasor(level_db, phase_deg)) * result.conj()


def with_tone(
    samples: ArrayLike,
    level_db: float,
    cycles_per_sample: float,
    phase_deg: float = 0.0,
    power: float | None = None,
) -> np.ndarray:
    """A spur, or an interfering carrier.

    >>> with_tone(np.ones(3), -20, 0.5).real.astype(float).round(3).tolist()
    [1.1, 0.9, 1.1]
    """
    result = _copy(samples)
    cycles = checks.real("cycles_per_sample", cycles_per_sample, -0.5, 0.5) * np.arange(len(result))
    result += _rms(result, power) * _phasor(level_db, phase_deg) * np.exp(2j * np.pi * cycles)
    return result


def with_impulse(
    samples: ArrayLike, level_db: float, at: int, phase_deg: float = 0.0, power: float | None = None
) -> np.ndarray:
    """An impulse, added to the sample `at`.

    >>> with_impulse(np.ones(3), 20, at=1).real.tolist()
    [1.0, 11.0, 1.0]
    """
    result = _copy(samples)
    place = checks.whole("at", at, 0, len(result) - 1)
    result[place] += _rms(result, power) * _phasor(level_db, phase_deg)
    return result


def with_dropout(samples: ArrayLike, at: int, count: int = 1) -> np.ndarray:
    """Zeros in place of `count` samples from `at`. The samples after them keep their time.

    >>> with_dropout(np.ones(4), at=1, count=2).real.tolist()
    [1.0, 0.0, 0.0, 1.0]
    """
    result = _copy(samples)
    first = checks.whole("at", at, 0, len(result) - 1)
    result[first : first + checks.whole("count", count, 0)] = 0
    return result


def with_iq_swapped(samples: ArrayLike) -> np.ndarray:
    """I and Q exchanged, which mirrors the spectrum.

    >>> with_iq_swapped([1 + 2j]).tolist()
    [(2+1j)]
    """
    return _copy(samples).view(np.float32).reshape(-1, 2)[:, ::-1].flatten().view(np.complex64)


def rapp_amplifier(
    samples: ArrayLike, back_off_db: float, smoothness: float = 2.0, power: float | None = None
) -> np.ndarray:
    """Rapp's model of a solid-state amplifier: x / (1 + |x / saturation|^2p)^(1 / 2p).

    `back_off_db` is the input back-off, from saturation to `power`. The small-signal gain is 1, and
    the phase is kept. The `smoothness` p is 2 to 3 for such amplifiers, and large for a limiter.
    Give 4 samples a symbol or more, or the spectral regrowth aliases into the band.

    >>> rapp_amplifier([0.01, 1, 100], 0, power=1).real.astype(float).round(3).tolist()
    [0.01, 0.841, 1.0]
    """
    result = _copy(samples)
    saturation = _rms(result, power) * 10 ** (checks.real("back_off_db", back_off_db, -99, 99) / 20)
    exponent = 2 * checks.real("smoothness", smoothness, 0.5, 100)
    drive = np.log(np.abs(result).astype(float) / (saturation or 1) + 1e-300)
    result *= np.exp(-np.logaddexp(0, exponent * drive) / exponent)
    return result


def clipping_adc(samples: ArrayLike, clip_db: float, power: float | None = None) -> np.ndarray:
    """An ADC that limits I and Q, each to `clip_db` over the RMS of the complex signal.

    >>> clipping_adc([0.5, 3 - 2j], 0, power=1).tolist()
    [(0.5+0j), (1-1j)]
    """
    result = _copy(samples)
    clip(result, _rms(result, power) * 10 ** (checks.real("clip_db", clip_db, -100, 200) / 20))
    return result


def clip(samples: np.ndarray, limit: float | np.ndarray) -> None:
    """Limit I and Q in place."""
    for part in (samples.real, samples.imag):
        np.clip(part, -limit, limit, out=part)


def _copy(samples: ArrayLike) -> np.ndarray:
    return as_complex64(samples).copy()


def _phasor(level_db: float, phase_deg: float) -> complex:
    amplitude = 10 ** (checks.real("level_db", level_db, -300, 300) / 20)
    return cmath.rect(amplitude, math.radians(checks.real("phase_deg", phase_deg)))


def _rms(samples: np.ndarray, power: float | None) -> float:
    if power is None:
        return math.sqrt(np.square(np.abs(samples), dtype=float).sum() / max(len(samples), 1))
    return math.sqrt(checks.positive("power", power))
