"""Tar files, plain or compressed, and zip files. Members are read in place, within bounds."""

import contextlib
import functools
import lzma
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any, NamedTuple

from . import compression

# Noisy samples compress by less than 10, and bursts between long runs of zeros by far more.
MAX_EXPANSION = 100
ALWAYS_ALLOWED_BYTES = 1 << 27
_MAX_MEMBERS = 1000
_MAX_TAR_HEADER_BYTES = 1 << 21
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


class Member(NamedTuple):
    size: int
    open: Callable[[], Any]


def recognises(start: bytes) -> bool:
    """By the first bytes, unpacked if they were compressed."""
    return start.startswith(_ZIP) or start[257:262] == b"ustar"


def _check_size(size: int, limit: int) -> None:
    if not 0 <= size <= limit:
        raise ValueError(
            f"it states a content of {size} bytes, and the limit for an archive of its size is "
            f"{limit}; if you trust it, unpack it and name the file of samples"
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


def _tar_members(stream: IO[bytes], limit: int) -> dict[str, Member]:
    bounded: Any = _BoundedTar(stream, limit)
    archive, members = tarfile.TarFile(fileobj=bounded), {}
    for count, info in enumerate(archive):
        if count == _MAX_MEMBERS:
            raise ValueError(f"it has over {_MAX_MEMBERS} members")
        _check_size(info.size, limit)  # a sparse member takes less room than it states
        if info.isfile():
            members[info.name] = Member(info.size, functools.partial(archive.extractfile, info))
    bounded.header_budget = None
    return members


def _zip_members(archive: zipfile.ZipFile, limit: int) -> dict[str, Member]:
    entries = archive.infolist()
    _check_size(sum(info.file_size for info in entries), limit)
    # zipfile does not bound what one read of bzip2 or LZMA expands to.
    if any(i.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for i in entries):
        raise ValueError("it uses a zip method other than deflate; unpack it first")
    return {
        info.filename: Member(info.file_size, functools.partial(archive.open, info))
        for info in entries
    }


@contextlib.contextmanager
def members_of(path: Path) -> Iterator[dict[str, Member]]:
    limit = max(ALWAYS_ALLOWED_BYTES, MAX_EXPANSION * path.stat().st_size)
    with contextlib.ExitStack() as stack:
        file = stack.enter_context(open(path, "rb"))
        start = file.read(8)
        file.seek(0)
        try:
            if start.startswith(_ZIP):
                yield _zip_members(stack.enter_context(zipfile.ZipFile(file)), limit)
                return
            if (ending := compression.shown_by(start)) is not None:
                if ending not in compression.SEEKABLE:
                    raise ValueError(f"an archive cannot be read under {ending}; unpack it first")
                file = stack.enter_context(compression.SEEKABLE[ending](file))
            yield _tar_members(file, limit)
        except _DAMAGE as error:
            raise ValueError(f"the archive is cut short or damaged ({error})") from None
