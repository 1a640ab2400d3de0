"""The search for a rising chirp followed by a falling one, at 2 samples a symbol.

A frequency offset moves the two correlation peaks in opposite directions and barely lowers
them, so one correlator serves for every offset. It only adds bytes: each tile of samples is
brought to one level and rounded, and the chirp is rounded to eight phases. That loses about
0.5 dB and makes the search blind to level and DC.
"""

import numpy as np

from ..jit import kernel, step
from ..simd.complex_lanes import (
    LANES,
    any_set,
    dot,
    imaginary_parts,
    load,
    real_parts,
    repeated,
    total,
)
from ..simd.lanes import (
    filled,
    float_bits,
    less,
    load8,
    load32,
    maximum,
    store,
    to_float32,
    to_int8,
)
from .filters import BLOCK, weighted_sum

CHIRP_SYMBOLS = 96
RISING_CHIRP = np.exp(
    1j * np.pi * (np.arange(CHIRP_SYMBOLS) - (CHIRP_SYMBOLS - 1) / 2) ** 2 / CHIRP_SYMBOLS
)
SPACING = 2 * CHIRP_SYMBOLS  # samples from one peak to the other when there is no offset
SKEW = BLOCK  # the most that an offset may change the spacing: ±8.3% of the symbol rate
WINDOW = 96  # the peak of the rising chirp comes within this many samples of a trigger
TILE = 2 * BLOCK
FILTER_TAPS = 7
MAX_POSITIONS = 8192

_LEVEL_LEAD = SPACING // TILE  # tiles by which each stage runs ahead of the next
_SCORE_LEAD = (WINDOW + SPACING + SKEW) // TILE + 1
REACH = (_LEVEL_LEAD + _SCORE_LEAD + 1) * TILE + FILTER_TAPS  # samples read past a position

# A score is a correlation's power over its mean for noise: 1 on average, and about 90 at most.
_EACH_SCORE, _TOTAL_SCORE = 3.5, 17.5
_POWER = 12.0  # of a rounded sample; any more, and the sums for one phase could pass 127
_SCORE_SCALE = 1 / (CHIRP_SYMBOLS * _POWER)
_TO_INTEGER = 1.5 * 2**23  # added to a float32, it leaves the nearest integer in the low bits
_FILTER_OFFSETS = np.arange(FILTER_TAPS)
_PHASES = np.rint(np.angle(RISING_CHIRP) * 4 / np.pi).astype(int) % 8
_OFFSETS = 2 * np.argsort(_PHASES, kind="stable")
_ENDS = np.concatenate([[0], np.cumsum(np.bincount(_PHASES, minlength=8))])
_ROW = MAX_POSITIONS + REACH


def search_space() -> tuple[np.ndarray, np.ndarray]:
    """The work arrays of `find_chirps`: the rounded I and Q, and the two chirps' scores."""
    return np.zeros((2, _ROW), np.int8), np.zeros((2, _ROW), np.float32)


@step
def _round_tile(tile: np.ndarray, rounded: np.ndarray, at: int) -> None:
    sums = energies = repeated(0j)
    for i in range(0, TILE, LANES):
        sums = sums + load(tile, i)
    mean = repeated(total(sums) * (1 / TILE))
    for i in range(0, TILE, LANES):
        energies = energies + dot(load(tile, i) - mean, load(tile, i) - mean)
    scale = np.sqrt(_POWER * TILE / (total(energies).real + 1e-35))
    for i in range(0, TILE, 2 * LANES):
        low = (load(tile, i) - mean) * scale + _TO_INTEGER
        high = (load(tile, i + LANES) - mean) * scale + _TO_INTEGER
        store(rounded, at + i, to_int8(float_bits(real_parts(low, high))))
        store(rounded, at + i + _ROW, to_int8(float_bits(imaginary_parts(low, high))))


@step
def _cosine_and_sine(sums: np.ndarray, at: int) -> tuple:
    """From the sums for each of the eight phases, which stand 64 apart."""
    east = to_float32(load8(sums, at) - load8(sums, at + 256))
    north_east = to_float32(load8(sums, at + 64) - load8(sums, at + 320)) * np.sqrt(0.5)
    north = to_float32(load8(sums, at + 128) - load8(sums, at + 384))
    north_west = to_float32(load8(sums, at + 192) - load8(sums, at + 448)) * np.sqrt(0.5)
    return east + north_east - north_west, north + north_east + north_west


@step
def _score_block(rounded: np.ndarray, at: int, sums: np.ndarray, scores: np.ndarray) -> None:
    """The chirps are conjugates, so the sums with the cosine and the sine give both."""
    for phase in range(8):
        i = q = load32(rounded, at) & 0
        for k in range(_ENDS[phase], _ENDS[phase + 1]):
            i = i + load32(rounded, at + _OFFSETS[np.uintp(k)])
            q = q + load32(rounded, at + _OFFSETS[np.uintp(k)] + _ROW)
        store(sums, 64 * phase, i)
        store(sums, 64 * phase + 32, q)
    for part in range(0, BLOCK, 8):
        cos_i, sin_i = _cosine_and_sine(sums, part)
        cos_q, sin_q = _cosine_and_sine(sums, part + 32)
        real, imag = cos_i + sin_q, cos_q - sin_i
        store(scores, at + part, (real * real + imag * imag) * _SCORE_SCALE)
        real, imag = cos_i - sin_q, cos_q + sin_i
        store(scores, at + part + _ROW, (real * real + imag * imag) * _SCORE_SCALE)


@step
def _any_above(scores: np.ndarray, first: int, tiles: int, level: float) -> bool:
    """Scores are never negative, so their bits are in the same order as they are."""
    highest = float_bits(load8(scores, first))
    for i in range(8, tiles * TILE, 8):
        highest = maximum(highest, float_bits(load8(scores, first + i)))
    return any_set(less(float_bits(filled(load8(scores, first), level)), highest))


@kernel
def find_chirps(
    source: np.ndarray,
    first: int,
    end: int,
    taps: np.ndarray,
    rounded: np.ndarray,
    scores: np.ndarray,
) -> int:
    """The first position from `first` up to `end` that could start a preamble, or -1.

    `source` starts at a tile's edge and reaches REACH samples past `end`.
    """
    tile, sums = np.empty(TILE, np.complex64), np.empty(8 * 64, np.int8)
    for at in range(0, end + (_LEVEL_LEAD + _SCORE_LEAD) * TILE, TILE):
        for part in range(0, TILE, BLOCK):
            weighted_sum(source, at + part, _FILTER_OFFSETS, taps, tile, part)
        _round_tile(tile, rounded, at)
        scored = at - _LEVEL_LEAD * TILE
        if scored >= 0:
            for part in range(0, TILE, BLOCK):
                _score_block(rounded, scored + part, sums, scores)
        judged = scored - _SCORE_LEAD * TILE
        if judged < 0:
            continue
        # One of the two scores must reach half of the total, which noise seldom does.
        partners, half = _ROW + SPACING - SKEW, _TOTAL_SCORE / 2
        if _any_above(scores, judged, 1, half) or _any_above(scores, judged + partners, 2, half):
            for position in range(max(judged, first), min(judged + TILE, end)):
                score = scores[0, position]
                needed = max(_EACH_SCORE, _TOTAL_SCORE - score)
                if score > _EACH_SCORE and _any_above(scores, position + partners, 1, needed):
                    return position
    return -1


@step
def _peak(scores: np.ndarray, position: int) -> float:
    """The top of the parabola through the amplitudes around `position`."""
    before, here = np.sqrt(scores[position - 1]), np.sqrt(scores[position])
    after = np.sqrt(scores[position + 1])
    bend = 2 * here - before - after
    shift = (after - before) / (2 * bend) if bend > 0 else 0.0
    return position + min(max(shift, -1.0), 1.0)


@kernel(fastmath=True)
def locate_peaks(scores: np.ndarray, trigger: int) -> tuple[float, float]:
    """The times of the strongest path's two peaks, counted from the trigger.

    Echoes give both chirps the same profile, so the spacing comes from whole profiles: two
    separate maxima could belong to different paths.
    """
    rising, falling = scores[0, trigger:], scores[1, trigger:]
    matches = np.empty(2 * SKEW, np.float32)
    for first in range(0, 2 * SKEW, 32):
        sums = load32(falling, 0) * 0
        for i in range(WINDOW):
            sums = sums + load32(falling, i + SPACING - SKEW + first) * rising[i]
        store(matches, first, sums)
    spacing = SPACING
    for i in range(2 * SKEW):
        if matches[i] > matches[spacing - SPACING + SKEW]:
            spacing = SPACING - SKEW + i
    position, best = 1, -1.0
    for i in range(1, WINDOW):
        if rising[i] * falling[i + spacing] > best:
            position, best = i, rising[i] * falling[i + spacing]
    return _peak(rising, position), _peak(falling, position + spacing)
