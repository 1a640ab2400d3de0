"""A noise variance for each cell, found blind. modem/ofdm/weighting.py has the method."""

import numpy as np

from ...jit import kernel
from ..filters import power
from .levels import quantile

HIT = 4.0  # a cell counts as hit at this many times the floor
_EXCESS = 1.4  # the energy beyond a cell's own signal that chance does not explain
_LOUD_ROW = 3.5
_DEVIATIONS = 2.8
_AMPLITUDE, _AMPLITUDE_SPREAD = 0.886, 0.52  # Rayleigh's mean at unit power, and deviation over it
_BLIND_FLOOR, _BLIND_EXCESS = 0.1, 2.4  # of the usual energy


@kernel(fastmath=True, _nrt=False, no_cpython_wrapper=True)
def _smooth(
    values: np.ndarray, in_time: np.ndarray, in_tones: np.ndarray, line: np.ndarray, out: np.ndarray
) -> None:
    """Filter both ways, with zeros beyond the edges. `line` has room for a row and its filter."""
    (rows, tones), reach, side = values.shape, len(in_time) // 2, len(in_tones) // 2
    middle = line[side : side + tones]
    for row in range(rows):
        for k in range(len(line)):
            line[k] = 0
        for other in range(max(row - reach, 0), min(row + reach + 1, rows)):
            source, tap = values[other], in_time[other - row + reach]
            for k in range(tones):
                middle[k] += source[k] * tap
        result = out[row]
        for k in range(tones):
            result[k] = 0
        for j in range(len(in_tones)):
            source, tap = line[j:], in_tones[j]
            for k in range(tones):
                result[k] += source[k] * tap


@kernel(fastmath=True)
def blind_variances(cells: np.ndarray, filters: tuple, out: np.ndarray) -> None:
    """From the cells' energy alone, which shows what is louder than the signal."""
    energy = np.empty(cells.shape[1:], np.float32)
    line, energies = np.empty(cells.shape[2] + len(filters[1]), np.float32), energy.reshape(-1)
    for stream in range(len(cells)):
        values, variances = cells[stream].reshape(-1), out[stream].reshape(-1)
        for i in range(len(values)):
            energies[i] = power(values[i])
        _smooth(energy, filters[0], filters[1], line, out[stream])
        usual = np.float32(quantile(variances, 0.45, 8))
        for i in range(len(values)):
            loud = variances[i] > np.float32(_BLIND_EXCESS) * usual
            variances[i] = variances[i] if loud else np.float32(_BLIND_FLOOR) * usual


@kernel(fastmath=True)
def find_variances(
    cells: np.ndarray,
    gains: np.ndarray,
    row_ends: np.ndarray,
    tones: np.ndarray,
    sent: np.ndarray,
    filters: tuple,
    out: np.ndarray,
    floors: np.ndarray,
) -> None:
    """Fill in each cell's variance and each stream's floor, given the channel's `gains`.

    `filters` are pairs, in time and across the tones: one for energy, and the others for errors.
    """
    rows, width = cells.shape[1:]
    stages, count = len(filters) // 2 - 1, row_ends[rows]
    spare, smoothed = np.zeros((rows, width), np.float32), np.empty((rows, width), np.float32)
    masses = np.empty((stages, rows * width), np.float32)
    limits = np.empty((stages, rows * width), np.float32)
    line, errors = np.empty(width + 64, np.float32), np.empty(count, np.float32)
    places = np.empty(count, np.uintp)
    spares, results = spare.reshape(-1), smoothed.reshape(-1)
    for row in range(rows):
        for i in range(row_ends[row], row_ends[row + 1]):
            places[i] = row * width + tones[i]
            spares[places[i]] = 1
    for stage in range(stages):
        in_time, in_tones = filters[2 * stage + 2], filters[2 * stage + 3]
        _smooth(spare, in_time, in_tones, line, smoothed)
        # Gaussian filters whose peaks are 1 average about twice as many cells as they weigh.
        mass, limit = masses[stage], limits[stage]
        for i in range(len(results)):
            doubt = np.float32(_DEVIATIONS * _AMPLITUDE_SPREAD) / np.sqrt(results[i] + results[i])
            mass[i], limit[i] = np.float32(1 / _AMPLITUDE) / results[i], np.float32(1) + doubt

    for stream in range(len(cells)):
        values, channel = cells[stream].reshape(-1), gains[stream].reshape(-1)
        variances, signal = out[stream].reshape(-1), np.float32(0)
        for i in range(len(values)):
            spares[i] = power(values[i]) - power(channel[i])
            signal += power(channel[i])
        for i in range(count):
            at = places[i]
            spares[at] = errors[i] = power(values[at] - channel[at] * sent[stream, i])
        least = 1e-5 * float(signal) / len(values) + 1e-20
        floor = np.float32(max(quantile(errors, 0.4, 9) / 0.511, least))  # Rayleigh's quantile

        _smooth(spare, filters[0], filters[1], line, smoothed)
        for i in range(len(values)):
            loud = results[i] - floor > np.float32(_EXCESS) * (power(channel[i]) + floor)
            variances[i] = results[i] if loud else floor
        for row in range(rows):
            own, level = errors[row_ends[row] : row_ends[row + 1]], np.float32(0)
            usual = np.float32(quantile(own, 0.4, 8) / 0.511)
            for i in range(len(own)):
                level += min(own[i], np.float32(5) * usual) / len(own)
            if min(usual, level) > _LOUD_ROW * floor:
                for k in range(width):
                    out[stream, row, k] = max(out[stream, row, k], level)
        # Each stage sees only what those before it left unexplained, so that none smears the
        # others' finds. Amplitudes give a lone large error less reach than powers would.
        for stage in range(stages):
            for i in range(len(values)):
                spares[i] = 0
            for i in range(count):
                spares[places[i]] = np.sqrt(errors[i] / variances[places[i]])
            _smooth(spare, filters[2 * stage + 2], filters[2 * stage + 3], line, smoothed)
            mass, limit = masses[stage], limits[stage]
            for i in range(len(values)):
                ratio = results[i] * mass[i]
                found = floor * ratio * ratio if ratio > limit[i] else floor
                variances[i] = max(variances[i], found)

        summed, quiet = 0.0, 1e-9
        for i in range(count):
            if variances[places[i]] <= floor:
                summed, quiet = summed + errors[i], quiet + 1
        floors[stream] = refined = np.float32(max(summed / quiet, least))
        for i in range(len(values)):
            variances[i] = max(variances[i], refined) if variances[i] > floor else refined
