"""Opening and writing a recording, whichever its format. docs/recordings.md lists them."""

import contextlib
import dataclasses
import os
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import numpy as np

from .. import checks
from ..storage import PathLike
from . import (
    archives,
    coco,
    compression,
    file_meta,
    npy,
    raw,
    sdriq,
    sigmf_archive,
    sigmf_pair,
    wav,
)
from .formats import FORMATS, RAW_DATATYPES, WRITTEN_DATATYPES, compression_by_name, format_by_name
from .pipes import is_pipe, pipe_pieces
from .raw import open_output
from .recording import MAX_CHANNELS, Append, Recording
from .sigmf_metadata import MetadataWriter

__all__ = ["Recording", "open_output", "open_recording", "recording_files", "write_recording"]

# Each has a TITLE, and read(path, salvage).
_READERS: dict[str, Any] = {
    "wav": wav,
    "npy": npy,
    "sdriq": sdriq,
    "file-meta": file_meta,
    "coco": coco,
    "sigmf-archive": sigmf_archive,
}
_START_BYTES = 512


def _stated_format(path: PathLike, format: str | None) -> str | None:
    """By `format` or else by the name. A pipe with neither holds cf32."""
    if format is not None and format.lower() not in FORMATS:
        raise ValueError(f"format={format!r} is not one of {', '.join(FORMATS)}")
    stated = format.lower() if format else format_by_name(path)
    if not is_pipe(path):
        return stated
    if stated not in (None, "wav", *RAW_DATATYPES) and format_by_name(path) != "sigmf":
        raise ValueError(f"a pipe carries raw samples, not {stated}; use cf32, cs16, cs8 or cu8")
    return stated or "cf32"


def _format_by_header(path: Path, start: bytes) -> str | None:
    for format in "wav", "npy", "sdriq", "file-meta":
        if _READERS[format].recognises(start):
            return format
    return "file-meta" if file_meta.detached_headers(path) else None


def _unpacked_start(path: Path, packed: str) -> bytes:
    start = b""
    with contextlib.suppress(EOFError):
        for piece in compression.pieces(path, packed):
            if len(start := start + piece[:_START_BYTES]) >= _START_BYTES:
                return start
    if not start and path.stat().st_size > _START_BYTES:
        raise ValueError(f"{path} is cut short, and nothing of it can be unpacked")
    return start


def _ambiguous(path: PathLike) -> ValueError:
    return ValueError(
        f"cannot tell the sample format of {os.fspath(path)!r} from its name; give --format: "
        "cf32 (GNU Radio), cs16 (UHD's recorder, Pluto), cs8 (HackRF) or cu8 (RTL-SDR), "
        "or use such an extension, .wav or .sigmf-data"
    )


def recording_files(path: PathLike, format: str | None = None) -> tuple[Path, ...]:
    """Every file that the name stands for: the samples', the metadata's, and any that it names."""
    if _stated_format(path, format) == "sigmf":
        data, meta = sigmf_pair.files(Path(path))
        return data, meta, *sigmf_pair.dataset(meta)
    headers = file_meta.detached_headers(Path(path))
    return (Path(path), headers) if headers else (Path(path),)


def open_recording(
    path: PathLike, format: str | None = None, antennas: int | None = None
) -> Recording:
    """A file, a named pipe, or "-" for standard input.

    The format is `format`, or else what the header shows, or else what the name says. A header
    that misstates the length is refused, unless `format` names it: then what is there is read.

    `antennas` says how many are interleaved in raw samples. Of a recording that states its own
    number, it takes the first so many.
    """
    recording = _open(path, format)
    if antennas is None:
        return recording
    if checks.whole("antennas", antennas, 1, MAX_CHANNELS) > (recording.channels or antennas):
        raise ValueError(
            f"{antennas} antennas were asked for, but {path} holds {recording.channels}"
        )
    return dataclasses.replace(recording, wanted_antennas=antennas)


def _open(path: PathLike, format: str | None) -> Recording:
    given, stated = Path(path), _stated_format(path, format)
    if stated == "sigmf":
        return sigmf_pair.read(given)
    if stated and is_pipe(path):
        return (
            wav.read_pipe(given, pipe_pieces(path)) if stated == "wav" else raw.read(given, stated)
        )
    with open(given, "rb") as file:
        start = file.read(_START_BYTES)
    shown, packed = _format_by_header(given, start), None
    # Compression's signatures are so short that raw samples may begin with one.
    if stated is None or (stated in RAW_DATATYPES and compression_by_name(path)):
        if packed := compression.shown_by(start):
            start = _unpacked_start(given, packed)
            if inside := _format_by_header(given, start):
                raise ValueError(f"{path} is {_READERS[inside].TITLE}, compressed; unpack it first")
        elif stated and not (format or shown):
            raise ValueError(f"{path} is not compressed; if it is raw, give --format {stated}")
        shown = "sigmf-archive" if archives.recognises(start) else shown
    if (chosen := stated if format else shown or stated) is None:
        raise _ambiguous(path)
    if chosen in RAW_DATATYPES:
        looks = (
            (f"{path} looks like {_READERS[shown].TITLE}; try without --format",) if shown else ()
        )
        return dataclasses.replace(raw.read(given, chosen, packed), warnings=looks)
    try:
        recording: Recording = _READERS[chosen].read(given, salvage=format is not None)
    except ValueError as error:
        raise ValueError(f"cannot read {path} as {_READERS[chosen].TITLE}: {error}") from None
    return recording


def write_recording(
    path: PathLike,
    datatype: str | None = None,
    sample_rate: float | None = None,
    frequency_hz: float | None = None,
    format: str | None = None,
    settings: Mapping[str, Any] | None = None,
    antennas: int = 1,
) -> AbstractContextManager[Append]:
    """A context that gives a function to append samples. The file appears only if all goes well.

    `datatype` is for SigMF (default cf32) and WAV (default ci16). Only SigMF keeps `settings`.
    With several `antennas`, samples have the shape (antennas, count), and are stored interleaved.

    >>> import tempfile, numpy as np
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     with write_recording(f"{folder}/a.sigmf", settings={"waveform": "ofdm"}) as append:
    ...         _ = append(np.array([0.5j, 0.25]))
    ...     recording = open_recording(f"{folder}/a.sigmf")
    ...     recording.settings, next(recording.chunks(print)).tolist()
    ({'waveform': 'ofdm'}, [0.5j, (0.25+0j)])
    """
    checks.whole("antennas", antennas, 1, MAX_CHANNELS)
    writer = _writer(path, datatype, sample_rate, frequency_hz, format, settings or {}, antennas)
    return _interleaving(writer, antennas)


@contextlib.contextmanager
def _interleaving(writer: AbstractContextManager[Append], antennas: int) -> Iterator[Append]:
    with writer as write:

        def append(samples: np.ndarray) -> object:
            shape = np.shape(samples)
            if antennas > 1 and np.size(samples) and shape[:-1] != (antennas,):
                raise ValueError(f"{antennas} antennas need shape ({antennas}, count), not {shape}")
            return write(samples if antennas == 1 else np.transpose(samples))

        yield append


def _writer(
    path: PathLike,
    datatype: str | None,
    sample_rate: float | None,
    frequency_hz: float | None,
    format: str | None,
    settings: Mapping[str, Any],
    antennas: int,
) -> AbstractContextManager[Append]:
    if datatype is not None and datatype not in WRITTEN_DATATYPES:
        raise ValueError(f"datatype={datatype!r} is not one of {', '.join(WRITTEN_DATATYPES)}")
    if (chosen := _stated_format(path, format)) is None:
        raise _ambiguous(path)
    if chosen in RAW_DATATYPES:
        if datatype and WRITTEN_DATATYPES[datatype] != RAW_DATATYPES[chosen]:
            raise ValueError(
                f"{path} is raw {chosen}; give --format, "
                f"or name a .sigmf-data file to write {datatype}"
            )
        return raw.write(path, chosen)
    if chosen in ("file-meta", "sdriq", "coco"):
        raise ValueError(f"{chosen} can only be read; write SigMF, which holds the same metadata")
    if chosen == "wav" and is_pipe(path):
        raise ValueError("a pipe carries raw samples, not wav; use cf32, cs16, cs8 or cu8")
    if chosen == "npy":
        if datatype not in (None, "cf32"):
            raise ValueError(f"a .npy file holds complex floats; write {datatype} as SigMF or WAV")
        return npy.write(path, antennas)
    if chosen == "wav":
        return wav.write(path, datatype or "ci16", sample_rate, antennas)
    metadata = MetadataWriter(datatype or "cf32", sample_rate, frequency_hz, settings, antennas)
    return (sigmf_pair if chosen == "sigmf" else sigmf_archive).write(Path(path), metadata)
