"""A batch of bursts of one size, from spread codewords to spectra and from bodies to samples."""

import numpy as np

from ...jit import kernel, step
from ...simd.complex_lanes import LANES, load, repeated, save, times
from ..filters import fill_tone


@step
def _mix(spread: np.ndarray, first: int, weights: np.ndarray, mixed: np.ndarray) -> None:
    """One output of each comb: the weighted sum of the layers that begin at item `first`."""
    combs = len(mixed)
    for c in range(0, combs, LANES):
        straight = crossed = repeated(0j)
        for j in range(len(weights)):
            values, weight = load(spread, first + j * combs + c), weights[j]
            straight, crossed = straight + values * weight.real, crossed + values * weight.imag
        save(mixed, c, straight + times(crossed, repeated(1j)))


@kernel(fastmath=True)
def fill_cells(
    blank: np.ndarray,
    header_places: np.ndarray,
    places: np.ndarray,
    amplitudes: np.ndarray,
    groups: np.ndarray,
    headers: np.ndarray,
    spread: np.ndarray,
    out: np.ndarray,
) -> None:
    """Each row of `out` is `blank`, times a header's symbols and the combs' outputs where they go.

    `spread` is (rows, frames, combs) and `places` (frames, combs). The codewords from `groups[g]`
    up to `groups[g + 1]` are scaled by their `amplitudes`, and mixed by a DFT.
    """
    frames, combs = places.shape
    mixed, all_weights = np.empty(combs, np.complex64), np.empty(frames, np.complex64)
    for row in range(len(out)):
        cells = out[row]
        for i in range(0, len(blank), LANES):
            save(cells, i, load(blank, i))
        for i in range(len(header_places)):
            cells[np.uintp(header_places[i])] *= headers[row, i]
        for group in range(len(groups) - 1):
            first, layers = groups[group], groups[group + 1] - groups[group]
            weights = all_weights[:layers]
            for i in range(layers):
                fill_tone(1 + 0j, i / layers, weights)
                for j in range(layers):
                    weights[j] = np.conj(weights[j]) * (amplitudes[first + j] / np.sqrt(layers))
                _mix(spread, (row * frames + first) * combs, weights, mixed)
                for c in range(combs):
                    cells[np.uintp(places[first + i, c])] *= mixed[c]


@kernel(fastmath=True)
def join_symbols(
    head: np.ndarray, bodies: np.ndarray, prefix: int, ramp: np.ndarray, out: np.ndarray
) -> None:
    """Each row of `out` is `head`, and then its bodies (rows, symbols, size) with their prefixes.

    A cyclic `ramp` comes before and after each, and is added to the one that it overlaps. `head`
    ends with such a ramp.
    """
    size, edge = bodies.shape[2], len(ramp)
    for row in range(len(out)):
        samples, at = out[row], len(head) - edge
        for i in range(len(head)):
            samples[i] = head[i]
        for symbol in range(bodies.shape[1]):
            body = bodies[row, symbol]
            for i in range(edge):
                samples[np.uintp(at + i)] += body[np.uintp(size - prefix - edge + i)] * ramp[i]
            for i in range(prefix):
                samples[np.uintp(at + edge + i)] = body[np.uintp(size - prefix + i)]
            at += edge + prefix
            for i in range(0, size, LANES):
                save(samples, at + i, load(body, i))
            at += size
            for i in range(edge):
                samples[np.uintp(at + i)] = body[i] * ramp[np.uintp(edge - 1 - i)]
