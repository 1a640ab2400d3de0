"""The formats' names and file extensions. It imports nothing heavy, so that --help is quick."""

from pathlib import Path

from ..storage import PathLike

STANDARD_STREAM = "-"
RAW_DATATYPES = {"cf32": "cf32_le", "cs16": "ci16_le", "cs8": "ci8", "cu8": "cu8"}
WRITTEN_DATATYPES = {"cf32": "cf32_le", "ci16": "ci16_le", "ci8": "ci8"}  # in SigMF and WAV
ENDINGS = {
    "cf32": (".cf32", ".fc32", ".cfile", ".complex", "_fc.raw"),
    "cs16": (".cs16", ".sc16", ".ci16", ".c16"),
    "cs8": (".cs8", ".sc8", ".ci8", ".c8"),
    "cu8": (".cu8", ".uc8"),
    "wav": (".wav", ".rf64"),
    "sigmf": (".sigmf-data", ".sigmf-meta"),
    "sigmf-archive": (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.bz2", ".sigmf.zip"),
    "file-meta": (),
}
FORMATS = tuple(ENDINGS)


def format_by_name(path: PathLike) -> str | None:
    """The format that a file's name states, in any letter case.

    >>> format_by_name("capture.CU8"), format_by_name("capture.dat")
    ('cu8', None)
    """
    name = Path(path).name.lower()
    return next((format for format, endings in ENDINGS.items() if name.endswith(endings)), None)
