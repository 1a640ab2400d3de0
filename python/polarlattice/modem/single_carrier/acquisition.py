"""Finding preambles in a stream, and reading the headers after them.

Detection has two stages: the noncoherent search of kernels/dsp/chirps.py, and then a coherent test
on preamble and pilots. The figures beside the constants are from benchmarks/modem_constants.py, at
-4 dB, which is under every preset's threshold.
"""

import functools
from typing import NamedTuple

import numpy as np

from ...kernels.dsp import chirps
from ..header import Header, decode_headers, encode_headers
from ..stream import SampleBuffer
from . import burst
from .baseband import Baseband, FirstPass, Tuning, block_symbols, span
from .pulse import root_raised_cosine
from .recovery import equalised_header

HISTORY_SAMPLES = 3 * chirps.TILE  # read before the place where a search begins

_SKIP_SAMPLES = 48  # after a false trigger; a true one that this passes was within its window
_FILTER_HALF = chirps.FILTER_TAPS // 2
_FILTER = root_raised_cosine(np.arange(-_FILTER_HALF, _FILTER_HALF + 1) / 2).astype(np.float32)
_BLANK = Header(0, 0, 0)
_NO_DELAYS = np.zeros(len(block_symbols(burst.HEAD_SYMBOLS)))
# Chirp scores, of mean 1 for noise: one that chance never gives, and one that it gives once in a
# thousand times among 192. A true one is 23 ± 5.
_CERTAIN_SCORE, _RIVAL_SCORE = 25.0, 12.0
# Cycles a symbol. The chirps' estimate was 0.0023 out at most in 3000; the rest is for echoes,
# which can pair one path's rising chirp with the falling chirp of another, 3 samples away.
_COARSE_ERROR = 0.008
# The coherent score of 208 known symbols has a mean of 1 for noise, and of 208 SNR / (1 + SNR),
# or 60, for a preamble. This passed 3000 of 3000 preambles and 0 of 356 candidates in noise.
_COHERENT_SCORE = 25.0

# Below this SNR a header is mostly lost to the error of the carrier's frequency, which is 9.3e-4
# radians a symbol RMS. So it is tried again about twice that to either side, turning about symbol
# 114, the mean place of the known symbols.
_WEAK_SNR = 1.0
_HEADER_TIMES = burst.PREAMBLE_SYMBOLS - 114 + np.linspace(0, 271, burst.HEADER_SYMBOLS)
_RETUNED = np.exp(1.7e-3j * np.outer([1, -1], _HEADER_TIMES)).astype(np.complex64)


class _Candidate(NamedTuple):
    """A place where two chirps seem to stand."""

    trigger: int
    start: float
    cycles_per_symbol: float
    iq_swapped: bool
    score: float  # of the first


class _Preamble(NamedTuple):
    end: int
    baseband: Baseband
    found: FirstPass


class Detection(NamedTuple):
    """A preamble, and the header after it unless that was unreadable."""

    end: int  # it is known once the stream has reached this sample
    header: Header | None
    symbols: np.ndarray  # as they were sent
    tuning: Tuning
    snr: float


@functools.cache
def _known() -> burst.Known:
    return burst.known_symbols(burst.PREAMBLE, burst.HEAD_SYMBOLS)


class PreambleSearch:
    """Searches each position of a stream once, in order."""

    def __init__(self) -> None:
        # A carrier offset can put the first chirp's peak before a burst's first sample.
        self._position, self._end = -chirps.TILE, 0
        self._candidate: _Candidate | None = None
        self._work, self._scores = chirps.search_space()

    @property
    def first_needed(self) -> int:
        return (self._candidate.trigger if self._candidate else self._position) - HISTORY_SAMPLES

    def detections(self, buffer: SampleBuffer) -> list[Detection]:
        """The detections that have ended since the last call."""
        preambles = []
        while candidate := self._candidate or self._search(buffer):
            self._end = max(self._end, span(candidate.start, burst.HEAD_SYMBOLS)[1])
            if self._end > buffer.end:
                self._candidate = candidate
                break
            self._candidate = None
            if candidate.score < _CERTAIN_SCORE and self._is_half_of_the_next(buffer, candidate):
                continue
            if preamble := _demodulate(buffer, candidate, self._end):
                preambles.append(preamble)
                self._position = int(candidate.start) + 2 * burst.PREAMBLE_SYMBOLS
        return _read_headers(preambles) if preambles else []

    def _is_half_of_the_next(self, buffer: SampleBuffer, candidate: _Candidate) -> bool:
        """Whether its second chirp is the first of a preamble with I and Q the other way round."""
        second = round(candidate.start + chirps.SPACING * (1 + candidate.cycles_per_symbol))
        source = buffer.between(second - second % chirps.TILE - _FILTER_HALF, buffer.end)
        chirps.find_chirps(source, 0, 0, _FILTER, self._work, self._scores)
        third = second % chirps.TILE + chirps.SPACING
        rivals = self._scores[int(candidate.iq_swapped), third - chirps.SKEW : third + chirps.SKEW]
        return bool(rivals.max() > max(1.5 * candidate.score, _RIVAL_SCORE))

    def _search(self, buffer: SampleBuffer) -> _Candidate | None:
        while self._position < buffer.end - chirps.REACH:
            first = self._position % chirps.TILE
            edge = self._position - first
            end = min(buffer.end - chirps.REACH - edge, chirps.MAX_POSITIONS)
            source = buffer.between(edge - _FILTER_HALF, buffer.end)
            found, row = chirps.find_chirps(source, first, end, _FILTER, self._work, self._scores)
            if found >= 0:
                self._position = edge + found + _SKIP_SAMPLES
                rising, falling, score = chirps.locate_peaks(self._scores, found, row)
                skew = falling - rising - chirps.SPACING
                trigger = edge + found
                start, cycles = trigger + rising + skew / 2, skew / (2 * chirps.SPACING)
                return _Candidate(trigger, start, cycles, bool(row), score)
            self._position = edge + end
        return None


def _demodulate(buffer: SampleBuffer, candidate: _Candidate, end: int) -> _Preamble | None:
    """Demodulate a candidate's header, or return None if it is no preamble."""
    _, start, cycles, swapped, _ = candidate
    samples = buffer.between(*span(start, burst.HEAD_SYMBOLS))
    tuning = Tuning(start, cycles, 0j, 0.0, swapped)
    baseband = Baseband(samples, len(samples), burst.HEAD_SYMBOLS, tuning)
    if baseband.tuning.rms == 0:
        return None
    found = baseband.demodulate(
        _NO_DELAYS, _known(), burst.PREAMBLE_SYMBOLS, cycles, _COARSE_ERROR, _COHERENT_SCORE
    )
    return None if found.snr < 0 else _Preamble(end, baseband, found)


def _retry_header(preamble: _Preamble, cycles: float) -> tuple[Header | None, float]:
    """Retuned if it is weak, and then through an equaliser, which may correct the offset too."""
    _, baseband, found = preamble
    if found.snr < _WEAK_SNR:
        for header in decode_headers(found.data * _RETUNED):
            if header:
                return header, cycles
    if not (equalised := equalised_header(baseband, found.snr)):
        return None, cycles
    return decode_headers(equalised[0][None])[0], equalised[1]


def _read_headers(preambles: list[_Preamble]) -> list[Detection]:
    """All at once: the code's kernels take many frames in the time of one."""
    headers = decode_headers(np.array([preamble.found.data for preamble in preambles]))
    offsets = [p.baseband.tuning.cycles_per_symbol + p.found.cycles_per_symbol for p in preambles]
    for i, header in enumerate(headers):
        if header is None:
            headers[i], offsets[i] = _retry_header(preambles[i], offsets[i])
    symbols = burst.assemble_heads(encode_headers([header or _BLANK for header in headers]))
    detections = []
    for (end, baseband, found), header, cycles, sent in zip(preambles, headers, offsets, symbols):
        start, _, dc, rms, swapped = baseband.tuning
        if header:
            start += baseband.head_delay(_NO_DELAYS, found.rows, found.gain, sent)
        tuning = Tuning(start, cycles, dc, rms, swapped)
        detections.append(Detection(end, header, sent, tuning, found.snr))
    return detections
