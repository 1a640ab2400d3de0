"""Sums over test packets: for each step, over time, and by SNR. Each keeps the codes apart."""

import copy
import functools
import itertools
import math
import operator
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

from ..theory.intervals import clopper_pearson
from .runs import Mode as Mode
from .statistics import antenna_fields, evm_percent
from .steps import Steps

SNR_BIN_DB = 0.5
_MAX_TIME_BINS = 1024


def _db(ratio: float) -> float:
    return 10 * math.log10(ratio)


class Tally(NamedTuple):
    received: int = 0
    damaged: int = 0
    missed: int = 0  # no header of theirs was read
    bits: int = 0
    bit_errors: int = 0
    snr_sum: float = 0.0  # of ratios, not of dB, over the bursts whose header was read
    error_sum: float = 0.0  # likewise, of the error's power over the signal's at the decoder
    efficiency_sum: float = 0.0  # of bit/s/Hz, over the good packets
    speed_sum: float = 0.0  # likewise, of bit/s
    interfered: int = 0  # bursts, good or damaged, that interference hit
    interference_sum: float = 0.0  # over those, of its power over the signal's
    antenna_snr_sums: tuple[float, ...] = ()

    def plus(self, other: "Tally") -> "Tally":
        pairs = itertools.zip_longest(self.antenna_snr_sums, other.antenna_snr_sums, fillvalue=0)
        return Tally._make([*map(operator.add, self[:-1], other[:-1]), tuple(map(sum, pairs))])

    @property
    def sent(self) -> int:
        return self.received + self.damaged + self.missed

    def figures(self, antennas: int = 0) -> dict[str, Any]:
        """None stands for what could not be measured."""
        sent, heard, lost = self.sent, self.received + self.damaged, self.damaged + self.missed
        low, high = clopper_pearson(lost, sent) if sent else (None, None)
        decoder_snr_db = -_db(self.error_sum / heard) if heard else None
        antenna_snr_db = [_db(total / heard) for total in self.antenna_snr_sums]
        return {
            "sent": sent,
            "received": self.received,
            "damaged": self.damaged,
            "missed": self.missed,
            "per": lost / sent if sent else None,
            "per_low": low,
            "per_high": high,
            "bits": self.bits,
            "bit_errors": self.bit_errors,
            "ber": self.bit_errors / self.bits if self.bits else None,
            "snr_db": _db(self.snr_sum / heard) if heard else None,
            "evm_percent": None if decoder_snr_db is None else evm_percent(decoder_snr_db),
            "goodput_bit_s_hz": self.efficiency_sum / sent if sent else None,
            "goodput_bit_s": self.speed_sum / sent if sent else None,
            "interfered": self.interfered,
            "sir_db": -_db(self.interference_sum / self.interfered) if self.interfered else None,
            **antenna_fields(antenna_snr_db or [None] * antennas),
        }


_Table = defaultdict[tuple[int, Mode], Tally]


def _add(table: _Table, place: int, mode: Mode, tally: Tally) -> None:
    table[place, mode] = table[place, mode].plus(tally)


def _halved(table: _Table) -> _Table:
    merged: _Table = defaultdict(Tally)
    for (place, mode), tally in table.items():
        _add(merged, place // 2, mode, tally)
    return merged


class Results:
    """Memory grows only with the number of steps.

    Packets in the first `settle_samples` of a step count in the total, but not in that step.
    """

    def __init__(self, steps: Steps, sample_rate: float | None, settle_samples: int = 0) -> None:
        self.steps, self.sample_rate = steps, sample_rate
        self.settling = Tally()
        self.foreign = self.repeated = self.newer = 0  # bursts left out, and why
        self.unconfirmed = 0  # packets of runs that are taken for tests, though no stamp was read
        self.counted_by_time = 0  # missed at the end of a run that was cut off
        self.end_is_unknown = False  # of some run, so packets lost after its last heard are not in
        self._antennas = 0
        self._settle_samples = settle_samples
        self._by_step: _Table = defaultdict(Tally)
        self._by_time: _Table = defaultdict(Tally)
        self._by_snr: _Table = defaultdict(Tally)
        self._bin_samples = 1 << 10

    def copy(self) -> "Results":
        twin = copy.copy(self)
        twin._by_step, twin._by_time = self._by_step.copy(), self._by_time.copy()
        twin._by_snr = self._by_snr.copy()
        return twin

    def add(self, sample: float, mode: Mode, tally: Tally) -> None:
        sample = max(sample, 0)
        self._make_room(sample)
        step = self.steps.at(sample)
        if sample < self._settled_at(step):
            self.settling = self.settling.plus(tally)
        else:
            _add(self._by_step, step, mode, tally)
        _add(self._by_time, int(sample // self._bin_samples), mode, tally)
        if tally.snr_sum:
            _add(self._by_snr, round(_db(tally.snr_sum) / SNR_BIN_DB), mode, tally)
            self._antennas = max(self._antennas, len(tally.antenna_snr_sums))

    def _settled_at(self, step: int) -> float:
        return self.steps.start(step) + self._settle_samples

    def _make_room(self, sample: float) -> None:
        while sample >= _MAX_TIME_BINS * self._bin_samples:
            self._by_time, self._bin_samples = _halved(self._by_time), 2 * self._bin_samples

    def add_missed(self, numbers: range, start: float, end: float, cycle: Sequence[Mode]) -> None:
        """Packets that were not heard, spread evenly from sample `start` to `end`."""
        if not numbers:
            return
        start, end, done = max(start, 0), max(start, end, 0), 0
        period = (end - start) / max(len(numbers) - 1, 1)
        self._make_room(end)
        while done < len(numbers):
            sample = start + done * period
            step, next_bin = self.steps.at(sample), sample // self._bin_samples + 1
            edges = next_bin * self._bin_samples, self._settled_at(step), self.steps.start(step + 1)
            edge = min(edge for edge in edges if edge > sample)
            count = math.ceil((edge - sample) / period) if period else len(numbers)
            part = numbers[done : done + count]
            for turn, number in enumerate(part[: len(cycle)]):
                missed = len(part[turn :: len(cycle)])
                self.add(sample, cycle[number % len(cycle)], Tally(missed=missed))
            done += len(part)

    def total(self) -> Tally:
        return functools.reduce(Tally.plus, self._by_time.values(), Tally())

    def seconds(self, sample: float) -> float | None:
        return sample / self.sample_rate if self.sample_rate else None

    def step_columns(self) -> list[str]:
        return ["label", "step", "start_s", *Mode._fields, *self._figures(Tally())]

    def step_rows(self, only: int | None = None) -> list[dict[str, Any]]:
        """A row for each step and code."""
        return [
            {
                "label": self.steps.label(step),
                "step": step,
                "start_s": self.seconds(self.steps.start(step)),
                **mode._asdict(),
                **self._figures(self._by_step[step, mode]),
            }
            for step, mode in sorted(key for key in self._by_step if only in (None, key[0]))
        ]

    def time_rows(self) -> list[dict[str, Any]]:
        """A row for each code in each slice of time, with 20 packets or so where there are many."""
        table, width = self._by_time, self._bin_samples
        rows = max(self.total().sent // 20, 10 * len({mode for _, mode in table}))
        while len(table) > rows or len({place for place, _ in table}) > 200:
            table, width = _halved(table), 2 * width
        return [
            {
                "start_sample": place * width,
                "samples": width,
                "start_s": self.seconds(place * width),
                **mode._asdict(),
                **self._figures(table[place, mode]),
            }
            for place, mode in sorted(table)
        ]

    def snr_rows(self) -> list[dict[str, Any]]:
        """A row for each code and half dB of a burst's own SNR. Missed packets have none."""
        return [
            {**mode._asdict(), **self._figures(self._by_snr[place, mode])}
            for place, mode in sorted(self._by_snr)
        ]

    def total_figures(self) -> dict[str, Any]:
        return self._figures(self.total())

    def _figures(self, tally: Tally) -> dict[str, Any]:
        unknown = {} if self.sample_rate else {"goodput_bit_s": None}
        return tally.figures(self._antennas) | unknown
