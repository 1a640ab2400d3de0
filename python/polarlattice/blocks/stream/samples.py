"""The forms of a sample stream, all of unit mean power."""

import math
from dataclasses import dataclass

import numpy as np

from ...modem.layered_code import Layers


@dataclass(frozen=True)
class SampleFormat:
    """Floats, or complex samples whose I and Q are consecutive real dimensions."""

    dtype: type
    dimensions: int

    @staticmethod
    def named(dtype: str) -> "SampleFormat":
        if not isinstance(dtype, str) or dtype not in ("complex", "float"):
            raise ValueError(f'dtype={dtype!r} is not a sample type; use "complex" or "float"')
        return SampleFormat(np.complex64, 2) if dtype == "complex" else SampleFormat(np.float32, 1)

    @property
    def gain(self) -> float:
        """What brings each real dimension of the stream to unit power."""
        return math.sqrt(self.dimensions)


def checked_layers(layers: object) -> Layers:
    if not isinstance(layers, Layers):
        raise TypeError(f"layers={layers!r:.60} is not a Layers; use pl.Layers(code)")
    return layers
