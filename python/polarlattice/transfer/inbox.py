"""The files that arrive. Each is put together under a hidden name, and then renamed."""

import contextlib
import errno
import itertools
import os
import secrets
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

from ..storage import atomic_write, is_stream
from .packets import FileAssembler, file_identity, is_newer_format

MAX_FILES = 100_000
_GAPS_TITLE = "# gr-polarlattice gaps 1"
_RESERVE_BYTES = 4096  # held from the start, so that a list of gaps fits on a disk that fills up


@dataclass(frozen=True)
class ReceivedFile:
    name: str
    size: int
    intact: bool
    gaps: list[tuple[int, int]]  # the first missing byte of each, and the one after its last


class _Draft:
    """An unfinished file. It is closed while others are written, so there may be any number."""

    def __init__(self, beside: Path, private: bool) -> None:
        self.path = beside.with_name(f".{beside.name[:50]}.{secrets.token_hex(4)}.part")
        self.path.touch(0o600 if private else 0o666, exist_ok=False)
        self._assembler = FileAssembler(open(self.path, "r+b", buffering=0))  # noqa: SIM115

    def open(self) -> FileAssembler:
        if self._assembler.scratch.closed:
            self._assembler.scratch = open(self.path, "r+b", buffering=0)  # noqa: SIM115
        return self._assembler

    def close(self) -> None:
        self._assembler.scratch.close()

    def discard(self) -> None:
        self.close()
        self.path.unlink(missing_ok=True)


class Inbox:
    """The first file heard goes to `path`, or to standard output for "-".

    Later ones go beside it, as NAME.2.EXT and so on, and never replace a file. Each gets its name
    once it is whole, or else from `finish`, with a list of its gaps.
    """

    def __init__(self, path: str) -> None:
        self._path = path
        if os.path.isdir(path):
            raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR), path)
        self.on_disk = not is_stream(path)
        spool = os.path.join(tempfile.gettempdir(), "gr-polarlattice")
        self._first = Path(os.path.realpath(path) if self.on_disk else spool)
        try:
            self._reserve = tempfile.TemporaryFile(buffering=0, dir=self._first.parent)  # noqa: SIM115
            self._reserve.write(bytes(_RESERVE_BYTES))
        except OSError as error:
            raise OSError(error.errno, error.strerror, path) from None
        self._files: dict[tuple[int, int], ReceivedFile | None] = {}  # in the order first heard
        self._unfinished: dict[tuple[int, int], _Draft] = {}
        self._open: _Draft | None = None
        self._numbers = itertools.count(2)
        self.total_bytes = self.received_bytes = 0
        self.foreign_packets = self.newer_packets = self.unkept_packets = 0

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
            if len(self._files) >= (MAX_FILES if self.on_disk else 1):
                self.unkept_packets += 1
                return False
            beside = Path(self._path) if self._files else self._first
            self._unfinished[identity] = _Draft(beside, private=not self.on_disk)
            self._files[identity] = None
            self.total_bytes += identity[1]
        if (draft := self._unfinished.get(identity)) is None:
            return False
        if self._open is not None and self._open is not draft:
            self._open.close()
        self._open, assembler = draft, draft.open()
        before = assembler.received_bytes
        assembler.add(payload)
        self.received_bytes += assembler.received_bytes - before
        if assembler.complete:
            self._deliver(identity)
        return True

    def finish(self) -> None:
        """Write the files that have gaps. If one fails, the others are still written."""
        self._reserve.close()
        failures = []
        for identity in list(self._unfinished):
            try:
                self._deliver(identity)
            except OSError as error:
                failures.append(error)
        if failures:
            raise failures[0]

    def close(self) -> None:
        """Discard what has not been written."""
        self._reserve.close()
        while self._unfinished:
            self._unfinished.popitem()[1].discard()

    def _free_name(self) -> str:
        stem, extension = os.path.splitext(self._path)
        names = (f"{stem}.{number}{extension}" for number in self._numbers)
        return next(name for name in names if not os.path.lexists(name))

    def _deliver(self, identity: tuple[int, int]) -> None:
        draft, is_first = self._unfinished[identity], identity == next(iter(self._files))
        name, assembler = self._path if is_first else self._free_name(), draft.open()
        file = ReceivedFile(name, identity[1], assembler.intact(), assembler.gaps())
        del self._unfinished[identity]
        if self.on_disk:
            _rename(draft, file, self._first if is_first else Path(name))
        else:
            stdout = contextlib.nullcontext(sys.stdout.buffer)
            try:
                with stdout if name == "-" else atomic_write(name) as output:
                    assembler.write_to(output)
                    output.flush()
            finally:
                draft.discard()
        self._files[identity] = file


def _rename(draft: _Draft, file: ReceivedFile, target: Path) -> None:
    scratch = draft.open().scratch
    try:
        scratch.truncate(file.size)  # the gaps are holes on the disk
        os.fsync(scratch.fileno())
        if not file.intact:
            _write_gap_list(file)  # before the file has its name, never after
        if target.exists():
            draft.path.chmod(target.stat().st_mode)
        os.replace(draft.path, target)
    except OSError as error:
        cause = f"{error.strerror}, so what arrived is left in {draft.path}"
        raise OSError(error.errno, cause, file.name) from None
    finally:
        draft.close()
    if file.intact:
        _remove_gap_list(file)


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
