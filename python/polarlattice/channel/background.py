"""What each antenna hears beside the signal: AWGN and interference, at levels set by the bursts."""

import functools
import math

import numpy as np

from .interferers import Interferer, Playback
from .meter import BurstMeter
from .rays import generator
from .settings import Settings


class Background:
    def __init__(self, settings: Settings) -> None:
        self._settings, self._meter = settings, BurstMeter()

    def configure(self, settings: Settings) -> None:
        old, self._settings = self._settings, settings
        if old.seed != settings.seed:
            vars(self).pop("_noise_rngs", None)
        if (old.seed, old.interference) != (settings.seed, settings.interference):
            vars(self).pop("_playback", None)

    def calibrate(self, samples: np.ndarray) -> None:
        if self._measures:
            self._meter.measure(samples)

    @property
    def signal_power(self) -> float:
        return self._settings.signal_power or self._meter.power

    @property
    def noise_bandwidth(self) -> float:
        return self._settings.noise_bandwidth or self._meter.bandwidth

    @property
    def noise_to_signal(self) -> float:
        snr_db = self._settings.snr_db
        return 0.0 if snr_db is None else 10 ** (-snr_db / 10) / self.noise_bandwidth

    @property
    def _measures(self) -> bool:
        return None in (self._settings.signal_power, self._settings.noise_bandwidth)

    @functools.cached_property
    def _noise_rngs(self) -> list[np.random.Generator]:
        return [generator(1, self._settings.seed, n) for n in range(self._settings.antennas)]

    @functools.cached_property
    def _playback(self) -> Playback | None:
        settings = self._settings
        if not isinstance(settings.interference, Interferer):
            return None
        return Playback(settings.interference, settings.antennas, generator(4, settings.seed))

    def beside(self, samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A row for each antenna to add to these samples, and the bursts' RMS at each."""
        added = np.zeros((self._settings.antennas, len(samples)), np.complex64)
        if self.noise_to_signal:
            for row, rng in zip(added, self._noise_rngs):
                rng.standard_normal(dtype=np.float32, out=row.view(np.float32))
        levels = np.full(len(samples), math.sqrt(self.signal_power), np.float32)
        if self._measures:
            done = 0
            for rms in self._meter.follow(samples):
                run, done = slice(done, done + len(rms)), done + len(rms)
                if not self._settings.signal_power:
                    levels[run] = rms
                added[:, run] *= levels[run] * np.float32(math.sqrt(self.noise_to_signal / 2))
        else:
            added *= np.float32(math.sqrt(self.signal_power * self.noise_to_signal / 2))
        if self._playback is not None:
            scale = np.float32(10 ** (-self._settings.sir_db / 20))
            added += self._playback.take(len(samples)) * (levels * scale)
        return added, levels
