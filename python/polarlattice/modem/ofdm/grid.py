"""What each cell of a burst holds. A cell is one tone of one symbol after the preamble."""

import functools
from typing import NamedTuple

import numpy as np

from .numerology import HEADER_CELLS, PILOT_SPACING, PILOT_STEP, Numerology

MAX_LAYERS = 12
_TILT_DECAY = 0.45


class Grid(NamedTuple):
    """Cells by their number: symbol × tones + tone. Those not listed here are pilots."""

    symbols: int
    header: np.ndarray
    groups: tuple[np.ndarray, ...]  # for each group of codewords, (layers, combs)


def scattered_pilots(symbols: int, tones: int) -> np.ndarray:
    """The tones of each symbol's pilots."""
    first = PILOT_STEP * np.arange(symbols) % PILOT_SPACING
    return first[:, None] + np.arange(0, tones, PILOT_SPACING)


def free_cells(symbols: int, tones: int) -> np.ndarray:
    """Marks the cells that are not scattered pilots."""
    free = np.ones((symbols, tones), bool)
    np.put_along_axis(free, scattered_pilots(symbols, tones), False, axis=1)
    return free


def _evenly(cells: np.ndarray, count: int) -> np.ndarray:
    return cells[(2 * np.arange(count) + 1) * len(cells) // max(2 * count, 1)]


@functools.cache
def header_cells(numerology: Numerology) -> np.ndarray:
    free = free_cells(numerology.symbols(0), numerology.tones)
    return _evenly(np.flatnonzero(free), HEADER_CELLS)


def group_sizes(frames: int) -> list[int]:
    """The fewest groups that hold the codewords, as equal as can be, the larger ones first."""
    groups = -(-frames // MAX_LAYERS)
    return [(frames + groups - 1 - group) // groups for group in range(groups)]


@functools.lru_cache(256)
def layer_amplitudes(layers: int, tilt_db: float) -> np.ndarray:
    """Early layers are decoded against the later ones, so they get more of the power."""
    powers = 10 ** (tilt_db * _TILT_DECAY ** np.arange(layers) / 10)
    return np.sqrt(powers / powers.mean()).astype(np.float32)


def make_grid(numerology: Numerology, frames: int, combs: int) -> Grid:
    tones, symbols = numerology.tones, numerology.symbols(frames * combs)
    free = free_cells(symbols, tones)
    flat = free.reshape(-1)
    flat[header_cells(numerology)] = False
    last = (symbols - numerology.symbols(0)) * tones
    flat[_evenly(last + np.flatnonzero(flat[last:]), int(flat.sum()) - frames * combs)] = False
    tone, symbol = np.nonzero(free.T)
    by_frequency = (symbol * tones + tone).astype(np.int32)

    # The groups take turns along that list, each at its own pace, so that each spans the burst.
    sizes = group_sizes(frames)
    turns = np.concatenate([(2 * np.arange(size * combs) + 1) / size for size in sizes])
    dealt = np.empty_like(by_frequency)
    dealt[np.argsort(turns, kind="stable")] = by_frequency
    groups = []
    for cells in np.split(dealt, np.cumsum(sizes[:-1], dtype=int) * combs):
        # A comb's cells lie evenly across the band, and with these shifts evenly in time too.
        runs = cells.reshape(-1, combs)
        shifts = np.arange(len(runs)) * (1 - tones) % len(runs) * combs // tones
        groups.append(np.take_along_axis(runs, (np.arange(combs) + shifts[:, None]) % combs, 1))
    return Grid(symbols, header_cells(numerology), tuple(groups))
