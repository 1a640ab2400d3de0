"""The zeros around a burst that goes to a radio."""

from dataclasses import dataclass

import numpy as np

# A USRP's switch and amplifier take microseconds to settle, and its up-converter keeps the last
# 22 or so samples. The tail also covers the delay of a filter of 256 taps.
LEAD_IN_SAMPLES = 64
TAIL_SAMPLES = 128
MAX_GUARD_SAMPLES = 1 << 24


@dataclass(frozen=True)
class Guards:
    """How many zeros go before a burst and after it, at the stream's sample rate."""

    before: int = LEAD_IN_SAMPLES
    after: int = TAIL_SAMPLES

    @property
    def samples(self) -> int:
        return self.before + self.after

    def around(self, burst: np.ndarray) -> np.ndarray:
        if not self.samples:
            return burst
        guarded = np.zeros(len(burst) + self.samples, np.complex64)
        guarded[self.before : self.before + len(burst)] = burst
        return guarded
