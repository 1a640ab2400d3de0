"""Finding preambles in a stream, and reading the headers after them."""

import functools
import math
from typing import NamedTuple

import numpy as np

from ...kernels.dsp import chirps
from ...kernels.dsp.filters import mean_and_power
from ..header import Header, decode_headers, encode_headers
from ..stream import SampleBuffer
from . import burst
from .baseband import Baseband, Matched, Tuning, block_symbols, span
from .clock import head_delay
from .pulse import root_raised_cosine
from .tracking import confirm, estimate_data

HISTORY_SAMPLES = 2 * chirps.TILE  # read before the place where a search begins

_FILTER_HALF = chirps.FILTER_TAPS // 2
_FILTER = root_raised_cosine(np.arange(-_FILTER_HALF, _FILTER_HALF + 1) / 2).astype(np.float32)
_NO_DELAYS = np.zeros(len(block_symbols(burst.HEAD_SYMBOLS)))
_COARSE_ERROR_CYCLES_PER_SYMBOL = 0.008
# The coherent score of preamble and pilots has a mean of 1 for noise, and of 60 at -4 dB.
_COHERENT_SCORE = 25.0

# Below this SNR a header is mostly lost to the error of the carrier's frequency, so it is tried
# again about two standard deviations to either side, turning about the known symbols' centre.
_WEAK_SNR = 1.0
_HEADER_TIMES = burst.PREAMBLE_SYMBOLS - 114 + np.linspace(0, 271, burst.HEADER_SYMBOLS)
_RETUNED = np.exp(1.7e-3j * np.outer([1, -1], _HEADER_TIMES)).astype(np.complex64)


class _Candidate(NamedTuple):
    """A place where two chirps seem to stand."""

    trigger: int
    start: float
    cycles_per_symbol: float


class _Preamble(NamedTuple):
    end: int
    tuning: Tuning
    matched: Matched
    gain: np.ndarray
    header_symbols: np.ndarray
    snr: float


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
        self._position = self._end = 0
        self._candidate: _Candidate | None = None
        self._rounded, self._scores = chirps.search_space()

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
            if preamble := _demodulate(buffer, candidate, self._end):
                preambles.append(preamble)
                self._position = int(candidate.start) + 2 * burst.PREAMBLE_SYMBOLS
        return _read_headers(preambles) if preambles else []

    def _search(self, buffer: SampleBuffer) -> _Candidate | None:
        while self._position < buffer.end - chirps.REACH:
            first = self._position % chirps.TILE
            edge = self._position - first
            end = min(buffer.end - chirps.REACH - edge, chirps.MAX_POSITIONS)
            source = buffer.between(edge - _FILTER_HALF, buffer.end)
            found = chirps.find_chirps(source, first, end, _FILTER, self._rounded, self._scores)
            if found >= 0:
                self._position = edge + found + chirps.WINDOW // 2
                rising, falling = chirps.locate_peaks(self._scores, found)
                skew = falling - rising - chirps.SPACING
                trigger = edge + found
                return _Candidate(trigger, trigger + rising + skew / 2, skew / (2 * chirps.SPACING))
            self._position = edge + end
        return None


def _demodulate(buffer: SampleBuffer, candidate: _Candidate, end: int) -> _Preamble | None:
    """Demodulate a candidate's header, or return None if it is no preamble."""
    samples = buffer.between(*span(candidate.start, burst.HEAD_SYMBOLS))
    dc, power = mean_and_power(samples)
    if power == 0:
        return None
    start, cycles, rms = candidate.start, candidate.cycles_per_symbol, math.sqrt(power)
    baseband = Baseband(samples, burst.HEAD_SYMBOLS, Tuning(start, cycles, dc, rms))
    matched = Matched(baseband, _NO_DELAYS)
    channel = confirm(matched.on_time, _known(), _COARSE_ERROR_CYCLES_PER_SYMBOL, _COHERENT_SCORE)
    if channel is None:
        return None
    symbols, snr = estimate_data(matched.on_time, channel, burst.PREAMBLE_SYMBOLS)
    tuning = Tuning(start, cycles + channel.cycles_per_symbol, dc, rms)
    return _Preamble(end, tuning, matched, channel.gain, symbols, snr)


def _read_headers(preambles: list[_Preamble]) -> list[Detection]:
    """All at once: the code's kernels take many frames in the time of one."""
    headers = decode_headers(np.array([preamble.header_symbols for preamble in preambles]))
    for i, preamble in enumerate(preambles):
        if headers[i] is None and preamble.snr < _WEAK_SNR:
            headers[i] = next(
                filter(None, decode_headers(preamble.header_symbols * _RETUNED)), None
            )
    blank = Header(0, 0, 0)
    symbols = burst.assemble(encode_headers([header or blank for header in headers]))
    detections = []
    for preamble, header, sent in zip(preambles, headers, symbols):
        start, cycles, dc, rms = preamble.tuning
        if header:
            start += head_delay(preamble.matched, preamble.gain, sent)
        detections.append(
            Detection(preamble.end, header, sent, Tuning(start, cycles, dc, rms), preamble.snr)
        )
    return detections
