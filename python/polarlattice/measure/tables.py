"""Results as CSV that a spreadsheet opens as it was meant."""

import csv
import io
import re
from collections.abc import Mapping, Sequence
from typing import Any

from ..storage import PathLike, atomic_write

_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_FORMULA_OR_VALUE = re.compile(
    rf"[-+=@'＝＋－＠#].*|true|false|(?=.*\d)([-+\d\s.,:/%()$€£et]|[ap]m|{_MONTH})+", re.IGNORECASE
)


def as_text(label: str) -> str:
    """With an apostrophe in front if a spreadsheet would take it for a formula, number or date.

    >>> [as_text(label) for label in ("20 dB", "=A1", "-3 dB", "1/2")]
    ['20 dB', "'=A1", "'-3 dB", "'1/2"]
    """
    return f"'{label}" if _FORMULA_OR_VALUE.fullmatch(label) else label


def _cell(value: Any) -> Any:
    if isinstance(value, float):
        return float(f"{value:.7g}")
    return as_text(value) if isinstance(value, str) else value


def save_csv(rows: Sequence[Mapping[str, Any]], path: PathLike, columns: Sequence[str]) -> None:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerow(columns)
    writer = csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    writer.writerows([_cell(row[name]) for name in columns] for row in rows)
    content = text.getvalue()
    with atomic_write(path) as file:  # Excel takes a file without the mark for a legacy code page
        file.write(content.encode("ascii" if content.isascii() else "utf-8-sig"))
