"""Curves from any file of results: the tables of `simulate` and `measure`, and checkpoints."""

import csv
import dataclasses
import io
import math
import os
import re
from collections import defaultdict
from pathlib import Path
from typing import Any

from ..storage import PathLike, read_text
from .labels import WAVEFORMS
from .results import (
    AXES,
    MAX_FILE_BYTES,
    Counts,
    Curve,
    Point,
    TabulatedCurve,
    load_curve,
    read_point,
)

Row = dict[str, str]

_SNR_BIN_DB = 0.5  # slices of a measurement whose SNRs lie this close become one point


def read_curves(path: PathLike) -> list[Curve]:
    """The curves in a CSV file of `simulate` or `measure`, or in a checkpoint.

    A measured curve has no points if none of its packets was heard.
    """
    text, name = read_text(path, MAX_FILE_BYTES), os.path.basename(path)
    if text.lstrip().startswith("{"):
        curve = load_curve(path)
        curves: list[Curve] = [dataclasses.replace(curve, subject={**curve.subject, "file": name})]
    else:
        try:
            rows = _rows(text)
            if "received" in rows[0]:
                curves = _measured(rows, name)
            else:
                curves = _simulated(rows, Path(path))
        except KeyError as error:
            cause = f"it has no column {error}"
            raise ValueError(f"{path} is no table of `simulate` or `measure`: {cause}") from None
        except (ValueError, ArithmeticError, csv.Error) as error:
            raise ValueError(f"cannot read {path} as a table of results: {error}") from None
    if not any(curve.points for curve in curves):
        raise ValueError(f"{path} holds no point that has an SNR")
    return curves


def _rows(text: str) -> list[Row]:
    """Also as a spreadsheet saves them, with semicolons or tabs."""
    text = re.sub(r"\Asep=.\s*", "", text.lstrip())
    separator = max(",;\t", key=text.partition("\n")[0].count)
    lines = csv.reader(io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True)
    table = [cells for line in lines if any(cells := [cell.strip() for cell in line])]
    if len(table) < 2:
        raise ValueError("it has no rows")
    for number, cells in enumerate(table, 1):
        if len(cells) < len(table[0]) - table[0].count("") or any(cells[len(table[0]) :]):
            raise ValueError(f"row {number} has {len(cells)} cells, and the first {len(table[0])}")
    return [dict(zip(map(str.lower, table[0]), cells)) for cells in table[1:]]


def _number(row: Row, column: str) -> float:
    try:
        if math.isfinite(value := float(row[column].replace(",", ".").replace("−", "-"))):
            return value
    except ValueError:
        pass
    raise ValueError(f"{row[column]!r:.40} in the column {column} is not a number")


def _count(row: Row, column: str) -> int:
    if re.fullmatch(r"\d{1,3}([,.]\d{3})+", row[column]) or not _number(row, column).is_integer():
        raise ValueError(f"{row[column]!r:.40} in the column {column} is not a plain count")
    return int(_number(row, column))


def _point(level_db: float, frames: int, errors: int, row: Row) -> Point:
    bits = [_count(row, name) if row.get(name) else 0 for name in ("bits", "bit_errors")]
    counts = dataclasses.asdict(Counts(frames, errors, *bits))
    return read_point({"level_db": level_db, **counts})


def _grouped(rows: list[Row], *columns: str) -> list[list[Row]]:
    groups = defaultdict(list)
    for row in rows:
        groups[tuple(row.get(column) for column in columns)].append(row)
    return list(groups.values())


def _efficiency(rows: list[Row], points: list[Point], column: str) -> float | None:
    if not rows or not rows[0].get(column):
        return None
    row, best = min(zip(rows, points), key=lambda pair: pair[1].fer)
    return _number(row, column) / (1 - best.fer) if best.fer < 1 else 0.0


def _in_order(points: list[Point]) -> tuple[Point, ...]:
    return tuple(sorted((p for p in points if p.counts.frames), key=lambda p: p.level_db))


def _simulated(table: list[Row], path: Path) -> list[Curve]:
    axis = next((name for name in AXES if name in table[0]), AXES[0])
    unit = "packet" if "packets" in table[0] else "frame"
    curves: list[Curve] = []
    for rows in _grouped(table, "label", "waveform", "n", "rate", "packet_bytes"):
        first, levels = rows[0], [_number(row, axis) for row in rows]
        points = [
            _point(level, _count(row, f"{unit}s"), _count(row, f"{unit}_errors"), row)
            for level, row in zip(levels, rows)
        ]
        subject: dict[str, Any] = {"axis": axis, "file": path.name}
        if "label" not in first and (stored := _subject_beside(path)):
            return [Curve(stored | subject, 0, _in_order(points))]
        subject |= _described(first, path.stem)
        if unit == "packet":
            subject["packet_bytes"] = first.get("packet_bytes")
        outages = [_number(row, "outage") for row in rows] if first.get("outage") else []
        curves.append(
            TabulatedCurve(
                subject,
                0,
                _in_order(points),
                _number(first, "ebn0_db") - levels[0] if first.get("ebn0_db") else None,
                _efficiency(rows, points, "goodput"),
                tuple(sorted(zip(levels, outages))) if set(outages) - {0, 1} else (),
            )
        )
    return curves


def _described(row: Row, stem: str) -> dict[str, Any]:
    label = row.get("label", "").removeprefix("'") or stem
    subject: dict[str, Any] = {"rate": _number(row, "rate")} if row.get("rate") else {}
    subject |= {column: _count(row, column) for column in ("n", "antennas") if row.get(column)}
    if re.match(r"(uncoded )?(\d+-QAM|QAM of|[BQ]PSK)", label):
        subject["scheme"] = label
    elif re.match(r"OFDM, |single carrier, |n = \d", label):
        label = f"polar lattice, {label}"
    return subject | {"words": ", ".join(filter(None, (label, row.get("conditions"))))}


def _subject_beside(path: Path) -> dict[str, Any] | None:
    """A lone curve's table does not say what was simulated, but its checkpoint does."""
    try:
        return load_curve(path.with_suffix(".checkpoint.json")).subject
    except (OSError, ValueError):
        return None


def _measured(table: list[Row], name: str) -> list[Curve]:
    curves: list[Curve] = []
    for group in _grouped(table, "waveform", "n", "rate"):
        rows = [row for row in group if row["snr_db"]]
        points = [
            _point(_number(row, "snr_db"), sent, sent - _count(row, "received"), row)
            for row in rows
            for sent in [_count(row, "sent")]
        ]
        waveform, bits = group[0]["waveform"], 2 * _number(group[0], "rate")
        words = (
            f"{WAVEFORMS.get(waveform, waveform)}, n = {group[0]['n']}, {bits:.4g} bits a symbol"
        )
        subject: dict[str, Any] = {"axis": "snr_db", "file": name, "packet_bytes": None}
        efficiency = _efficiency(rows, points, "goodput_bit_s_hz")
        points = points if "step" in group[0] else _binned(points)
        subject |= {"words": f"measured, {words}", "measured": True}
        subject["unplaced"] = sum(_count(row, "sent") for row in group if not row["snr_db"])
        curves.append(TabulatedCurve(subject, 0, _in_order(points), efficiency=efficiency))
    return curves


def _binned(points: list[Point]) -> list[Point]:
    bins = defaultdict(list)
    for point in _in_order(points):
        bins[round(point.level_db / _SNR_BIN_DB)].append(point)
    return [
        Point(sum(p.level_db for p in near) / len(near), sum((p.counts for p in near), Counts()))
        for near in bins.values()
    ]
