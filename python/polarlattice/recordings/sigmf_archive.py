"""A SigMF archive: a tar file, plain or compressed by gzip, xz or bzip2, or a zip file.

Members are read in place, as streams, so nothing is extracted. The sigmf package is not used
here, as it loads a compressed archive whole.
"""

import bz2
import contextlib
import functools
import gzip
import lzma
import shutil
import tarfile
import tempfile
import time
import zipfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path, PurePosixPath
from typing import IO, Any, NamedTuple

from ..storage import atomic_write
from .recording import Append, Recording
from .sigmf_metadata import MAX_METADATA_BYTES, Metadata, MetadataWriter

# Noisy samples compress by less than 10, and bursts between long runs of zeros by far more.
MAX_EXPANSION = 100
ALWAYS_ALLOWED_BYTES = 1 << 27
_MAX_MEMBERS = 1000
_MAX_TAR_HEADER_BYTES = 1 << 21
_DECOMPRESSORS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b\x08": gzip.open,
    b"\xfd7zXZ\0": lzma.open,
    b"BZh": bz2.open,
}
_ZIP = b"PK\x03\x04"
_DAMAGE = (
    tarfile.TarError,
    zipfile.BadZipFile,
    lzma.LZMAError,
    zlib.error,
    EOFError,
    RuntimeError,  # an encrypted zip, a feature that zipfile lacks, or endless tar headers
    OSError,
)


class _Member(NamedTuple):
    size: int
    open: Callable[[], Any]


def recognises(start: bytes) -> bool:
    return start.startswith((*_DECOMPRESSORS, _ZIP)) or start[257:262] == b"ustar"


def _check_size(size: int, limit: int) -> None:
    if not 0 <= size <= limit:
        raise ValueError(
            f"it states a content of {size} bytes, and the limit for an archive of its size is "
            f"{limit}; if you trust it, unpack it and name the .sigmf-data file"
        )


class _BoundedTar:
    """Keeps `tarfile`, which believes every size, within bounds while it lists the members."""

    def __init__(self, stream: IO[bytes], limit: int) -> None:
        self._stream, self._limit = stream, limit
        self.tell = stream.tell
        self.header_budget: int | None = _MAX_TAR_HEADER_BYTES

    def seek(self, position: int) -> int:
        _check_size(position, self._limit)
        return self._stream.seek(position)

    def seekable(self) -> bool:
        return True

    def read(self, size: int) -> bytes:
        if self.header_budget is not None:
            self.header_budget -= size
            if size < 0 or self.header_budget < 0:
                raise ValueError(f"its tar headers take over {_MAX_TAR_HEADER_BYTES} bytes")
        return self._stream.read(size)


def _tar_members(stream: IO[bytes], limit: int) -> dict[str, _Member]:
    bounded: Any = _BoundedTar(stream, limit)
    archive, members = tarfile.TarFile(fileobj=bounded), {}
    for count, info in enumerate(archive):
        if count == _MAX_MEMBERS:
            raise ValueError(f"it has over {_MAX_MEMBERS} members")
        _check_size(info.size, limit)  # a sparse member takes less room than it states
        if info.isfile():
            members[info.name] = _Member(info.size, functools.partial(archive.extractfile, info))
    bounded.header_budget = None
    return members


def _zip_members(archive: zipfile.ZipFile, limit: int) -> dict[str, _Member]:
    entries = archive.infolist()
    _check_size(sum(info.file_size for info in entries), limit)
    # zipfile does not bound what one read of bzip2 or LZMA expands to.
    if any(i.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for i in entries):
        raise ValueError("it uses a zip method other than deflate; unpack it first")
    return {
        info.filename: _Member(info.file_size, functools.partial(archive.open, info))
        for info in entries
    }


@contextlib.contextmanager
def _members(path: Path) -> Iterator[dict[str, _Member]]:
    limit = max(ALWAYS_ALLOWED_BYTES, MAX_EXPANSION * path.stat().st_size)
    with contextlib.ExitStack() as stack:
        file = stack.enter_context(open(path, "rb"))
        start = file.read(8)
        file.seek(0)
        try:
            if start.startswith(_ZIP):
                yield _zip_members(stack.enter_context(zipfile.ZipFile(file)), limit)
                return
            for magic, decompressor in _DECOMPRESSORS.items():
                if start.startswith(magic):
                    file = stack.enter_context(decompressor(file))
            yield _tar_members(file, limit)
        except _DAMAGE as error:
            raise ValueError(f"the archive is cut short or damaged ({error})") from None


def _metadata_name(members: dict[str, _Member]) -> str:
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


def read(path: Path) -> Recording:
    with _members(path) as members:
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
        with _members(path) as reopened, reopened[found[0]].open() as data:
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
