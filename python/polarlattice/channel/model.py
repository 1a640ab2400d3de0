"""The whole channel: clock offset, multipath fading, carrier offset, phase noise, then AWGN."""

import dataclasses
import functools
import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..kernels.dsp.channel.front_end import rotate
from .clock import Clock
from .fading import DelayLine
from .meter import BurstMeter
from .samples import as_complex64
from .settings import Settings

_PIECE_SAMPLES = 1 << 15  # a long input is taken in pieces, which stay in the cache
_NOTHING = np.zeros(0, np.complex64)
_OF_THE_PATHS = ("profile", "sample_rate", "doppler_hz", "seed", "delay_samples")


class Channel:
    """A radio channel for one stream of samples. It takes the arguments of `Settings`.

    Its mean power gain is 1, and output sample n is input sample n by a path of no delay. What
    comes out depends on the seed, and not on how the stream is cut.

    >>> channel = Channel("EVA", sample_rate=5e6, doppler_hz=300, snr_db=20, seed=1)
    >>> channel.apply(np.ones(1000, np.complex64)).shape  # longer by its echoes
    (1028,)
    >>> channel.response([-1e6, 0, 1e6], at_sample=[0, 500]).shape
    (2, 3)
    """

    def __init__(self, *arguments: Any, **settings: Any) -> None:
        self.settings = Settings(*arguments, **settings)
        self._clock, self._line = Clock(), DelayLine(self.settings)
        self._meter = BurstMeter()
        self._phase = 0.0
        self._noise = _NOTHING  # for the samples that the delay line still holds
        self._clock.pace = 1 + 1e-6 * self.settings.clock_offset_ppm

    def change(self, **changes: Any) -> None:
        """Change settings from the next sample on. If one is refused, none changes."""
        old, new = self.settings, dataclasses.replace(self.settings, **changes)
        self.settings = new
        self._clock.pace = 1 + 1e-6 * new.clock_offset_ppm
        if any(getattr(old, name) != getattr(new, name) for name in _OF_THE_PATHS):
            self._line.configure(new)
        if old.seed != new.seed:
            for generator in ("_noise_rng", "_jitter_rng"):
                vars(self).pop(generator, None)

    def feed(self, samples: ArrayLike) -> np.ndarray:
        """Take the next samples, and return those that are ready: all but the last 32 at most."""
        samples = as_complex64(samples)
        if len(samples) <= _PIECE_SAMPLES:
            return self._pass(samples)
        firsts = range(0, len(samples), _PIECE_SAMPLES)
        return np.concatenate([self._pass(samples[n : n + _PIECE_SAMPLES]) for n in firsts])

    def flush(self) -> np.ndarray:
        """The rest of the stream, with its last echoes. It feeds as many zeros as that takes."""
        return self.feed(np.zeros(self.memory, np.complex64))

    def apply(self, samples: ArrayLike) -> np.ndarray:
        """A whole signal through the channel: `calibrate`, `feed` and `flush`."""
        self.calibrate(samples)
        return self.feed(np.concatenate([as_complex64(samples), np.zeros(self.memory, "F")]))

    def calibrate(self, samples: ArrayLike) -> None:
        """Measure the bursts beforehand, so that the noise is right from the first sample."""
        if self._measures:
            self._meter.measure(as_complex64(samples))

    def response(self, frequencies_hz: ArrayLike, at_sample: ArrayLike | None = None) -> np.ndarray:
        """The paths' complex gain at each time and frequency, without the carrier's rotation.

        Times count output samples, past or future, under the present settings. The default is now.
        """
        times = np.asarray(self._line.position if at_sample is None else at_sample, float)
        cycles_per_sample = np.asarray(frequencies_hz, float) / self.settings.sample_rate
        return self._line.response(cycles_per_sample, times)

    def output_index(self, input_index: int) -> int:
        """Where an input sample comes out, which differs only with a clock offset."""
        return self._clock.output_index(input_index)

    @property
    def memory(self) -> int:
        """The zeros that must follow a sample to bring out all of its echoes."""
        return math.ceil(self._line.memory * self._clock.pace) + 2 * self._clock.lookahead

    @property
    def signal_power(self) -> float:
        """The bursts' power, as given or as measured so far."""
        return self.settings.signal_power or self._meter.power

    @property
    def noise_bandwidth(self) -> float:
        """The signal's share of the sample rate, as given or as measured so far."""
        return self.settings.noise_bandwidth or self._meter.bandwidth

    @property
    def noise_power(self) -> float:
        """The variance of the noise on each complex sample."""
        return self.signal_power * self._noise_to_signal

    @property
    def _noise_to_signal(self) -> float:
        snr_db = self.settings.snr_db
        return 0.0 if snr_db is None else 10 ** (-snr_db / 10) / self.noise_bandwidth

    @property
    def _measures(self) -> bool:
        return None in (self.settings.signal_power, self.settings.noise_bandwidth)

    @functools.cached_property
    def _noise_rng(self) -> np.random.Generator:
        return np.random.default_rng([1, self.settings.seed])

    @functools.cached_property
    def _jitter_rng(self) -> np.random.Generator:
        return np.random.default_rng([2, self.settings.seed])

    def _pass(self, samples: np.ndarray) -> np.ndarray:
        samples = self._clock.feed(samples)
        noise = np.concatenate([self._noise, self._noise_for(samples)])
        out = self._line.feed(samples)
        self._rotate(out)
        out += noise[: len(out)]
        self._noise = noise[len(out) :].copy()
        return out

    def _noise_for(self, samples: np.ndarray) -> np.ndarray:
        if self._noise_to_signal:
            noise = self._noise_rng.standard_normal(2 * len(samples), np.float32).view(np.complex64)
        else:
            noise = np.zeros(len(samples), np.complex64)
        if not self._measures:
            noise *= np.float32(math.sqrt(self.noise_power / 2))
            return noise
        done = 0
        for rms in self._meter.follow(samples):
            if self.settings.signal_power:
                rms[:] = math.sqrt(self.settings.signal_power)
            noise[done : done + len(rms)] *= rms * np.float32(math.sqrt(self._noise_to_signal / 2))
            done += len(rms)
        return noise

    def _rotate(self, samples: np.ndarray) -> None:
        radians_per_hz = 2 * math.pi / self.settings.sample_rate
        step = self.settings.cfo_hz * radians_per_hz
        jitter: np.ndarray = np.zeros(0)
        if linewidth := self.settings.phase_noise_hz:  # a Wiener process
            jitter = self._jitter_rng.normal(0, math.sqrt(linewidth * radians_per_hz), len(samples))
        if step or linewidth or self._phase:
            self._phase = rotate(samples, self._phase, step, jitter)


def warm_up() -> None:
    """Compile or load the kernels now, so that a live stream does not wait for them."""
    Channel("EVA", 1e6, 1, 1, cfo_hz=1, clock_offset_ppm=1).apply(np.ones(_PIECE_SAMPLES // 16))
