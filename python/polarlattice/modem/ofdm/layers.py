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
from collections.abc import Callable, Sequence

import numpy as np

from ...codes.shaped import ShapedCode
from ...kernels.dsp.ofdm.layers import estimate_layer, factor_combs, scale_layer
from ...theory.limits import shannon_snr_db
from .estimator import ChannelEstimate
from .grid import layer_amplitudes
from .modulator import spread_codewords
from .transform import transform

_BATCH_CELLS = 1 << 17  # whose taps stay in the cache
_HOPELESS_DB = 0.5  # this far below Shannon's limit, no list is tried


class LayeredPayload:
    """One burst's codewords. `decode_layers` fills them in, and the `channel` of the first row.

    `demodulate` gives the cells and their channel. It is called just before they are used, as they
    are read in no order and must be in the cache.
    """

    channel: ChannelEstimate

    def __init__(
        self,
        code: ShapedCode,
        tilt_db: float,
        groups: Sequence[np.ndarray],
        demodulate: Callable[[], tuple[np.ndarray, ChannelEstimate]],
    ) -> None:
        self.code, self.groups = code, groups
        self._tilt_db, self._demodulate, self._unfactored = tilt_db, demodulate, len(groups)
        frames = sum(map(len, groups))
        self.data = np.empty((frames, code.k // 8), np.uint8)
        self.symbols = np.empty((frames, code.n // 2), np.complex64)  # equalised
        self.snrs = np.empty(frames)

    def factor(self, places: np.ndarray, index: int, taps: np.ndarray, errors: np.ndarray) -> None:
        """Put one of its groups at `index` of a batch."""
        if self._unfactored == len(self.groups):
            self._cells, self.channel = self._demodulate()
        gains, noises, *figures = self.channel
        amplitudes = layer_amplitudes(len(places), self._tilt_db)
        factor_combs(self._cells, gains, noises, places, amplitudes, index, taps, errors)
        self._unfactored -= 1
        if not self._unfactored:  # the next burst reuses the memory
            del self._cells
            self.channel = ChannelEstimate(gains[:1].copy(), noises, *figures)


_Group = tuple[LayeredPayload, int, np.ndarray]  # with its first frame and its cells


@functools.lru_cache(64)
def _without_list(code: ShapedCode) -> tuple[ShapedCode, float]:
    """For the best guess at a group that is lost anyway, and the SNR below which it is."""
    return code.with_lists(1), 10 ** ((shannon_snr_db(code.rate) - _HOPELESS_DB) / 10)


def decode_layers(payloads: Sequence[LayeredPayload]) -> None:
    """Groups of one code and size go together: its kernels take many frames in the time of one."""
    alike: dict[tuple[int, int], list[_Group]] = {}
    for payload in payloads:
        first = 0
        for places in payload.groups:
            alike.setdefault((id(payload.code), len(places)), []).append((payload, first, places))
            first += len(places)
    for groups in alike.values():
        size = max(_BATCH_CELLS // groups[0][2].size, 1)
        for first in range(0, len(groups), size):
            _decode_groups(groups[first : first + size])


def _decode_groups(groups: Sequence[_Group]) -> None:
    code, (layers, combs), count = groups[0][0].code, groups[0][2].shape, len(groups)
    taps = np.empty(count * combs * layers * (layers + 1) // 2, np.complex64)
    errors = np.empty((count, layers))
    for i, (payload, _, places) in enumerate(groups):
        payload.factor(places, i, taps, errors)
    errors = np.where(errors > 1e-9, np.minimum(errors, 0.999), 0.999)  # NaN too
    snrs = 1 / errors - 1
    prior = 1 / code.mmse_gain(0) - 1  # the code's own gain is 1 / (1 + prior / SNR)
    unbiased = (combs**-0.5 / (1 - errors)).astype(np.float32)  # with the inverse DFT's scale
    scales = unbiased * (math.sqrt(2) / (1 + prior / snrs)).astype(np.float32)

    guesser, least_snr = _without_list(code)
    alive = snrs.min(axis=1) > least_snr
    decided = np.empty((layers, count, combs), np.complex64)
    symbols = np.empty((count, layers, combs), np.complex64)
    data = np.empty((count, layers, code.k // 8), np.uint8)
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
            data[tried, layer] = code.decode_scaled(scaled[tried]).data
            break
        points, (data[tried, layer], ok) = code.nearest(scaled[tried])
        alive[tried] = ok = np.ones(len(points), bool) if ok is None else ok
        if alive.all():
            spread_codewords(points, decided[layer])
        else:
            decided[layer, alive] = spread_codewords(points)[ok]
    for i, (payload, first, _) in enumerate(groups):
        own = slice(first, first + layers)
        payload.data[own], payload.symbols[own], payload.snrs[own] = data[i], symbols[i], snrs[i]
