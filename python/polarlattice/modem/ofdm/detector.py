"""A stream searched for OFDM bursts."""

import numpy as np

from ...codes.shaped import ShapedCode
from ...kernels.dsp.ofdm.cleaning import FRAME, GATE, HOP
from ...kernels.dsp.ofdm.search import HALF_BLOCKS, PEAK_BLOCKS, find_preambles
from ..payload import frame_count
from ..stream import SampleBuffer
from .acquisition import Detection, head_span, read_headers
from .cleaning import whitened
from .nulling import PROBE, SEGMENT, nulled_stream
from .numerology import MAX_DATA_CELLS, Numerology
from .pending_burst import PendingBurst
from .preambles import Preamble, confirm_preambles

# A place is tried if its score passes this many times the mean for noise: about once in 1e6
# samples of noise. It finds 99.5% of preambles at -2.4 dB, the weakest preset's threshold.
_SCORE_OVER_NOISE, _SCORE_AN_ANTENNA = 9.0, 1.5
_CLEAR_SCORE = 2.5  # times that; our own data seldom passes it, and a preamble at -4 dB does


class Detector:
    """The search moves in blocks that are fixed in the stream, so no cut can change its result.

    Where the band is crowded, it searches whitened samples, and with several antennas nulled ones.
    """

    def __init__(self, numerology: Numerology, antennas: int) -> None:
        self._numerology = numerology
        self._block = block = numerology.preamble_fft // (2 * HALF_BLOCKS)
        self._width = HALF_BLOCKS + numerology.prefix // block
        self._spacing = round(numerology.preamble_period / block)
        self._reach = PEAK_BLOCKS + self._spacing + self._width + HALF_BLOCKS
        # The most that timing moves a burst back, and what whitening needs before the search.
        self._history = 2 * numerology.preamble_fft + 2 * SEGMENT + PROBE
        over_noise = _SCORE_OVER_NOISE + _SCORE_AN_ANTENNA * (antennas - 1)
        self._threshold = over_noise / (2 * self._width * block)
        self._position = -HALF_BLOCKS  # the first block not judged yet
        self._end = 0
        self._waiting: list[tuple[int, Preamble]] = []  # each for its header, with where that ends
        self.buffer = SampleBuffer(self._history + numerology.preamble_fft, antennas)

    @property
    def first_needed(self) -> int:
        starts = [preamble.start for _, preamble in self._waiting]
        return min([self._position * self._block, *starts]) - self._history

    def feed(self, samples: np.ndarray) -> list[Detection]:
        self.buffer.append_usable(samples)
        self._search()
        ready = [entry for entry in self._waiting if entry[0] <= self.buffer.end]
        del self._waiting[: len(ready)]
        return read_headers(self._numerology, self.buffer, ready) if ready else []

    def pending(self, detection: Detection, code: ShapedCode) -> PendingBurst | None:
        assert detection.header is not None
        frames = frame_count(code, detection.header.payload_bytes)
        if frames * code.n // 2 > MAX_DATA_CELLS:
            return None
        return PendingBurst(self._numerology, detection, detection.header, code, frames)

    def _search(self) -> None:
        numerology, block = self._numerology, self._block
        whole = self.buffer.end // HOP * HOP
        first, end = self._position - PEAK_BLOCKS, (whole - HOP) // block
        judged = end - self._reach + 1 - self._position
        if judged <= 0:
            return
        (source, origin), begin = self.buffer.whole(), (first * block // SEGMENT - 1) * SEGMENT
        several = self.buffer.antennas > 1
        nulled = nulled_stream(source, begin - origin, whole - begin) if several else None
        source, origin = (source, origin) if nulled is None else (nulled, begin)
        white, crowded = whitened(source, begin - origin, whole - begin, where_crowded=True)
        source, origin = (source, origin) if white is None else (white, begin)
        peaks = np.empty((judged // PEAK_BLOCKS + 1, 4))
        found = find_preambles(
            source, first * block - origin, end * block - origin, block, self._width, self._spacing,
            self._threshold, peaks,
        )  # fmt: skip
        self._position += judged
        if not found:
            return
        places: np.ndarray = (first + peaks[:found, 0].astype(np.intp)) * block
        gates = (np.add.outer(places, [0, numerology.preamble_period]) - begin) // GATE
        crowded = crowded[gates].any(axis=1) | (peaks[:found, 2] > 0)
        under_a_null = several & (peaks[:found, 3] > _CLEAR_SCORE * self._threshold)
        starts = places - numerology.ramp
        preambles = confirm_preambles(
            numerology, self.buffer, starts, peaks[:found, 1], crowded, under_a_null
        )
        searched, head = self._reach * block + FRAME, head_span(numerology, 0)[1]
        for place, preamble in zip(places.tolist(), preambles):
            if preamble:
                self._end = max(self._end, place + searched, preamble.start + head)
                self._waiting.append((self._end, preamble))
