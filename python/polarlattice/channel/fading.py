"""A tapped delay line whose paths fade with Jakes's Doppler spectrum."""

import math

import numpy as np

from ..kernels.dsp.channel.paths import LANES, delay_line, next_knot
from . import rays
from .interpolation import delay_filters
from .paths import Profile
from .settings import Settings

_CYCLES_BETWEEN_KNOTS = 0.014  # a chord then strays (2π × 0.014)² / 8, or -60 dB, from the arc
_MAX_SPACING = 1 << 14
_SPARE = np.zeros(LANES, np.complex64)


class DelayLine:
    """Filters a stream. Output n is input n at a delay of 0, so it waits for `lookahead` more."""

    def __init__(self, settings: Settings, antenna: int) -> None:
        self._antenna = antenna
        self.position = 0  # of the next output
        self._held: np.ndarray = np.zeros(0, np.complex64)
        self._past = 0  # how many of those came before `position`
        self._draw: object = None
        self.configure(settings)

    def configure(self, settings: Settings, burst: int = 0) -> None:
        """Take new settings. The fading goes on from where it is, unless it is drawn anew."""
        profile, seed = settings.delay_profile, settings.seed
        weights = rays.mixing(settings.antennas, settings.correlation_coefficient)[self._antenna]
        if self._draw == (profile, seed, weights, burst):
            self._rays_at_origin: np.ndarray = self._rays_at(self.position)
        else:
            self._draw = profile, seed, weights, burst
            self._steady, self._rays_at_origin, self._cosines = (
                rays.of_paths(profile, seed, weights)
                if isinstance(profile, Profile)
                else rays.of_responses(profile, seed, self._antenna, burst)
            )
        self._origin = self.position
        doppler = settings.doppler_hz / settings.sample_rate if profile.fades else 0
        self._speeds = 2 * np.pi * doppler * self._cosines
        self._delays = profile.delays_ns * settings.sample_rate / 1e9 + settings.delay_samples
        self._spacing = 0  # the filter is made on first use, as `response` needs none
        self._doppler = doppler

    def _make_filter(self) -> None:
        lags, self._shapes = delay_filters(self._delays)
        self._lookahead, past = max(0, -int(lags[0])), int(lags[-1])
        silence = np.zeros(max(0, past - self._past), np.complex64)
        self._held = np.concatenate([silence, self._held[max(0, self._past - past) :]])
        self._past, self._offsets = past, past - lags
        longest = _CYCLES_BETWEEN_KNOTS / self._doppler if self._doppler else math.inf
        spacing = max(1, int(min(longest, _MAX_SPACING)))
        self._spacing = self._since_knot = spacing - spacing % LANES or spacing
        self._rays = self._rays_at_origin.copy()
        self._turns = np.exp(1j * self._speeds * self._spacing)
        self._knots = np.zeros((2, len(lags)), np.complex64)
        next_knot(self._rays, self._turns, self._steady, self._shapes, self._knots)

    @property
    def memory(self) -> int:
        """The zeros that must follow a sample to bring out all of its echoes."""
        if not self._spacing:
            self._make_filter()
        return self._lookahead + self._past

    def feed(self, samples: np.ndarray) -> np.ndarray:
        memory = self.memory
        held = np.concatenate([self._held, samples, _SPARE])
        count = max(0, len(held) - LANES - memory)
        out = np.empty(count + LANES, np.complex64)
        paths = self._rays, self._turns, self._steady, self._shapes, self._knots
        self._since_knot = delay_line(
            held, self._offsets, *paths, self._spacing, self._since_knot, out
        )
        self._held = held[count:-LANES].copy()
        self.position += count
        return out[:count]

    def _rays_at(self, sample: float) -> np.ndarray:
        if sample == self._origin or not self._doppler:
            return self._rays_at_origin
        return self._rays_at_origin * np.exp(1j * self._speeds * (sample - self._origin))

    def gains(self, at_sample: np.ndarray) -> np.ndarray:
        """The paths' gains at these times, with the paths on a last axis."""
        gains = [self._steady + self._rays_at(sample).sum(axis=1) for sample in at_sample.flat]
        return np.reshape(gains, (*at_sample.shape, len(self._steady)))

    def response(self, cycles_per_sample: np.ndarray, at_sample: np.ndarray) -> np.ndarray:
        turns = np.exp(-2j * np.pi * np.multiply.outer(self._delays, cycles_per_sample))
        return np.tensordot(self.gains(at_sample), turns, 1)
