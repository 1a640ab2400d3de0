"""Reading and writing users' files, for every layer."""

import codecs
import contextlib
import os
import secrets
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

PathLike = str | os.PathLike[str]
_MAX_LINKS = 40


def cache_directory() -> Path:
    """Where results that can be rebuilt are kept. The folder may not exist yet."""
    if chosen := os.environ.get("POLARLATTICE_CACHE"):
        return Path(chosen)
    base = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return Path(base) / "gr-polarlattice"


def descriptor_named(path: PathLike) -> int | None:
    """The open descriptor that a name such as /dev/stdout or /dev/fd/3 stands for."""
    name, folders = os.fspath(path), ("/dev/fd", os.path.realpath("/proc/self/fd"))
    for _ in range(_MAX_LINKS):
        folder, last = os.path.split(name)
        if last.isdecimal() and os.path.realpath(folder) in folders:
            return int(last)
        if not os.path.islink(name):
            break
        name = os.path.join(folder, os.readlink(name))
    return None


def is_stream(path: PathLike) -> bool:
    """Whether it is "-", a pipe, a device or an open descriptor: to write to, never to replace."""
    special = os.path.exists(path) and not (os.path.isfile(path) or os.path.isdir(path))
    return special or os.fspath(path) == "-" or descriptor_named(path) is not None


def is_standard_output(path: PathLike) -> bool:
    return os.fspath(path) == "-" or descriptor_named(path) == 1


@contextlib.contextmanager
def atomic_write(path: PathLike) -> Iterator[BinaryIO]:
    """Open a binary file that takes the name `path` only once it is whole."""
    if os.path.exists(path) and (descriptor := descriptor_named(path)) is not None:
        # Opening the name anew would empty a file that the shell has opened to append to.
        sys.stdout.flush()
        with open(descriptor, "wb", closefd=False) as stream:
            yield stream
        return
    if os.path.exists(path) and not os.path.isfile(path):
        with open(path, "wb") as stream:  # a pipe or a device must not be replaced
            yield stream
        return
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".{target.name[:50]}.{secrets.token_hex(4)}.part")
    try:
        draft.touch(exist_ok=False)
    except OSError as error:
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None
    try:
        with open(draft, "wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            draft.chmod(target.stat().st_mode)
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)


def _encoding(raw: bytes) -> str:
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    # Our formats begin with ASCII, so a zero byte there is UTF-16 without its mark.
    if raw[:1] == b"\0":
        return "utf-16-be"
    return "utf-16-le" if raw[1:2] == b"\0" else "utf-8-sig"


def read_text(path: PathLike, limit: int) -> str:
    """Read at most `limit` bytes of UTF-8, -16 or -32, with or without a byte-order mark."""
    with open(path, "rb") as file:
        raw = file.read(limit + 1)
    if len(raw) > limit:
        raise ValueError(f"{os.fspath(path)} is larger than the limit of {limit} bytes")
    try:
        return raw.decode(_encoding(raw))
    except UnicodeDecodeError as error:
        raise ValueError(
            f"{os.fspath(path)} is not {error.encoding} text at byte {error.start}; "
            "if it is the right file, save it as UTF-8"
        ) from None
