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
from . import file_meta, raw, sigmf_archive, sigmf_pair, wav
from .formats import FORMATS, RAW_DATATYPES, WRITTEN_DATATYPES, format_by_name
from .pipes import is_pipe
from .raw import open_output
from .recording import MAX_CHANNELS, Append, Recording
from .sigmf_metadata import MetadataWriter

__all__ = ["Recording", "open_output", "open_recording", "recording_files", "write_recording"]

_TITLES = {"wav": "WAV", "file-meta": "a File Meta Sink's file", "sigmf-archive": "a SigMF archive"}


def _stated_format(path: PathLike, format: str | None) -> str | None:
    """By `format` or else by the name. A pipe with neither holds cf32."""
    if format is not None and format.lower() not in FORMATS:
        raise ValueError(f"format={format!r} is not one of {', '.join(FORMATS)}")
    stated = format.lower() if format else format_by_name(path)
    if not is_pipe(path):
        return stated
    if stated not in (None, *RAW_DATATYPES) and format_by_name(path) != "sigmf":
        raise ValueError(f"a pipe carries raw samples, not {stated}; use cf32, cs16, cs8 or cu8")
    return stated or "cf32"


def _format_by_header(path: Path, stated: str | None) -> str | None:
    with open(path, "rb") as file:
        start = file.read(512)
    if wav.recognises(start):
        return "wav"
    if file_meta.recognises(start) or file_meta.detached_headers(path):
        return "file-meta"
    # Compression's signatures are so short that raw samples may begin with one.
    return "sigmf-archive" if stated is None and sigmf_archive.recognises(start) else None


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
    shown = None if is_pipe(path) else _format_by_header(given, stated)
    if (chosen := stated if format else shown or stated) is None:
        raise _ambiguous(path)
    if chosen in RAW_DATATYPES:
        warnings = (f"{path} looks like {_TITLES[shown]}; try without --format",) if shown else ()
        return dataclasses.replace(raw.read(given, chosen), warnings=warnings)
    try:
        if chosen == "sigmf-archive":
            return sigmf_archive.read(given)
        return (wav if chosen == "wav" else file_meta).read(given, salvage=format is not None)
    except ValueError as error:
        raise ValueError(f"cannot read {path} as {_TITLES[chosen]}: {error}") from None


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
    if chosen == "wav":
        return wav.write(path, datatype or "ci16", sample_rate, antennas)
    if chosen == "file-meta":
        raise ValueError("file-meta can only be read; write SigMF, which holds the same metadata")
    metadata = MetadataWriter(datatype or "cf32", sample_rate, frequency_hz, settings, antennas)
    return (sigmf_pair if chosen == "sigmf" else sigmf_archive).write(Path(path), metadata)
