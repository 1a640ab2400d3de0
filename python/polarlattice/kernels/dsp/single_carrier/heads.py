"""From a stream to the demodulated heads, preamble and header, of many single-carrier bursts.

Detection has two stages: the noncoherent search of chirps.py, and then a coherent test on preamble
and pilots. The figures beside the constants are from benchmarks/modem_constants.py, at -4 dB,
which is under every preset's threshold.
"""

import numpy as np

from ...jit import kernel
from .chirps import (
    FILTER_TAPS,
    MAX_POSITIONS,
    REACH,
    SKEW,
    SPACING,
    TILE,
    find_chirps,
    locate_peaks,
)
from .first_pass import GUARD_SAMPLES, demodulate, early_late_delay, level_and_mix
from .pulses import BLOCK

LOOK_BACK = 2 * TILE  # samples read before the place where a search begins
# The columns of a head's figures. CYCLES is the chirps' offset a symbol, and RESIDUAL what the
# pilots add to it. SCORE is the first chirp's.
END, START, CYCLES, DC_I, DC_Q, RMS, SWAPPED, SNR, RESIDUAL, SCORE = range(FIGURES := 10)

_SKIP_SAMPLES = 48  # after a false trigger; a true one that this passes was within its window
# Chirp scores, of mean 1 for noise: one that chance never gives, and one that it gives once in a
# thousand times among 192. A true one is 23 ± 5.
_CERTAIN_SCORE, _RIVAL_SCORE = 25.0, 12.0
# Cycles a symbol. The chirps' estimate was 0.0023 out at most in 3000; the rest is for echoes,
# which can pair one path's rising chirp with the falling chirp of another, 3 samples away.
_COARSE_ERROR = 0.008


@kernel(no_cpython_wrapper=True)
def _is_half_of_the_next(
    source: np.ndarray, offset: int, row: int, score: float, search: tuple
) -> bool:
    """Whether a second chirp is the first of a preamble with I and Q the other way round.

    It stands `offset` into the tile that `source` begins with.
    """
    taps, work, scores = search
    find_chirps(source, np.intp(0), np.intp(0), taps, work, scores)
    rival = 0.0
    for third in range(offset + SPACING - SKEW, offset + SPACING + SKEW):
        rival = max(rival, scores[row, third])
    return rival > max(1.5 * score, _RIVAL_SCORE)


@kernel
def find_heads(
    source: np.ndarray,
    position: int,
    latest_end: int,
    search: tuple,
    table: np.ndarray,
    lead: float,
    known: tuple,
    least_score: float,
    scrambler: np.ndarray,
    signals: tuple,
    figures: np.ndarray,
) -> tuple[int, int, int]:
    """Search from the sample number `position`, which is LOOK_BACK into `source`.

    Each head gets a row of `figures`, and of the `signals`: mixed, matched, gain and data. Returns
    their count, and `position` and `latest_end` for the next call. It stops when the rows are full,
    or at a trigger whose head is not all there. The other arguments are those of `find_chirps`
    and `demodulate`.
    """
    (taps, work, scores), (mixed, matched, gains, data) = search, signals
    origin, stream_end = position - LOOK_BACK, position - LOOK_BACK + len(source)
    before = origin + FILTER_TAPS // 2  # the chirps' filter reads this much ahead of a tile
    samples = np.empty(2 * (gains.shape[1] - 1 + GUARD_SAMPLES), np.complex64)
    delays, count = np.zeros(matched.shape[2] // BLOCK), 0
    while position < stream_end - REACH and count < len(figures):
        edge = position - position % TILE
        end = min(stream_end - REACH - edge, MAX_POSITIONS)
        found, row = find_chirps(source[edge - before :], position - edge, end, taps, work, scores)
        if found < 0:
            position = edge + end
            continue
        trigger = edge + found
        rising, falling, score = locate_peaks(scores, found, row)
        skew = falling - rising - SPACING
        start, cycles = trigger + rising + skew / 2, skew / (2 * SPACING)
        first = int(np.floor(start)) - GUARD_SAMPLES
        latest_end = max(latest_end, first + len(samples))
        if latest_end > stream_end:
            return count, trigger, latest_end
        position = trigger + _SKIP_SAMPLES
        second = int(np.rint(start + SPACING * (1 + cycles)))
        if score < _CERTAIN_SCORE and _is_half_of_the_next(
            source[second - second % TILE - before :], second % TILE, row, score, search
        ):
            continue
        for i in range(len(samples)):
            value = source[np.uintp(first - origin + i)]
            samples[i] = np.conj(value) if row else value
        dc, rms = level_and_mix(samples, 0j, 0.0, cycles, mixed[count])
        if rms == 0:
            continue
        snr, residual = demodulate(
            mixed[count], table, lead + start % 1, delays, known, _COARSE_ERROR, least_score,
            cycles, scrambler, matched[count], gains[count], data[count],
        )  # fmt: skip
        if snr < 0:
            continue
        own = figures[count]
        own[END], own[START], own[CYCLES], own[SWAPPED] = latest_end, start, cycles, row
        own[DC_I], own[DC_Q], own[RMS] = dc.real, dc.imag, rms
        own[SNR], own[RESIDUAL], own[SCORE] = snr, residual, score
        count, position = count + 1, int(start) + 2 * SPACING
    return count, position, latest_end


@kernel
def head_delays(
    signals: tuple, figures: np.ndarray, table: np.ndarray, lead: float, sent: np.ndarray
) -> np.ndarray:
    """`early_late_delay` for the first heads of `find_heads`, given a row of symbols for each."""
    mixed, matched, gains, _ = signals
    delays, out = np.zeros(matched.shape[2] // BLOCK), np.empty(len(sent))
    for i in range(len(sent)):
        start = lead + figures[i, START] % 1
        out[i] = early_late_delay(mixed[i], table, start, delays, matched[i], gains[i], sent[i])
    return out
