"""Undoing mild echoes and what is left of DC, by least-squares fits to the known symbols.

kernels/dsp/equaliser.py has the method. Strong echoes go through block_equaliser.py first.
"""

from typing import NamedTuple, Protocol

import numpy as np

from ...kernels.dsp.single_carrier.equaliser import MAX_TAPS, apply_taps, fit_taps, has_echoes
from ...kernels.dsp.single_carrier.first_pass import DC_EVIDENCE, MISLEADING_DC
from ...kernels.dsp.single_carrier.tracking import remove_dc
from .burst import Known
from .tracking import ChannelEstimate, track

RESIDUAL_CYCLES_PER_SYMBOL = 3.5e-3  # what the header may leave: over the chirps' worst error
_PART_KNOWN, _DENSE_PART_KNOWN = 500, 1500  # so that 40 taps add under a tenth to the noise
MAX_KNOWN_IN_ONE_PART = 2 * _PART_KNOWN - 1


class Filtered(Protocol):
    """A filter's output at each symbol. `rows` is what the kernels read."""

    rows: np.ndarray
    on_time: np.ndarray

    def late(self) -> np.ndarray:
        """Half a symbol after each symbol. The second row need not be filled before this."""


class _Part(NamedTuple):
    """A range of symbols that gets its own taps and DC, so that these may change along a burst."""

    first: int
    end: int
    known: Known


def _parts(known: Known, symbols: int) -> list[_Part]:
    """Where known symbols are dense, more of them go to a part, since it is short all the same."""
    places, values = known
    count = len(places) // (_DENSE_PART_KNOWN if len(places) > symbols // 4 else _PART_KNOWN)
    if count <= 1:
        return [_Part(0, symbols, known)]
    cuts = [len(places) * i // count for i in range(count + 1)]
    edges = [*places[cuts[:-1]].tolist(), symbols]
    return [
        _Part(first, end, Known(places[low:high], values[low:high]))
        for first, end, low, high in zip(edges, edges[1:], cuts, cuts[1:])
    ]


def _remove_dc(
    symbols: np.ndarray, gain: np.ndarray, parts: list[_Part], cycles: float, least: float
) -> float:
    removed = 0.0
    for first, end, (places, sent) in parts:
        removed += remove_dc(symbols, first, end, gain, places, sent, cycles, least)
    return removed


def _remove_echoes(
    matched: Filtered, gain: np.ndarray, parts: list[_Part], out: np.ndarray
) -> None:
    matched.late()
    rows = matched.rows
    lags, taps = np.empty(MAX_TAPS, np.intp), np.empty(MAX_TAPS, np.complex128)
    for first, end, (places, sent) in parts:
        used = fit_taps(rows, places, gain[places] * sent, lags, taps)
        apply_taps(rows, first, lags[:used], taps[:used].astype(np.complex64), out[first:end])


def equalise(
    matched: Filtered, cycles_per_symbol: float, known: Known
) -> tuple[np.ndarray, ChannelEstimate]:
    """A burst's symbols through a channel that is only a gain and noise, and that channel.

    `cycles_per_symbol` is the carrier offset that has been taken out of `matched`. Its DC is
    removed in place.
    """
    symbols = matched.on_time
    parts = _parts(known, len(symbols))
    channel = track(symbols, known, RESIDUAL_CYCLES_PER_SYMBOL)
    gain, noise, residual = channel
    least = DC_EVIDENCE * noise
    dc_power = _remove_dc(symbols, gain, parts, cycles_per_symbol, least) / len(known.places)
    if dc_power > MISLEADING_DC * noise:
        channel = track(symbols, known, RESIDUAL_CYCLES_PER_SYMBOL)
    elif dc_power:
        channel = ChannelEstimate(gain, noise - dc_power, residual)
    echoing = [
        part for part in parts if has_echoes(matched.rows, symbols, channel.gain, *part.known)
    ]
    if not echoing:
        return symbols, channel
    symbols = symbols.copy()
    _remove_echoes(matched, channel.gain, echoing, symbols)
    _remove_dc(symbols, channel.gain, echoing, cycles_per_symbol, 0.0)
    return symbols, track(symbols, known, RESIDUAL_CYCLES_PER_SYMBOL)
