"""A burst's grid as the receiver reads it: in rows, which begin with the preamble if it fits."""

import functools
from typing import NamedTuple

import numpy as np

from ..payload import phase_scrambler
from .grid import free_cells, header_cells, make_grid
from .layers import stacked
from .numerology import PILOT_SPACING, PREAMBLE_SYMBOLS, Numerology, preamble_cells
from .symbols import advance_turns
from .tables import cached_tables

# The channel of a long burst is fitted in overlapping windows. With these sizes all inner ones
# have the same known cells.
_WINDOW_ROWS, _HOP_ROWS = 3 * PILOT_SPACING, 2 * PILOT_SPACING


Pattern = tuple[bytes, bytes, int]  # of a window: its row ends and known tones, its preamble rows


class Layout(NamedTuple):
    descrambler: np.ndarray  # (rows, tones)
    # The known cells, row by row.
    row_ends: np.ndarray
    tones: np.ndarray
    sent: np.ndarray  # after the descrambler, with ones for the header
    header: np.ndarray  # which of them are the header's
    groups: tuple[np.ndarray, ...]  # data cells, as `decode_layers` takes them
    windows: np.ndarray  # the first and the end row, the first that it serves, and the pattern
    patterns: tuple[Pattern, ...]

    def known_cells(self) -> np.ndarray:
        return self.known_rows() * self.descrambler.shape[1] + self.tones

    def known_rows(self) -> np.ndarray:
        return np.repeat(np.arange(len(self.descrambler)), np.diff(self.row_ends))


def preamble_rows(numerology: Numerology) -> int:
    """Below 256 points the preamble has other tones than the symbols after it."""
    return PREAMBLE_SYMBOLS if numerology.preamble_fft == numerology.fft else 0


def _windows(
    row_ends: np.ndarray, tones: np.ndarray, lead: int
) -> tuple[np.ndarray, tuple[Pattern, ...]]:
    rows, windows = len(row_ends) - 1, []
    patterns: dict[Pattern, int] = {}
    for first in [*range(0, rows - _WINDOW_ROWS, _HOP_ROWS), max(rows - _WINDOW_ROWS, 0)]:
        end, used = (
            min(first + _WINDOW_ROWS, rows),
            first and first + (_WINDOW_ROWS - _HOP_ROWS) // 2,
        )
        ends = row_ends[first : end + 1]
        pattern = (
            (ends - ends[0]).tobytes(),
            tones[ends[0] : ends[-1]].tobytes(),
            max(lead - first, 0),
        )
        windows.append((first, end, used, patterns.setdefault(pattern, len(patterns))))
    return np.array(windows), tuple(patterns)


def _layout(numerology: Numerology, known: np.ndarray, groups: tuple[np.ndarray, ...]) -> Layout:
    """`known` marks the known cells of the symbols after the preamble."""
    tones, lead = numerology.tones, preamble_rows(numerology)
    scrambler: np.ndarray = phase_scrambler(known.size).reshape(-1, tones)
    sent = known.astype(np.float32)
    if lead:
        preamble = preamble_cells(numerology.fft)
        sent = np.concatenate([np.abs(preamble), sent])
        phases = preamble.sum(axis=0) / np.float32(np.sqrt(2))
        scrambler = np.concatenate([[phases] * lead, scrambler])
    places = np.flatnonzero(sent)
    row_ends = np.searchsorted(places, tones * np.arange(len(sent) + 1))
    return Layout(
        scrambler.conj() * advance_turns(numerology, numerology.fft),
        row_ends,
        places % tones,
        sent.reshape(-1)[places].astype(np.complex64),
        np.searchsorted(places, lead * tones + header_cells(numerology)),
        stacked([cells + lead * tones for cells in groups]),
        *_windows(row_ends, places % tones, lead),
    )


@cached_tables(6 << 20)
def layout_of(numerology: Numerology, frames: int, combs: int) -> Layout:
    grid = make_grid(numerology, frames, combs)
    known = np.ones((grid.symbols, numerology.tones), bool)
    for cells in grid.groups:
        known.reshape(-1)[cells] = False
    return _layout(numerology, known, grid.groups)


@functools.lru_cache(16)
def head_layout(numerology: Numerology) -> Layout:
    """The rows up to the header's end, with what is known before it is read."""
    return _layout(numerology, ~free_cells(numerology.symbols(0), numerology.tones), ())
