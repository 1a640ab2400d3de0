"""The multistage decoder of a Construction D polar lattice, by SC or with a list.

Multistage decoding is Imai and Hirakawa's, as Forney, Trott and Chung apply it to lattices
("Sphere-Bound-Achieving Coset Codes and Multilevel Coset Codes").
"""

import functools
import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...construction.metrics import cost_table, demapper
from ...kernels.polar.crc import check_crcs
from ...kernels.polar.list_frames import PHASES
from ...kernels.polar.multistage import decode_frames
from ..effort import Limits
from . import growth
from .batches import Classes, Samples, in_threads, lane_plan, read_only
from .crc import crc_table
from .layout import (
    MAX_LEVELS,
    MessageLayout,
    Schedule,
    check_length,
    check_list_size,
    walked_levels,
)
from .lists import Batch, ListSearch
from .triage import Triage, usual_misfit

# A sample's noise deviation is rounded to one of these multiples of the design's.
_CLASS_FACTORS = 2.0 ** (np.arange(-20, 60) / 8)
_RARE = 0.005  # for a frame, so that most batches of 32 have none


def noise_classes(relative_deviation: NDArray[np.floating]) -> Classes:
    """The class of each sample, from its noise deviation over the one the decoder is built for."""
    steps = 8 * np.log2(np.clip(relative_deviation, _CLASS_FACTORS[0], _CLASS_FACTORS[-1]))
    return np.ascontiguousarray(np.rint(steps + 20), np.uint8)


def class_costs(sigma: float, levels: int, by_class: bool) -> NDArray[np.int16]:
    """Costs by (level, class, phase); without `by_class` there is one class, the design's."""
    factors = _CLASS_FACTORS if by_class else [1.0]
    return np.array(
        [[cost_table(sigma * f / 2**level, PHASES) for f in factors] for level in range(levels)]
    )


def as_frames(samples: ArrayLike, n: int) -> Samples:
    """Real samples as the kernels take them: float32, contiguous, shaped (frames, n)."""
    array = np.asarray(samples)
    if array.dtype.kind == "c":
        raise TypeError(
            "samples are complex; pass real dimensions of unit power, "
            "as in (samples.astype('complex64') * 2**0.5).view('float32')"
        )
    if array.dtype.kind not in "fiu":
        raise TypeError(f"samples are of type {array.dtype}; pass real numbers")
    if array.ndim not in (1, 2) or array.shape[-1] != n:
        raise ValueError(f"samples have shape {array.shape}; pass (frames, {n})")
    if array.dtype != np.float32:
        with np.errstate(over="ignore"):
            array = array.astype(np.float32)
    return np.ascontiguousarray(array).reshape(-1, n)


def _rarely_broken(free: NDArray[np.bool_], sigma: float) -> NDArray[np.int32]:
    """The frozen bits of the highest level with any, if plain rounding nearly always obeys them."""
    level = walked_levels(free) - 1
    deviation = sigma / 2.0**level
    wrong_samples = free.shape[1] * math.erfc(0.5 / deviation / math.sqrt(2))
    if level < 0 or wrong_samples > _RARE:
        return np.empty(0, np.int32)
    return np.flatnonzero(~free[level]).astype(np.int32)


class MultistageDecoder:
    """Decodes to the lattice {sum of 2^l u_l G + shift} + 2^levels Z^n.

    `free[l, i]` says whether u_l[i] may be nonzero, and `sigma` is the noise deviation that the
    metrics expect. With a `layout` it also reads messages off the points. With a CRC too it is
    adaptive: the list runs only where SC fails the check, and then grows up to `longest_list`.
    To tell hopeless frames it needs their deviation, `spread`, and a BPSK code's threshold.
    """

    def __init__(
        self,
        free: NDArray[np.bool_],
        sigma: float,
        list_size: int = 1,
        shift: float = 0.0,
        layout: MessageLayout | None = None,
        crc_bits: int = 0,
        longest_list: int = 1,
        spread: float = 2.0,
        bpsk_snr_db: float | None = None,
    ) -> None:
        if free.ndim != 2 or not 1 <= len(free) <= MAX_LEVELS:
            raise ValueError(f"sets of shape {free.shape}; use (levels, n), to {MAX_LEVELS} levels")
        if not 0 < sigma < math.inf:
            raise ValueError(f"sigma={sigma} is not a noise deviation; use a positive number")
        self.levels, self.n = len(free), check_length(free.shape[1])
        self.sigma, self.list_size = sigma, check_list_size(list_size, self.n)
        demappers = [demapper(sigma / 2**level) for level in range(self.levels)]
        self._schedule = Schedule.of(free != 0, demappers, for_list=False)
        self._free, self._longest_list, self._spread = free != 0, longest_list, spread
        self._walked = walked_levels(free != 0)
        self._rarely_broken = _rarely_broken(free != 0, sigma)
        self._layout = layout or MessageLayout.of(np.zeros(free.shape, bool), 0)
        self._crc_bits = crc_bits
        self._unit = 2.0 ** (16 - self.levels)
        self._offset = int(shift * self._unit)
        self._bpsk_snr_db = bpsk_snr_db
        self._searches: dict[bool, ListSearch] = {}

    def _search(self, by_class: bool) -> ListSearch:
        if by_class not in self._searches:
            # Forks on the first level with no frozen bit mend an outlier. Above it they never pay.
            rounded = max(self.levels - self._walked - 1, 0)
            costs = class_costs(self.sigma, self.levels, by_class)
            self._searches[by_class] = ListSearch(
                self._free, costs, self._offset, rounded, self._layout, self._crc_bits
            )
        return self._searches[by_class]

    @functools.cached_property
    def _triage(self) -> Triage:
        shape = self._unit, self._offset / self._unit, self._spread
        return Triage(self._search(False), self.list_size, *shape, self._bpsk_snr_db)

    @functools.cached_property
    def _usual_misfit(self) -> tuple[float, float] | None:
        return None if self._crc_bits else usual_misfit(self.sigma, self.n)

    def noise(self, z: ArrayLike, threads: int = 1) -> Samples:
        """Each row of `z`, of magnitudes under 2^(levels + 6), less its decoded lattice point.

        The answer is good to 2^(levels - 17), so `rint(z - noise)` is the point.
        """
        frames = as_frames(z, self.n)
        noise = np.empty(frames.shape, np.float32)
        self.run(frames, 1.0, noise=noise, threads=threads)
        return noise

    def run(
        self,
        frames: Samples,
        gain: float,
        classes: Classes | None = None,
        noise: Samples | None = None,
        threads: int = 1,
        adaptive: bool = True,
    ) -> tuple[NDArray[np.uint8], NDArray[np.bool_]]:
        """Decode `gain * frames` to messages and verdicts, which are all true without a CRC.

        `classes` and `noise` are shaped as `frames`; `noise` is filled in the units of `frames`.
        """
        count = len(frames)
        for array in (frames, classes, noise):
            if array is not None and (
                array.shape != (count, self.n) or not array.flags.c_contiguous
            ):
                raise ValueError(f"an array has shape {array.shape}; pass ({count}, {self.n})")
        messages = np.empty((count, self._layout.whitening.size), np.uint8)
        ok = np.zeros(count, np.bool_)
        wanted = np.empty((count, 0), np.float32) if noise is None else noise
        gain = float(gain) * self._unit
        limits = Limits() if self._longest_list > self.list_size else None

        def job(start: int, stop: int) -> None:
            part = slice(start, stop)
            kinds = None if classes is None else classes[part]
            batch = Batch(
                frames[part], kinds, gain, messages[part], wanted[part], 1 / gain, ok[part]
            )
            self._decode(batch, adaptive, limits)

        in_threads(job, count, self.n, threads)
        return messages, ok

    def _decode(self, batch: Batch, adaptive: bool, limits: Limits | None) -> None:
        adaptive_list = adaptive and self._crc_bits > 0
        plain = adaptive and self.list_size == 1 and limits is None
        if batch.classes is None and (adaptive_list or plain):  # SC cannot weigh samples
            self._decode_by_sc(batch)
            if plain or batch.ok.all():
                return
        lists = (adaptive_list and growth.ladder(self.list_size)) or [self.list_size]
        grows = adaptive and limits is not None
        search, misfits = self._search(batch.classes is not None), np.zeros(grows * len(batch.ok))
        for paths in lists:
            if (failed := np.flatnonzero(~batch.ok)).size:
                search.run(batch, failed, paths, misfits)
        if grows and limits:
            sizes = self.list_size, self._longest_list
            growth.grow(search, batch, misfits, sizes, self._triage, limits, self._usual_misfit)

    def _decode_by_sc(self, batch: Batch) -> None:
        for start, stop, width in lane_plan(0, len(batch.frames), self.n):
            decode_frames(
                read_only(batch.frames[start:stop]),
                self.n,
                width,
                batch.gain,
                self._offset,
                *self._schedule,
                self._walked,
                self._rarely_broken,
                *self._layout,
                batch.messages[start:stop].reshape(-1).view(np.int8),
                batch.noise[start:stop].reshape(-1),
            )
        if self._crc_bits:
            check_crcs(batch.messages, crc_table(self._crc_bits), self._crc_bits, batch.ok)
        else:
            batch.ok[:] = True
