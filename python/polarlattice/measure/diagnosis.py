"""What is on a receiver's input, for when no packet comes out."""

import math

import numpy as np

from ..modem.packet import Counts
from .interference import LEAST_SAMPLES, Intruder, over_the_noise, over_the_signal, spectrogram
from .statistics import LinkStatistics

SILENCE_DBFS = -200.0
NO_ENERGY_DBFS = -60.0
_SANE_PEAKS = (1e-20, 1e12)  # 32-bit integers that were saved as floats reach 2e9
_CLIPPED_SHARE = 1e-3
_PIECE_SAMPLES = 1 << 14  # short enough that a lone burst shows in one's power
_EXAMINE_EVERY = 8  # pieces, besides those that raise the peak: a closer look has its cost
_KEPT_PIECES = 16  # at least, spread over the stream, for a search for interference


def _db(power: float) -> float:
    return max(10 * math.log10(power), SILENCE_DBFS) if power > 0 else SILENCE_DBFS


def _peaks(values: np.ndarray) -> list[float]:
    """Of each piece. Few calls, since each lets go of the GIL and may wait to get it back."""
    whole = len(values) - len(values) % (2 * _PIECE_SAMPLES)
    parts = values[:whole].reshape(-1, 2 * _PIECE_SAMPLES), values[None, whole:]
    peaks = (np.maximum(part.max(axis=1), -part.min(axis=1)) for part in parts if part.size)
    return [peak for part in peaks for peak in part.tolist()]


class InputMonitor:
    """A stream's level, whether it clips, and what else is in it. Full scale is ±1."""

    def __init__(self) -> None:
        self.samples = 0
        self.not_finite = 0  # values of I or Q
        self._peak = self._greatest_power = 0.0
        self._pieces = self._examined = self._clipped = 0
        self._kept: tuple[np.ndarray, ...] = ()
        self._keep_every, self._passed = 1, 0
        self._searched: tuple[tuple[np.ndarray, ...], np.ndarray] = ((), np.zeros((0, 0)))

    def add(self, samples: np.ndarray) -> None:
        """Of one antenna, or of shape (antennas, count)."""
        self.samples += samples.shape[-1]
        for antenna, row in enumerate(np.atleast_2d(samples)):
            values = np.ascontiguousarray(row, np.complex64).view(np.float32)
            for number, peak in enumerate(_peaks(values)):
                piece = values[2 * number * _PIECE_SAMPLES :][: 2 * _PIECE_SAMPLES]
                self._add_piece(piece, peak, may_keep=not antenna)

    def _add_piece(self, values: np.ndarray, peak: float, may_keep: bool) -> None:
        if not math.isfinite(peak):
            finite = np.isfinite(values)
            self.not_finite += len(values) - int(np.count_nonzero(finite))
            values = np.where(finite, values, np.float32(0))
            [peak] = _peaks(values)
        self._pieces += 1
        if peak > self._peak or self._pieces % _EXAMINE_EVERY == 0:
            self._examine(values, peak)
        self._peak = max(self._peak, peak)
        if may_keep and len(values) >= 2 * LEAST_SAMPLES:
            self._passed += 1
            if self._passed >= self._keep_every:
                self._keep(values.view(np.complex64))

    def _keep(self, samples: np.ndarray) -> None:
        kept, self._passed = (*self._kept, samples.copy()), 0
        if len(kept) >= 2 * _KEPT_PIECES:
            kept, self._keep_every = kept[::2], 2 * self._keep_every
        self._kept = kept

    @property
    def spectrogram(self) -> np.ndarray:
        """Of the kept pieces. It is computed only when asked for."""
        if (kept := self._kept) is not self._searched[0]:
            self._searched = kept, spectrogram(kept)
        return self._searched[1]

    @property
    def intruder(self) -> Intruder | None:
        return over_the_noise(self.spectrogram)

    @property
    def is_absurd(self) -> bool:
        """Whether the level is one that only bytes read in the wrong format have."""
        return self._peak > 0 and not _SANE_PEAKS[0] < self._peak < _SANE_PEAKS[1]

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


def damaging_intruder(
    link: LinkStatistics, monitor: InputMonitor, band: tuple[float, float]
) -> Intruder | None:
    """What is to blame for the damaged bursts. Only OFDM's receiver sees it in the burst itself."""
    if link.blames_interference:
        return link.interference.intruder
    if not (link.damaged and link.latest_burst and link.latest_burst.waveform != "ofdm"):
        return None
    return over_the_signal(monitor.spectrogram, band)


def diagnosis(
    counts: Counts,
    monitor: InputMonitor,
    link: LinkStatistics | None = None,
    band: tuple[float, float] = (-0.5, 0.5),
) -> str:
    """One word for how far reception got, with these counts and this input.

    `link` knows what damaged the bursts. `band` has the signal's edges, in cycles a sample.

    >>> diagnosis(Counts(bad_header=3), InputMonitor()), diagnosis(Counts(), InputMonitor())
    ('no_header', 'no_samples')
    """
    stages = {
        "receiving": counts.good,
        "unknown_version": counts.unknown_version,
        "unknown_code": counts.unknown_code,
        "not_finite": monitor.not_finite > _CLIPPED_SHARE * monitor.samples,
        "absurd_level": monitor.is_absurd and not counts.damaged,
        "clipping": monitor.clipping,
        "interference": counts.damaged and link and damaging_intruder(link, monitor, band),
        "damaged": counts.damaged,
    }
    if word := next((name for name, holds in stages.items() if holds), None):
        return word
    quiet = monitor.level_dbfs < NO_ENERGY_DBFS
    if not quiet and (other := monitor.intruder) and other.disturbs(band):
        return "interference"
    if counts.bad_header:
        return "no_header"
    return "no_samples" if not monitor.samples else "no_energy" if quiet else "no_preamble"
