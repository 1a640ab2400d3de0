"""Every test packet of every run, as received, damaged or missed.

The account places the bursts. The meter chooses the runs that are tests, adds the packets lost at
their ends, and gives the missed ones the times between their neighbours'.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from weakref import WeakKeyDictionary

from ..modem import Packet, Waveform
from .account import Account
from .packets import bit_errors, is_newer, read_stamp
from .results import Results, Tally
from .runs import Burst, Mode, Run
from .statistics import bounded_db

# Bursts with rising numbers that make a run without any stamp a test, and not a few strays.
_LEAST_DENSE, _LEAST_SPARSE = 3, 8
_SPARE_PACKETS = 32  # that a run may lose after the next has begun, and still have been sent whole


class Meter:
    """Feed it what a receiver gives with `damaged=True`, and ask for `results` at any time.

    `blank` has the steps. `waveforms` are the receiver's, and `symbol_rate` gives a packet's in Hz,
    if it is known. `expected` is the size of a run of which no stamp could be read.
    """

    def __init__(
        self,
        blank: Results,
        waveforms: Iterable[Waveform],
        symbol_rate: Callable[[Packet], float | None] = lambda packet: None,
        expected: int = 0,
    ) -> None:
        self.steps = blank.steps
        self._final = blank
        self._waveforms = {waveform.name: waveform for waveform in waveforms}
        self._symbol_rate, self._expected = symbol_rate, expected
        self._account = Account(self._settle, self._close)
        self._cycles: WeakKeyDictionary[Run, list[Mode]] = WeakKeyDictionary()  # of stampless runs

    def add(self, packets: Iterable[Packet]) -> int:
        """Returns how many of them may be test packets."""
        ours = 0
        for packet in packets:
            if packet.crc_ok and read_stamp(packet.payload) is None:
                self._final.newer += is_newer(packet.payload)
                self._account.add(packet)
            else:
                self._account.add(packet, self._tally(packet))
                ours += 1
        return ours

    def _tally(self, packet: Packet) -> Tally:
        errors, bits = bit_errors(packet.payload, packet.sequence)
        efficiency = speed = 0.0
        if good := packet.crc_ok and not errors:
            waveform, size = self._waveforms[packet.waveform], len(packet.payload)
            bits_a_sample = 8 * size / waveform.burst_samples(packet.code, size)
            efficiency = bits_a_sample / waveform.bandwidth
            speed = bits_a_sample * waveform.sps * (self._symbol_rate(packet) or 0)
        hit = packet.interference
        return Tally(
            received=int(good),
            damaged=int(not good),
            bits=bits,
            bit_errors=errors,
            snr_sum=_ratio(packet.snr_db),
            error_sum=_ratio(-packet.decoder_snr_db),
            efficiency_sum=efficiency,
            speed_sum=speed,
            interfered=int(hit is not None),
            interference_sum=_ratio(-hit.sir_db) if hit else 0.0,
            antenna_snr_sums=tuple(map(_ratio, packet.antenna_snr_db)),
        )

    @property
    def _stamped(self) -> list[Run]:
        return [run for run in self._account.runs if run.stamp]

    def samples_to_go(self, now: int) -> float:
        """From sample `now` to the end of the latest run, as far as that is known."""
        if not (runs := self._stamped):
            return 0.0
        run = runs[-1]
        if not (total := _total(run)):
            return math.inf
        return max(run.last.sample + (total - 1 - run.last.number) * run.period - now, 0)

    @property
    def complete(self) -> bool:
        """Whether the last packet of every run has been heard, and nothing since."""
        ended = all(0 < _total(run) <= run.last.number + 1 for run in self._stamped)
        return ended and any(run.stamp for run in self._account.runs[-1:])

    def results(self, samples: int, interrupted: bool = False) -> Results:
        """As if the stream ended after `samples`, with the guesses as they stand.

        If `interrupted`, the packets that were not yet due are not lost.
        """
        results = self._final.copy()
        for run in self._account.runs:
            if cycle := self._cycle(run):
                self._enter(results, run, run.guesses, cycle)
                self._enter_ends(results, run, cycle, samples, interrupted)
        total = results.total()
        results.repeated = self._account.repeated
        results.foreign = self._account.bursts - results.repeated - total.received - total.damaged
        return results

    def _settle(self, run: Run, bursts: list[Burst]) -> None:
        cycle = self._cycle(run)
        if run.stamp is None:
            self._cycles[run] = cycle
        if cycle:
            self._enter(self._final, run, bursts, cycle)

    def _close(self, run: Run) -> None:
        if cycle := self._cycle(run):
            self._enter(self._final, run, run.guesses, cycle)
            now = max(other.last.sample for other in self._account.runs)
            self._enter_ends(self._final, run, cycle, now, interrupted=False)

    def _cycle(self, run: Run) -> list[Mode]:
        """The modes that take turns in a test, or none for other traffic."""
        if run.stamp or run.ordinary:
            return run.cycle
        if run in self._cycles:
            return self._cycles[run]
        return sorted(run.modes) if self._is_test(run) else []

    def _is_test(self, run: Run) -> bool:
        """Of a run that is all damaged. It is not one if a stamped run counts it as missed."""
        stamped = self._stamped
        if run.heard < 2 or any(_could_hold(other, run) for other in stamped):
            return False
        many, dense = run.heard >= _LEAST_SPARSE, 2 * run.heard >= run.span
        if any(
            _overlap(other, run) for other in self._account.runs if other.stamp or other.ordinary
        ):
            return many and dense
        awaited = run.last.number < self._expected and not stamped
        return many or awaited or (dense and run.heard >= _LEAST_DENSE)

    def _enter(
        self, results: Results, run: Run, bursts: list[Burst], cycle: Sequence[Mode]
    ) -> None:
        before = run.settled
        for burst in bursts:
            missed = range(before.number + 1 if before else burst.number, burst.number)
            if before and missed:
                period = (burst.sample - before.sample) / (len(missed) + 1)
                results.add_missed(missed, before.sample + period, burst.sample - period, cycle)
            results.add(burst.sample, burst.mode, burst.detail)
            results.unconfirmed += 0 if run.stamp else len(missed) + 1
            before = burst

    def _numbers(self, run: Run) -> tuple[int, int]:
        """The run's first number, and its total or 0. Without a stamp, it is taken to be as long
        as was said, or as its neighbour, only where the bursts heard span half of that."""
        if run.stamp:
            return 0, _total(run)
        nearest = min(self._stamped, key=lambda r: abs(r.last.order - run.last.order), default=None)
        total = self._expected or (_total(nearest) if nearest else 0)
        if run.last.number < total and (2 * run.span >= total or nearest is None):
            return 0, total
        return (0 if run.first.number <= run.span else run.first.number), 0

    def _enter_ends(
        self, results: Results, run: Run, cycle: Sequence[Mode], samples: int, interrupted: bool
    ) -> None:
        (start, total), first, last, period = self._numbers(run), run.first, run.last, run.period
        head = range(start, first.number)
        results.add_missed(head, first.sample - len(head) * period, first.sample - period, cycle)
        following = (other for other in self._account.runs if other.first.order > last.order)
        later = [other.first.sample for other in following if self._cycle(other)]
        end = max(min(later) - period if later else samples - 1, last.sample)
        # A cycle's bursts differ in length, and the latest may still be on its way.
        due = max(int((end + 1 - last.sample) / period) - len(cycle) - 1, 0) if period else 0
        rest = max(total - last.number - 1, 0)
        cut_off = bool(later and period) and rest > 2 * due + _SPARE_PACKETS
        if cut_off or (interrupted and not later and (total or run.stamp)):
            rest = min(due, rest) if total else due
            results.counted_by_time += rest
        else:
            results.end_is_unknown |= not total
        tail = range(last.number + 1, last.number + 1 + rest)
        since, until = (min(last.sample + count * period, end) for count in (1, rest))
        results.add_missed(tail, since, until, cycle)
        results.unconfirmed += 0 if run.stamp else len(head) + rest


def _ratio(db: float) -> float:
    return float(10 ** (bounded_db(db) / 10))


def _total(run: Run) -> int:
    return run.stamp.total if run.stamp else 0


def _overlap(one: Run, other: Run) -> bool:
    return one.first.order < other.last.order and other.first.order < one.last.order


def _could_hold(stamped: Run, run: Run) -> bool:
    """Whether `run` may be a part of the other: on its schedule, or beyond dropped samples."""
    if not stamped.resembles(run.first, run.first.number):
        return False
    if stamped.is_on_time(run.first):
        return True
    earlier, later = sorted((stamped, run), key=lambda each: each.first.order)
    before, after = earlier.last, later.first
    follows = before.number < after.number and before.order < after.order
    return follows and not stamped.may_have_restarted(before, after, after.number)
