"""Accounts for every test packet of every run: received, damaged or missed.

A packet with an intact stamp names its run and its place in it. A damaged one without is placed by
its burst's sequence number. Missed packets are given the times between their neighbours'.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from ..codes.presets import RATES
from ..modem import SEQUENCE_MODULUS, Packet, Waveform
from .packets import Stamp, bit_errors, cycle_of, is_newer, read_stamp
from .results import Mode, Results, Tally
from .statistics import bounded_db

_MAX_OPEN_RUNS = 8
_MAX_UNPLACED = 50_000
_PERIOD_PACKETS = 32  # that a run must span before its packet period is trusted


@dataclass(slots=True)
class _Burst:
    sequence: int
    sample: int
    mode: Mode
    size: int  # 0 if the burst was not decoded
    tally: Tally


class _Run:
    def __init__(self, results: Results, cycle: Sequence[Mode], size: int, total: int) -> None:
        self.cycle, self.size, self.total = cycle, size, total
        self.next = 0  # the lowest number that is not accounted for
        self.first = self.last = (0, 0)  # number and sample, of bursts heard
        self._results = results
        self._unheard_start = 0  # packets before the first, that still wait for their times

    @property
    def period(self) -> float:
        return (self.last[1] - self.first[1]) / max(self.last[0] - self.first[0], 1)

    def number_of(self, burst: _Burst, limit: int = 0) -> int | None:
        """Where a burst without a stamp fits, if it does. `limit` is a number known to be later."""
        gap = (burst.sequence - self.next) % SEQUENCE_MODULUS
        number = self.next + gap
        alike = burst.mode == self.cycle[number % len(self.cycle)] and burst.size in (0, self.size)
        near = bool(limit) or gap < SEQUENCE_MODULUS // 2
        return number if alike and near and number < (limit or self.total or math.inf) else None

    def place(self, number: int, burst: _Burst) -> None:
        if not self.next:
            self.first, self._unheard_start = (number, burst.sample), number
        elif number > self.next:
            period = (burst.sample - self.last[1]) / (number - self.last[0])
            self._miss(range(self.next, number), self.last[1] + period, burst.sample - period)
        self._results.add(burst.sample, burst.mode, burst.tally)
        self.last, self.next = (number, burst.sample), number + 1
        if number - self.first[0] >= _PERIOD_PACKETS:
            self._count_start()

    def _miss(self, numbers: range, start: float, end: float) -> None:
        self._results.add_missed(numbers, start, end, self.cycle)

    def _count_start(self) -> None:
        count, self._unheard_start, sample = self._unheard_start, 0, self.first[1]
        self._miss(range(count), sample - count * self.period, sample - self.period)

    def close(self, total: int, latest_sample: float) -> None:
        """The run had `total` packets, and the last began no later than `latest_sample`."""
        self._count_start()
        rest = range(self.next, total)
        start, end = (min(self.last[1] + n * self.period, latest_sample) for n in (1, len(rest)))
        self._miss(rest, start, end)


class Meter:
    """Feed it what a receiver gives with `damaged=True`, then call `finish`, and read `results`.

    `waveforms` are the receiver's, and `symbol_rate` gives a packet's in Hz, if it is known.
    `expected` is the size of a run of which no stamp could be read.
    """

    def __init__(
        self,
        results: Results,
        waveforms: Iterable[Waveform],
        symbol_rate: Callable[[Packet], float | None] = lambda packet: None,
        expected: int = 0,
    ) -> None:
        self.results = results
        self.foreign = self.repeated = self.newer = 0  # packets left out, and why
        self.counted_by_time = 0  # missed at the end of a run that was still going
        self.end_is_unknown = False  # of some run, so packets lost after its last heard are not in
        self._waveforms = {waveform.name: waveform for waveform in waveforms}
        self._symbol_rate, self._expected = symbol_rate, expected
        self._runs: dict[object, _Run] = {}  # the one heard last comes last
        self._unplaced: list[_Burst] = []
        self._hears_other_traffic = False

    @property
    def _current(self) -> _Run | None:
        return next(reversed(self._runs.values()), None)

    @property
    def unplaced(self) -> int:
        """Damaged bursts that wait for a stamp to show which run they belong to."""
        return len(self._unplaced)

    def samples_to_go(self) -> float:
        """From the latest burst to the end of its run, as far as that is known."""
        if (run := self._current) is None or self._unplaced:
            return 0.0
        return (run.total - run.next) * run.period if run.total else math.inf

    @property
    def complete(self) -> bool:
        """Whether the last packet of every run has been heard."""
        ended = [0 < run.total <= run.next for run in self._runs.values()]
        return bool(ended) and all(ended) and not self._unplaced

    def add(self, packets: Iterable[Packet]) -> int:
        """Returns how many of them may be test packets."""
        ours = 0
        for packet in packets:
            stamp = read_stamp(packet.payload)
            if stamp is not None and stamp.number % SEQUENCE_MODULUS == packet.sequence:
                self._add_stamped(stamp, self._measure(packet))
            elif not packet.crc_ok:
                self._add_unstamped(self._measure(packet))
            else:
                self.newer += is_newer(packet.payload)
                self.foreign += 1
                self._hears_other_traffic = True
                continue
            ours += 1
        return ours

    def _measure(self, packet: Packet) -> _Burst:
        errors, bits = bit_errors(packet.payload, packet.sequence)
        tally = Tally(
            bits=bits,
            bit_errors=errors,
            snr_sum=10 ** (bounded_db(packet.snr_db) / 10),
            error_sum=10 ** (-bounded_db(packet.decoder_snr_db) / 10),
        )
        if packet.crc_ok and not errors:
            waveform, size = self._waveforms[packet.waveform], len(packet.payload)
            bits_a_sample = 8 * size / waveform.burst_samples(packet.code, size)
            tally.received = 1
            tally.efficiency_sum = bits_a_sample / waveform.bandwidth
            tally.speed_sum = bits_a_sample * waveform.sps * (self._symbol_rate(packet) or 0)
        else:
            tally.damaged = 1
        mode = Mode(packet.waveform, int(packet.code.n), float(packet.code.rate))
        return _Burst(packet.sequence, int(packet.start_sample), mode, len(packet.payload), tally)

    def _add_stamped(self, stamp: Stamp, burst: _Burst) -> None:
        if (run := self._runs.get(stamp.run)) is None:
            cycle = [burst.mode._replace(rate=rate) for rate in stamp.rates] or [burst.mode]
            run = _Run(self.results, cycle, burst.size, stamp.total)
            groups = self._take_unplaced()
            own = groups.pop() if groups and groups[-1][-1].sequence < stamp.number else []
            self._place_unstamped_runs(groups, like=self._current or run)
        else:
            own, self._unplaced = self._unplaced, []
        self._make_current(stamp.run, run)
        for earlier in own:
            self._place_by_sequence(run, earlier, limit=max(stamp.number, 1))
        run.total = stamp.total or run.total  # a sender that is stopped early says so
        if stamp.number < run.next:
            self.repeated += 1
        else:
            run.place(stamp.number, burst)

    def _add_unstamped(self, burst: _Burst) -> None:
        run = self._current
        if run and not self._unplaced and (number := run.number_of(burst)) is not None:
            run.place(number, burst)
            return
        self._unplaced.append(burst)
        if len(self._unplaced) >= _MAX_UNPLACED:
            self._place_the_rest()

    def _place_by_sequence(self, run: _Run, burst: _Burst, limit: int = 0) -> None:
        if (number := run.number_of(burst, limit)) is None:
            self.foreign += 1
        else:
            run.place(number, burst)

    def _take_unplaced(self) -> list[list[_Burst]]:
        """Cut where the sequence numbers go back, as when a sender starts again."""
        groups: list[list[_Burst]] = []
        for burst in self._unplaced:
            if not groups or burst.sequence <= groups[-1][-1].sequence:
                groups.append([])
            groups[-1].append(burst)
        self._unplaced = []
        return groups

    def _place_the_rest(self) -> None:
        run, bursts = self._current, self._unplaced
        # Either a stray burst held up the rest of this run, or they are runs of their own.
        if run and bursts and bursts[0].sequence >= (run.total or run.next):
            self._unplaced = []
            for burst in bursts:
                self._place_by_sequence(run, burst)
        self._place_unstamped_runs(self._take_unplaced(), like=run)

    def _place_unstamped_runs(self, groups: list[list[_Burst]], like: _Run | None) -> None:
        """Runs that were too weak for any stamp. They are taken to be like their neighbours."""
        for group in groups:
            if len(group) < 2 or (like is None and self._hears_other_traffic):
                self.foreign += len(group)
                continue
            if like is not None:
                run = _Run(self.results, like.cycle, like.size, self._expected or like.total)
            else:
                rates = {burst.mode.rate for burst in group}
                cycle = [group[0].mode._replace(rate=r) for r in cycle_of(rates & set(RATES))]
                size = max(burst.size for burst in group)
                run = _Run(self.results, cycle or [group[0].mode], size, self._expected)
            for burst in group:
                if like is None:  # a rate that was never heard would put the guessed cycle out
                    run.place(burst.sequence, burst)
                else:
                    self._place_by_sequence(run, burst, limit=run.total)
            if run.next:
                self._make_current(object(), run)

    def _make_current(self, key: object, run: _Run) -> None:
        self._runs.pop(key, None)
        self._runs[key] = run
        if len(self._runs) > _MAX_OPEN_RUNS:
            self._close_oldest()

    def _close_oldest(self) -> None:
        run = self._runs.pop(next(iter(self._runs)))
        following = next(iter(self._runs.values()))
        self.end_is_unknown |= not run.total
        run.close(run.total, max(following.first[1] - run.period, run.last[1]))

    def finish(self, samples: int, interrupted: bool = False) -> None:
        """The stream ended after `samples`. If `interrupted`, what was not yet due is not lost."""
        self._place_the_rest()
        while len(self._runs) > 1:
            self._close_oldest()
        if (run := self._current) is None:
            return
        total = run.total
        if interrupted:
            # A cycle's bursts differ in length, and the latest may still be on its way.
            passed = int((samples - run.last[1]) / run.period) if run.period > 0 else 0
            total = min(run.next + max(passed - len(run.cycle) - 1, 0), total or 1 << 62)
            self.counted_by_time = total - run.next
        else:
            self.end_is_unknown |= not total
        run.close(total, max(samples - 1, run.last[1]))
        self._runs.clear()
