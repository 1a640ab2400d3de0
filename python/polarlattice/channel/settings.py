"""The settings of a channel, checked together."""

import dataclasses
import math

from .. import checks
from .profiles import Profile, ProfileLike, as_profile

MAX_DELAY_SAMPLES = 1 << 16
MAX_CLOCK_OFFSET_PPM = 10_000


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

    def __post_init__(self) -> None:
        rate = checks.real("sample_rate", checks.positive("sample_rate", self.sample_rate), 1, 1e12)
        if not isinstance(self.profile, str | Profile):
            object.__setattr__(self, "profile", as_profile(self.profile, rate))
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
        latest = max(path.delay_ns for path in self.delay_profile.paths) * rate / 1e9
        if latest > MAX_DELAY_SAMPLES:
            raise ValueError(
                f"the profile's last path is {latest:.0f} samples late at this sample rate; "
                f"the limit is {MAX_DELAY_SAMPLES}"
            )

    @property
    def delay_profile(self) -> Profile:
        return as_profile(self.profile, self.sample_rate)
