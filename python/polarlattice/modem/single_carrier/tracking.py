"""Frequency, gain and noise along a burst, from its known symbols."""

from typing import NamedTuple

import numpy as np

from ...kernels.dsp.single_carrier import tracking as kernels
from . import burst
from .burst import GROUP_DATA, GROUP_SYMBOLS, PREAMBLE_SYMBOLS, Known

# Known symbols are summed in cells as long as a group, each with a pilot in its middle.
CELLS = GROUP_SYMBOLS, (PREAMBLE_SYMBOLS + GROUP_DATA) % GROUP_SYMBOLS


class ChannelEstimate(NamedTuple):
    gain: np.ndarray  # complex, for each symbol
    noise: float  # the variance a symbol, with the gain's own error
    cycles_per_symbol: float  # the gain's mean rotation


def track(symbols: np.ndarray, known: Known, limit_cycles_per_symbol: float) -> ChannelEstimate:
    """Follow the gain as closely as it moves, and no closer."""
    gain = np.empty(len(symbols), np.complex64)
    noise, cycles = kernels.track_gain(symbols, *known, *CELLS, limit_cycles_per_symbol, 0.0, gain)
    return ChannelEstimate(gain, noise, cycles)


def estimate_data(
    symbols: np.ndarray, channel: ChannelEstimate, first: int
) -> tuple[np.ndarray, float]:
    """The data symbols from the group at `first`, as if through a steady channel of unit gain.

    That channel's SNR comes with them.
    """
    scrambler = burst.scrambler(len(symbols), first)
    data = np.empty(len(scrambler) // GROUP_SYMBOLS * GROUP_DATA, np.complex64)
    snr = kernels.estimate_data(
        symbols[first:], channel.gain[first:], channel.noise, scrambler, GROUP_SYMBOLS, data
    )
    return data, snr
