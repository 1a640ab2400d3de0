"""The code file: versioned JSON with a fingerprint and a checksum. See docs/formats.md."""

import dataclasses
import hashlib
import json
import os
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from ..storage import PathLike, atomic_write, read_text

Code = TypeVar("Code")  # a ShapedCode, whose module imports this one

FORMAT = "gr-polarlattice code"
VERSION = 1
MAX_FILE_BYTES = 40 << 20  # the largest code, saved as UTF-32
_LETTERS = b"FDS"
_FIELDS = (
    "shaping", "shift", "sigma_s", "sigma", "scale", "seed", "crc_bits",
    "list_size", "shaper_list_size", "snr_db", "fer",
)  # fmt: skip
_DERIVED = ("n", "k", "fingerprint")


def _checksum(code: Any) -> str:
    """Covers what the fingerprint leaves out. It is taken of values, so spelling is free."""
    numbers = [code.sigma, code.snr_db, code.fer, code.list_size, code.shaper_list_size]
    rest = np.array(numbers, ">f8").tobytes()
    return hashlib.sha256(code.fingerprint.encode() + rest).hexdigest()[:16]


def to_document(code: Any) -> dict[str, Any]:
    """The fields of version 1.0.0 describe the code without growth, which is all that it reads."""
    letters = np.frombuffer(_LETTERS, np.uint8)[code.roles]
    growth = {}
    if code.growth:
        growth = {"growth": {"longest_list": code.growth.longest_list, "snr_db": code.snr_db}}
        code = code.with_lists(code.list_size)
    return {
        "format": FORMAT,
        "version": VERSION,
        **{name: getattr(code, name) for name in _DERIVED + _FIELDS},
        "checksum": _checksum(code),
        **growth,
        "roles": [row.tobytes().decode() for row in letters],
    }


def _roles(rows: object) -> np.ndarray:
    if not isinstance(rows, list) or not rows or not all(isinstance(row, str) for row in rows):
        raise ValueError("'roles' is not a list of strings, one for each level")
    if len({len(row) for row in rows}) > 1:
        raise ValueError("the levels in 'roles' differ in length")
    letters = "".join(rows).encode("ascii", "replace")
    if letters.translate(None, _LETTERS):
        raise ValueError("'roles' holds a letter other than F, D and S")
    numbers = letters.translate(bytes.maketrans(_LETTERS, b"\0\1\2"))
    return np.frombuffer(numbers, np.uint8).reshape(len(rows), len(rows[0]))


def from_document(document: object, build: Callable[..., Code]) -> Code:
    """Build the code that a parsed file describes, or raise ValueError with the cause."""
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise ValueError(f"it is not a code file: its 'format' is not {FORMAT!r}")
    version = document.get("version")
    if isinstance(version, int) and version > VERSION:
        raise ValueError(
            f"its format version {version} is newer than this release's {VERSION}; "
            "update gr-polarlattice"
        )
    if version != VERSION:
        raise ValueError(f"its format version {version!r} is unknown; version {VERSION} is known")
    for name in (*_DERIVED, *_FIELDS, "checksum", "roles"):
        if name not in document:
            raise ValueError(f"it lacks the field {name!r}")
    try:
        code = build(_roles(document["roles"]), **{name: document[name] for name in _FIELDS})
    except (TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"it is inconsistent: {error}") from None
    expected = {name: getattr(code, name) for name in _DERIVED} | {"checksum": _checksum(code)}
    for name, value in expected.items():
        if document[name] != value:
            raise ValueError(
                f"it was altered: its {name} is {document[name]!r:.40} but its contents give "
                f"{value!r}; restore the file or design the code again"
            )
    return _grown(code, document["growth"]) if "growth" in document else code


def _grown(code: Any, growth: Any) -> Any:
    if not isinstance(growth, dict) or not {"longest_list", "snr_db"} <= set(growth):
        raise ValueError("its 'growth' is not an object with 'longest_list' and 'snr_db'")
    try:
        lists = growth["longest_list"], code.snr_db
        return dataclasses.replace(code, snr_db=growth["snr_db"], growth=lists)
    except (TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"its 'growth' is inconsistent: {error}") from None


def save(code: Any, path: PathLike) -> None:
    """Write a code file; the name appears only once the file is whole."""
    with atomic_write(path) as file:
        file.write(json.dumps(to_document(code), indent=1).encode() + b"\n")


def read(path: PathLike, build: Callable[..., Code]) -> Code:
    """Read a code file. One that is cut, altered, inconsistent or too new raises ValueError."""
    name = os.path.expanduser(path)
    text = read_text(name, MAX_FILE_BYTES)
    try:
        document = json.loads(text.rstrip("\x1a"))
    except (ValueError, RecursionError) as error:
        cause = "it is empty" if not text.strip() else f"it is cut short or not JSON ({error})"
        raise ValueError(f"cannot load {name}: {cause}") from None
    try:
        return from_document(document, build)
    except ValueError as error:
        raise ValueError(f"cannot load {name}: {error}") from None
