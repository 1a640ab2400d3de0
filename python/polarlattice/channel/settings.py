"""The settings of a channel, checked together."""

import dataclasses
import math
from typing import Any

from .. import checks
from .interferers import Interferer, Replay, as_interferer
from .paths import Profile, with_delay_spread
from .profiles import ProfileLike, as_profile, file_named
from .responses import Responses, at_sample_rate

MAX_DELAY_SAMPLES = 1 << 16
MAX_CLOCK_OFFSET_PPM = 10_000
MAX_ANTENNAS = 4
CORRELATIONS = {"low": 0.0, "medium": 0.3, "high": 0.9}  # α in 3GPP TS 38.101-4, annex B.2.3


@dataclasses.dataclass(frozen=True)
class Settings:
    """An immutable description of a channel. docs/channels.md defines each setting."""

    profile: ProfileLike = "awgn"
    sample_rate: float = 1e6
    doppler_hz: float = 0.0
    snr_db: float | None = None  # None or inf: no noise
    seed: int = 0
    cfo_hz: float = 0.0
    clock_offset_ppm: float = 0.0  # positive where the transmitter's clock is the faster
    phase_noise_hz: float = 0.0  # the oscillator's linewidth at -3 dB
    delay_samples: float = 0.0  # added to every path
    signal_power: float | None = None  # None: measured on the bursts
    noise_bandwidth: float | None = None  # a share of the sample rate; None: measured
    antennas: int = 1
    correlation: str | float = "low"  # of the fading at the outermost antennas
    delay_spread_ns: float | None = None  # None: the profile's own
    interference: Interferer | str | None = None
    sir_db: float = 0.0
    clip_db: float | None = None  # the ADC's limit on I and Q, over the bursts' RMS

    def __post_init__(self) -> None:
        rate = checks.real("sample_rate", checks.positive("sample_rate", self.sample_rate), 1, 1e12)
        if not isinstance(self.profile, str) or file_named(self.profile):
            object.__setattr__(self, "profile", as_profile(self.profile, rate))
        object.__setattr__(self, "interference", as_interferer(self.interference))
        checks.real("doppler_hz", self.doppler_hz, 0, rate / 10)
        if self.snr_db not in (None, math.inf):
            checks.real("snr_db", self.snr_db, -100, 200)
        checks.whole("seed", self.seed, 0)
        checks.real("cfo_hz", self.cfo_hz, -rate / 2, rate / 2)
        limit = MAX_CLOCK_OFFSET_PPM
        checks.real("clock_offset_ppm", self.clock_offset_ppm, -limit, limit)
        checks.real("phase_noise_hz", self.phase_noise_hz, 0, rate / 10)
        checks.real("delay_samples", self.delay_samples, 0, MAX_DELAY_SAMPLES)
        if self.signal_power is not None:
            checks.real("signal_power", self.signal_power, 1e-20, 1e20)
        if self.noise_bandwidth is not None:
            checks.real("noise_bandwidth", self.noise_bandwidth, 1e-6, 1)
        checks.real("sir_db", self.sir_db, -100, 200)
        if self.clip_db not in (None, math.inf):
            checks.real("clip_db", self.clip_db, -100, 200)
        if self.delay_spread_ns is not None:
            checks.real("delay_spread_ns", self.delay_spread_ns, 0.01, 1e9)
        self._check_antennas()
        latest = self.delay_profile.delays_ns.max() * rate / 1e9
        if latest > MAX_DELAY_SAMPLES:
            raise ValueError(
                f"the profile's last path is {latest:.0f} samples late at this sample rate; "
                f"the limit is {MAX_DELAY_SAMPLES}"
            )

    def _check_antennas(self) -> None:
        checks.whole("antennas", self.antennas, 1, MAX_ANTENNAS)
        checks.real("correlation", self.correlation_coefficient, 0, 0.99)
        for given in (self.profile, self.interference):
            if isinstance(given, Responses | Replay) and 1 < given.antennas < self.antennas:
                raise ValueError(f"{given.name} has {given.antennas} antennas, not {self.antennas}")

    @property
    def correlation_coefficient(self) -> float:
        if not isinstance(self.correlation, str):
            return self.correlation
        try:
            return float(CORRELATIONS.get(self.correlation.lower(), self.correlation))
        except ValueError:
            message = f"correlation={self.correlation!r:.40} is not low, medium, high or a number"
            raise ValueError(message) from None

    @property
    def delay_profile(self) -> Profile | Responses:
        profile = as_profile(self.profile, self.sample_rate)
        if isinstance(profile, Profile):
            spread = self.delay_spread_ns
            return profile if spread is None else with_delay_spread(profile, spread)
        if self.delay_spread_ns or self.doppler_hz or self.correlation_coefficient:
            raise ValueError(
                f"{profile.name} is used as it was measured; "
                "it takes no Doppler, delay spread or correlation"
            )
        return at_sample_rate(profile, self.sample_rate)

    def extras(self) -> dict[str, Any]:
        """The antennas, the interference and the ADC as JSON values, wherever they are in use."""
        extras: dict[str, Any] = {}
        if self.antennas > 1:
            extras |= {"antennas": self.antennas, "correlation": self.correlation}
        if isinstance(self.interference, Interferer):
            extras |= {"interference": self.interference.text, "sir_db": self.sir_db}
        if self.clip_db not in (None, math.inf):
            extras["clip_db"] = self.clip_db
        return extras
