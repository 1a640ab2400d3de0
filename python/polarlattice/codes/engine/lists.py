"""The list kernel with the tables of one choice of sets, for the decoder and the shaper alike."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...construction.metrics import Demapper
from ...kernels.polar.list_frames import PHASES, list_decode_frames
from .batches import Classes, Samples, read_only
from .crc import crc_table
from .layout import MessageLayout, Schedule

_NO_CLASSES = np.empty(0, np.uint8)
_NO_MISFITS = np.empty(0, np.float64)


class Batch(NamedTuple):
    """Frames and what becomes of them, a row each. `messages` and `noise` may have no columns."""

    frames: Samples
    classes: Classes | None
    gain: float  # from samples to the residual's units
    messages: NDArray[np.uint8]
    noise: Samples
    noise_gain: float
    ok: NDArray[np.bool_]


def _cost_tables(costs: NDArray[np.int16] | None, lowest: int) -> tuple[NDArray[np.int16], ...]:
    """The costs in the kernel's order, and how much each class of noise counts in a misfit."""
    if costs is None:
        return np.empty((0, 0), np.int16), np.ones(1, np.int16)
    by_fine_phase = np.zeros((len(costs), costs[0].size + 8), np.int16)  # loads take 8 at a time
    for depth, level in enumerate(costs[lowest:]):
        by_coset = level.reshape(-1, 2 << depth, PHASES // 2 >> depth)
        by_fine_phase[lowest + depth, :-8] = by_coset.transpose(0, 2, 1).ravel()
    return by_fine_phase, costs[lowest].max(axis=1)


class ListSearch:
    """`costs` is (level, class, phase), or None for energy. The top `rounded` levels only round."""

    def __init__(
        self,
        free: NDArray[np.bool_],
        costs: NDArray[np.int16] | None,
        offset: int = 0,
        rounded: int = 0,
        layout: MessageLayout | None = None,
        crc_bits: int = 0,
    ) -> None:
        levels, self.n = free.shape
        layout = layout or MessageLayout.of(np.zeros(free.shape, bool), 0)
        self.message_bytes = layout.whitening.size
        self._tables = (
            offset,
            *Schedule.of(free, [Demapper(0, 0)] * levels, for_list=True),
            rounded,
            *_cost_tables(costs, int(free.any(axis=1).argmax())),
            *layout,
            crc_table(crc_bits),
            crc_bits,
        )

    def run(
        self,
        batch: Batch,
        chosen: NDArray[np.int64],
        paths: int,
        misfits: NDArray[np.float64] = _NO_MISFITS,
    ) -> None:
        """Decode the `chosen` frames with a list of `paths`."""
        list_decode_frames(
            read_only(batch.frames),
            _NO_CLASSES if batch.classes is None else batch.classes.reshape(-1),
            chosen,
            self.n,
            paths,
            batch.gain,
            *self._tables,
            batch.messages.reshape(-1).view(np.int8),
            batch.noise_gain,
            batch.noise.reshape(-1),
            misfits,
            batch.ok,
        )
