"""The multistage decoder of a Construction D polar lattice, by SC or with a list."""

import functools
import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...construction.metrics import cost_table, demapper
from ...kernels.polar.crc import check_crcs
from ...kernels.polar.list_frames import list_decode_frames
from ...kernels.polar.list_walk import PHASES
from ...kernels.polar.multistage import decode_frames
from .batches import in_threads, lane_plan
from .crc import crc_table
from .layout import (
    MAX_LEVELS,
    MessageLayout,
    Schedule,
    check_length,
    check_list_size,
    walked_levels,
)

Samples = NDArray[np.float32]
Classes = NDArray[np.uint8]

# A sample's noise deviation is rounded to one of these multiples of the design's.
_CLASS_FACTORS = 2.0 ** (np.arange(-20, 60) / 8)
_RARE = 0.005  # for a frame, so that most batches of 32 have none
_FIRST_LIST = 8  # a longer list is tried only where this one fails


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


def _flat(frames: Samples) -> Samples:
    """Read-only always: numba would compile once more for arrays that are."""
    view = frames.reshape(-1)
    view.flags.writeable = False
    return view


class MultistageDecoder:
    """Decodes to the lattice {sum of 2^l u_l G + shift} + 2^levels Z^n.

    `free[l, i]` says whether u_l[i] may be nonzero, and `sigma` is the noise deviation that the
    metrics expect. With a `layout` it also reads messages off the points. With a CRC too it is
    adaptive: the list runs only where SC fails the check.
    """

    def __init__(
        self,
        free: NDArray[np.bool_],
        sigma: float,
        list_size: int = 1,
        shift: float = 0.0,
        layout: MessageLayout | None = None,
        crc_bits: int = 0,
    ) -> None:
        if free.ndim != 2 or not 1 <= len(free) <= MAX_LEVELS:
            raise ValueError(f"sets of shape {free.shape}; use (levels, n), to {MAX_LEVELS} levels")
        if not 0 < sigma < math.inf:
            raise ValueError(f"sigma={sigma} is not a noise deviation; use a positive number")
        self.levels, self.n = len(free), check_length(free.shape[1])
        self.sigma, self.list_size = sigma, check_list_size(list_size, self.n)
        demappers = [demapper(sigma / 2**level) for level in range(self.levels)]
        self._schedule = Schedule.of(free != 0, demappers, for_list=False)
        self._list_schedule = Schedule.of(free != 0, demappers, for_list=True)
        self._walked = walked_levels(free != 0)
        self._rarely_broken = _rarely_broken(free != 0, sigma)
        self._layout = layout or MessageLayout.of(np.zeros(free.shape, bool), 0)
        self._crc_bits = crc_bits
        self._unit = 2.0 ** (16 - self.levels)
        self._offset = int(shift * self._unit)
        self._costs = functools.cache(functools.partial(class_costs, sigma, self.levels))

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

        def job(start: int, stop: int) -> None:
            part = slice(start, stop)
            self._decode(
                frames[part],
                float(gain) * self._unit,
                None if classes is None else classes[part],
                adaptive,
                messages[part],
                wanted[part],
                ok[part],
            )

        in_threads(job, count, self.n, threads)
        return messages, ok

    def _decode(
        self,
        frames: Samples,
        gain: float,
        classes: Classes | None,
        adaptive: bool,
        messages: NDArray[np.uint8],
        noise: Samples,
        ok: NDArray[np.bool_],
    ) -> None:
        lists = [self.list_size] if self.list_size > 1 or not adaptive else []
        if self._crc_bits and adaptive and self.list_size >= 2 * _FIRST_LIST:
            lists.insert(0, _FIRST_LIST)
        if classes is not None:
            lists = lists or [1]  # only the list kernel weighs samples
        elif not lists or (self._crc_bits and adaptive):
            for start, stop, width in lane_plan(0, len(frames), self.n):
                decode_frames(
                    _flat(frames[start:stop]),
                    self.n,
                    width,
                    gain,
                    self._offset,
                    *self._schedule,
                    self._walked,
                    self._rarely_broken,
                    *self._layout,
                    messages[start:stop].reshape(-1).view(np.int8),
                    noise[start:stop].reshape(-1),
                )
            if self._crc_bits:
                check_crcs(messages, crc_table(self._crc_bits), self._crc_bits, ok)
            else:
                ok[:] = True
        for paths in lists:
            if ok.all():
                return
            list_decode_frames(
                _flat(frames),
                np.zeros((1, self.n), np.uint8) if classes is None else classes,
                np.flatnonzero(~ok),
                paths,
                gain,
                self._offset,
                *self._list_schedule,
                self._costs(classes is not None),
                *self._layout,
                crc_table(self._crc_bits),
                self._crc_bits,
                messages.reshape(-1).view(np.int8),
                noise.reshape(-1),
                ok,
            )
