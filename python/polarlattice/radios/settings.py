"""What a radio is asked for, and the check of what it settled for."""

from collections.abc import Callable
from dataclasses import dataclass

_RATE_TOLERANCE = 1e-6  # the two ends' crystals need the rest of what the receiver can track
_RATE_ROUNDING_HZ = 5.0  # a Pluto reads back 999999 for 1M
_TUNING_TOLERANCE = 1e-3  # of the sample rate


@dataclass(frozen=True)
class RadioSettings:
    frequency_hz: float
    sample_rate: float
    gain_db: float = 0.0
    antenna: str | None = None
    device_args: str = ""
    lo_offset_hz: float = 0.0
    unbroken: bool = False  # a sink is given one stream, and not bursts
    low_delay: bool = False  # a sink keeps little queued, and so rides out shorter stalls
    antennas: int = 1  # of a source: it takes its first channels

    def check_against(
        self, radio: str, rate: float, frequency: float, gain: float, warn: Callable[[str], None]
    ) -> None:
        """Drivers take the nearest setting that they have, without an error."""
        if abs(rate - self.sample_rate) > max(_RATE_TOLERANCE * rate, _RATE_ROUNDING_HZ):
            raise ValueError(
                f"this {radio} cannot run at {self.sample_rate:.10g} samples a second; "
                f"its nearest rate is {rate:.10g}, so use that at both ends"
            )
        if abs(frequency - self.frequency_hz) > _TUNING_TOLERANCE * rate:
            raise ValueError(
                f"this {radio} cannot tune to {self.frequency_hz:.10g} Hz; "
                f"its nearest frequency is {frequency:.10g} Hz"
            )
        if abs(gain - self.gain_db) > 1:
            warn(f"this {radio} has no gain of {self.gain_db:g} dB and uses {gain:g} dB")

    def too_few_channels(self, radio: str) -> ValueError:
        return ValueError(
            f"this {radio} does not have {self.antennas} receive channels; lower --antennas"
        )
