"""What is on a receiver's input, for when no packet comes out."""

import math

import numpy as np

from ..modem.packet import Counts

SILENCE_DBFS = -200.0
NO_ENERGY_DBFS = -60.0
_CLIPPED_SHARE = 1e-3
_PIECE_SAMPLES = 1 << 14  # short enough that a lone burst shows in one's power
_EXAMINE_EVERY = 8  # pieces, besides those that raise the peak: a closer look has its cost


def _db(power: float) -> float:
    return max(10 * math.log10(power), SILENCE_DBFS) if power > 0 else SILENCE_DBFS


class InputMonitor:
    """The level of a stream, and whether it clips. Full scale is ±1 in I and in Q."""

    def __init__(self) -> None:
        self.samples = 0
        self.not_finite = 0  # values of I or Q
        self._peak = self._greatest_power = 0.0
        self._pieces = self._examined = self._clipped = 0

    def add(self, samples: np.ndarray) -> None:
        """Of one antenna, or of shape (antennas, count)."""
        self.samples += samples.shape[-1]
        for row in np.atleast_2d(samples):
            for first in range(0, len(row), _PIECE_SAMPLES):
                self._add_piece(row[first : first + _PIECE_SAMPLES])

    def _add_piece(self, samples: np.ndarray) -> None:
        values = np.ascontiguousarray(samples, np.complex64).view(np.float32)
        if not math.isfinite(peak := max(float(values.max()), -float(values.min()))):
            finite = np.isfinite(values)
            self.not_finite += len(values) - int(np.count_nonzero(finite))
            return self._add_piece(np.where(finite, values, np.float32(0)).view(np.complex64))
        self._pieces += 1
        if peak > self._peak or self._pieces % _EXAMINE_EVERY == 0:
            self._examine(values, peak)
        self._peak = max(self._peak, peak)

    def _examine(self, values: np.ndarray, peak: float) -> None:
        self._examined += len(values)
        if not 0 < peak < 1e15:  # the power would overflow
            self._greatest_power = max(self._greatest_power, peak**2)
            return
        if peak**2 * 2 > self._greatest_power:
            mean = complex(values.view(np.complex64).mean())
            power = 2 * float(values @ values) / len(values) - abs(mean) ** 2
            if power > 1e-5 * abs(mean) ** 2:  # less is the rounding error of DC
                self._greatest_power = max(self._greatest_power, power)
        # Clipping piles values up at the peak, where noise and signals have only a thin tail.
        sizes = np.abs(values)
        if (at_peak := int(np.count_nonzero(sizes >= 0.99 * peak))) >= 8:
            near_peak = int(np.count_nonzero(sizes >= 0.8 * peak)) - at_peak
            if 0.98 <= peak <= 1 or 0 < near_peak < 2 * at_peak:
                self._clipped += at_peak

    @property
    def peak_dbfs(self) -> float:
        return _db(self._peak**2)

    @property
    def level_dbfs(self) -> float:
        """The power of the strongest piece examined, without DC."""
        return _db(self._greatest_power)

    @property
    def clipped_share(self) -> float:
        return self._clipped / max(self._examined, 1)

    @property
    def clipping(self) -> bool:
        return self.clipped_share > _CLIPPED_SHARE and self.level_dbfs > NO_ENERGY_DBFS


def diagnosis(counts: Counts, monitor: InputMonitor) -> str:
    """One word for how far reception got, with these counts and this input.

    >>> diagnosis(Counts(bad_header=3), InputMonitor()), diagnosis(Counts(), InputMonitor())
    ('no_header', 'no_samples')
    """
    stages = {
        "receiving": counts.good,
        "unknown_version": counts.unknown_version,
        "unknown_code": counts.unknown_code,
        "not_finite": monitor.not_finite > _CLIPPED_SHARE * monitor.samples,
        "clipping": monitor.clipping,
        "damaged": counts.damaged,
        "no_header": counts.bad_header,
        "no_samples": not monitor.samples,
        "no_energy": monitor.level_dbfs < NO_ENERGY_DBFS,
    }
    return next((name for name, holds in stages.items() if holds), "no_preamble")
