"""A stream searched for OFDM bursts."""

import numpy as np

from ...codes.shaped import ShapedCode
from ...kernels.dsp.ofdm.search import HALF_BLOCKS, PEAK_BLOCKS, find_preambles
from ..payload import frame_count
from ..stream import SampleBuffer
from .acquisition import Detection, Preamble, confirm_preambles, head_span, read_headers
from .numerology import MAX_DATA_CELLS, Numerology
from .pending_burst import PendingBurst

# A place is tried if its score passes this many times the mean for noise: about once in 1e6
# samples of noise. It finds 99.5% of preambles at -2.4 dB, the weakest preset's threshold.
_SCORE_OVER_NOISE = 9.0


class Detector:
    """The search moves in blocks that are fixed in the stream, so no cut can change its result."""

    def __init__(self, numerology: Numerology) -> None:
        self._numerology = numerology
        self._block = block = numerology.preamble_fft // (2 * HALF_BLOCKS)
        self._width = HALF_BLOCKS + numerology.prefix // block
        self._spacing = round(numerology.preamble_period / block)
        self._reach = PEAK_BLOCKS + self._spacing + self._width + HALF_BLOCKS
        self._history = 2 * numerology.preamble_fft  # the most that timing moves a burst back
        self._position = -HALF_BLOCKS  # the first block not judged yet
        self._end = 0
        self._waiting: list[tuple[int, Preamble]] = []  # each for its header, with where that ends
        self.buffer = SampleBuffer(self._history + numerology.preamble_fft)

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
        if frame_count(code, detection.header.payload_bytes) * code.n // 2 > MAX_DATA_CELLS:
            return None
        return PendingBurst(self._numerology, detection, detection.header, code)

    def _search(self) -> None:
        numerology, block = self._numerology, self._block
        first, end = self._position - PEAK_BLOCKS, self.buffer.end // block
        judged = end - self._reach + 1 - self._position
        if judged <= 0:
            return
        peaks, angles = np.empty(judged, np.intp), np.empty(judged)
        threshold = _SCORE_OVER_NOISE / (2 * self._width * block)
        source = self.buffer.between(first * block, end * block)
        found = find_preambles(source, block, self._width, self._spacing, threshold, peaks, angles)
        self._position += judged
        if not found:
            return
        places = (first + peaks[:found]) * block
        preambles = confirm_preambles(
            numerology, self.buffer, places - numerology.ramp, angles[:found]
        )
        for place, preamble in zip(map(int, places), preambles):
            if preamble:
                searched = place + self._reach * block
                self._end = max(self._end, searched, head_span(numerology, preamble.start)[1])
                self._waiting.append((self._end, preamble))
