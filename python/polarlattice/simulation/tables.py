"""Several curves in one CSV file."""

from collections.abc import Sequence
from typing import Any

from ..storage import PathLike
from .labels import title_and_labels
from .outage import outage_probability
from .results import Curve, write_csv

_FROM_THE_SUBJECT = ("waveform", "n", "rate", "packet_bytes")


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
    rows = []
    for curve, label in zip(curves, title_and_labels(curves)[1]):
        subject = curve.subject
        names = {
            "label": label,
            **{key: subject[key] for key in _FROM_THE_SUBJECT if key in subject},
        }
        for point, cells in zip(curve.points, curve.rows()):
            row = {key: _as_text(value) for key, value in names.items()} | cells
            if curve.axis == "snr_db" and subject.get("rate"):
                row |= {
                    "ebn0_db": curve.ebn0_db(point.level_db),
                    "goodput": curve.goodput(point.fer),
                }
            if curve.of_packets and "scheme" not in subject:
                row["outage"] = float(outage_probability(curve, point.level_db))
            rows.append(row)
    write_csv(rows, path, list(dict.fromkeys(name for row in rows for name in row)))
