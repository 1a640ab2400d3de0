"""5G NR's LDPC code on Gray QAM: the choice of QAM, and a payload's codewords on a channel."""

import math

import numpy as np

from . import sionna_process
from .outage import Exposure
from .qam import bitwise_information

QAM_SIZES = (4, 16, 64, 256, 1024)
# From TS 38.212: the code's rates, and the most bits in a codeword of each base graph.
_LOWEST_RATE, _HIGHEST_RATE = 1 / 5, 948 / 1024
_MOST_BITS, _MOST_BITS_UNDER_A_THIRD, _FEWEST_BITS = 8448, 3824, 12
# The information that a coded bit needs beyond the code's rate; benchmarks/ldpc.py checks it.
_MARGIN = 0.025
_DRAWS, _SNRS_DB = 100, np.arange(-30.0, 70.0)


def usable_sizes(rate: float) -> list[int]:
    return [
        size for size in QAM_SIZES if _LOWEST_RATE <= 2 * rate / math.log2(size) <= _HIGHEST_RATE
    ]


def chosen_qam(rate: float, exposure: Exposure, asked: int | None) -> int:
    """The size that needs the least SNR on the worst fifth of the channel's draws."""
    sizes = usable_sizes(rate)
    if not sizes:
        raise ValueError(f"5G's LDPC code cannot carry rate {rate:g}; use a rate of 0.2 to 4.6")
    if asked is not None and asked not in sizes:
        raise ValueError(f"qam={asked!r} cannot carry rate {rate:g}; use one of {sizes}")
    if asked:
        return asked
    gains = exposure.power_gains(np.arange(_DRAWS))
    needs = [np.sort(expected_snrs_db(rate, gains, size))[-_DRAWS // 5 :].mean() for size in sizes]
    return sizes[int(np.argmin(needs))]


def expected_snrs_db(rate: float, gains: np.ndarray, qam: int) -> np.ndarray:
    """For each row of power gains, the SNR at which this QAM's bits carry enough for the code."""
    order = int(math.log2(qam))
    information = bitwise_information(order // 2, 10 ** (_SNRS_DB / 10))
    gains_db, snrs_db = 10 * np.log10(gains + 1e-30), np.zeros((len(gains), 1))
    for step in 32 / 2.0 ** np.arange(14):
        carried = np.interp(gains_db + snrs_db, _SNRS_DB, information).mean(axis=1, keepdims=True)
        snrs_db += np.where(carried < 2 * rate / order + _MARGIN, step, -step)
    return snrs_db[:, 0]


def segments(bits: int, rate: float, qam: int) -> tuple[int, int, int]:
    """The fewest codewords that hold a payload, and the bits and the symbols of each.

    >>> segments(12000, 2, 64)
    (2, 6000, 1500)
    """
    is_low = 2 * rate / math.log2(qam) < 0.334
    count = math.ceil(bits / (_MOST_BITS_UNDER_A_THIRD if is_low else _MOST_BITS))
    k = max(math.ceil(bits / count), _FEWEST_BITS)
    return count, k, min(math.ceil(k / (2 * rate)), int(k / _LOWEST_RATE / math.log2(qam)))


def through_channel(
    bits: np.ndarray, rate: float, qam: int, snrs: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """The bits that are decoded. Each codeword is spread evenly over its frame's row of `snrs`."""
    frames, size = bits.shape
    count, k, symbols = segments(size, rate, qam)
    cells = np.arange(symbols * count) * snrs.shape[1] // (symbols * count)
    cells = rng.permuted(cells.reshape(symbols, count).T, axis=1)
    variances = 1 / snrs[:, cells].reshape(-1, symbols)
    noise = rng.standard_normal((len(variances), 2 * symbols), np.float32).view(np.complex64)
    decided = sionna_process.ask(
        bits=np.pad(bits, ((0, 0), (0, count * k - size))).reshape(-1, k),
        noise=noise * np.sqrt(variances / 2),
        variances=variances,
        order=int(math.log2(qam)),
    )
    return decided.reshape(frames, -1)[:, :size]
