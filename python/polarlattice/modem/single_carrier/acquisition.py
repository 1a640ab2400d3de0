"""Finding preambles in a stream, and reading the headers after them."""

import functools
import math
from typing import NamedTuple

import numpy as np

from ...kernels.dsp import chirps
from ..header import Header, decode_headers, encode_headers
from ..stream import SampleBuffer
from . import burst
from .baseband import Baseband, Matched, Tuning, block_symbols, dc_and_power, span
from .clock import head_delay
from .pulse import root_raised_cosine
from .recovery import equalised_header
from .tracking import confirm, estimate_data

HISTORY_SAMPLES = 3 * chirps.TILE  # read before the place where a search begins

_SKIP_SAMPLES = 48  # after a false trigger; a true one that this passes was within its window
_FILTER_HALF = chirps.FILTER_TAPS // 2
_FILTER = root_raised_cosine(np.arange(-_FILTER_HALF, _FILTER_HALF + 1) / 2).astype(np.float32)
_NO_DELAYS = np.zeros(len(block_symbols(burst.HEAD_SYMBOLS)))
# Chirp scores, of mean 1 for noise: one that chance never gives, and one that it gives once in a
# thousand times among 192.
_CERTAIN_SCORE, _RIVAL_SCORE = 25.0, 12.0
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
    iq_swapped: bool
    score: float  # of the first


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
        # A carrier offset can put the first chirp's peak before a burst's first sample.
        self._position, self._end = -chirps.TILE, 0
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
        chirps.find_chirps(source, 0, 0, _FILTER, self._rounded, self._scores)
        third = second % chirps.TILE + chirps.SPACING
        rivals = self._scores[int(candidate.iq_swapped), third - chirps.SKEW : third + chirps.SKEW]
        return bool(rivals.max() > max(1.5 * candidate.score, _RIVAL_SCORE))

    def _search(self, buffer: SampleBuffer) -> _Candidate | None:
        while self._position < buffer.end - chirps.REACH:
            first = self._position % chirps.TILE
            edge = self._position - first
            end = min(buffer.end - chirps.REACH - edge, chirps.MAX_POSITIONS)
            source = buffer.between(edge - _FILTER_HALF, buffer.end)
            found, row = chirps.find_chirps(
                source, first, end, _FILTER, self._rounded, self._scores
            )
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
    samples = buffer.between(*span(candidate.start, burst.HEAD_SYMBOLS))
    if swapped := candidate.iq_swapped:
        samples = samples.conj()
    dc, power = dc_and_power(samples)
    if power == 0:
        return None
    start, cycles, rms = candidate.start, candidate.cycles_per_symbol, math.sqrt(power)
    baseband = Baseband(samples, burst.HEAD_SYMBOLS, Tuning(start, cycles, dc, rms))
    matched = Matched(baseband, _NO_DELAYS)
    channel = confirm(matched.on_time, _known(), _COARSE_ERROR_CYCLES_PER_SYMBOL, _COHERENT_SCORE)
    if channel is None:
        return None
    symbols, snr = estimate_data(matched.on_time, channel, burst.PREAMBLE_SYMBOLS)
    tuning = Tuning(start, cycles + channel.cycles_per_symbol, dc, rms, swapped)
    return _Preamble(end, tuning, matched, channel.gain, symbols, snr)


def _retry_header(preamble: _Preamble) -> tuple[Header | None, _Preamble]:
    """Retuned if it is weak, and then through an equaliser if the preamble shows echoes."""
    if preamble.snr < _WEAK_SNR:
        for header in decode_headers(preamble.header_symbols * _RETUNED):
            if header:
                return header, preamble
    if not (equalised := equalised_header(preamble.matched.baseband, preamble.snr)):
        return None, preamble
    symbols, cycles = equalised
    tuning = preamble.tuning._replace(cycles_per_symbol=cycles)
    return decode_headers(symbols[None])[0], preamble._replace(tuning=tuning)


def _read_headers(preambles: list[_Preamble]) -> list[Detection]:
    """All at once: the code's kernels take many frames in the time of one."""
    headers = decode_headers(np.array([preamble.header_symbols for preamble in preambles]))
    for i, header in enumerate(headers):
        if header is None:
            headers[i], preambles[i] = _retry_header(preambles[i])
    blank = Header(0, 0, 0)
    symbols = map(burst.assemble, encode_headers([header or blank for header in headers]))
    detections = []
    for preamble, header, sent in zip(preambles, headers, symbols):
        start, cycles, dc, rms, swapped = preamble.tuning
        if header:
            start += head_delay(preamble.matched, preamble.gain, sent)
        tuning = Tuning(start, cycles, dc, rms, swapped)
        detections.append(Detection(preamble.end, header, sent, tuning, preamble.snr))
    return detections
