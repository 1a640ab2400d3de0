"""Frequency, gain and noise along a burst, from its known symbols."""

from typing import NamedTuple

import numpy as np

from ...kernels.dsp import tracking as kernels
from . import burst
from .burst import GROUP_DATA, GROUP_SYMBOLS, PREAMBLE_SYMBOLS, Known

# Known symbols are summed in cells as long as a group, each with a pilot in its middle.
_CELLS = GROUP_SYMBOLS, (PREAMBLE_SYMBOLS + GROUP_DATA) % GROUP_SYMBOLS
_LEAST_NOISE = 1e-10


class ChannelEstimate(NamedTuple):
    gain: np.ndarray  # complex, for each symbol
    noise: float  # the variance a symbol, with the gain's own error
    cycles_per_symbol: float  # the gain's mean rotation


def confirm(
    symbols: np.ndarray, known: Known, limit_cycles_per_symbol: float, least_score: float
) -> ChannelEstimate | None:
    """As `track`, but None unless a steady carrier has `least_score` times the power of noise."""
    gain = np.empty(len(symbols), np.complex64)
    noise, cycles = kernels.track_gain(
        symbols, *known, *_CELLS, limit_cycles_per_symbol, least_score, gain
    )
    return None if noise < 0 else ChannelEstimate(gain, max(_LEAST_NOISE, noise), cycles)


def track(symbols: np.ndarray, known: Known, limit_cycles_per_symbol: float) -> ChannelEstimate:
    """Follow the gain as closely as it moves, and no closer."""
    channel = confirm(symbols, known, limit_cycles_per_symbol, 0.0)
    assert channel is not None
    return channel


def estimate_data(
    symbols: np.ndarray, channel: ChannelEstimate, first: int
) -> tuple[np.ndarray, float]:
    """The data symbols from the group at `first`, as if through a steady channel of unit gain.

    That channel's SNR comes with them.
    """
    scrambler = burst.scrambler(len(symbols))[first - PREAMBLE_SYMBOLS :]
    data = np.empty(len(scrambler) // GROUP_SYMBOLS * GROUP_DATA, np.complex64)
    snr = kernels.estimate_data(
        symbols[first:], channel.gain[first:], channel.noise, scrambler, GROUP_SYMBOLS, data
    )
    return data, snr
