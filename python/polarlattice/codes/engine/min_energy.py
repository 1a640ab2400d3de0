"""The default shaper: of all codewords that carry a message, send one of little energy.

The message fixes a coset of the lattice that the shaping bits span. Decoding the origin to that
coset finds a short member. This is Forney's trellis shaping with a polar decoder as the search.

Energy itself is the metric at every level. It shapes as well as the prior's true likelihoods, and
being in integers it gives the same codeword on every machine.
"""

import numpy as np
from numpy.typing import NDArray

from ...construction.metrics import Demapper
from ...construction.sets import DATA, SHAPING
from ...kernels.polar.multistage import encode_frames
from .batches import in_threads, lane_plan
from .layout import MessageLayout, Schedule, bit_sources
from .lists import Batch, ListSearch

_LISTED_SAMPLES = 1 << 16  # at a time, so that the list finds its input in the cache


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
        shaping = roles == SHAPING
        self._search = None
        if self._list_size > 1:  # SC then frees no bit, and gives the list its starting point
            self._search = ListSearch(shaping, costs=None)
            shaping = np.zeros_like(shaping)
        self._schedule = Schedule.of(shaping, [_energy_demapper(self._n)] * levels, for_list=False)
        self._sources = bit_sources(roles == DATA)
        self._whitening = MessageLayout.of(roles == DATA, seed).whitening

    def encode(
        self, messages: NDArray[np.uint8], scale: float, samples: NDArray[np.float32], threads: int
    ) -> None:
        """Fill the rows of `samples` with points times `scale`; both arrays are contiguous."""
        source = messages.view(np.int8)
        source.flags.writeable = False  # or numba would compile for both kinds
        gain = self._unit / scale

        def by_sc(first: int, last: int, gain: float) -> None:
            for start, stop, width in lane_plan(first, last, self._n):
                encode_frames(
                    source[start:stop].reshape(-1),
                    width,
                    gain,
                    self._offset,
                    *self._schedule,
                    self._sources,
                    self._whitening,
                    samples[start:stop].reshape(-1),
                )

        def job(first: int, last: int) -> None:
            if self._search is None:
                by_sc(first, last, gain)
                return
            step = max(_LISTED_SAMPLES // self._n, 32)
            for start in range(first, last, step):
                count = min(step, last - start)
                by_sc(start, start + count, -1.0)  # the residual itself, exact in float32
                part, nothing = samples[start : start + count], np.empty((count, 0), np.uint8)
                batch = Batch(part, None, 1.0, nothing, part, -1 / gain, np.empty(count, np.bool_))
                self._search.run(batch, np.arange(count), self._list_size)

        in_threads(job, len(messages), self._n, threads)
