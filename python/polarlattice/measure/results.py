"""Sums over test packets: for each step, over time, and by SNR. Each keeps the codes apart."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from ..theory.intervals import clopper_pearson
from .statistics import evm_percent
from .steps import Steps

SNR_BIN_DB = 0.5
_MAX_TIME_BINS = 1024


class Mode(NamedTuple):
    waveform: str
    n: int
    rate: float


@dataclass(slots=True)
class Tally:
    received: int = 0
    damaged: int = 0
    missed: int = 0  # no header of theirs was read
    bits: int = 0
    bit_errors: int = 0
    snr_sum: float = 0.0  # of ratios, not of dB, over the bursts whose header was read
    error_sum: float = 0.0  # likewise, of the error's power over the signal's at the decoder
    efficiency_sum: float = 0.0  # of bit/s/Hz, over the good packets
    speed_sum: float = 0.0  # likewise, of bit/s

    def add(self, other: "Tally") -> None:
        for name in self.__slots__:  # type: ignore[attr-defined]
            setattr(self, name, getattr(self, name) + getattr(other, name))

    @property
    def sent(self) -> int:
        return self.received + self.damaged + self.missed

    def figures(self) -> dict[str, Any]:
        """None stands for what could not be measured."""
        sent, heard, lost = self.sent, self.received + self.damaged, self.damaged + self.missed
        low, high = clopper_pearson(lost, sent) if sent else (None, None)
        decoder_snr_db = -10 * math.log10(self.error_sum / heard) if heard else None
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
            "snr_db": 10 * math.log10(self.snr_sum / heard) if heard else None,
            "evm_percent": None if decoder_snr_db is None else evm_percent(decoder_snr_db),
            "goodput_bit_s_hz": self.efficiency_sum / sent if sent else None,
            "goodput_bit_s": self.speed_sum / sent if sent else None,
        }


STEP_COLUMNS = ("label", "step", "start_s", *Mode._fields, *Tally().figures())
_Table = defaultdict[tuple[int, Mode], Tally]


def _halved(table: _Table) -> _Table:
    merged: _Table = defaultdict(Tally)
    for (place, mode), tally in table.items():
        merged[place // 2, mode].add(tally)
    return merged


def _sum(tallies: Iterable[Tally]) -> Tally:
    total = Tally()
    for tally in tallies:
        total.add(tally)
    return total


class Results:
    """Memory grows only with the number of steps.

    Packets in the first `settle_samples` of a step count in the total, but not in that step.
    """

    def __init__(self, steps: Steps, sample_rate: float | None, settle_samples: int = 0) -> None:
        self.steps, self.sample_rate = steps, sample_rate
        self.settling = Tally()
        self._settle_samples = settle_samples
        self._by_step: _Table = defaultdict(Tally)
        self._by_time: _Table = defaultdict(Tally)
        self._by_snr: _Table = defaultdict(Tally)
        self._bin_samples = 1 << 10

    def add(self, sample: float, mode: Mode, tally: Tally) -> None:
        sample = max(sample, 0)
        self._make_room(sample)
        step = self.steps.at(sample)
        (self.settling if sample < self._settled_at(step) else self._by_step[step, mode]).add(tally)
        self._by_time[int(sample // self._bin_samples), mode].add(tally)
        if tally.snr_sum:
            self._by_snr[round(10 * math.log10(tally.snr_sum) / SNR_BIN_DB), mode].add(tally)

    def _settled_at(self, step: int) -> float:
        return self.steps.start(step) + self._settle_samples

    def _make_room(self, sample: float) -> None:
        while sample >= _MAX_TIME_BINS * self._bin_samples:
            self._by_time, self._bin_samples = _halved(self._by_time), 2 * self._bin_samples

    def add_missed(self, numbers: range, start: float, end: float, cycle: Sequence[Mode]) -> None:
        """Packets that were not heard, spread evenly from sample `start` to `end`."""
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
        return _sum(self._by_time.values())

    def seconds(self, sample: float) -> float | None:
        return sample / self.sample_rate if self.sample_rate else None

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
        return tally.figures() | ({} if self.sample_rate else {"goodput_bit_s": None})
