"""The power and the bandwidth of a stream's bursts, which are what an SNR refers to.

The bandwidth is the span that holds the middle 80% of the power, divided by 0.8. That is the
width of a flat spectrum, such as OFDM's, and the symbol rate of root-raised-cosine pulses (to 3%
at a roll-off of 0.5).
"""

from collections.abc import Iterator

import numpy as np

from ..kernels.dsp.channel.front_end import BLOCK, BLOCKS, COLLECTED, POWER, meter

ASSUMED_POWER = 0.25**2  # until the first burst: the packet transmitter's default
_SEGMENT = 512
_MEMORY_SEGMENTS = 16  # after so many, only one segment in `_STRIDE` is transformed
_STRIDE = 15
_MIDDLE = 0.8
_NARROWEST = 4 / _SEGMENT  # anything narrower is a tone, whose SNR counts the noise of all the band
_GAP_ZEROS = 16
_EDGES = np.arange(_SEGMENT + 1) / _SEGMENT


class BurstMeter:
    """Running averages over the bursts of one stream, which leave out its gaps.

    >>> meter = BurstMeter()
    >>> meter.measure(np.repeat([0, 2j, 0, 2], 4096).astype(np.complex64))
    >>> meter.power, meter.bandwidth
    (4.0, 1.0)
    """

    def __init__(self) -> None:
        self.bandwidth = 1.0
        self._state = np.zeros(5)
        self._state[POWER] = ASSUMED_POWER
        self._block = np.zeros(BLOCK, np.complex64)
        self._segment = np.zeros(_SEGMENT, np.complex64)
        self._spectrum = np.zeros(_SEGMENT)
        self._segments = 0

    @property
    def power(self) -> float:
        return float(self._state[POWER])

    @property
    def has_seen_a_burst(self) -> bool:
        return bool(self._state[BLOCKS])

    def measure(self, samples: np.ndarray) -> None:
        for _ in self.follow(samples):
            pass

    def follow(self, samples: np.ndarray) -> Iterator[np.ndarray]:
        """Yield the bursts' RMS before each sample, in runs during which `bandwidth` holds."""
        rms, done = np.empty(len(samples), np.float32), 0
        while done < len(samples):
            taken = meter(samples[done:], self._state, self._block, self._segment, rms[done:])
            yield rms[done : done + taken]
            done += taken
            if self._state[COLLECTED] == _SEGMENT:
                self._take_segment()

    def _take_segment(self) -> None:
        started_afresh = self._state[BLOCKS] * BLOCK == _SEGMENT
        self._segments = 1 if started_afresh else min(self._segments + 1, _MEMORY_SEGMENTS)
        periodogram = np.abs(np.fft.fft(self._segment.astype(complex))) ** 2
        self._spectrum += (periodogram - self._spectrum) / self._segments
        below = np.cumsum(np.concatenate([[0], np.fft.fftshift(self._spectrum)]))
        low, high = np.interp([0.5 - _MIDDLE / 2, 0.5 + _MIDDLE / 2], below / below[-1], _EDGES)
        width = float(high - low) / _MIDDLE
        self.bandwidth = min(width, 1.0) if width > _NARROWEST else 1.0
        self._state[COLLECTED] = -_SEGMENT * (_STRIDE - 1) * (self._segments == _MEMORY_SEGMENTS)


class GapFinder:
    """Finds where a stream's bursts begin, after the first, by the exact zeros between them.

    >>> GapFinder().starts(np.repeat([0, 1, 0, 1, 0, 1], [20, 5, 3, 5, 20, 5])).tolist()
    [53]
    """

    def __init__(self) -> None:
        self._zeros: int | None = None  # since the last sample of a burst

    def end_burst(self) -> None:
        if self._zeros is not None:
            self._zeros += _GAP_ZEROS

    def starts(self, samples: np.ndarray) -> np.ndarray:
        places = np.flatnonzero(samples)
        if not len(places):
            self._zeros = None if self._zeros is None else self._zeros + len(samples)
            return places
        last = places[0] if self._zeros is None else -1 - self._zeros
        self._zeros = len(samples) - 1 - int(places[-1])
        return places[np.diff(places, prepend=last) > _GAP_ZEROS]
