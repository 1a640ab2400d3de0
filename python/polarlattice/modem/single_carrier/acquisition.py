"""Finding preambles in a stream, and reading the headers after them.

kernels/dsp/heads.py has the search. The figures beside the constants are from
benchmarks/modem_constants.py, at -4 dB, which is under every preset's threshold.
"""

from typing import NamedTuple

import numpy as np

from ...kernels.dsp.single_carrier import chirps, heads
from ...kernels.dsp.single_carrier.pulses import BLOCK
from ..header import Header, decode_headers, encode_headers
from ..stream import SampleBuffer
from . import burst
from .baseband import LEAD, MATCHED_FILTER, Baseband, Tuning, block_symbols, mixed_shape, span
from .pulse import root_raised_cosine
from .recovery import equalised_header
from .tracking import CELLS

HISTORY_SAMPLES = heads.LOOK_BACK + chirps.TILE  # kept before the place where a search begins

_BATCH = 64  # heads; the header code's kernels take many frames in the time of one
_FILTER_HALF = chirps.FILTER_TAPS // 2
_FILTER = root_raised_cosine(np.arange(-_FILTER_HALF, _FILTER_HALF + 1) / 2).astype(np.float32)
_BLANK = Header(0, 0, 0)
# The coherent score of 208 known symbols has a mean of 1 for noise, and of 208 SNR / (1 + SNR),
# or 60, for a preamble. This passed 3000 of 3000 preambles and 0 of 348 candidates in noise.
_COHERENT_SCORE = 25.0

# Below this SNR a header is mostly lost to the error of the carrier's frequency, which is 9.3e-4
# radians a symbol RMS. So it is tried again about twice that to either side, turning about symbol
# 114, the mean place of the known symbols.
_WEAK_SNR = 1.0
_HEADER_TIMES = burst.PREAMBLE_SYMBOLS - 114 + np.linspace(0, 271, burst.HEADER_SYMBOLS)
_RETUNED = np.exp(1.7e-3j * np.outer([1, -1], _HEADER_TIMES)).astype(np.complex64)


class Detection(NamedTuple):
    """A preamble, and the header after it unless that was unreadable."""

    end: int  # it is known once the stream has reached this sample
    header: Header | None
    symbols: np.ndarray  # as they were sent
    tuning: Tuning
    snr: float


class PreambleSearch:
    """Searches each position of a stream once, in order."""

    def __init__(self) -> None:
        # A carrier offset can put the first chirp's peak before a burst's first sample.
        self._position, self._end = -chirps.TILE, 0
        self._search = _FILTER, *chirps.search_space()
        self._known = burst.known_symbols(burst.PREAMBLE, burst.HEAD_SYMBOLS) + CELLS
        self._turns = burst.scrambler(burst.HEAD_SYMBOLS)
        first, end = span(0, burst.HEAD_SYMBOLS)
        shapes = (
            mixed_shape(end - first),
            (2, BLOCK * len(block_symbols(burst.HEAD_SYMBOLS))),
            (burst.HEAD_SYMBOLS,),
            (burst.HEADER_SYMBOLS,),
        )
        self._signals = tuple(np.empty((_BATCH, *shape), np.complex64) for shape in shapes)
        self._figures = np.empty((_BATCH, heads.FIGURES))

    @property
    def first_needed(self) -> int:
        return self._position - HISTORY_SAMPLES

    def detections(self, buffer: SampleBuffer) -> list[Detection]:
        """The detections that have ended since the last call."""
        detections: list[Detection] = []
        count = _BATCH
        while count == _BATCH and self._end <= buffer.end:
            count, self._position, self._end = heads.find_heads(
                buffer.between(self._position - heads.LOOK_BACK, buffer.end), self._position,
                self._end, self._search, MATCHED_FILTER, LEAD, self._known, _COHERENT_SCORE,
                self._turns, self._signals, self._figures,
            )  # fmt: skip
            detections += self._read_headers(buffer, self._figures[:count]) if count else []
        return detections

    def _read_headers(self, buffer: SampleBuffer, figures: np.ndarray) -> list[Detection]:
        data = self._signals[-1][: len(figures)]
        headers, offsets = (
            decode_headers(data),
            figures[:, heads.CYCLES] + figures[:, heads.RESIDUAL],
        )
        for i, header in enumerate(headers):
            if header is None:
                headers[i], offsets[i] = _retry_header(buffer, figures[i], data[i], offsets[i])
        symbols = burst.assemble_heads(encode_headers([header or _BLANK for header in headers]))
        delays = heads.head_delays(self._signals, figures, MATCHED_FILTER, LEAD, symbols)
        detections = []
        for header, sent, cycles, delay, own in zip(
            headers, symbols, offsets.tolist(), delays.tolist(), figures.tolist()
        ):
            end, start, _, dc_i, dc_q, rms, swapped, snr, _, _ = own
            start += delay if header else 0.0
            tuning = Tuning(start, cycles, complex(dc_i, dc_q), rms, bool(swapped))
            detections.append(Detection(int(end), header, sent, tuning, snr))
        return detections


def _retry_header(
    buffer: SampleBuffer, figures: np.ndarray, data: np.ndarray, cycles: float
) -> tuple[Header | None, float]:
    """Retuned if it is weak, and then through an equaliser, which may correct the offset too."""
    _, start, coarse, _, _, _, swapped, snr, _, _ = figures.tolist()
    if snr < _WEAK_SNR:
        for header in decode_headers(data * _RETUNED):
            if header:
                return header, cycles
    samples = buffer.between(*span(start, burst.HEAD_SYMBOLS))
    tuning = Tuning(start, coarse, 0j, 0.0, bool(swapped))
    baseband = Baseband(samples, len(samples), burst.HEAD_SYMBOLS, tuning)
    if not (equalised := equalised_header(baseband, snr)):
        return None, cycles
    return decode_headers(equalised[0][None])[0], equalised[1]
