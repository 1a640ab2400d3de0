"""What a radio is asked for, and the check of what it settled for."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass

_RATE_TOLERANCE = 1e-6  # the two ends' crystals need the rest of what the receiver can track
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

    def check_against(
        self, radio: str, rate: float, frequency: float, gain: float, warn: Callable[[str], None]
    ) -> None:
        """Drivers take the nearest setting that they have, without an error."""
        if abs(rate / self.sample_rate - 1) > _RATE_TOLERANCE:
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


@contextlib.contextmanager
def driver_errors(doing: str) -> Iterator[None]:
    """Turn a driver's exception into an OSError of one line."""
    try:
        yield
    except (RuntimeError, LookupError, ValueError) as error:
        raise OSError(f"cannot {doing}: {' '.join(str(error).split())}") from None
