"""A run: the rising numbers of one sender, and whether a burst could belong to it.

A header has a 16-bit sequence number and does not name its sender. A test packet's stamp does.
"""

import bisect
import itertools
from dataclasses import dataclass
from typing import Any, NamedTuple

from ..codes.presets import RATES
from ..modem.header import SEQUENCE_MODULUS
from .packets import Stamp

MEMORY_BURSTS = 64  # after so many more, a guess that no stamp will settle stands
MAX_BLIND_GAP = 3000  # a longer gap counts only if the stream had the time for it
_MAX_GAP_BEFORE_ZERO = 100  # beyond this, number 0 is a restart and not the wrap
_SLACK_PERIODS = 4  # bursts of several rates differ in length
_UNLIKE_COST = 16
_YOUNG = 3  # bursts, below which a run shows too little of itself to refuse an unlike one


class Mode(NamedTuple):
    waveform: str
    n: int
    rate: float


@dataclass(slots=True)
class Burst:
    order: int  # among all that were heard
    sequence: int
    sample: int
    mode: Mode
    size: int  # 0 if it was not decoded
    ordinary: bool  # known to be no test packet
    detail: Any  # the caller's
    number: int = 0  # in its run: the sequence number without its wrap


class Place(NamedTuple):
    cost: float  # the lower, the likelier
    run: "Run"
    kept: int  # of the run's guesses; any others were of another sender
    number: int


class Run:
    """`settled` is its latest burst that is beyond doubt. The `guesses` after it may yet move."""

    def __init__(self, guesses: list[Burst]) -> None:
        self.guesses = guesses
        self.settled: Burst | None = None
        self.first = guesses[0]
        self.stamp: Stamp | None = None  # the latest
        self.cycle: list[Mode] = []  # by the stamps
        self.modes: set[Mode] = set()  # as heard
        self.size = 0
        self.ordinary = False
        self._settled_count, self._settled_ordinary = 0, False
        self.replace_guesses(guesses)

    @property
    def last(self) -> Burst:
        return self.guesses[-1] if self.guesses else self.settled or self.first

    @property
    def heard(self) -> int:
        return self._settled_count + len(self.guesses)

    @property
    def span(self) -> int:
        return self.last.number - self.first.number + 1

    @property
    def missed(self) -> int:
        """Between the first burst and the last."""
        return self.span - self.heard if self.heard else 0

    @property
    def period(self) -> float:
        """Samples from one packet to the next, or 0 if that is not known."""
        return max(self.last.sample - self.first.sample, 0) / max(self.span - 1, 1)

    def append(self, burst: Burst) -> None:
        self.guesses.append(burst)
        self.ordinary |= burst.ordinary
        self.modes.add(burst.mode)
        self.size = self.size or burst.size

    def replace_guesses(self, guesses: list[Burst]) -> None:
        self.guesses = guesses
        self.ordinary = self._settled_ordinary or any(burst.ordinary for burst in guesses)
        if self.settled is None and guesses:
            self.first, self.modes = guesses[0], {burst.mode for burst in guesses}
            self.size = next((burst.size for burst in guesses if burst.size), 0)

    def settle(self, count: int) -> None:
        self.settled = self.guesses[count - 1]
        self._settled_count += count
        self._settled_ordinary = self.ordinary
        del self.guesses[:count]

    def learn(self, stamp: Stamp, burst: Burst) -> None:
        """Take the first stamp, which also tells how often the sequence numbers had wrapped."""
        ahead = (burst.sequence - self.last.sequence) % SEQUENCE_MODULUS
        wraps = stamp.number - ahead - self.last.number
        known = [self.first, self.settled or self.first, *self.guesses]
        for each in {id(each): each for each in known}.values():
            each.number += wraps
        self.stamp, self.size = stamp, burst.size
        self.cycle = [burst.mode._replace(rate=rate) for rate in stamp.rates] or [burst.mode]

    def resembles(self, burst: Burst, number: int) -> bool:
        """The packets of a test have one size, and the modes that their numbers give."""
        if burst.ordinary or (burst.size and self.size and burst.size != self.size):
            return False
        if self.stamp is None:
            return burst.mode in self.modes or self._may_take_turns(burst.mode, number)
        within = not self.stamp.total or number < self.stamp.total
        return within and burst.mode == self.cycle[number % len(self.cycle)]

    def _may_take_turns(self, mode: Mode, number: int) -> bool:
        """Whether some cycle of rising rates has this mode beside those heard lately."""
        heard = [(number, mode), *((b.number, b.mode) for b in self.guesses[-2 * len(RATES) :])]
        for length in range(2, len(RATES) + 1) if mode[:2] == self.last.mode[:2] else ():
            turns = sorted({(number % length, mode.rate) for number, mode in heard})
            if all(a[0] < b[0] and a[1] < b[1] for a, b in itertools.pairwise(turns)):
                return True
        return False

    def periods_between(self, earlier: Burst, later: Burst) -> float | None:
        return (later.sample - earlier.sample) / period if (period := self.period) else None

    def is_on_time(self, burst: Burst) -> bool:
        periods = self.periods_between(self.first, burst)
        expected = burst.number - self.first.number
        return periods is not None and abs(periods - expected) <= _SLACK_PERIODS

    def may_have_restarted(self, earlier: Burst, later: Burst, number: int) -> bool:
        """Whether the time between them suits a new run from 0 better than this one."""
        periods = self.periods_between(earlier, later) or 0
        return periods > number - earlier.number / 2 + _SLACK_PERIODS

    def place_for(self, burst: Burst) -> Place | None:
        """Where it would go by its sequence number: inside a recent gap, or at the end."""
        last = self.last
        number = last.number - (last.sequence - burst.sequence) % SEQUENCE_MODULUS
        kept = bisect.bisect_left(self.guesses, number, key=lambda guess: guess.number)
        before = self.guesses[kept - 1] if kept else self.settled
        if before and before.number < number and kept < len(self.guesses):
            after = self.guesses[kept]
            recent = self.stamp or burst.order - after.order <= MEMORY_BURSTS
            if recent and number < after.number:
                return self._place_after(before, burst, kept, number)
        number += SEQUENCE_MODULUS
        if self.stamp and (periods := self.periods_between(last, burst)):
            wraps = round((last.number + periods - number) / SEQUENCE_MODULUS)
            number += max(wraps, 0) * SEQUENCE_MODULUS
        return self._place_after(last, burst, len(self.guesses), number)

    def _place_after(self, before: Burst, burst: Burst, kept: int, number: int) -> Place | None:
        gap = number - before.number - 1
        familiar = burst.mode in self.modes and burst.size in (0, self.size or burst.size)
        periods = self.periods_between(before, burst)
        had_time = periods is not None and gap <= 2 * periods + _SLACK_PERIODS
        longest = _MAX_GAP_BEFORE_ZERO if burst.sequence == 0 else SEQUENCE_MODULUS // 2
        if (gap > longest and not self.stamp) or (gap > MAX_BLIND_GAP and not had_time):
            return None
        young = not self.stamp and self.heard < _YOUNG
        if not (self.ordinary or (young and (burst.ordinary or not gap))):
            # It may be a test, whose packets are alike and come steadily.
            steady = had_time and not self.may_have_restarted(before, burst, number)
            if gap and periods is not None and not steady:
                return None
            if not ((familiar and not self.stamp) or self.resembles(burst, number)):
                return None
        off_time = (
            (burst.order - before.order - 1) / 2 if periods is None else abs(periods - gap - 1)
        )
        weight = 0.5 if self.stamp else 1 if burst.mode in self.modes else _UNLIKE_COST
        return Place((gap + 1) * (off_time + 1) * weight, self, kept, number)
