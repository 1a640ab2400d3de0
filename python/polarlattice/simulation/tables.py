"""Several curves in one CSV file."""

from collections.abc import Sequence
from typing import Any

from ..storage import PathLike
from .labels import title_and_labels
from .outage import outage_if_known
from .results import Curve, write_csv

_FROM_THE_SUBJECT = ("waveform", "n", "rate", "packet_bytes", "antennas")


def _as_text(cell: Any) -> Any:
    """A spreadsheet runs a cell that begins like a formula, unless an apostrophe comes first."""
    if not isinstance(cell, str):
        return cell
    cell = cell.replace("\r", " ").replace("\n", " ")
    return f"'{cell}" if cell.lstrip().startswith(("=", "+", "-", "@")) else cell


def save_table(curves: Sequence[Curve], path: PathLike) -> None:
    """Write a row for each point, with its curve's label, Eb/N0, goodput and outage limit."""
    if not any(curve.points for curve in curves):
        raise ValueError("a table needs a curve that has points")
    rows, (conditions, labels) = [], title_and_labels(curves)
    for curve, label in zip(curves, labels):
        subject = curve.subject
        names = {
            "label": label,
            **{key: subject[key] for key in _FROM_THE_SUBJECT if key in subject},
        }
        levels, is_ours = [point.level_db for point in curve.points], "scheme" not in subject
        outages = outage_if_known(curve, levels) if curve.of_packets and is_ours else None
        for index, (point, cells) in enumerate(zip(curve.points, curve.rows())):
            row = {key: _as_text(value) for key, value in names.items()} | cells
            if curve.axis == "snr_db" and subject.get("rate"):
                row |= {
                    "ebn0_db": curve.ebn0_db(point.level_db),
                    "goodput": curve.goodput(point.fer),
                }
            if outages is not None:
                row["outage"] = float(outages[index])
            rows.append(row)
    rows = [row | {"conditions": _as_text(conditions)} for row in rows] if conditions else rows
    columns = dict.fromkeys(name for row in rows for name in row)
    write_csv(rows, path, sorted(columns, key=lambda name: name == "conditions"))
