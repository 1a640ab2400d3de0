"""A loud interferer taken out of all antennas but the first, by subtracting the first from them.

What is left of our own signal is the more, the further its direction is from the interferer's. It
holds for one interferer that reaches the antennas alike over the whole band.
"""

import numpy as np

from .streams import Streams

SEGMENT, PROBE = 512, 256
_COHERENT = 0.6  # the squared correlation of two antennas, below which nothing is worth a null
_ROUNDS = 3  # our own signal, and then the fit's errors, bias each estimate less than the last


def _ratios(probes: np.ndarray) -> np.ndarray:
    """Of each antenna to the first, or 0 where they are not alike. Antennas are the first axis."""
    parts = probes.view(np.float32)
    with np.errstate(all="ignore"):  # what overflows is not coherent
        powers = np.einsum("...i,...i", parts, parts).astype(float)
        products = np.einsum("a...i,...i->a...", probes[1:], probes[0].conj()).astype(complex)
        alike = np.abs(products) ** 2 > _COHERENT * powers[0] * powers[1:]
        return np.where(alike, products / powers[0], 0).astype(np.complex64)


def nulled_stream(source: np.ndarray, first: int, count: int) -> np.ndarray | None:
    """`count` samples of each row, each SEGMENT by the PROBE before it; None if none is changed."""
    segments, span = -(-count // SEGMENT), source[:, first - PROBE : first + count]
    probes = np.lib.stride_tricks.sliding_window_view(span, PROBE, axis=1)[:, ::SEGMENT]
    if not (ratios := _ratios(probes[:, :segments])).any():
        return None
    out = span[:, PROBE:].copy()
    out[1:] -= ratios.repeat(SEGMENT, axis=1)[:, :count] * out[0]
    return out


def null_heads(samples: np.ndarray, antennas: int) -> None:
    """In place, with a row for each antenna of each burst."""
    by_antenna = samples.reshape(-1, antennas, samples.shape[1]).swapaxes(0, 1)
    by_antenna[1:] -= _ratios(by_antenna)[..., None] * by_antenna[0]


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
        if not done and not _ratios(errors).any():
            return False
        ratios = errors[1:] @ errors[0].conj() / np.vdot(errors[0], errors[0])
        streams.samples[1:] -= ratios[:, None] * streams.samples[0]
    return True
