"""The paper's shaper: shared random frozen bits, and shaping bits drawn from the prior.

It is Honda and Yamamoto's polar coding for asymmetric channels, on every level.

The decoder must redraw every shaping bit exactly, so all that feeds a draw is an integer, and
the tables come from decimal arithmetic, which rounds alike on every machine.
"""

import decimal
import functools
from collections.abc import Callable
from decimal import Decimal

import numpy as np
from numpy.typing import NDArray

from ...construction.sets import DATA, SHAPING, Roles
from ...kernels.polar.list_frames import PHASES
from ...kernels.polar.sampling import DECIDED, DRAWN, GIVEN, LARGEST_RATIO, Integers, sample_level
from .batches import Classes, Samples, in_threads
from .layout import MessageLayout, shared_bytes
from .multistage import class_costs

_UNITS_PER_NAT = 64
_ARITHMETIC = decimal.Context(prec=30, rounding=decimal.ROUND_HALF_EVEN, Emin=-(10**8), Emax=10**8)
_BATCH_SAMPLES = 1 << 16


@functools.cache
def _tables() -> tuple[Integers, NDArray[np.uint32]]:
    with decimal.localcontext(_ARITHMETIC):
        odds = [(Decimal(d) / _UNITS_PER_NAT).exp() for d in range(24 * _UNITS_PER_NAT)]
        softplus = [round(_UNITS_PER_NAT * (1 + 1 / e).ln()) for e in odds[: 5 * _UNITS_PER_NAT]]
        chances = [round(2**32 / (1 + e)) for e in odds]
    return np.array(softplus, np.int32), np.array(chances, np.uint32)


def _prior_ratios(sigma_s: float, shift: float, levels: int) -> list[Integers]:
    """For each level l, the ratio of its bit, by the sum of the lower levels modulo 2^(l+1)."""
    half = 1 << (levels - 1)
    with decimal.localcontext(_ARITHMETIC):
        points = [(x + half) % (2 * half) - half + Decimal(shift) for x in range(2 * half)]
        weights = [(-((x / Decimal(sigma_s)) ** 2) / 2).exp() for x in points]
        tables = []
        for level in range(levels):
            period = 2 << level
            logs = [sum(weights[c::period], Decimal(0)).ln() for c in range(period)]
            ratios = [
                round(_UNITS_PER_NAT * (logs[c] - logs[c ^ 1 << level])) for c in range(period)
            ]
            tables.append(np.clip(ratios, -LARGEST_RATIO, LARGEST_RATIO).astype(np.int32))
    return tables


class GaussianCodec:
    """Encoder and decoder of a `gaussian` code, with the calls of their min-energy twins."""

    def __init__(self, roles: Roles, sigma_s: float, shift: float, seed: int, sigma: float) -> None:
        self._roles, self._shift = roles, shift
        self._levels, self._n = roles.shape
        self._priors = _prior_ratios(sigma_s, shift, self._levels)
        self._whitening = MessageLayout.of(roles == DATA, seed).whitening.view(np.uint8)
        words = shared_bytes("draws", seed, 4 * roles.size).view("<u4")
        self._draws = words.astype(np.uint32).reshape(roles.shape)
        self._costs = functools.cache(functools.partial(class_costs, sigma, self._levels))

    def _walk(
        self, bits: NDArray[np.uint8], channel: Callable[[int, Integers], Integers] | None
    ) -> Integers:
        """Complete `bits`, shaped (levels, frames, n), and return the points modulo 2^levels."""
        points, sums = np.zeros(bits.shape[1:], np.int32), np.empty(bits.shape[1:], np.int32)
        unused = np.empty((0, 2 * self._n), np.int32)
        by_role = np.array([GIVEN, DECIDED if channel else GIVEN, DRAWN], np.uint8)
        for level, roles in enumerate(self._roles):
            prior: Integers = unused
            heard: Integers = unused
            if (roles == SHAPING).any():
                prior = np.tile(self._priors[level][points % (2 << level)], 2)
            if channel and (roles == DATA).any():
                heard = np.tile(channel(level, points), 2)
            sample_level(
                prior, heard, by_role[roles], self._draws[level], *_tables(), bits[level], sums
            )
            points = (points + (sums << level)) & ((1 << self._levels) - 1)
        return points

    def _frozen_bits(self, frames: int) -> NDArray[np.uint8]:
        return np.repeat((self._draws >> 31).astype(np.uint8)[:, None], frames, axis=1)

    def _in_batches(self, job: Callable[[slice], None], frames: int, threads: int) -> None:
        def run(first: int, last: int) -> None:
            size = max(1, _BATCH_SAMPLES // self._n)
            for start in range(first, last, size):
                job(slice(start, min(start + size, last)))

        in_threads(run, frames, self._n, threads)

    def encode(
        self, messages: NDArray[np.uint8], scale: float, samples: Samples, threads: int
    ) -> None:
        """Fill the rows of `samples` with shifted points times `scale`."""
        half = 1 << (self._levels - 1)

        def job(part: slice) -> None:
            bits = self._frozen_bits(part.stop - part.start)
            payload = np.unpackbits(messages[part] ^ self._whitening, axis=1)
            bits.transpose(1, 0, 2)[:, self._roles == DATA] = payload
            samples[part] = (((self._walk(bits, None) ^ half) - half) + self._shift) * scale

        self._in_batches(job, len(messages), threads)

    def run(
        self,
        frames: Samples,
        gain: float,
        classes: Classes | None = None,
        noise: Samples | None = None,
        threads: int = 1,
        adaptive: bool = True,
    ) -> tuple[NDArray[np.uint8], NDArray[np.bool_]]:
        """Decode `gain * frames`, as `MultistageDecoder.run` does; there is no list to adapt."""
        messages = np.empty((len(frames), self._whitening.size), np.uint8)
        costs, half = self._costs(classes is not None), 1 << (self._levels - 1)

        def job(part: slice) -> None:
            z = np.nan_to_num(frames[part]).clip(-1e6, 1e6).astype(np.float64) * gain - self._shift
            kinds = 0 if classes is None else classes[part]

            def channel(level: int, points: Integers) -> Integers:
                phase = np.rint((z - points) * (PHASES >> (level + 1))).astype(np.int64) % PHASES
                one, zero = costs[level, kinds, phase ^ PHASES // 2], costs[level, kinds, phase]
                return 2 * (one.astype(np.int32) - zero)  # the costs are in 1/32 nat

            bits = self._frozen_bits(len(z))
            points = self._walk(bits, channel)
            payload = bits.transpose(1, 0, 2)[:, self._roles == DATA]
            messages[part] = np.packbits(payload, axis=1) ^ self._whitening
            if noise is not None:
                noise[part] = ((z - points + half) % (2 * half) - half) / gain

        self._in_batches(job, len(frames), threads)
        return messages, np.ones(len(frames), np.bool_)
