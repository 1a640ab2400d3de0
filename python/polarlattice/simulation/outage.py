"""The outage limit: how often a packet's channel has less capacity than the code's rate.

No transmitter that is ignorant of the channel loses fewer long packets (Ozarow, Shamai and Wyner,
1994). The capacity is the mean of log2(1 + SNR |H|²) over the signal's band and the burst's time,
with |H|² summed over the antennas.
"""

import functools
import math
import warnings
import weakref
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..channel import Channel, Settings
from ..channel.responses import Responses
from ..theory.limits import shannon_snr_db
from .results import Curve

_POINTS_IN_A_CYCLE = 8  # of the response, along frequency and along time
_MAX_FREQUENCIES, _MAX_TIMES = 256, 32
_LEAST_DRAWS, _MOST_DRAWS, _DRAWS_AT_ONCE = 2000, 20_000, 250
_NEWTON_STEPS = 6
# A subject only names measured responses, and those that never were a file can be found only here.
RESPONSES_IN_USE: "weakref.WeakValueDictionary[str, Responses]" = weakref.WeakValueDictionary()


class Exposure(NamedTuple):
    """The part of a channel that one burst sees."""

    channel: str | Responses = "awgn"
    sample_rate: float = 1e6
    doppler_hz: float = 0.0
    noise_bandwidth: float = 1.0
    burst_samples: int = 1
    antennas: int = 1
    correlation: str | float = "low"

    @classmethod
    def of(cls, subject: dict[str, Any]) -> "Exposure":
        given = {name: subject[name] for name in cls._fields if name in subject}
        channel = given.pop("channel", "awgn")
        return cls(RESPONSES_IN_USE.get(channel, channel), **given)

    @property
    def is_awgn(self) -> bool:
        return self.channel == "awgn"

    @property
    def settings(self) -> Settings:
        paths = self.channel, self.sample_rate, self.doppler_hz
        return Settings(*paths, antennas=self.antennas, correlation=self.correlation)

    def power_gains(self, seeds: ArrayLike) -> np.ndarray:
        """|H|² on an even grid over the band and the burst, with a row for each seed.

        It is summed over the antennas, as maximum-ratio combining does.
        """
        settings = self.settings
        band_hz = self.noise_bandwidth * self.sample_rate
        ripples = band_hz * np.ptp(settings.delay_profile.delays_ns) / 1e9
        cycles = 2 * self.doppler_hz * self.burst_samples / self.sample_rate
        frequencies = (_midpoints(ripples, _MAX_FREQUENCIES) - 0.5) * band_hz
        times = _midpoints(cycles, _MAX_TIMES) * self.burst_samples
        channels = (Channel(**{**vars(settings), "seed": int(seed)}) for seed in np.asarray(seeds))
        responses = [
            one.response(frequencies, times).reshape(self.antennas, -1) for one in channels
        ]
        return np.sum(np.abs(responses) ** 2, axis=1)


def _midpoints(cycles: float, most: int) -> np.ndarray:
    count = min(1 + math.ceil(_POINTS_IN_A_CYCLE * cycles), most)
    return (np.arange(count) + 0.5) / count


@functools.lru_cache(maxsize=64)
def least_snrs_db(exposure: Exposure, rate: float, draws: int) -> np.ndarray:
    """For each draw of the channel, the SNR at which its capacity is `rate`, in rising order."""
    nats, found = 2 * rate * math.log(2), []
    for first in range(0, draws, _DRAWS_AT_ONCE):
        gains = exposure.power_gains(np.arange(first, min(first + _DRAWS_AT_ONCE, draws))) + 1e-30
        # Capacity is convex in log SNR, so Newton's steps fall to the root from this upper bound.
        log_snr = shannon_snr_db(rate) * math.log(10) / 10 - np.log(gains).mean(axis=1)
        for _ in range(_NEWTON_STEPS):
            snrs = gains * np.exp(log_snr)[:, None]
            log_snr -= (np.log1p(snrs).mean(axis=1) - nats) / (snrs / (1 + snrs)).mean(axis=1)
        found.append(log_snr * 10 / math.log(10))
    return np.sort(np.concatenate(found))


def default_draws(curve: Curve) -> int:
    packets = max((point.counts.frames for point in curve.points), default=0)
    return min(max(5 * packets, _LEAST_DRAWS), _MOST_DRAWS)


def outage_probability(curve: Curve, snr_db: ArrayLike, draws: int | None = None) -> np.ndarray:
    """The outage limit of a curve's channel and rate at each SNR, from `draws` channels.

    The default is five draws for each packet of the curve's longest point, from 2000 to 20000.

    >>> flat = Curve({"axis": "snr_db", "rate": 0.5, "channel": "rayleigh"}, 0, ())
    >>> outage_probability(flat, [0, 10]).round(1)  # 1 - exp(-1 / SNR)
    array([0.6, 0.1])
    """
    exposure = Exposure.of(curve.subject)
    draws = default_draws(curve) if draws is None else checks.whole("draws", draws, 1)
    if not exposure.settings.delay_profile.fades:
        draws = 1
    least = least_snrs_db(exposure, curve.subject["rate"], draws)
    return 1 - np.searchsorted(least, np.asarray(snr_db, float), "right") / len(least)


def outage_if_known(curve: Curve, snr_db: ArrayLike) -> np.ndarray | None:
    """None, with a warning, if the curve's file of impulse responses is gone or has changed."""
    try:
        Exposure.of(curve.subject).settings  # noqa: B018
    except ValueError as error:
        warnings.warn(f"the outage limit is left out: {error}", stacklevel=2)
        return None
    return outage_probability(curve, snr_db)
