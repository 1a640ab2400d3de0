"""Decoding a burst's codewords in layers, by MMSE decision feedback.

A shaped lattice code needs the same noise on every sample, so each codeword is spread by a DFT
over its group's combs, and each comb mixes the group's layers over cells far apart. A comb
receives y = diag(h) A x + noise. With B = diag(h / σ) A, the factors of BᴴB + I = U Λ Uᴴ give each
layer's MMSE estimate with the layers before it taken out, and its error 1 / Λ. That estimate is
the paper's α y, for a matrix, so the lattice decoder takes it as it is. Varanasi and Guess (1997)
showed that this order of decoding loses no capacity.
"""

import functools
import math
from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from ...codes.shaped import ShapedCode
from ...kernels.dsp.ofdm.layers import combine_cells, estimate_layer, factor_combs, scale_layer
from ...theory.limits import shannon_snr_db
from .grid import layer_amplitudes
from .modulator import spread_codewords
from .transform import transform

_BATCH_CELLS = 1 << 18  # whose taps stay in the outer cache
_HOPELESS_DB = 0.5  # this far below Shannon's limit, no list is tried


class Layered(NamedTuple):
    """Each array has a row for each burst, and in that one for each codeword."""

    data: np.ndarray
    ok: np.ndarray  # by its own CRC; true if the code has none
    symbols: np.ndarray  # equalised
    snrs: np.ndarray


def stacked(groups: Sequence[np.ndarray]) -> tuple[np.ndarray, ...]:
    """Groups' cells (layers, combs) as `decode_layers` takes them: those of one size together."""
    return tuple(np.array(list(alike), np.int32) for _, alike in groupby(groups, len))


def weigh_cells(
    cells: np.ndarray, gains: np.ndarray, variances: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's matched output and SNR (bursts, cells), from arrays (bursts, antennas, cells).

    The antennas are so combined by maximal ratio. An infinite variance erases its cell.
    """
    if not cells.shape == gains.shape == variances.shape or cells.shape[2] < 16:
        raise ValueError(f"cells of {cells.shape} need gains and variances, and 16 in a row")
    matched, snrs = np.empty(cells.shape[::2], np.complex64), np.empty(cells.shape[::2], np.float32)
    combine_cells(cells, gains, variances, matched, snrs)
    return matched, snrs


def _factored(
    tilt_db: float, matched: np.ndarray, snrs: np.ndarray, places: np.ndarray, first: int, end: int
) -> tuple[np.ndarray, np.ndarray]:
    """The taps and the layers' errors of these groups, counted through the bursts."""
    (_, layers, combs), errors = places.shape, np.empty((end - first, places.shape[1]))
    taps = np.empty((end - first) * combs * layers * (layers + 1) // 2, np.complex64)
    factor_combs(matched, snrs, places, layer_amplitudes(layers, tilt_db), first, taps, errors)
    return taps, np.where(errors > 1e-9, np.minimum(errors, 0.999), 0.999)  # NaN too


def weakest_snrs(
    tilt_db: float, matched: np.ndarray, snrs: np.ndarray, groups: Sequence[np.ndarray]
) -> np.ndarray:
    """The SNR of each burst's weakest layer, judged on some of its first group's combs."""
    places = np.ascontiguousarray(groups[0][:1, :, :: max(groups[0].shape[2] // 64, 1)])
    return 1 / _factored(tilt_db, matched, snrs, places, 0, len(snrs))[1].max(axis=1) - 1


@functools.lru_cache(64)
def _without_list(code: ShapedCode) -> tuple[ShapedCode, float]:
    """For the best guess at a group that is lost anyway, and the SNR below which it is."""
    return code.with_lists(1), 10 ** ((shannon_snr_db(code.rate) - _HOPELESS_DB) / 10)


def decode_layers(
    code: ShapedCode,
    tilt_db: float,
    matched: np.ndarray,
    snrs: np.ndarray,
    groups: Sequence[np.ndarray],
) -> Layered:
    """Decode the bursts that `weigh_cells` gave. `groups` are `stacked` numbers of their cells.

    Groups of one size go together: the code's kernels take many frames in the time of one.
    """
    count, stacks = len(matched), []
    for places in groups:
        if places.shape[2] != code.n // 2 or places.max() >= min(matched.shape[1], snrs.shape[1]):
            raise ValueError(f"groups of shape {places.shape} do not fit the code and the cells")
        size, total = max(_BATCH_CELLS // places[0].size, 1), count * len(places)
        parts = [
            _decode_groups(
                code, *_factored(tilt_db, matched, snrs, places, at, min(at + size, total))
            )
            for at in range(0, total, size)
        ]
        stacks.append([each.reshape(count, -1, *each.shape[2:]) for each in _joined(parts, 0)])
    return Layered(*_joined(stacks, 1))


def _joined(parts: Sequence[Sequence[np.ndarray]], axis: int) -> Sequence[np.ndarray]:
    return parts[0] if len(parts) == 1 else [np.concatenate(each, axis) for each in zip(*parts)]


def _decode_groups(code: ShapedCode, taps: np.ndarray, errors: np.ndarray) -> Layered:
    (count, layers), combs = errors.shape, code.n // 2
    snrs = 1 / errors - 1
    prior = 1 / code.mmse_gain(0) - 1  # the code's own gain is 1 / (1 + prior / SNR)
    unbiased = (combs**-0.5 / (1 - errors)).astype(np.float32)  # with the inverse DFT's scale
    scales = unbiased * (math.sqrt(2) / (1 + prior / snrs)).astype(np.float32)

    guesser, least_snr = _without_list(code)
    alive = snrs.min(axis=1) > least_snr
    decided = np.empty((layers, count, combs), np.complex64)
    symbols = np.empty((count, layers, combs), np.complex64)
    data = np.empty((count, layers, code.k // 8), np.uint8)
    verdicts = np.zeros((count, layers), bool)
    estimates = np.empty((count, combs), np.complex64)
    scaled = estimates.view(np.float32)
    for layer in range(layers):
        # A layer that fails keeps this estimate in place of a decision, which does no harm.
        estimate_layer(taps, decided, layer, decided[layer])
        transform(decided[layer], inverse=True, out=estimates)
        scale_layer(estimates, layer, unbiased, scales, symbols)
        tried: slice | np.ndarray = slice(None)
        if not alive.all():
            data[~alive, layer] = guesser.decode_scaled(scaled[~alive]).data
            if not (tried := np.flatnonzero(alive)).size:
                continue
        if layer == layers - 1:
            data[tried, layer], ok = code.decode_scaled(scaled[tried])
            verdicts[tried, layer] = True if ok is None else ok
            break
        points, (data[tried, layer], ok) = code.nearest(scaled[tried])
        verdicts[tried, layer] = alive[tried] = ok = (
            np.ones(len(points), bool) if ok is None else ok
        )
        if alive.all():
            spread_codewords(points, decided[layer])
        else:
            decided[layer, alive] = spread_codewords(points)[ok]
    return Layered(data, verdicts, symbols, snrs)
