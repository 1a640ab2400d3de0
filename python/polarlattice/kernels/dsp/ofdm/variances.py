"""A noise variance for each cell, found blind. modem/ofdm/weighting.py has the method.

Cells are counted row by row. A loop's last vector overlaps the one before.
"""

import numpy as np

from ...jit import kernel
from ...simd.complex_lanes import reciprocal, square_root
from ...simd.float_lanes import FLOATS, if_over, powers_at, splat, summed
from ...simd.lanes import load16, store
from ..filters import power
from .levels import quantile

HIT = 4.0  # a cell counts as hit at this many times the floor
_EXCESS = 1.4  # the energy beyond a cell's own signal that chance does not explain
_LOUD_ROW = 3.5
_RAYLEIGH_40 = 0.511  # the power that 40% of Gaussian errors stay under, over their mean
_DEVIATIONS = 2.8
_AMPLITUDE, _AMPLITUDE_SPREAD = 0.886, 0.52  # Rayleigh's mean at unit power, and deviation over it
_BLIND_FLOOR, _BLIND_EXCESS = 0.1, 2.4  # of the usual energy


@kernel(fastmath=True, _nrt=False, no_cpython_wrapper=True)
def _smooth(
    values: np.ndarray,
    rows: int,
    tones: int,
    filters: tuple,
    which: int,
    lines: np.ndarray,
    out: np.ndarray,
) -> None:
    """Filter both ways, with zeros beyond the edges. `lines` has rows with zeros around them."""
    in_time, in_tones = filters[2 * which], filters[2 * which + 1]
    reach, side, pitch = len(in_time) // 2, len(in_tones) // 2, tones + FLOATS
    for row in range(rows):
        for start in range(0, tones, FLOATS):
            k, sums = min(start, tones - FLOATS), splat(0)
            for other in range(max(row - reach, 0), min(row + reach + 1, rows)):
                sums = (
                    sums
                    + load16(values, other * tones + k) * in_time[np.uintp(other - row + reach)]
                )
            store(lines, FLOATS + row * pitch + k, sums)
    for row in range(rows):
        for start in range(0, tones, FLOATS):
            k, sums = min(start, tones - FLOATS), splat(0)
            for j in range(len(in_tones)):
                sums = sums + load16(lines, FLOATS + row * pitch + k + j - side) * in_tones[j]
            store(out, row * tones + k, sums)


@kernel(fastmath=True)
def blind_variances(cells: np.ndarray, filters: tuple, out: np.ndarray) -> None:
    """From the cells' energy alone, which shows what is louder than the signal."""
    rows, width = cells.shape[1:]
    size, lines = rows * width, np.zeros((rows + 1) * (width + FLOATS), np.float32)
    energies = np.empty(size + FLOATS, np.float32)
    for stream in range(len(cells)):
        values, variances = cells[stream], out[stream]
        for start in range(0, size, FLOATS):
            i = min(start, size - FLOATS)
            store(energies, i, powers_at(values, i))
        _smooth(energies, rows, width, filters, 0, lines, energies)
        usual = splat(quantile(energies, size, 0.45, 8))
        for start in range(0, size, FLOATS):
            i = min(start, size - FLOATS)
            own = load16(energies, i)
            store(variances, i, if_over(own, usual * _BLIND_EXCESS, own, usual * _BLIND_FLOOR))


@kernel(fastmath=True, _nrt=False, no_cpython_wrapper=True)
def _raise_loud_rows(
    errors: np.ndarray, row_ends: np.ndarray, floor: float, spare: np.ndarray, variances: np.ndarray
) -> None:
    """Where most of a row's known cells are far off, all its cells are."""
    rows, width = variances.shape
    for row in range(rows):
        first, count, loud = row_ends[row], row_ends[row + 1] - row_ends[row], 0
        for i in range(count):
            spare[i] = errors[np.uintp(first + i)]
            loud += spare[i] > _LOUD_ROW * _RAYLEIGH_40 * floor
        if loud > 0.6 * count:
            most, level = 5 * quantile(spare, count, 0.4, 8) / _RAYLEIGH_40, 0.0
            for i in range(count):
                level += min(spare[i], most) / count
            for k in range(width if level > _LOUD_ROW * floor else 0):
                variances[row, k] = max(variances[row, k], level)


@kernel(fastmath=True)
def find_variances(
    cells: np.ndarray,
    gains: np.ndarray,
    row_ends: np.ndarray,
    places: np.ndarray,
    sent: np.ndarray,
    filters: tuple,
    allowances: np.ndarray,
    out: np.ndarray,
    floors: np.ndarray,
) -> None:
    """Fill in each cell's variance and each stream's floor, given the channel's `gains`.

    `places` are the known cells. `filters` are pairs, in time and across the tones: one for
    energy, and the others for errors. The results are multiplied by each stream's allowance.
    """
    rows, width = cells.shape[1:]
    size, stages, count = rows * width, len(filters) // 2 - 1, len(places)
    lines = np.zeros((rows + 1) * (width + FLOATS), np.float32)
    known, work = np.zeros(size, np.float32), np.empty(size + FLOATS, np.float32)
    masses, errors = np.empty((stages, size), np.float32), np.empty(count + FLOATS, np.float32)
    for i in range(count):
        known[np.uintp(places[i])] = 1
    for stage in range(stages):
        _smooth(known, rows, width, filters, stage + 1, lines, masses[stage])

    for stream in range(len(cells)):
        values, channel = cells[stream].reshape(-1), gains[stream].reshape(-1)
        variances, signals = out[stream].reshape(-1), splat(0)
        for start in range(0, size, FLOATS):
            i = min(start, size - FLOATS)
            own = powers_at(channel, i)
            store(work, i, powers_at(values, i) - own)
            signals = signals + own
        for i in range(count):
            at = np.uintp(places[i])
            work[at] = errors[i] = power(values[at] - channel[at] * sent[stream, i])
        least = 1e-5 * summed(signals) / size + 1e-20
        floor = np.float32(max(quantile(errors, count, 0.4, 9) / _RAYLEIGH_40, least))
        quiet = splat(floor)

        _smooth(work, rows, width, filters, 0, lines, work)
        for start in range(0, size, FLOATS):
            i = min(start, size - FLOATS)
            own, limit = load16(work, i), quiet + (powers_at(channel, i) + quiet) * _EXCESS
            store(variances, i, if_over(own, limit, own, quiet))
        _raise_loud_rows(errors, row_ends, floor, work, out[stream])
        # Each stage sees only what those before it left unexplained, so that none smears the
        # others' finds. Amplitudes give a lone large error less reach than powers would.
        for stage in range(stages):
            for i in range(count):
                at = np.uintp(places[i])
                known[at] = np.sqrt(errors[i] / variances[at])
            _smooth(known, rows, width, filters, stage + 1, lines, work)
            for start in range(0, size, FLOATS):
                i = min(start, size - FLOATS)
                # Gaussian filters with a peak of 1 average about twice as many cells as they weigh.
                share = reciprocal(load16(masses, stage * size + i))
                limit = square_root(share * 0.5) * (_DEVIATIONS * _AMPLITUDE_SPREAD) + 1
                ratio, before = load16(work, i) * share * (1 / _AMPLITUDE), load16(variances, i)
                found = if_over(ratio, limit, quiet * ratio * ratio, quiet)
                store(variances, i, if_over(found, before, found, before))

        energy, cells_counted = 0.0, 1e-9
        for i in range(count):
            if variances[np.uintp(places[i])] <= floor:
                energy, cells_counted = energy + errors[i], cells_counted + 1
        floors[stream] = max(energy / cells_counted, least) * allowances[stream]
        refined = splat(floors[stream])
        for start in range(0, size, FLOATS):
            own = load16(variances, min(start, size - FLOATS))
            own = if_over(own, quiet, own * allowances[stream], refined)
            store(work, min(start, size - FLOATS), if_over(own, refined, own, refined))
        for start in range(0, size, FLOATS):
            store(variances, min(start, size - FLOATS), load16(work, min(start, size - FLOATS)))
