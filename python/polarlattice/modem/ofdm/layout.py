"""A burst's grid as the receiver reads it: in rows, which begin with the preamble if it fits."""

from typing import NamedTuple

import numpy as np

from ..payload import phase_scrambler
from .grid import make_grid
from .numerology import PREAMBLE_SYMBOLS, Numerology, preamble_cells
from .symbols import advance_turns
from .tables import cached_tables


class Layout(NamedTuple):
    descrambler: np.ndarray  # (rows, tones)
    # The known cells, row by row.
    row_ends: np.ndarray
    tones: np.ndarray
    sent: np.ndarray  # after the descrambler, with ones for the header
    header: np.ndarray  # which of them are the header's
    groups: tuple[np.ndarray, ...]  # data cells, as `factor_combs` takes them

    def known_rows(self) -> np.ndarray:
        return np.repeat(np.arange(len(self.descrambler)), np.diff(self.row_ends))


def preamble_rows(numerology: Numerology) -> int:
    """Below 256 points the preamble has other tones than the symbols after it."""
    return PREAMBLE_SYMBOLS if numerology.preamble_fft == numerology.fft else 0


@cached_tables
def layout_of(numerology: Numerology, frames: int, combs: int) -> Layout:
    grid, tones, lead = (
        make_grid(numerology, frames, combs),
        numerology.tones,
        preamble_rows(numerology),
    )
    scrambler = phase_scrambler(grid.symbols * tones).reshape(-1, tones)
    sent = np.ones((lead + grid.symbols, tones), np.float32)
    if lead:
        preamble = preamble_cells(numerology.fft)
        sent[:lead] = np.abs(preamble)
        phases = preamble.sum(axis=0) / np.float32(np.sqrt(2))
        scrambler = np.concatenate([[phases] * lead, scrambler])
    groups = []
    for cells in grid.groups:
        row, tone = np.divmod(cells, tones)
        sent[lead + row, tone] = 0
        groups.append(((lead + row) << 11 | tone).astype(np.int32))
    known = np.flatnonzero(sent)
    return Layout(
        scrambler.conj() * advance_turns(numerology, numerology.fft),
        np.searchsorted(known, tones * np.arange(len(sent) + 1)),
        known % tones,
        sent.reshape(-1)[known].astype(np.complex64),
        np.searchsorted(known, lead * tones + grid.header),
        tuple(groups),
    )
