"""The search for a rising chirp followed by a falling one, at 2 samples a symbol.

A frequency offset moves the two correlation peaks in opposite directions and barely lowers
them, so one correlator serves for every offset. It only adds bytes: each tile of samples is
brought to one level and rounded, and the chirp is rounded to eight phases. That loses about
0.5 dB and makes the search blind to level and DC. With I and Q swapped, the chirps change places.
Up-down chirp radar separates range from Doppler in the same way.

The quarters of a chirp differ only by quarter turns, so a 4-point DFT across them leaves a
correlator a quarter as long (Popović, "Efficient matched filter for the generalized chirp-like
polyphase sequences", IEEE Trans. Aerospace and Electronic Systems, 1994).
"""

from typing import Any

import numpy as np

from ...jit import kernel, step
from ...simd.byte_sums import BYTES, signed_sum
from ...simd.complex_lanes import (
    LANES,
    any_set,
    imaginary_parts,
    load,
    real_parts,
    repeated,
    save,
    total,
)
from ...simd.lanes import (
    filled,
    float_bits,
    less,
    load16,
    load32,
    maximum,
    store,
    to_float32,
    to_int8,
    to_int16,
)

CHIRP_SYMBOLS = 96
RISING_CHIRP = np.exp(
    1j * np.pi * (np.arange(CHIRP_SYMBOLS) - (CHIRP_SYMBOLS - 1) / 2) ** 2 / CHIRP_SYMBOLS
)
SPACING = 2 * CHIRP_SYMBOLS  # samples from one peak to the other when there is no offset
TILE = BYTES
SKEW = 3 * TILE // 2  # the most that an offset may change the spacing: ±25% of the symbol rate
_USUAL_SKEW = TILE // 2  # ±8.3%, within which the search is at its most sensitive
WINDOW = 128  # the peak of the first chirp comes within this many samples of a trigger
FILTER_TAPS = 7
MAX_POSITIONS = 8192

_LEVEL_LEAD = SPACING // TILE  # tiles by which each stage runs ahead of the next
_SCORE_LEAD = (WINDOW + SPACING + SKEW) // TILE + 1
REACH = (_LEVEL_LEAD + _SCORE_LEAD + 1) * TILE + FILTER_TAPS  # samples read past a position

# A score is a correlation's power over its mean for noise: 1 on average, and about 90 at most.
# Noise makes scores exponential, so 64 spacings pass the first two levels at 64 × 11.5 e^-17.5, or
# 2e-5 of positions. A larger offset or a swap needs the third twice, which adds 384 e^-20, or 1e-6.
_EACH_SCORE, _TOTAL_SCORE, _UNUSUAL_SCORE = 3.5, 17.5, 10.0
_UNUSUAL_MATCH = 60.0  # three standard deviations of the match of two profiles of noise
_POWER = 12.0  # of a rounded sample; any more, and the sum of 7 taps could pass 127
_SCORE_SCALE = 1 / (CHIRP_SYMBOLS * _POWER)
_TO_INTEGER = 1.5 * 2**23  # added to a float32, it leaves the nearest integer in the low bits
_ROW = MAX_POSITIONS + REACH // TILE * TILE
_SAMPLES = 8 * _ROW  # in the work array, the rounded samples follow I and Q of the DFT's four bins
_STRETCH = 6 * TILE  # samples that each stage takes in turn
_QUARTER = CHIRP_SYMBOLS // 4
_DFT_LAG = 2 * TILE  # the DFT's item n is made with the tile at n + _DFT_LAG
_DFT_SHIFT = 6 * _QUARTER - _DFT_LAG  # and it starts from the rounded sample n - _DFT_SHIFT


def _turned(at: int, quarter_turns: int, part: int) -> tuple[int, int]:
    """The offset and sign of I or Q of a value times j^quarter_turns. Q is a row after I."""
    source = (part - quarter_turns) % 4
    return at + source % 2 * _ROW, 1 if source < 2 else -1


def _dft_bin(number: int, part: int) -> Any:
    return signed_sum([_turned(_SAMPLES + 2 * _QUARTER * m, -number * m, part) for m in range(4)])


def _partial_sums(slope: int, parity: int, part: int) -> list[Any]:
    """Two sums, which add up to I or Q of the taps with an even or an odd number of eighth turns.

    The taps are those of exp(jπ slope (k - 47)² / 96), half a symbol after the symbols k.
    """
    terms = []
    for k in range(_QUARTER):
        eighths = -slope * round((k - 47) ** 2 / _QUARTER)
        if eighths % 2 == parity:
            row = 2 * (slope * (k - 47) % 4)
            terms.append(_turned(row * _ROW + _DFT_SHIFT + 2 * k + 1, eighths // 2, part))
    return [signed_sum(terms[::2]), signed_sum(terms[1::2])]


def _correlator(slope: int) -> Any:
    (a, b), (c, d), (e, f), (g, h) = (_partial_sums(slope, *divmod(i, 2)) for i in range(4))

    @step
    def correlate(work: np.ndarray, at: int, scores: np.ndarray, to: int) -> None:
        even_i = to_int16(a(work, at)) + to_int16(b(work, at))
        even_q = to_int16(c(work, at)) + to_int16(d(work, at))
        odd_i = to_int16(e(work, at)) + to_int16(f(work, at))
        odd_q = to_int16(g(work, at)) + to_int16(h(work, at))
        real = to_float32(even_i + (((odd_i - odd_q) * 45 + 32) >> 6))  # 45 / 64 is √½
        imag = to_float32(even_q + (((odd_i + odd_q) * 45 + 32) >> 6))
        store(scores, to, (real * real + imag * imag) * _SCORE_SCALE)

    return correlate


_score_rising, _score_falling = _correlator(1), _correlator(-1)
_I0, _Q0, _I1, _Q1, _I2, _Q2, _I3, _Q3 = (_dft_bin(*divmod(i, 2)) for i in range(8))


def search_space() -> tuple[np.ndarray, np.ndarray]:
    """The work arrays of `find_chirps`: the bytes that it adds, and the two chirps' scores."""
    space = np.zeros(18 * _ROW + BYTES, np.int8)
    rows = space[-space.ctypes.data % BYTES :][: 18 * _ROW].reshape(18, _ROW)  # on cache lines
    return rows[:10], rows[10:].view(np.float32).reshape(2, _ROW)


@kernel(forceinline=True, _nrt=False, no_cpython_wrapper=True, fastmath={"contract"})
def _round_tile(
    source: np.ndarray, at: int, taps: np.ndarray, tile: np.ndarray, work: np.ndarray
) -> None:
    """The filter is symmetric, and its second taps from the centre are too small to matter."""
    sums = energies = repeated(0j)
    outer, inner, centre = taps[0], taps[2], taps[3]
    for i in range(0, TILE, LANES):
        value = (load(source, at + i) + load(source, at + i + 6)) * outer
        value = value + (load(source, at + i + 2) + load(source, at + i + 4)) * inner
        value = value + load(source, at + i + 3) * centre
        save(tile, i, value)
        sums = sums + value
    mean = repeated(total(sums) * np.float32(1 / TILE))
    for i in range(0, TILE, LANES):
        energies = energies + (load(tile, i) - mean) * (load(tile, i) - mean)
    energy = total(energies)
    scale = np.sqrt(np.float32(_POWER * TILE) / (energy.real + energy.imag + np.float32(1e-35)))
    for i in range(0, TILE, 2 * LANES):
        low = (load(tile, i) - mean) * scale + _TO_INTEGER
        high = (load(tile, i + LANES) - mean) * scale + _TO_INTEGER
        store(work, _SAMPLES + at + i, to_int8(float_bits(real_parts(low, high))))
        store(work, _SAMPLES + at + i + _ROW, to_int8(float_bits(imaginary_parts(low, high))))


@step
def _transform_tile(work: np.ndarray, to: int) -> None:
    at = to - _DFT_SHIFT
    i = _I0(work, at), _I1(work, at), _I2(work, at), _I3(work, at)
    q = _Q0(work, at), _Q1(work, at), _Q2(work, at), _Q3(work, at)
    for number in range(4):
        store(work, to + 2 * number * _ROW, i[number])
        store(work, to + (2 * number + 1) * _ROW, q[number])


@step
def _score_tiles(
    source: np.ndarray,
    first: int,
    end: int,
    taps: np.ndarray,
    tile: np.ndarray,
    work: np.ndarray,
    scores: np.ndarray,
) -> None:
    """Stage by stage, so that no tile waits for the stores of its stage before."""
    for at in range(first, end, TILE):
        _round_tile(source, at, taps, tile, work)
    for at in range(max(first - _DFT_LAG, 0), end - _DFT_LAG, TILE):
        _transform_tile(work, at)
    for at in range(max(first - _LEVEL_LEAD * TILE, 0), end - _LEVEL_LEAD * TILE, TILE):
        _score_rising(work, at, scores, at)
        _score_falling(work, at, scores, at + _ROW)


@step
def _any_above(scores: np.ndarray, first: int, tiles: int, level: float) -> bool:
    """Scores are never negative, so their bits are in the same order as they are."""
    highest = float_bits(load16(scores, first))
    for i in range(16, tiles * TILE, 16):
        highest = maximum(highest, float_bits(load16(scores, first + i)))
    return any_set(less(float_bits(filled(load16(scores, first), level)), highest))


@kernel
def find_chirps(
    source: np.ndarray,
    first: int,
    end: int,
    taps: np.ndarray,
    work: np.ndarray,
    scores: np.ndarray,
) -> tuple[int, int]:
    """The first position from `first` up to `end` that could start a preamble, or -1.

    The row of its first chirp's scores comes with it: 1 if I and Q are swapped.
    `source` starts at a tile's edge and reaches REACH samples past `end`, or a tile less if
    `end` is at an edge. Scores are left for WINDOW + SPACING + SKEW positions after the answer.
    """
    tile, stop = np.empty(TILE, np.complex64), end + (_LEVEL_LEAD + _SCORE_LEAD) * TILE
    for at in range(0, stop, TILE):
        if at % _STRETCH == 0:
            _score_tiles(source, at, min(at + _STRETCH, stop), taps, tile, work, scores)
        judged = at - (_LEVEL_LEAD + _SCORE_LEAD) * TILE
        if judged < 0:
            continue
        # One of the two scores must reach half of the total, which noise seldom does.
        partners, half = _ROW + SPACING - _USUAL_SKEW, _TOTAL_SCORE / 2
        if not (
            _any_above(scores, judged, 1, half)
            or _any_above(scores, judged + partners, 2, half)
            or _any_above(scores, judged + _ROW, 1, _UNUSUAL_SCORE)
        ):
            continue
        for position in range(max(judged, first), min(judged + TILE, end)):
            score = scores[0, position]
            needed = max(_EACH_SCORE, _TOTAL_SCORE - score)
            if score > _EACH_SCORE and _any_above(scores, position + partners, 1, needed):
                return position, 0
            for row in range(2):
                others = position + (1 - row) * _ROW + SPACING - SKEW
                if scores[row, position] > _UNUSUAL_SCORE and _any_above(
                    scores, others, 2 * SKEW // TILE, _UNUSUAL_SCORE
                ):
                    return position, row
    return -1, 0


@step
def _peak(scores: np.ndarray, position: int) -> float:
    """The top of the parabola through the amplitudes around `position`."""
    before, here = np.sqrt(scores[position - 1]), np.sqrt(scores[position])
    after = np.sqrt(scores[position + 1])
    bend = 2 * here - before - after
    shift = (after - before) / (2 * bend) if bend > 0 else 0.0
    return position + min(max(shift, -1.0), 1.0)


@kernel(fastmath=True, no_cpython_wrapper=True)
def locate_peaks(scores: np.ndarray, trigger: int, row: int) -> tuple[float, float, float]:
    """The times of the strongest path's two peaks, counted from a trigger in that row.

    Echoes give both chirps the same profile, so the spacing comes from whole profiles: two
    separate maxima could belong to different paths. The first peak's score comes last.
    """
    rising, falling = scores[row, trigger:], scores[1 - row, trigger:]
    matches = np.empty(2 * SKEW, np.float32)
    for first in range(0, 2 * SKEW, 32):
        sums = load32(falling, 0) * 0
        for i in range(WINDOW):
            sums = sums + load32(falling, i + SPACING - SKEW + first) * rising[i]
        is_usual = -_USUAL_SKEW <= first - SKEW < _USUAL_SKEW
        store(matches, first, sums + (_UNUSUAL_MATCH if is_usual else 0.0))
    spacing, best = SPACING, matches[SKEW]
    for i in range(2 * SKEW):
        if matches[i] > best:
            spacing, best = SPACING - SKEW + i, matches[i]
    position, best = 1, -1.0
    for i in range(1, WINDOW):
        if rising[i] * falling[i + spacing] > best:
            position, best = i, rising[i] * falling[i + spacing]
    return _peak(rising, position), _peak(falling, position + spacing), rising[position]
