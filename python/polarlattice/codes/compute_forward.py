"""Compute-and-forward: shaped frames that add in the air still add up to a lattice point."""

import functools
import math

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..construction.sets import FROZEN
from .engine.batches import Samples
from .engine.multistage import as_frames
from .lattice import Integers, Lattice
from .shaped import Decoded, ShapedCode

MAX_TRANSMITTERS = 64
_LOUDEST = 1e6  # far beyond any sum of frames


def lattice_of(code: ShapedCode) -> Lattice:
    """The lattice that holds the difference of any two of `code.points(data)`.

    The points of a min-energy code lie in it themselves; a Gaussian code's lie in one coset.
    """
    if not isinstance(code, ShapedCode):
        raise TypeError(f"code={code!r:.60} is not a code; get one from preset() or design()")
    return _lattice_of(code)


@functools.lru_cache(maxsize=16)
def _lattice_of(code: ShapedCode) -> Lattice:
    return Lattice(code.roles != FROZEN, code.sigma, list_size=code.list_size)


def decode_sum(code: ShapedCode, y: ArrayLike, snr_db: float, transmitters: int = 2) -> Integers:
    """The sum of the transmitters' `code.points`, from the noisy sum of their frames.

    Each transmitter arrives aligned, at unit power and at `snr_db`.

    >>> code, ours, theirs = pl.design(256, 1), bytes(32), bytes(range(32))
    >>> total = decode_sum(code, code.encode(ours) + code.encode(theirs), snr_db=30)
    >>> other_data(code, total, ours).data.tobytes() == theirs
    True
    """
    lattice = lattice_of(code)
    if code.shaping != "min-energy":
        raise ValueError(
            f"a sum of {code.shaping!r} frames cannot be decoded, since their shaping bits must be "
            'redrawn frame by frame; design the code with shaping="min-energy"'
        )
    transmitters = checks.whole("transmitters", transmitters, 1, MAX_TRANSMITTERS)
    gain = code.mmse_gain(checks.real("snr_db", snr_db, -200, 200) + 10 * math.log10(transmitters))
    frames = as_frames(y, code.n)
    usable = np.where(np.abs(frames) < _LOUDEST, frames, 0)  # a NaN spoils its own frame only
    return lattice.decode(usable * np.float64(gain / code.scale) - transmitters * code.shift)


def sum_samples(code: ShapedCode, total: Integers, transmitters: int = 2) -> Samples:
    """The noiseless samples of a sum of points."""
    return ((total + transmitters * code.shift) * code.scale).astype(np.float32)


def other_data(code: ShapedCode, total: ArrayLike, own_data: ArrayLike | bytes) -> Decoded:
    """What the other of two transmitters sent, from the sum of their points and one's own data."""
    own, total = code.points(own_data), np.atleast_2d(total)
    if total.shape != own.shape or total.dtype.kind not in "iu":
        raise ValueError(
            f"the sum is {total.dtype} {total.shape}; pass the integers {own.shape} that "
            "decode_sum gave for these frames"
        )
    return code.decode_scaled(sum_samples(code, total - own, 1))
