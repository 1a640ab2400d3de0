"""Measured impulse responses, of which each burst meets one."""

import copy
import functools
import hashlib
import os
import re

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from .paths import PowerDelay

MAX_TAPS, MAX_VALUES = 2048, 1 << 24
RESPONSE_FILE = re.compile(r"(.+\.npy)(?:@([^/#]*))?(?:#([0-9a-f]+))?", re.IGNORECASE)
_EXPONENTS = str.maketrans({"k": "e3", "M": "e6", "G": "e9"})


class Responses(PowerDelay):
    """Complex taps of shape (rows, taps) or (rows, antennas, taps), at `tap_rate` a second.

    By default the taps are one sample apart. A channel scales all rows alike, to a mean gain of 1.

    >>> Responses([[1, 0, 1j], [0, 2, 0]], tap_rate=10e6).delays_ns
    array([  0., 100., 200.])
    """

    def __init__(self, taps: ArrayLike, tap_rate: float | None = None, path: str = "") -> None:
        given = np.asarray(taps)
        if not 1 <= given.ndim <= 3 or given.dtype.kind not in "iufc" or not given.size:
            raise ValueError(
                f"the impulse responses are {given.dtype} of shape {given.shape}; "
                "give numbers of shape (rows, taps) or (rows, antennas, taps)"
            )
        if given.shape[-1] > MAX_TAPS or given.size > MAX_VALUES:
            raise ValueError(
                f"impulse responses of shape {given.shape} are beyond the limits of {MAX_TAPS} "
                f"taps in a row and {MAX_VALUES} in all; each response must be a row"
            )
        if not (np.isfinite(given).all() and given.any()):
            raise ValueError("the impulse responses must be finite, and not all zero")
        rows = np.atleast_2d(given).astype(complex)
        rows = (
            (rows / np.abs(rows).max()).astype(np.complex64).reshape(len(rows), -1, rows.shape[-1])
        )
        self._places = np.flatnonzero(rows.any(axis=(0, 1)))
        self.taps = rows[..., self._places]
        self.tap_rate = None if tap_rate is None else checks.real("tap_rate", tap_rate, 1, 1e13)
        self.name = os.path.basename(path) or "measured"
        self.digest = hashlib.sha256(repr(rows.shape).encode() + rows.tobytes()).hexdigest()[:12]
        rate = "" if tap_rate is None else f"@{tap_rate:.15g}"
        # With a file, `as_profile` reads it back. The digest tells one content from another.
        self.text = f"{os.path.abspath(path) if path else self.name}{rate}#{self.digest}"
        powers = np.mean(np.abs(self.taps) ** 2, axis=(0, 1), dtype=float)
        self._powers = powers / powers.sum()

    def __repr__(self) -> str:
        return f"<Responses {self.text}>"

    @property
    def delays_ns(self) -> np.ndarray:
        """Without a tap rate, as at a channel's default rate of 1 MS/s."""
        return self._places * 1e9 / (self.tap_rate or 1e6)

    @property
    def powers(self) -> np.ndarray:
        return self._powers

    @property
    def fades(self) -> bool:
        return len(self.taps) > 1

    @property
    def antennas(self) -> int:
        return self.taps.shape[1]


@functools.lru_cache(maxsize=4)
def at_sample_rate(responses: Responses, sample_rate: float) -> Responses:
    """With a tap rate, and a mean power gain of 1 over the band that this sample rate spans."""
    scaled = copy.copy(responses)
    scaled.tap_rate = responses.tap_rate or sample_rate
    delays = scaled.delays_ns * sample_rate / 1e9
    rows = responses.taps.reshape(-1, len(delays))
    overlaps = np.sinc(delays[:, None] - delays).astype(np.float32)  # of taps within a sample
    gain = np.sum((rows.conj() * (rows @ overlaps)).real, dtype=float) / len(rows)
    if gain <= 0:
        raise ValueError(f"{responses.name} has no power in the band of this sample rate")
    scaled.taps = responses.taps / np.float32(np.sqrt(gain))
    return scaled


def load_responses(text: str) -> Responses:
    """From FILE.npy, or FILE.npy@TAP_RATE."""
    path, rate, digest = RESPONSE_FILE.findall(text)[0]
    try:
        tap_rate = float(rate.translate(_EXPONENTS)) if rate else None
    except ValueError:
        raise ValueError(f"{rate!r:.40} is not a tap rate, as in {path}@100M") from None
    try:
        taps = np.lib.format.open_memmap(path, "r")
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}") from None
    except (ValueError, EOFError):
        raise ValueError(f"{path} is not a whole array of numbers, as np.save writes one") from None
    responses = Responses(taps, tap_rate, path)
    if digest not in ("", responses.digest):
        raise ValueError(f"{path} has changed since it was used")
    return responses
