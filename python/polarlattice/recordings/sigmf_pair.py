"""A SigMF recording as two files: NAME.sigmf-data and NAME.sigmf-meta."""

import contextlib
import dataclasses
import functools
from collections.abc import Iterator
from pathlib import Path

from ..storage import atomic_write, read_text
from .formats import ENDINGS, format_by_name
from .pipes import is_pipe, pipe_pieces
from .recording import Append, Recording
from .sigmf_metadata import MAX_METADATA_BYTES, Metadata, MetadataWriter


def files(path: Path) -> tuple[Path, Path]:
    """The samples' file and the metadata's, from either name or from their common stem."""
    named = format_by_name(path) == "sigmf"
    stem = path.name.rpartition(".")[0] if named else path.name

    def beside(ending: str) -> Path:
        if path.name.lower().endswith(ending):
            return path
        spellings = [ending, ending.upper()][:: -1 if named and path.suffix.isupper() else 1]
        choices = [path.with_name(stem + spelling) for spelling in spellings]
        return next(filter(Path.exists, choices), choices[0])

    data, meta = map(beside, ENDINGS["sigmf"])
    return data, meta


def _metadata_text(meta: Path) -> str:
    return read_text(meta, min(meta.stat().st_size, MAX_METADATA_BYTES))


def dataset(meta: Path) -> tuple[Path, ...]:
    """The file that core:dataset names, if there is readable metadata and it names one."""
    try:
        name = Metadata(_metadata_text(meta)).dataset if meta.is_file() else None
    except (OSError, ValueError):
        return ()
    return (meta.with_name(name),) if name else ()


def read(path: Path) -> Recording:
    data, meta = files(path)
    if data.exists() and not meta.exists():
        raise ValueError(
            f"{data} has no {meta.name} beside it to give its sample format; "
            "name that with --format: cf32, cs16, cs8 or cu8"
        )
    text = _metadata_text(meta)
    try:
        metadata = Metadata(text)
        data = data.with_name(metadata.dataset) if metadata.dataset else data
        recording = metadata.recording(data, data.stat().st_size, lambda: open(data, "rb"))  # noqa: SIM115
    except ValueError as error:
        raise ValueError(f"cannot read {meta} as SigMF metadata: {error}") from None
    if is_pipe(data):
        pieces = functools.partial(pipe_pieces, data)
        return dataclasses.replace(recording, data_bytes=None, pieces=pieces, is_pipe=True)
    return recording


@contextlib.contextmanager
def write(path: Path, metadata: MetadataWriter) -> Iterator[Append]:
    data, meta = files(path)
    with atomic_write(meta) as meta_file, atomic_write(data) as data_file:
        yield lambda samples: data_file.write(metadata.encode(samples))
        meta_file.write(metadata.finish())
