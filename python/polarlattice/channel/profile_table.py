"""A power-delay profile from a table, as a script, a person or a spreadsheet saves one."""

import codecs
import csv
import os
import re
import unicodedata
from typing import NamedTuple

from .paths import Path, Profile
from .tables import NOMINAL_SPREAD_NS

_MAX_BYTES, _MAX_TITLE_ROWS = 1 << 17, 50
_DELIMITERS = ";\t,| "
_FIELDS = {  # of a path, by the words in a column's heading
    "k_db": {"k", "kfactor"},
    "phase_deg": {"phase"},
    "delay_ns": {"delay", "delays", "tau"},
    "power_db": {"power", "powers", "gain", "gains", "level"},
}
_UNITS: dict[str, dict[str, float]] = {
    "delay_ns": {"ns": 1, "us": 1e3, "μs": 1e3, "ms": 1e6, "s": 1e9, "ps": 1e-3}
    | dict.fromkeys(["normalized", "normalised"], NOMINAL_SPREAD_NS),
    "power_db": {"db": 1, "dbm": 1},
    "k_db": {"db": 1},
    "phase_deg": {"deg": 1, "degrees": 1},
}
_NEEDED = {"delay_ns", "power_db"}
_DASHES = str.maketrans("−–", "--")
_NUMBER = re.compile(r"[-+]?((\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?|inf)", re.IGNORECASE)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # 1,090 may be either a thousand or one
_COMMENT = re.compile(r"#(?![A-Z/]{3})")  # but not a spreadsheet's #DIV/0! or #N/A
_LEAST_SPAN_NS = 0.01

Rows = list[tuple[int, list[str]]]  # each with its line's number


class _Column(NamedTuple):
    place: int
    scale: float = 1.0


def read_profile(path: str) -> Profile:
    """A row for each path, under headings such as delay_ns and power_db."""
    try:
        with open(path, "rb") as file:
            data = file.read(_MAX_BYTES + 1)
        return Profile(_paths(_decoded(data)), os.path.basename(path))
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}") from None
    except (ValueError, csv.Error) as error:
        raise ValueError(f"cannot read {path} as a power-delay profile: {error}") from None


def _decoded(data: bytes) -> str:
    if len(data) > _MAX_BYTES:
        raise ValueError(f"it is longer than {_MAX_BYTES} bytes")
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = data.decode("utf-16")
    else:
        try:
            text = data.decode("utf-8-sig")
        except UnicodeDecodeError:  # numbers and units read alike in Windows' code pages
            text = data.decode("cp1252", "replace")
    if "\0" in text:
        raise ValueError("it is not text; save it as CSV in UTF-8")
    return unicodedata.normalize("NFKC", text).translate(_DASHES)


def _paths(text: str) -> list[Path]:
    delimiter, columns, rows = _table(text.splitlines())
    used = [cell for _, cells in rows for cell in _cells(cells, columns).values()]
    marks = {
        mark for mark in ".," for cell in used if mark in cell and not _GROUPED.fullmatch(cell)
    }
    decimal = "." if delimiter == "," and "," not in marks else "".join(marks)
    paths = []
    for line, cells in rows:
        try:
            fields = {
                field: _number(field, cell, decimal) * columns[field].scale
                for field, cell in _cells(cells, columns).items()
                if cell or field in _NEEDED
            }
            paths.append(Path(**fields))
        except ValueError as error:
            raise ValueError(f"line {line}: {error}") from None
    if 0 < max((path.delay_ns for path in paths), default=0) < _LEAST_SPAN_NS:
        raise ValueError("its delays are too small to be in ns; for seconds, head them delay_s")
    return paths


def _cells(cells: list[str], columns: dict[str, _Column]) -> dict[str, str]:
    return {field: "".join(cells[place : place + 1]) for field, (place, _) in columns.items()}


def _table(lines: list[str]) -> tuple[str, dict[str, _Column], Rows]:
    """The delimiter, the columns and the rows of paths. Titles above the headings are skipped."""
    tables = {delimiter: _rows(lines, delimiter) for delimiter in _DELIMITERS}
    for delimiter, rows in tables.items():
        for index, (_, headings) in enumerate(rows[:_MAX_TITLE_ROWS]):
            if delimiter == " " and headings[0] == "#":  # as np.savetxt writes them
                headings = headings[1:]
            body = _uncommented(rows[index + 1 :])
            if body and any(map(_NUMBER.fullmatch, body[0][1])) and (columns := _columns(headings)):
                for line, cells in body:
                    if len(cells) > len(headings):
                        raise ValueError(f"line {line} has more cells than there are headings")
                return delimiter, columns, body
    for delimiter, rows in tables.items():
        body = _uncommented(rows)
        if body and all(len(cells) == 2 and _NUMBER.fullmatch(cells[0]) for _, cells in body):
            return delimiter, {"delay_ns": _Column(0), "power_db": _Column(1)}, body
    raise ValueError("it needs the headings delay_ns and power_db, and under them a row a path")


def _uncommented(rows: Rows) -> Rows:
    return [row for row in rows if not _COMMENT.match(row[1][0])]


def _rows(lines: list[str], delimiter: str) -> Rows:
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    rows = []
    for row in reader:
        cells = [cell.strip() for cell in row]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            rows.append((reader.line_num, cells))
    return rows


def _columns(headings: list[str]) -> dict[str, _Column] | None:
    """Where each field stands, if these are the headings of a profile."""
    words = [set(re.findall(r"[^\W\d_]+", heading.lower())) for heading in headings]
    fields = [next((f for f, names in _FIELDS.items() if names & found), None) for found in words]
    if not _NEEDED.issubset(fields):
        return None
    columns = {}
    for place, field in enumerate(fields):
        if field is not None:
            scales = {scale for unit, scale in _UNITS[field].items() if unit in words[place]}
            if field in columns:
                raise ValueError(f"two columns could be {field}; keep one")
            if len(scales) != 1:
                raise ValueError(f"the heading {headings[place]!r:.40} needs a unit, as in {field}")
            columns[field] = _Column(place, scales.pop())
    return columns


def _number(field: str, cell: str, decimal: str) -> float:
    if not _NUMBER.fullmatch(cell):
        raise ValueError(f"{field} is {cell!r:.40}, which is not a plain number")
    if _GROUPED.fullmatch(cell) and cell[-4] != decimal:
        raise ValueError(f"{cell} may be decimal or in thousands; save it without grouping")
    return float(cell.replace(",", "."))
