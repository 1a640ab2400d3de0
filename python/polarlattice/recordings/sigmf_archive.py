"""A SigMF archive: a tar file, plain or compressed by gzip, xz or bzip2, or a zip file.

The sigmf package is not used here, as it loads a compressed archive whole.
"""

import contextlib
import shutil
import tarfile
import tempfile
import time
import zipfile
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import IO, Any

from ..storage import atomic_write
from .archives import Member, members_of
from .recording import Append, Recording
from .sigmf_metadata import MAX_METADATA_BYTES, Metadata, MetadataWriter

TITLE = "a SigMF archive"


def _metadata_name(members: dict[str, Member]) -> str:
    names = [
        name
        for name in members
        if name.lower().endswith(".sigmf-meta")
        and not PurePosixPath(name).name.startswith("._")  # macOS adds these
    ]
    if not names:
        raise ValueError("it holds no .sigmf-meta file")
    if len(names) > 1:
        raise ValueError(
            f"it holds {len(names)} recordings, {names!r:.200}; unpack it and name one of them"
        )
    return names[0]


def read(path: Path, salvage: bool) -> Recording:
    with members_of(path) as members:
        meta = _metadata_name(members)
        with members[meta].open() as file:
            if members[meta].size > MAX_METADATA_BYTES:
                raise ValueError(f"its metadata is over the limit of {MAX_METADATA_BYTES} bytes")
            metadata = Metadata(file.read(members[meta].size))
    wanted = PurePosixPath(meta[: -len("meta")] + "data")
    choices = [wanted.with_name(metadata.dataset), wanted] if metadata.dataset else [wanted]
    by_path = {str(PurePosixPath(name)).lower(): name for name in members}
    found = [by_path[key] for choice in choices if (key := str(choice).lower()) in by_path]
    if not found:
        raise ValueError(f"it is cut short, or has no file {str(choices[0])!r:.100} of samples")

    @contextlib.contextmanager
    def open_data() -> Iterator[IO[bytes]]:
        with members_of(path) as reopened, reopened[found[0]].open() as data:
            yield data

    return metadata.recording(path, members[found[0]].size, open_data)


@contextlib.contextmanager
def write(path: Path, metadata: MetadataWriter) -> Iterator[Append]:
    """A tar header states its member's size, so the samples wait in a temporary file."""
    compression = path.suffix.lower().lstrip(".")
    end = path.name.lower().rfind(".sigmf")
    stem = (path.name if end < 0 else path.name[:end]) or "recording"
    with (
        atomic_write(path) as output,
        tempfile.TemporaryFile(dir=path.parent) as data,
        tempfile.TemporaryFile(dir=path.parent) as meta,
    ):
        yield lambda samples: data.write(metadata.encode(samples))
        meta.write(metadata.finish())
        members = {f"{stem}/{stem}.sigmf-meta": meta, f"{stem}/{stem}.sigmf-data": data}
        if compression == "zip":
            _write_zip(output, members)
        else:
            _write_tar(output, members, compression if compression in ("gz", "xz", "bz2") else "")


def _write_zip(output: IO[bytes], members: dict[str, Any]) -> None:
    with zipfile.ZipFile(output, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, file in members.items():
            file.seek(0)
            with archive.open(name, "w", force_zip64=True) as member:
                shutil.copyfileobj(file, member)


def _write_tar(output: IO[bytes], members: dict[str, Any], compression: str) -> None:
    mode: Any = f"w|{compression}"
    with tarfile.open(fileobj=output, mode=mode) as archive:
        for name, file in members.items():
            info = tarfile.TarInfo(name)
            info.size, info.mtime = file.tell(), int(time.time())
            file.seek(0)
            archive.addfile(info, file)
