"""Count frame errors, for design trials and simulations alike."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .shaped import Decoded, ShapedCode


class ErrorCount(NamedTuple):
    frames: int
    frame_errors: int
    bits: int
    bit_errors: int
    undetected: int  # wrong frames that passed the CRC


def count_errors(decoded: Decoded, data: NDArray[np.uint8]) -> ErrorCount:
    """A frame is lost if its payload is wrong or its CRC fails, since a receiver drops it then.

    >>> sent = np.zeros((3, 1), np.uint8)
    >>> count_errors(Decoded(np.uint8([[0], [0], [5]]), np.array([True, False, True])), sent)
    ErrorCount(frames=3, frame_errors=2, bits=24, bit_errors=2, undetected=1)
    """
    flips = decoded.data ^ data
    wrong = flips.any(axis=1)
    lost, undetected = wrong, 0
    if decoded.ok is not None:
        lost, undetected = wrong | ~decoded.ok, int((wrong & decoded.ok).sum())
    bit_errors = int(np.unpackbits(flips[wrong]).sum())
    return ErrorCount(len(data), int(lost.sum()), 8 * data.size, bit_errors, undetected)


def send_through_awgn(
    code: ShapedCode,
    data: NDArray[np.uint8],
    sent: NDArray[np.float32],
    snr_db: float,
    rng: np.random.Generator,
    power: float | None = None,
) -> ErrorCount:
    """Decode `sent`, the codewords of `data`, in noise set from their power.

    `power` is that of a larger set of codewords, if these are only a part of it.
    """
    if power is None:
        power = float(np.mean(np.square(sent), dtype=np.float64))
    received = rng.standard_normal(sent.shape, np.float32)
    received *= np.float32(np.sqrt(power) * 10 ** (-snr_db / 20))
    received += sent
    return count_errors(code.decode(received, snr_db), data)
