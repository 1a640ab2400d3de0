"""The whole channel: clock, multipath, oscillator, then AWGN and interference, and the ADC."""

import dataclasses
import functools
import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..kernels.dsp.channel.front_end import rotate
from .background import Background
from .clock import Clock
from .fading import DelayLine
from .front_end import clip
from .meter import GapFinder
from .rays import generator
from .responses import Responses
from .samples import as_complex64
from .settings import Settings

_PIECE_SAMPLES = 1 << 15  # a long input is taken in pieces, which stay in the cache
_OF_THE_PATHS = (
    *("profile", "sample_rate", "doppler_hz", "seed"),
    *("delay_samples", "delay_spread_ns", "correlation"),
)


class Channel:
    """A radio channel for one stream of samples. It takes the arguments of `Settings`.

    Its mean power gain is 1, and output sample n is input sample n by a path of no delay. What
    comes out depends on the seed, and not on how the stream is cut. With several `antennas`, what
    comes out has a first axis for them, and the first antenna has the samples of a lone one.

    >>> channel = Channel("EVA", sample_rate=5e6, doppler_hz=300, snr_db=20, seed=1)
    >>> channel.apply(np.ones(1000, np.complex64)).shape  # longer by its echoes
    (1028,)
    >>> channel.response([-1e6, 0, 1e6], at_sample=[0, 500]).shape
    (2, 3)
    >>> Channel("rayleigh", antennas=2, interference="carrier", sir_db=-10).apply([1, 1, 1]).shape
    (2, 3)
    """

    def __init__(self, *arguments: Any, **settings: Any) -> None:
        self.settings = Settings(*arguments, **settings)
        antennas = self.settings.antennas
        self._clock, self._background = Clock(), Background(self.settings)
        self._lines = [DelayLine(self.settings, antenna) for antenna in range(antennas)]
        self._gaps, self._burst = GapFinder(), 0
        self._phase = 0.0
        # Both for the samples that the delay lines still hold.
        self._added: np.ndarray = np.zeros((antennas, 0), np.complex64)
        self._levels: np.ndarray = np.zeros(0, np.float32)
        self._clock.pace = 1 + 1e-6 * self.settings.clock_offset_ppm

    def change(self, **changes: Any) -> None:
        """Change settings from the next sample on. If one is refused, none changes."""
        old, new = self.settings, dataclasses.replace(self.settings, **changes)
        if new.antennas != old.antennas:
            raise ValueError("the number of antennas cannot change while a channel runs")
        self.settings = new
        self._background.configure(new)
        self._clock.pace = 1 + 1e-6 * new.clock_offset_ppm
        if any(getattr(old, name) != getattr(new, name) for name in _OF_THE_PATHS):
            self._configure_lines()
        if old.seed != new.seed:
            vars(self).pop("_jitter_rng", None)

    def feed(self, samples: ArrayLike) -> np.ndarray:
        """Take the next samples, and return those that are ready: all but the last 32 at most."""
        samples = as_complex64(samples)
        is_measured = isinstance(self.settings.profile, Responses)
        first, *later = np.split(samples, self._gaps.starts(samples)) if is_measured else [samples]
        out = self._pieces(first)
        for burst in later:
            self._burst += 1
            self._configure_lines()
            out += self._pieces(burst)
        return self._shaped(out[0] if len(out) == 1 else np.concatenate(out, axis=1))

    def flush(self) -> np.ndarray:
        """The rest of the stream, with its last echoes. It feeds as many zeros as that takes."""
        return self._feed_to_end(np.zeros(0, np.complex64))

    def apply(self, samples: ArrayLike) -> np.ndarray:
        """A whole signal through the channel: `calibrate`, `feed` and `flush`."""
        self.calibrate(samples)
        return self._feed_to_end(as_complex64(samples))

    def calibrate(self, samples: ArrayLike) -> None:
        """Measure the bursts beforehand, so that the noise is right from the first sample."""
        self._background.calibrate(as_complex64(samples))

    def response(self, frequencies_hz: ArrayLike, at_sample: ArrayLike | None = None) -> np.ndarray:
        """The paths' complex gain at each time and frequency, without the carrier's rotation.

        Times count output samples, past or future, under the present settings. The default is now.
        """
        times = np.asarray(self._lines[0].position if at_sample is None else at_sample, float)
        cycles_per_sample = np.asarray(frequencies_hz, float) / self.settings.sample_rate
        return self._shaped(
            np.array([line.response(cycles_per_sample, times) for line in self._lines])
        )

    def output_index(self, input_index: int) -> int:
        """Where an input sample comes out, which differs only with a clock offset."""
        return self._clock.output_index(input_index)

    @property
    def memory(self) -> int:
        """The zeros that must follow a sample to bring out all of its echoes."""
        return math.ceil(self._lines[0].memory * self._clock.pace) + 2 * self._clock.lookahead

    @property
    def signal_power(self) -> float:
        """The bursts' power, as given or as measured so far."""
        return self._background.signal_power

    @property
    def noise_bandwidth(self) -> float:
        """The signal's share of the sample rate, as given or as measured so far."""
        return self._background.noise_bandwidth

    @property
    def noise_power(self) -> float:
        """The variance of the noise on each complex sample."""
        return self.signal_power * self._background.noise_to_signal

    @functools.cached_property
    def _jitter_rng(self) -> np.random.Generator:
        return generator(2, self.settings.seed)

    def _configure_lines(self) -> None:
        for line in self._lines:
            line.configure(self.settings, self._burst)

    def _shaped(self, rows: np.ndarray) -> np.ndarray:
        return rows[0] if len(rows) == 1 else rows

    def _feed_to_end(self, samples: np.ndarray) -> np.ndarray:
        out = self.feed(np.concatenate([samples, np.zeros(self.memory, np.complex64)]))
        self._gaps.end_burst()
        return out

    def _pieces(self, samples: np.ndarray) -> list[np.ndarray]:
        firsts = range(0, max(len(samples), 1), _PIECE_SAMPLES)
        return [self._pass(samples[first : first + _PIECE_SAMPLES]) for first in firsts]

    def _pass(self, samples: np.ndarray) -> np.ndarray:
        samples = self._clock.feed(samples)
        added, levels = self._background.beside(samples)
        added = np.concatenate([self._added, added], axis=1)
        levels = np.concatenate([self._levels, levels])
        out = np.array([line.feed(samples) for line in self._lines])
        count = out.shape[1]
        self._rotate(out)
        out += added[:, :count]
        if self.settings.clip_db is not None:
            clip(out, levels[:count] * np.float32(10 ** (self.settings.clip_db / 20)))
        self._added, self._levels = added[:, count:].copy(), levels[count:].copy()
        return out

    def _rotate(self, rows: np.ndarray) -> None:
        """The antennas share one oscillator."""
        radians_per_hz = 2 * math.pi / self.settings.sample_rate
        step = self.settings.cfo_hz * radians_per_hz
        jitter: np.ndarray = np.zeros(0)
        if linewidth := self.settings.phase_noise_hz:  # a Wiener process
            jitter = self._jitter_rng.normal(
                0, math.sqrt(linewidth * radians_per_hz), rows.shape[1]
            )
        if step or linewidth or self._phase:
            before = self._phase
            for row in rows:
                self._phase = rotate(row, before, step, jitter)
