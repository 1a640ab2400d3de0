"""The files that arrive, each put together in a scratch file and then given its name."""

import contextlib
import errno
import itertools
import os
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

from ..storage import atomic_write
from .packets import FileAssembler, file_identity, is_newer_format

MAX_FILES = 10_000
MAX_UNFINISHED_FILES = 64
_GAPS_TITLE = "# gr-polarlattice gaps 1"


@dataclass(frozen=True)
class ReceivedFile:
    name: str
    size: int
    intact: bool
    gaps: list[tuple[int, int]]  # the first missing byte of each, and the one after its last


class Inbox:
    """The first file heard goes to `path`, or to standard output for "-".

    Later ones go beside it, as NAME.2.EXT and so on, and never replace a file. Each is written
    once it is whole, or else by `finish`, with a list of its gaps.
    """

    def __init__(self, path: str) -> None:
        self._path = path
        if os.path.isdir(path):
            raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR), path)
        self.on_disk = path != "-" and (os.path.isfile(path) or not os.path.exists(path))
        self._folder = os.path.dirname(os.path.realpath(path)) if self.on_disk else None
        try:
            self._scratch().close()
        except OSError as error:
            raise OSError(error.errno, error.strerror, path) from None
        self._files: dict[tuple[int, int], ReceivedFile | None] = {}  # in the order first heard
        self._unfinished: dict[tuple[int, int], tuple[FileAssembler, BinaryIO]] = {}
        self.total_bytes = self.received_bytes = 0
        self.foreign_packets = self.newer_packets = self.unkept_packets = 0

    def _scratch(self) -> BinaryIO:
        return tempfile.TemporaryFile(dir=self._folder)

    @property
    def files(self) -> list[ReceivedFile]:
        """Those written so far."""
        return [file for file in self._files.values() if file]

    @property
    def complete(self) -> bool:
        """Whether a file has come, and nothing of any file is missing."""
        return bool(self._files) and not self._unfinished

    def add(self, payload: bytes) -> bool:
        """Take one packet, and say whether its file was waiting for packets."""
        if (identity := file_identity(payload)) is None:
            newer = is_newer_format(payload)
            self.newer_packets += newer
            self.foreign_packets += not newer
            return False
        if identity not in self._files:
            most = MAX_FILES if self.on_disk else 1
            if len(self._files) >= most or len(self._unfinished) >= MAX_UNFINISHED_FILES:
                self.unkept_packets += 1
                return False
            scratch = self._scratch()
            self._files[identity] = None
            self._unfinished[identity] = FileAssembler(scratch), scratch
            self.total_bytes += identity[1]
        if identity not in self._unfinished:
            return False
        assembler, _ = self._unfinished[identity]
        before = assembler.received_bytes
        assembler.add(payload)
        self.received_bytes += assembler.received_bytes - before
        if assembler.complete:
            self._write(identity)
        return True

    def finish(self) -> None:
        """Write the files that have gaps."""
        for identity in list(self._unfinished):
            self._write(identity)

    def close(self) -> None:
        """Discard what has not been written."""
        while self._unfinished:
            self._unfinished.popitem()[1][1].close()

    def _free_name(self) -> str:
        stem, extension = os.path.splitext(self._path)
        names = (f"{stem}.{number}{extension}" for number in itertools.count(2))
        return next(name for name in names if not os.path.lexists(name))

    def _write(self, identity: tuple[int, int]) -> None:
        assembler, scratch = self._unfinished.pop(identity)
        name = self._path if identity == next(iter(self._files)) else self._free_name()
        with scratch, _output(name) as output:
            file = ReceivedFile(name, identity[1], assembler.intact(), assembler.gaps())
            assembler.write_to(output, sparse=self.on_disk)
            if self.on_disk and not file.intact:
                _write_gap_list(file)  # before the file has its name, never after
        if self.on_disk and file.intact:
            _remove_gap_list(file)
        self._files[identity] = file


@contextlib.contextmanager
def _output(name: str) -> Iterator[BinaryIO]:
    if name == "-":
        yield sys.stdout.buffer
        sys.stdout.buffer.flush()
    else:
        with atomic_write(name) as file:
            yield file


def _write_gap_list(file: ReceivedFile) -> None:
    state = (
        "first and last missing byte of each gap" if file.gaps else "the checksum does not match"
    )
    with atomic_write(f"{file.name}.gaps") as gap_list:
        gap_list.write(f"{_GAPS_TITLE}: {file.size} bytes; {state}\n".encode())
        gap_list.writelines(f"{start} {end - 1}\n".encode() for start, end in file.gaps)


def _remove_gap_list(file: ReceivedFile) -> None:
    path = Path(f"{file.name}.gaps")
    with contextlib.suppress(OSError):
        with open(path, "rb") as gap_list:
            ours = gap_list.read(len(_GAPS_TITLE)) == _GAPS_TITLE.encode()
        if ours:
            path.unlink()
