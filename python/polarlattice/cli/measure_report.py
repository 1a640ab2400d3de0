"""What `measure rx` shows while it runs and at its end, and the files that it writes."""

import math
import os
import shutil
import sys
import tempfile
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from . import link_options as link
from .reception import json_line

if TYPE_CHECKING:
    from ..measure.results import Results

_ENDINGS = (".csv", ".time.csv", ".png")
_TITLES = (
    "Step", "Rate", "Sent", "Lost", "PER", "95% interval", "BER", "SNR dB", "EVM %", "bit/s/Hz",
    "Mbit/s",
)  # fmt: skip


def _shown(value: float | None, layout: str, unit: float = 1) -> str:
    return "-" if value is None else format(value / unit, layout)


def table(rows: Sequence[Mapping[str, Any]], width: float = math.inf) -> list[str]:
    """Columns that do not fit `width` are left out whole."""
    cells = [
        (
            row["label"][:24],
            f"{row['rate']:g}",
            str(row["sent"]),
            str(row["sent"] - row["received"]),
            f"{row['per']:.3g}",
            f"{row['per_low']:.2g} to {row['per_high']:.2g}",
            _shown(row["ber"], ".1e" if row["ber"] else "g"),
            _shown(row["snr_db"], ".1f"),
            _shown(row["evm_percent"], ".1f"),
            _shown(row["goodput_bit_s_hz"], ".2f"),
            _shown(row["goodput_bit_s"], ".3g", 1e6),
        )
        for row in rows
    ]
    columns = [(title, *column) for title, column in zip(_TITLES, zip(*cells)) if any(column)]
    for title in "Lost", "Mbit/s", "Step":
        if sum(max(map(len, column)) + 2 for column in columns) - 2 > width:
            columns = [column for column in columns if column[0] != title]
    padded = [[cell.rjust(max(map(len, column))) for cell in column] for column in columns]
    return ["  ".join(line) for line in zip(*padded)]


def notes(meter: "Results") -> list[str]:
    settling = meter.settling.sent
    told = {
        f"{link.counted(settling, 'packet')} left out of the steps while they settled": settling,
        f"{link.counted(meter.foreign, 'burst')} of other traffic left out": meter.foreign,
        f"{link.counted(meter.repeated, 'repeated or late packet')} left out": meter.repeated,
        "the sender's test packets have a newer format; upgrade gr-polarlattice": meter.newer,
        f"the last {meter.counted_by_time} missed packets are counted by the time that had "
        "passed": meter.counted_by_time,
        "the length of a run is unknown, so packets lost at its end are not counted; "
        "give --count": meter.end_is_unknown,
    }
    return [f"Note      {text}" for text, holds in told.items() if holds]


class LiveView:
    """The current step: redrawn on a terminal, and otherwise printed now and then."""

    def __init__(self, json_lines: bool) -> None:
        self._json_lines = json_lines
        self._redraws = sys.stderr.isatty() and not json_lines
        self._interval = 0.5 if self._redraws else 1.0 if json_lines else 5.0
        self._shown_at, self._height = time.monotonic(), 0

    def is_due(self) -> bool:
        return time.monotonic() - self._shown_at >= self._interval

    def show(self, rows: Sequence[Mapping[str, Any]], status: str) -> None:
        self._shown_at = time.monotonic()
        if self._json_lines:
            print(json_line({"type": "progress", "status": status, "rows": rows}), flush=True)
            return
        width, height = shutil.get_terminal_size()
        lines = [*table(rows, width - 1 if self._redraws else math.inf), status]
        if self._redraws:
            self.clear()
            lines = [line[: width - 1] for line in lines[-max(height - 1, 1) :]]
            self._height = len(lines)
        print(*lines, sep="\n", file=sys.stderr, flush=True)

    def clear(self, typed_lines: int = 0) -> None:
        if self._height:
            print(f"\x1b[{self._height + typed_lines}F\x1b[J", end="", file=sys.stderr, flush=True)
        self._height = 0


class ResultFiles:
    """NAME.csv, NAME.time.csv and NAME.png. A folder that cannot take them is refused at once."""

    def __init__(self, name: str | None) -> None:
        if name is None:
            name = stem = time.strftime("measure-%Y%m%d-%H%M%S")
            copy = 1
            while any(os.path.exists(name + ending) for ending in _ENDINGS):
                name = f"{stem}-{(copy := copy + 1)}"
        elif not os.path.basename(name) or name == "-":
            raise ValueError(f"-o {name!r} needs a name for the files; --json prints the results")
        stem = name[:-4] if name.lower().endswith((".csv", ".png")) else name
        self.paths = [Path(stem + ending) for ending in _ENDINGS]
        self.replaced = [path for path in self.paths if path.exists()]
        if folders := [path for path in self.paths if path.is_dir()]:
            raise ValueError(f"{folders[0]} is a folder; choose another name with -o")
        try:
            tempfile.TemporaryFile(dir=self.paths[0].parent).close()
        except OSError as error:
            raise OSError(error.errno, error.strerror, str(self.paths[0])) from None

    def save_tables(self, results: "Results") -> None:
        from ..measure.tables import save_csv

        if over_time := results.time_rows():
            save_csv(results.step_rows(), self.paths[0], results.step_columns())
            save_csv(over_time, self.paths[1], list(over_time[0]))

    def save_plot(self, results: "Results") -> None:
        from ..measure.plots import draw
        from ..simulation.plots import save_figure

        save_figure(draw(results), self.paths[2])

    def lines(self) -> list[str]:
        return [
            f"{'Replaced' if path in self.replaced else 'Saved':10}{path}" for path in self.paths
        ]
