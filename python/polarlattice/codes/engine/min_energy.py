"""The default shaper: of all codewords that carry a message, send one of little energy.

The message fixes a coset of the lattice that the shaping bits span. Decoding the origin to that
coset finds a short member.
"""

import numpy as np
from numpy.typing import NDArray

from ...construction.metrics import Demapper
from ...construction.sets import DATA, SHAPING
from ...kernels.polar.list_frames import list_encode_frames
from ...kernels.polar.list_walk import PHASES
from ...kernels.polar.multistage import encode_frames
from .batches import in_threads, lane_plan
from .layout import MessageLayout, Schedule, bit_sources

# Energy itself is the metric at every level. It shapes as well as the prior's true likelihoods,
# and being in integers it gives the same codeword on every machine.
_ENERGY = (np.minimum(np.arange(PHASES), PHASES - np.arange(PHASES)) ** 2 >> 6).astype(np.int16)


def _energy_demapper(n: int) -> Demapper:
    """An unclipped triangle. The longest frames take it coarser, or their sums would saturate."""
    return Demapper(phase_bits=7, cap=32) if n <= 1 << 17 else Demapper(phase_bits=6, cap=16)


class MinEnergyEncoder:
    """Turns messages, CRC included, into shifted lattice points."""

    def __init__(self, roles: NDArray[np.uint8], shift: float, seed: int, list_size: int) -> None:
        levels, self._n = roles.shape
        self._list_size = list_size if (roles == SHAPING).any() else 1
        self._unit = 2.0 ** (16 - levels)
        self._offset = int(shift * self._unit)
        self._schedule = Schedule.of(
            roles == SHAPING, [_energy_demapper(self._n)] * levels, self._list_size > 1
        )
        self._sources = bit_sources(roles == DATA)
        self._whitening = MessageLayout.of(roles == DATA, seed).whitening
        self._costs = np.tile(_ENERGY, (levels, 1, 1))

    def encode(
        self, messages: NDArray[np.uint8], scale: float, samples: NDArray[np.float32], threads: int
    ) -> None:
        """Fill the rows of `samples` with points times `scale`; both arrays are contiguous."""
        source = messages.view(np.int8)
        source.flags.writeable = False  # or numba would compile for both kinds
        common = self._unit / scale, self._offset, *self._schedule

        def job(first: int, last: int) -> None:
            for start, stop, width in lane_plan(first, last, self._n):
                part, out = source[start:stop].reshape(-1), samples[start:stop].reshape(-1)
                rest = self._sources, self._whitening, out
                if self._list_size == 1:
                    encode_frames(part, width, *common, *rest)
                else:
                    list_encode_frames(part, self._list_size, *common, self._costs, *rest)

        in_threads(job, len(messages), self._n, threads)
