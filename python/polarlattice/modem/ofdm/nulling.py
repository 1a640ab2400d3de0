"""A loud interferer taken out of all antennas but the first, by subtracting the first from them.

What is left of our own signal is the more, the further its direction is from the interferer's. It
holds for one interferer that reaches the antennas alike over the whole band.
"""

import numpy as np

from ...kernels.dsp.ofdm.nulling import null_segments
from .streams import Streams

SEGMENT, PROBE = 512, 256
_ROUNDS = 3  # our own signal, and then the fit's errors, bias each estimate less than the last


def _null_whole(rows: np.ndarray) -> bool:
    """In place, with a row for each antenna. False if they are not alike."""
    return bool(null_segments(rows, 0, 0, rows.shape[1], rows.shape[1], rows))


def nulled_stream(source: np.ndarray, first: int, count: int) -> np.ndarray | None:
    """`count` samples of each row, each SEGMENT by the PROBE before it; None if none is changed."""
    if not PROBE <= first <= source.shape[1] - count:
        raise IndexError(f"{count} samples from {first} leave the {source.shape[1]} that are held")
    out = np.empty((len(source), count), np.complex64)
    return out if null_segments(source, first, PROBE, PROBE, SEGMENT, out) else None


def null_heads(samples: np.ndarray, antennas: int) -> None:
    """In place, with a row for each antenna of each burst."""
    for head in samples.reshape(-1, antennas, samples.shape[1]):
        _null_whole(head)


def null_burst(streams: Streams) -> bool:
    """The same for the antennas of one burst, by the errors of its known cells. False if no use."""
    wide = streams.but(spreads=np.full(len(streams.samples), streams.numerology.advance))
    known, levels = streams.layout.known_cells(), streams.levels.astype(np.float32)[:, None]
    for done in range(_ROUNDS):
        cells = wide.cells()
        seen, gains = (
            each.reshape(len(cells), -1)[:, known] for each in (cells, wide.channel(cells).gains)
        )
        errors = np.ascontiguousarray((seen - gains * streams.sent) * levels)
        if not done and not _null_whole(errors.copy()):
            return False
        ratios = errors[1:] @ errors[0].conj() / np.vdot(errors[0], errors[0])
        streams.samples[1:] -= ratios[:, None] * streams.samples[0]
    return True
