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

import numpy as np
from scipy import fft

from ...codes.shaped import ShapedCode
from ...kernels.dsp.ofdm_layers import estimate_layer, factor_combs
from ...theory.limits import shannon_snr_db
from .estimator import ChannelEstimate
from .grid import layer_amplitudes
from .modulator import spread_codewords

_BATCH_CELLS = 1 << 17  # whose taps stay in the cache
_HOPELESS_DB = 0.5  # this far below Shannon's limit, no list is tried


class LayeredPayload:
    """The cells of one burst. `decode_layers` fills in the rest, codeword by codeword."""

    def __init__(
        self,
        code: ShapedCode,
        tilt_db: float,
        groups: Sequence[np.ndarray],
        cells: np.ndarray,
        channel: ChannelEstimate,
    ) -> None:
        self.code, self.tilt_db, self.groups = code, tilt_db, groups
        self.cells, self.channel = cells, channel
        frames = sum(map(len, groups))
        self.data = np.empty((frames, code.k // 8), np.uint8)
        self.symbols = np.empty((frames, code.n // 2), np.complex64)  # equalised
        self.snrs = np.empty(frames)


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
    taps = np.empty((count, combs * layers * (layers + 1) // 2), np.complex64)
    errors = np.empty((count, layers))
    for (payload, _, places), own_taps, own_errors in zip(groups, taps, errors):
        gains, noises = payload.channel.gains, payload.channel.noises
        amplitudes = layer_amplitudes(layers, payload.tilt_db)
        factor_combs(payload.cells, gains, noises, places, amplitudes, own_taps, own_errors)
    errors = np.where(errors > 1e-9, np.minimum(errors, 0.999), 0.999)  # NaN too
    snrs = 1 / errors - 1
    prior = 1 / code.mmse_gain(0) - 1  # the code's own gain is 1 / (1 + prior / SNR)
    unbiased = (1 / (1 - errors)).astype(np.float32)
    scales = unbiased * (math.sqrt(2) / (1 + prior / snrs)).astype(np.float32)

    guesser, least_snr = _without_list(code)
    alive = snrs.min(axis=1) > least_snr
    decided = np.empty((layers, count, combs), np.complex64)
    symbols = np.empty((count, layers, combs), np.complex64)
    data = np.empty((count, layers, code.k // 8), np.uint8)
    for layer in range(layers):
        # A layer that fails keeps this estimate in place of a decision, which does no harm.
        estimate_layer(taps, decided, layer, decided[layer])
        estimates = fft.ifft(decided[layer], norm="ortho").view(np.float32)
        np.multiply(estimates, unbiased[:, layer, None], out=symbols[:, layer].view(np.float32))
        scaled = np.multiply(estimates, scales[:, layer, None], out=estimates)
        tried = slice(None) if alive.all() else np.flatnonzero(alive)
        if not alive.all():
            data[~alive, layer] = guesser.decode_scaled(scaled[~alive]).data
        if not alive.any():
            continue
        if layer == layers - 1:
            data[tried, layer] = code.decode_scaled(scaled[tried]).data
            break
        points, (data[tried, layer], ok) = code.nearest(scaled[tried])
        spread = spread_codewords(points)
        if ok is None or ok.all():
            decided[layer, tried] = spread
        else:
            alive[tried] = ok
            decided[layer, alive] = spread[ok]
    for i, (payload, first, _) in enumerate(groups):
        own = slice(first, first + layers)
        payload.data[own], payload.symbols[own], payload.snrs[own] = data[i], symbols[i], snrs[i]
